"""The compiled loops. Importing this package compiles them, or loads them from numba's cache on disk.

They work on the rows of a `Projection`. What a row still needs, once some variables are fixed, is called its
rest. The first `limits` rows are constraints. The others are planes, and the stage costs their greatest rest.
"""

from sbound.decomposition.dynamic_programming.kernels.coarsen import coarsen
from sbound.decomposition.dynamic_programming.kernels.envelope import envelopes
from sbound.decomposition.dynamic_programming.kernels.search import search
from sbound.decomposition.dynamic_programming.kernels.sums import add_pairs, multiply

__all__ = ["add_pairs", "coarsen", "envelopes", "multiply", "search"]
