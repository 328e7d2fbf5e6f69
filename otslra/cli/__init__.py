"""Internal: the ``otslra`` command, and the files that it reads and writes."""
