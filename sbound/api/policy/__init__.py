"""A run's policy in use: at the nodes of its tree, at new data, and along many paths."""
