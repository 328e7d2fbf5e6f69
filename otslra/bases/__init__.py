"""Internal: from a distribution to orthonormal functions. Import the classes from ``otslra``."""
