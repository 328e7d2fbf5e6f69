"""Saving a result to a file, and loading one safely."""
