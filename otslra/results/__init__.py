"""Internal: the public result, its functions and its indices."""
