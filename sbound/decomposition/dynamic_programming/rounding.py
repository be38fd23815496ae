"""How the recursion allows for rounding, and for states that have no finite limits."""

ROUNDING = 1e-14
"""Each row is relaxed by this share of each of its terms, so that rounding cuts off no point."""
MARGIN = 1e-12
"""Each end of a segment also moves out by this many units, so that a single state has some width."""
ENDLESS = 1e30
"""Stands for infinity at the end of a segment."""
FAR = 1e18
"""No model can tell states beyond this apart, since its numbers are below 1e15."""
