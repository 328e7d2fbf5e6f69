"""A metamodel in forms that need no otslra."""
