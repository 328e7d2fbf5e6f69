"""Internal: the canonical tensor format and its algebra, on arrays."""
