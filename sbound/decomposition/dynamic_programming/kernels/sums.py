"""Sums in a fixed order: of products, and of piecewise linear functions."""

from sbound.arrays import Floats, Ints
from sbound.compiling import given
from sbound.decomposition.dynamic_programming.kernels.compiling import MATRIX, REAL, WHOLE, WHOLES, compiled
from sbound.decomposition.dynamic_programming.kernels.envelope import INTERCEPT, LEFT, RIGHT, SLOPE


@compiled(given(REAL, 2), given(REAL, 2), REAL[:, ::1], REAL[:, ::1])
def multiply(left: Floats, right: Floats, totals: Floats, sizes: Floats) -> None:
    """Fill `totals` with a matrix product, and `sizes` with the sum of the magnitudes of its terms."""
    for row in range(len(left)):
        for column in range(right.shape[1]):
            total = size = 0.0
            for inner in range(len(right)):
                term = left[row, inner] * right[inner, column]
                total, size = total + term, size + abs(term)
            totals[row, column], sizes[row, column] = total, size


@compiled(MATRIX, WHOLES, WHOLES, WHOLES, REAL[:, ::1], WHOLE[::1])
def add_pairs(segments: Floats, starts: Ints, firsts: Ints, seconds: Ints, sums: Floats, ends: Ints) -> None:
    """Fill `sums` with the sum of the functions `firsts[k]` and `seconds[k]`, which ends at row `ends[k]`.

    Function `k` has the `segments` from `starts[k]` to `starts[k + 1]`. A second function of -1 is zero. A
    sum is infinite wherever a term is.
    """
    count = 0
    for pair in range(len(firsts)):
        a, stop_a = starts[firsts[pair]], starts[firsts[pair] + 1]
        if seconds[pair] < 0:
            for segment in range(a, stop_a):
                for column in range(4):
                    sums[count, column] = segments[segment, column]
                count += 1
        else:
            b, stop_b = starts[seconds[pair]], starts[seconds[pair] + 1]
            while a < stop_a and b < stop_b:
                left = max(segments[a, LEFT], segments[b, LEFT])
                right = min(segments[a, RIGHT], segments[b, RIGHT])
                if left < right:
                    sums[count, LEFT], sums[count, RIGHT] = left, right
                    sums[count, INTERCEPT] = segments[a, INTERCEPT] + segments[b, INTERCEPT]
                    sums[count, SLOPE] = segments[a, SLOPE] + segments[b, SLOPE]
                    count += 1
                if segments[a, RIGHT] == right:
                    a += 1
                if segments[b, RIGHT] == right:
                    b += 1
        ends[pair] = count
