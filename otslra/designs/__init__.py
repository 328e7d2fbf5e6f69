"""Choosing the runs: a design made at once, and batches placed where a fit is least sure."""
