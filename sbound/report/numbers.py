"""Numbers and names as a report shows them."""

import decimal
import math

from sbound import text

DIGITS = 7
_JOINERS = "\u00a0\u200c\u200d"
"""Invisible, but part of ordinary words in some scripts."""


def number(value: float | None, digits: int = DIGITS, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    if value is None or math.isnan(value):
        return "none"
    if math.isinf(value):
        return str(value)
    whole = len(f"{abs(value):.0f}")
    # `text.value` drops the noise of floating point first, or 3.75 could round down to 3.749999.
    context = decimal.Context(prec=max(digits, whole) if whole < 10 else digits, rounding=rounding)
    rounded = context.create_decimal(text.value(value + 0.0)).normalize(context)
    return f"{rounded:,f}" if not rounded or 1e-5 <= abs(value) < 1e15 else f"{rounded:e}"


def at_least(value: float | None) -> str:
    """A lower bound stays one when it is rounded."""
    return number(value, rounding=decimal.ROUND_FLOOR)


def at_most(value: float | None, digits: int = DIGITS) -> str:
    return number(value, digits, decimal.ROUND_CEILING)


def between(lower: float, upper: float | None, digits: int, unit: str = "") -> str:
    """An interval, rounded outwards. None stands for no upper end."""
    low = brief(lower, digits, decimal.ROUND_FLOOR) + unit
    if upper is None:
        return f"at least {low}"
    high = brief(upper, digits, decimal.ROUND_CEILING) + unit
    return low if low == high else f"{low} to {high}"


def brief(value: float, digits: int = 4, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    """With millions and billions in words."""
    for word, size in ((" trillion", 1e12), (" billion", 1e9), (" million", 1e6)):
        if size <= abs(value) < 1e15:
            return number(value / size, digits, rounding) + word
    return number(value, digits, rounding)


def gap(fraction: float | None) -> str:
    if fraction is None or math.isnan(fraction):
        return "none"
    return "under 0.0001%" if 0 < fraction < 1e-6 else text.percentage(fraction)


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 3)):
        if seconds >= least * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"


def printable(name: str) -> str:
    """With escapes in place of whatever could steer a terminal, or turn the text around."""
    return "".join(
        each if each.isprintable() or each in _JOINERS else each.encode("unicode_escape").decode()
        for each in name
    )
