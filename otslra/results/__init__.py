"""Internal: what follows a fit. The metamodel, its statistics, graphs, exports and storage."""
