"""Sparse low-rank metamodels for OpenTURNS."""
