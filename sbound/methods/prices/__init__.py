"""`prices`: price decomposition for models with many states."""
