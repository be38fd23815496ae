"""Follow a piecewise linear function from below with fewer segments, in one pass. A hole is never bridged."""

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.components.kernels.compiling import compiled
from sbound.decomposition.components.kernels.functions import height, write
from sbound.decomposition.components.tables import FAR, INTERCEPT, LEFT, RIGHT, SLOPE

SHORT = 1e-4
"""Of a line's distance from zero."""


@compiled()
def _hides(function: Floats, row: int, sliver: int, width: float) -> bool:
    """Whether a neighbouring segment is no wider than `width`, and above the line of `row`."""
    left, right = function[sliver, LEFT], function[sliver, RIGHT]
    return bool(
        right - left <= width
        and (left == function[row, RIGHT] or right == function[row, LEFT])
        and height(function, row, left) <= height(function, sliver, left)
        and height(function, row, right) <= height(function, sliver, right)
    )


@compiled(inline=False)
def _absorb_slivers(function: Floats, width: float) -> int:
    """Where margins have split one jump into several, let the lower side's line take the steps between."""
    count = 0
    for row in range(len(function)):
        if count and _hides(function, count - 1, row, width):
            function[count - 1, RIGHT] = function[row, RIGHT]
            continue
        while count and _hides(function, row, count - 1, width):
            count -= 1
            function[row, LEFT] = function[count, LEFT]
        for column in range(4):
            function[count, column] = function[row, column]
        count += 1
    return count


@compiled(inline=False)
def _join(function: Floats, loss: float, sliver: float) -> int:
    """Replace each run of segments that one line can follow, from at most `loss` below.

    The line starts a little under the run's first point. Each later end narrows the cone of its slopes.
    """
    count = first = 0
    while first < len(function):
        start, last = function[first, LEFT], first
        anchor = height(function, first, start) - loss / 4
        low, high, slope = -np.inf, np.inf, 0.0
        flattest, steepest = np.inf, -np.inf
        for row in range(first, len(function) if start > -FAR else 0):
            if function[row, RIGHT] >= FAR or (
                row > first and function[row, LEFT] != function[row - 1, RIGHT]
            ):
                break
            for end in range(row == first, 2):
                rise = height(function, row, function[row, end]) - anchor
                run = function[row, end] - start
                low, high = max(low, (rise - loss) / run), min(high, rise / run)
            flattest, steepest = min(flattest, function[row, SLOPE]), max(steepest, function[row, SLOPE])
            # Across a jump, a short line would be so steep that its intercept lost its digits.
            is_short = function[row, RIGHT] - start < SHORT * abs(start) + 100 * sliver
            greatest, least = (min(high, steepest), max(low, flattest)) if is_short else (high, low)
            if greatest < least and row > first:
                break
            last, slope = row, greatest
        if last == first:
            write(
                function,
                count,
                start,
                function[first, RIGHT],
                function[first, INTERCEPT],
                function[first, SLOPE],
            )
        else:
            write(function, count, start, function[last, RIGHT], anchor - slope * start, slope)
        count, first = count + 1, last + 1
    return count


@compiled(inline=False)
def coarsen(function: Floats, loss: float, sliver: float, most: int) -> int:
    """Lower the function in place by at most `loss`, or by more if it would keep more than `most` segments.

    Segments that are no wider than `sliver` may fall by any amount. Returns how many segments are left.
    """
    count = _absorb_slivers(function, sliver)
    count = _join(function[:count], loss, sliver)
    if count > most:
        ends = height(function, 1, function[1, LEFT]), height(function, count - 2, function[count - 2, RIGHT])
        loss = max(loss, 1e-7 * (abs(ends[0]) + abs(ends[1])))
        for _ in range(24):
            if count > most:
                loss *= 2
                count = _join(function[:count], loss, sliver)
    return count
