"""Internal: the fit that chooses bases, degrees, sparsity and rank itself."""
