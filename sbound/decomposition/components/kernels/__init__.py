"""The compiled loops. Importing this package compiles them, or loads them from numba's cache on disk."""

from sbound.decomposition.components.kernels.recursion import Plan, solve

__all__ = ["Plan", "solve"]
