"""Follow piecewise linear functions from below with fewer segments, to within a share of their height.

Each line is put as high as it can go under all the segments that it replaces, so the result is a lower bound
whatever was merged. A hole is never bridged.
"""

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.dynamic_programming.kernels.compiling import REAL, WHOLE, WHOLES, compiled
from sbound.decomposition.dynamic_programming.kernels.envelope import INTERCEPT, LEFT, RIGHT, SLOPE
from sbound.decomposition.dynamic_programming.rounding import FAR

SLIVER = 1e-10
"""A segment whose width is this share of its distance from zero, plus this many units, is only margins."""
STEEPEST = 1e4
"""A chord narrower than this many slivers is too steep to use: its intercept would lose the digits."""


@compiled()
def _height(segments: Floats, segment: int, end: int) -> float:
    return float(segments[segment, INTERCEPT] + segments[segment, SLOPE] * segments[segment, end])


@compiled()
def _sliver(segments: Floats, segment: int, unit: float) -> float:
    return float(SLIVER * (unit + min(abs(segments[segment, LEFT]), abs(segments[segment, RIGHT]))))


@compiled(inline=False)
def _absorb_steps(segments: Floats, first: int, stop: int, unit: float) -> None:
    """Where margins have split one jump into several, let the lower side's line take the steps between.

    A sliver that is level with the higher side is part of that side, and stays.
    """
    for way in (1, -1):
        near, far = (LEFT, RIGHT) if way > 0 else (RIGHT, LEFT)
        for step in range(1, stop - first - 1):
            own = first + step if way > 0 else stop - 1 - step
            before, after = own - way, own + way
            if (
                segments[own, RIGHT] - segments[own, LEFT] <= _sliver(segments, own, unit)
                and segments[before, far] == segments[own, near]
                and segments[own, far] == segments[after, near]
                and _height(segments, before, far) <= _height(segments, own, near)
                and _height(segments, after, near) - _height(segments, own, far)
                > SLIVER * abs(_height(segments, own, far))
            ):
                segments[own, INTERCEPT], segments[own, SLOPE] = (
                    segments[before, INTERCEPT],
                    segments[before, SLOPE],
                )


@compiled(inline=False)
def _fit(segments: Floats, first: int, last: int, share: float, unit: float) -> tuple[bool, float, float]:
    """A line under the segments `first` to `last`: whether it is close enough, its intercept, its slope."""
    left, right, slope = segments[first, LEFT], segments[last, RIGHT], segments[first, SLOPE]
    if right >= FAR:
        slope = segments[last, SLOPE]
    elif left > -FAR and right - left > STEEPEST * _sliver(segments, first, unit):
        slope = (_height(segments, last, RIGHT) - _height(segments, first, LEFT)) / (right - left)
    highest, needed = np.inf, -np.inf
    for segment in range(first, last + 1):
        if segment > first and segments[segment, LEFT] != segments[segment - 1, RIGHT]:
            return False, 0.0, 0.0
        for end in (LEFT, RIGHT):
            state = segments[segment, end]
            touching = segments[segment, INTERCEPT] + (segments[segment, SLOPE] - slope) * state
            highest = min(highest, touching)
            needed = max(needed, touching - share * abs(_height(segments, segment, end)))
    return highest >= needed, highest, slope


@compiled(REAL[:, ::1], WHOLES, REAL, WHOLE, REAL, REAL[:, ::1], WHOLE[::1])
def coarsen(
    segments: Floats, starts: Ints, share: float, most: int, unit: float, result: Floats, counts: Ints
) -> None:
    """Fill `result` with the coarser functions, and `counts` with how many segments each has.

    Function `k` has the `segments` from `starts[k]` to `starts[k + 1]`, which are overwritten. The `share`
    doubles for a function that would keep more than `most`.
    """
    written = 0
    for function in range(len(counts)):
        stop, allowed = starts[function + 1], share
        _absorb_steps(segments, starts[function], stop, unit)
        while True:
            first, count = starts[function], 0
            while first < stop:
                last, stride, growing = first, 1, True
                intercept, slope = segments[first, INTERCEPT], segments[first, SLOPE]
                while stride > 0:  # gallop until a line fails, and then bisect
                    fits, fitted_intercept, fitted_slope = False, 0.0, 0.0
                    if last + stride < stop:
                        fits, fitted_intercept, fitted_slope = _fit(
                            segments, first, last + stride, allowed, unit
                        )
                    if fits:
                        last, intercept, slope = last + stride, fitted_intercept, fitted_slope
                    growing = growing and fits
                    stride = 2 * stride if growing else stride // 2
                row = written + count
                result[row, LEFT], result[row, RIGHT] = segments[first, LEFT], segments[last, RIGHT]
                result[row, INTERCEPT], result[row, SLOPE] = intercept, slope
                first, count = last + 1, count + 1
            if count <= most or allowed > 1:
                break
            allowed *= 2
        counts[function] = count
        written += count
