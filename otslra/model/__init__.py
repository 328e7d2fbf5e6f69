"""Internal: the metamodel, its posterior and its draws, on arrays."""
