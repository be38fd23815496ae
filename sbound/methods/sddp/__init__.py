"""`sddp`: its options, and its rounds. The algorithm is in `sbound.decomposition.sddp`."""
