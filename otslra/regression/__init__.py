"""Internal: one linear problem, on arrays."""
