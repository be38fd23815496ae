"""The commands that a report suggests, where an answer needs another run."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path

from sbound.report.runs import Reported


def on_file(command: str, run: Reported, *flags: str) -> str:
    return shlex.join(["sbound", command, str(run.path), *flags])


def another_run(run: Reported, flags: list[str], name: str) -> str:
    """The commands that bound the run's model with other flags, and report on both runs.

    Empty if the problem was built in Python.
    """
    if not (origin := run.problem["origin"]) or len(origin.get("discretize", ())) > 1:
        return ""
    file = str(run.path.with_name(f"{run.path.stem}-{name}.h5"))
    bound = shlex.join(["sbound", "bound", *_instance(run), *flags, "--run", file])
    return f"{bound} && {on_file('report', run, file)}"


def risk_flags(run: Reported) -> list[str]:
    """Those that give the run's risk settings."""
    flags = []
    for key, flag in (("cvar", "--cvar"), ("nested_cvar", "--nested-cvar")):
        if cvar := run.risk.get(key):
            flags += [flag, f"{cvar['level']},{cvar['weight']}"]
    for profile in run.risk["dominance"]:
        limits = ("inf" if each is None else str(each) for each in profile.values())
        flags.append(f"--dominance={','.join(limits)}")
    return flags


def fix_flags(run: Reported) -> list[str]:
    """Those that fix the run's fixed decisions."""
    return [word for label, value in run.fixed.items() for word in ("--fix", f"{label}={value}")]


def _instance(run: Reported) -> Iterator[str]:
    origin = run.problem["origin"]
    yield _short(origin["source"])
    if origin.get("seed") is not None:
        yield from ("--seed", str(origin["seed"]))
    for key, value in (origin.get("settings") or {}).items():
        yield from ("--set", f"{key}={json.dumps(value)}")
    if origin.get("tree"):
        yield from ("--tree", _short(origin["tree"]))
    for step in origin.get("discretize", ()):
        branches = step["branches"] if isinstance(step["branches"], list) else [step["branches"]]
        yield from ("--discretize", step["generator"], "--branches", ",".join(map(str, branches)))


def _short(source: str) -> str:
    """A file under the working folder goes by its path from there."""
    path = Path(source)
    return str(path.relative_to(Path.cwd())) if path.suffix and path.is_relative_to(Path.cwd()) else source
