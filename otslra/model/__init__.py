"""Internal: the fitted function on arrays, and its terms."""
