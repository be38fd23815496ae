"""What `value` takes from a run file of the problem, and how it leaves its result there for the report."""

from pathlib import Path

from sbound.api.values.report import Valuation
from sbound.core.record import Record
from sbound.errors import InputError, warn
from sbound.model.problem import Problem
from sbound.storage.known_faults import known_fault
from sbound.storage.provenance import TRUSTED, changes, provenance
from sbound.storage.runfile import read_snapshot, write_snapshot
from sbound.storage.sameness import describe
from sbound.storage.stored_run import VALUES, StoredRun


def stored_optimum(stored: StoredRun, problem: Problem) -> Record:
    """The run's bounds. Raises `InputError` unless they are known to hold for this problem."""
    advice = "Run its `sbound bound` command again first, or leave the run file out"
    if (doubt := stored.require_problem(problem, describe(problem))) and not doubt.is_slight:
        raise InputError(f"{stored.explain(doubt)}. {advice}")
    if fault := known_fault(stored, problem):
        raise InputError(f"{stored.path} was written with {fault}. {advice}")
    for name in changes(stored, provenance(problem, stored.policy_solver()), problem):
        if name in TRUSTED and stored.section("provenance").get(name):
            raise InputError(f"the bounds of {stored.path} trust {name}, which may have changed. {advice}")
    record = stored.record()
    return Record(record.relaxed, record.relaxed_source, record.policy)


def store_values(path: Path, valuation: Valuation) -> None:
    """Add a section to the run file, and change nothing else in it. The caller holds its lock."""
    snapshot = read_snapshot(path)
    snapshot.sections[VALUES] = valuation.to_dict()
    try:
        write_snapshot(path, snapshot)
    except OSError as error:
        warn(f"{path} could not be written ({error.strerror}), so its report will lack these values")
