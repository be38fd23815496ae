"""Pass `--seed` and `--set` to a function that builds a problem."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real

from sbound.errors import InputError, choices, warn
from sbound.model.problem import Problem
from sbound.trees.seeded import SeededTree

_STORABLE = int, float, str, list, tuple


def call_with_settings(
    build: Callable[..., object],
    sizes: Sequence[int],
    seed: int | None,
    settings: Mapping[str, object],
    name: str,
) -> Problem:
    parameters = list(inspect.signature(build).parameters.values())[len(sizes) :]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    keywords = dict(settings)
    if seed is not None and "seed" in named:
        keywords["seed"], seed = seed, None
    for key, value in keywords.items():
        if key in named:
            keywords[key] = _like(named[key].default, value, key)
        elif not takes_any:
            raise InputError(f"{name} has no setting '{key}'. {choices(key, named)}")
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in keywords:
            raise InputError(f"{name} needs a value for '{key}'; give it with --set {key}=VALUE")
    problem = build(*sizes, **keywords)
    if not isinstance(problem, Problem):
        raise InputError(f"{name} must give an sbound.Problem, not a {type(problem).__name__}")
    problem = reseeded(problem, seed, name)
    problem.defaults = {key: p.default for key, p in named.items() if isinstance(p.default, _STORABLE)}
    return problem


def reseeded(problem: Problem, seed: int | None, name: str) -> Problem:
    if seed is None:
        return problem
    if not isinstance(problem.tree, SeededTree):
        warn(f"{name} draws nothing from a seed, so the seed has no effect")
        return problem
    return problem.with_tree(problem.tree.with_seed(seed))


def require_setting(key: str, value: object, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(f"setting '{key}' cannot be {value!r}. {choices(str(value), allowed)}")


def _like(default: object, value: object, key: str) -> object:
    """A setting must be of its default's kind, or `heuristic=no` would pass for true."""
    if isinstance(default, bool):
        if value not in (True, False):
            raise InputError(f"setting '{key}' must be true or false, not {value!r}")
        return bool(value)
    if isinstance(default, int | float) and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"setting '{key}' must be a number, not {value!r}")
    if isinstance(default, int) and isinstance(value, float) and value.is_integer():
        return int(value)  # 1e3
    if isinstance(default, str) and isinstance(value, Real):
        raise InputError(f"""setting '{key}' must be text; put it in quotes, as in --set '{key}="{value}"'""")
    if isinstance(default, list | tuple) and isinstance(value, str | Real):
        raise InputError(f"setting '{key}' must be a list such as [3,4], not {value!r}")
    return value
