"""What can be told about the problem of a run file from the first release, whose fingerprint has gaps."""

import ast
import contextlib
import hashlib
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from sbound.errors import InputError
from sbound.model.fingerprint import defining_values, generators
from sbound.model.problem import Problem
from sbound.runtime.values import digest
from sbound.storage.identity import identity, is_standard_function, is_standard_law
from sbound.storage.outside import reads_outside
from sbound.storage.runfile import as_json
from sbound.trees.continuous import ContinuousTree
from sbound.trees.distributions import Distribution
from sbound.trees.seeded import SeededTree

Origin: TypeAlias = Mapping[str, Any] | None

_PURE_PACKAGES = frozenset(
    {"__future__", "collections", "dataclasses", "enum", "functools", "itertools", "math", "numpy"}
    | {"operator", "sbound", "scipy", "typing"}
)
_RANDOM = frozenset({"random", "default_rng", "rvs"})


def with_its_fields(problem: Problem) -> Problem:
    """The model on its table as that release read it, if that can be done. Its fields have another order."""
    functions, read = problem.functions.value, problem.tree.first_release.value
    if functions is None or read is None:
        return problem
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore")
        now, then = (Problem(functions, tree).under(problem.risk) for tree in (problem.tree, read()))
        # The functions must still give this very problem, or they say nothing of it.
        if digest(list(defining_values(now))) == digest(list(defining_values(problem))):
            return then
    return problem


def blind_spot(problem: Problem) -> str:
    """In words, what could change in this problem and leave its fingerprint as it is. Empty if nothing."""
    tree = problem.tree
    if not all(is_standard_function(it.function) for each in problem.templates for it in each.derived):
        return "the model's own element-wise functions"
    if any(source is tree for source in generators(tree)):
        return f"the class {type(tree).__name__}"
    if isinstance(tree, ContinuousTree):
        is_standard = all(is_standard_law(getattr(draw, "dist", None)) for draw in generators(tree))
        return "" if is_standard else "the whole shape of its distributions"
    if not isinstance(tree, SeededTree):
        return ""
    equal = {count for stage, count in enumerate(tree.branching, 1) if tree.equally_likely(stage)}
    if any(count in equal for stage, count in enumerate(tree.branching, 1) if not tree.equally_likely(stage)):
        return "which stages have unequal probabilities"
    is_whole = all(tree.sampled_nodes(stage) == width for stage, width in enumerate(tree.widths))
    return "" if is_whole or all(map(_has_few_parameters, tree._sources.values())) else "every node's data"


def _has_few_parameters(source: object) -> bool:
    """Whether a seeded field is set by a few numbers, so that a change shows in any sample of nodes."""
    if not isinstance(source, Distribution):
        return not identity(source).has_users_code
    if (law := getattr(source.quantile, "__self__", None)) is None:
        return True
    return is_standard_law(getattr(law, "dist", law)) and not hasattr(law, "pmf")


def rounds_data(problem: Problem) -> bool:
    """Whether the fingerprint holds this problem's data in single precision."""
    return isinstance(problem.tree, SeededTree)


def changed_settings(then: Origin, now: Origin, defaults: Mapping[str, object]) -> list[str]:
    """The names of the settings that differ between two origins. Empty unless both came from `load`."""
    if not (then and now):
        return []
    first, second = (json.loads(as_json({**defaults, **each["settings"]})) for each in (then, now))
    return [name for name in first | second if first.get(name) != second.get(name)]


def same_source(then: Origin, now: Origin) -> bool:
    """Whether both have one built-in name, or one text of a model file, wherever it lies."""
    if not (then and now):
        return False
    if is_built_in(then) and is_built_in(now):
        return True  # the fingerprint tells their names and seeds apart
    return bool(then.get("code") == now.get("code") and then["seed"] == now["seed"])


def is_built_in(origin: Origin) -> bool:
    """Whether a problem's origin is a built-in name, and not a file."""
    return bool(origin and "code" not in origin)


def is_self_contained(origin: Origin) -> bool:
    """Whether a model file's text and settings alone decide its problem: it reads nothing else."""
    if not (origin and origin.get("code")):
        return False
    try:
        text = Path(origin["source"]).read_bytes()
        nodes = list(ast.walk(ast.parse(text)))
    except (OSError, SyntaxError, ValueError):
        return False
    modules = {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    modules |= {node.module or "." for node in nodes if isinstance(node, ast.ImportFrom)}
    imported = [node for node in nodes if isinstance(node, ast.alias)]
    roots = {each.asname or each.name.partition(".")[0] for each in imported}
    used = [node.func for node in nodes if isinstance(node, ast.Call)]
    used += [it for it in nodes if isinstance(it, ast.Attribute) and ast.unparse(it).split(".")[0] in roots]
    names = {str(getattr(node, field, "")) for node in used + imported for field in ("id", "attr", "name")}
    return (
        hashlib.sha256(text).hexdigest() == origin["code"]
        and {module.partition(".")[0] for module in modules} <= _PURE_PACKAGES
        and not (names & _RANDOM or reads_outside(names))
        and all(map(_is_stored_in_full, origin["settings"].values()))
    )


def _is_stored_in_full(setting: object) -> bool:
    """Whether JSON holds all of a setting. Any other object is stored as its `str`, which may hold less."""
    if isinstance(setting, list | tuple):
        return all(map(_is_stored_in_full, setting))
    return setting is None or isinstance(setting, int | float | str)
