"""What is amiss with the runs or with a fit: the source of every warning."""
