"""Internal: from basis values and outputs to a tensor, on arrays."""
