"""Internal: moments and parts of variance."""
