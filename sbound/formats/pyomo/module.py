"""Call an mpi-sppy model module as mpi-sppy's own driver does."""

import inspect
import math
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from sbound.errors import InputError, choices, warn
from sbound.formats.pyomo.library import optional
from sbound.formats.pyomo.scenarios import ScenarioReader
from sbound.formats.pyomo.templates import build_problem
from sbound.model.problem import Problem
from sbound.usercode import blame

ENTRY_POINTS = ("scenario_creator", "get_mpisppy_helper_object")
"""A model module defines one of these."""


def read_module(module: Any, name: str, seed: int | None, settings: Mapping[str, object]) -> Problem:
    settings = dict(settings)
    names_itself = hasattr(module, "scenario_names_creator") or hasattr(module, "get_mpisppy_helper_object")
    listed = None if names_itself else settings.pop("scenario_names", None)
    if hasattr(module, "inparser_adder"):
        options = _options(module, name, seed, settings)
        if hasattr(module, "get_mpisppy_helper_object"):
            module = module.get_mpisppy_helper_object(options)
        keywords = _function(module, "kw_creator", name)(options)
    else:
        options, keywords = settings, _keywords(module, name, seed, settings)
    if hasattr(module, "ef_dict_callback"):
        warn(f"the ef_dict_callback of {name} is not called; the bounds are for the scenarios as created")
    create, reader = _function(module, "scenario_creator", name), ScenarioReader()
    for scenario in _scenario_names(module, name, _count(options, settings), listed, options):
        with blame(f"scenario {scenario}"):
            reader.add(str(scenario), create(scenario, **keywords))
    return build_problem(reader.finish(), Problem.name)


def _options(module: Any, name: str, seed: int | None, settings: Mapping[str, object]) -> Any:
    """mpi-sppy's `Config`, with the settings in place of a command line."""
    options = optional("mpisppy.utils.config").Config()
    module.inparser_adder(options)
    if "num_scens" in settings:
        options.num_scens_optional()
    given = _with_seed(settings, seed, list(options), name)
    for key, value in given.items():
        if key not in options:
            raise InputError(f"{name} has no setting '{key}'. {choices(key, options)}")
        _assign(options, key, value)
    for action in options.create_parser(name)._actions:
        key = action.option_strings[0].lstrip("-").replace("-", "_") if action.option_strings else ""
        if action.required and key in options and key not in given:
            raise InputError(f"{name} needs a value for '{key}'; give it with --set {key}=VALUE")
    options.popular_args()  # a module may read the driver's common options too
    return options


def _assign(options: Any, key: str, value: object) -> None:
    """`Config` casts whatever it gets, which would make true of "no", and 2 of 2.5."""
    try:
        options[key] = value
    except ValueError as error:
        raise InputError(
            f"setting '{key}' cannot be {value!r}: {str(error).splitlines()[-1].strip()}"
        ) from None
    stored = options[key]
    if isinstance(stored, bool) and stored != value:
        raise InputError(f"setting '{key}' must be true or false, not {value!r}")
    pairs = (
        zip(stored, value, strict=False)
        if type(stored) is list and type(value) is list
        else [(stored, value)]
    )
    if any(isinstance(kept, int) and isinstance(asked, float) and kept != asked for kept, asked in pairs):
        raise InputError(f"setting '{key}' takes whole numbers, not {value!r}")


def _keywords(module: Any, name: str, seed: int | None, settings: Mapping[str, object]) -> dict[str, object]:
    """A module without options of its own: the settings go straight to `scenario_creator`."""
    if hasattr(module, "kw_creator"):
        raise InputError(f"{name} has a kw_creator but no inparser_adder; define both or neither")
    parameters = list(inspect.signature(_function(module, "scenario_creator", name)).parameters.values())
    named = [each.name for each in parameters[1:] if each.kind is not each.VAR_KEYWORD]
    keywords = _with_seed(settings, seed, named, name)
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return keywords
    for key in keywords:
        if key not in (known := dict.fromkeys([*named, "num_scens"])):
            raise InputError(f"{name} has no setting '{key}'. {choices(key, known)}")
    return {key: value for key, value in keywords.items() if key in named}


def _with_seed(
    settings: Mapping[str, object], seed: int | None, known: list[str], name: str
) -> dict[str, object]:
    if seed is not None and "seed" in known:
        return {**settings, "seed": seed}
    if seed is not None:
        hint = "".join(f"; try --set {key}={seed}" for key in known if "seed" in key.lower())
        warn(f"{name} has no setting 'seed', so the seed has no effect{hint}")
    return dict(settings)


def _count(options: Any, settings: Mapping[str, object]) -> int | None:
    branching, count = options.get("branching_factors"), options.get("num_scens")
    if count is not None and not _is_count(count):
        raise InputError(f"num_scens must be a whole number of at least 1, not {count!r:.40}")
    if branching is not None:
        if not (isinstance(branching, list | tuple) and all(map(_is_count, branching))):
            raise InputError(f"branching_factors must be a list such as [3,2], not {branching!r:.40}")
        count = math.prod(branching)
        if settings.get("num_scens", count) != count:
            raise InputError(f"the branching factors give {count} scenarios; leave num_scens out")
    return None if count is None else int(count)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _scenario_names(module: Any, name: str, count: int | None, listed: object, options: Any) -> list[Any]:
    if hasattr(module, "scenario_names_creator"):
        try:
            names = list(_function(module, "scenario_names_creator", name)(count))
        except TypeError:
            if count is not None:
                raise
            example = "branching_factors=[3,2]" if "branching_factors" in options else "num_scens=3"
            raise InputError(f"{name} needs the size of its tree; give it as in --set {example}") from None
    else:
        names = _names_from_settings(name, count, listed)
    if not names:
        raise InputError(f"{name} gives no scenarios; ask for at least one")
    for scenario, times in Counter(names).most_common(1):
        if times > 1:
            raise InputError(f"{name} names two scenarios '{scenario}'; give each its own name")
    return names


def _names_from_settings(name: str, count: int | None, listed: object) -> list[str]:
    if listed is None:
        fix = "--set scenario_names=low,high"
        if count is None:
            raise InputError(f"{name} has no scenario_names_creator; give --set num_scens=3, or {fix}")
        # A module may read its data's number from the name, and count from 1.
        warn(
            f"{name} has no scenario_names_creator, so its scenarios were named scen0 to scen{count - 1}. "
            f"If it expects other names, list them as in {fix}"
        )
        return [f"scen{number}" for number in range(count)]
    names = [word.strip() for word in listed.split(",")] if isinstance(listed, str) else listed
    if not (isinstance(names, list | tuple) and all(isinstance(each, str) and each for each in names)):
        raise InputError(f'scenario_names takes names such as low,high or ["1","2"], not {listed!r:.40}')
    if count not in (None, len(names)):
        raise InputError(f"scenario_names lists {len(names)}, but the other settings give {count} scenarios")
    return list(names)


def _function(module: Any, function: str, name: str) -> Any:
    if not callable(getattr(module, function, None)):
        raise InputError(f"{name} looks like an mpi-sppy model module, but has no {function}; define it")
    return getattr(module, function)
