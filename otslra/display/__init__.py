"""Internal: text and graphs."""
