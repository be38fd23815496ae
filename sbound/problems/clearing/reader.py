"""Read a factory from the input file of Gose (2013), appendix A."""

import itertools
import warnings
from pathlib import Path

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError, warn
from sbound.formats.parameters import LARGEST, Parameters, entry_on
from sbound.formats.text import read_lines
from sbound.model.problem import Problem
from sbound.problems.clearing.cases import problem_of
from sbound.problems.clearing.factory import MAX_PERIODS, MAX_WINDOW, Factory

MAX_FILE_BYTES = 2**26
ORTHOGONAL = 0.02
"""How far the eigenvectors' products may miss 0 and 1. Two decimals are just enough."""

_SCALARS = ("T", "H", "W0-X0", "I1", "B1", "alpha1", "alpha2", "beta1", "beta2", "hW", "hI", "b", "gamma")
_OF_A_RUN = ("maxIter", "maxError", "maxRuntime", "outputFilename", "outputFile")
"""The appendix defines the first name for the output, and its example has the second."""


def is_clearing(path: Path) -> bool:
    """These files have no extension of their own, so look for one of their names near the start."""
    names = {name.lower() for name in (*_SCALARS, *_OF_A_RUN)}
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            return False
        with warnings.catch_warnings(action="ignore"):
            entries = [entry_on(line) for _, line in itertools.islice(read_lines(path), 5000)]
    except InputError:
        return False
    return any(entry and entry[0].lower() in names for entry in entries)


def read_clearing(path: Path) -> Problem:
    given = Parameters(path)
    periods = given.count("T", MAX_PERIODS)
    window = range(1, given.count("H", min(periods, MAX_WINDOW)) + 1)
    # A period's first forecast is named after the stage at which it comes into the window.
    forecasts = [f"D{max(1, period - len(window) + 1)}[{period}]" for period in range(1, periods + 1)]
    vectors = [f"S[{row}][{column}]" for row in window for column in window]
    values = [f"eigval[{column}]" for column in window]
    given.require_only([*_SCALARS, *forecasts, *vectors, *values, *_OF_A_RUN])
    segments, capacity = _clearing_function(given)
    factory = Factory(
        forecasts=np.array([given.number(name) for name in forecasts]),
        revision_weights=_revision_weights(given, vectors, values),
        segments=segments,
        capacity=capacity,
        initial_wip=given.number("W0-X0"),
        initial_stock=given.number("I1"),
        initial_backlog=given.number("B1"),
        wip_cost=given.number("hW"),
        stock_cost=given.number("hI"),
        backlog_cost=given.number("b"),
        discount=given.number("gamma", 0, 1, above=True),
    )
    _report_run_options(given)
    return problem_of(factory, path.name.partition(".")[0] or path.name)


def _clearing_function(given: Parameters) -> tuple[tuple[tuple[float, float], ...], float]:
    """It is concave, and runs through the origin and two corners, after which it is flat."""
    first_wip = given.number("alpha1", above=True)
    second_wip = given.number("alpha2", first_wip, above=True)
    first = given.number("beta1", 0, first_wip)
    second = given.number("beta2", first)
    if second * first_wip > first * second_wip * (1 + 1e-12):
        most = first * second_wip / first_wip
        raise given.error("beta2", f"the clearing function must be concave; give beta2 at most {most:.12g}")
    slope = (second - first) / (second_wip - first_wip)
    return ((first / first_wip, 0.0), (slope, first - slope * first_wip)), second


def _revision_weights(given: Parameters, vectors: list[str], values: list[str]) -> Floats:
    columns = np.reshape([given.number(name, -LARGEST) for name in vectors], (len(values), -1))
    products = columns.T @ columns
    for one, other in np.argwhere(np.abs(products - np.eye(len(values))) > ORTHOGONAL)[:1]:
        raise given.error(
            vectors[one],
            f"the columns of S must be unit eigenvectors at right angles, but columns {one + 1} and "
            f"{other + 1} have the product {products[one, other]:.3g}; check their signs and digits",
        )
    weights: Floats = columns * np.sqrt([given.number(name, above=True) for name in values])
    return weights


def _report_run_options(given: Parameters) -> None:
    """They are no part of the problem. Above all, a data file must not choose where output goes."""
    flags = {"maxError": "--absolute-gap", "maxRuntime": "--time-limit"}
    instead = [f"{flag} {given.number(name, above=True):g}" for name, flag in flags.items() if name in given]
    if "maxIter" in given:
        given.count("maxIter", LARGEST)
    if unused := [name for name in _OF_A_RUN if name in given]:
        fix = f"; for the same limits, give {' '.join(instead)}" * bool(instead)
        warn(f"{given.path}: sbound does not use {', '.join(unused)}{fix}")
