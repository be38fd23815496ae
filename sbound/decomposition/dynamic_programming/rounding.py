"""How the recursion allows for rounding, and for states that have no finite limits."""

ROUNDING = 1e-14
"""Each row is relaxed by this share of each of its terms, so that rounding cuts off no point."""
DATA_ROUNDING = 1e-15
"""A limit is also relaxed by this share of the data that it adds up: `1.1 - 0.9 - 0.2` must count as zero."""
MARGIN = 1e-12
"""Each end of a segment also moves out by this many units, so that a single state has some width. So does
each limit, since the model's own constants may have cancelled."""
ENDLESS = 1e30
"""Stands for infinity at the end of a segment."""
FAR = 1e18
"""No model can tell states beyond this apart, since its numbers are below 1e15."""
