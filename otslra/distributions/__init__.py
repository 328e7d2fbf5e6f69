"""Internal: reading, inferring and integrating over a distribution."""
