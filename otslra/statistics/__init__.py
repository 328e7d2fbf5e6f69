"""Internal: moments, indices, the error estimate and the intervals."""
