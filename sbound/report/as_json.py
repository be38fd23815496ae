"""A report as plain values."""

import json
from collections.abc import Sequence
from pathlib import Path

from sbound.report import parts
from sbound.report.runs import read_runs


def as_json(paths: Sequence[Path]) -> str:
    """One JSON object, with an entry under `runs` for each file."""
    runs = [
        {
            "file": str(path),
            "problem": run.problem["name"],
            "origin": run.problem["origin"],
            "options": run.options,
            "result": run.result,
            "fixed": run.fixed,
            "parts": parts.by_name(run) or None,
            "values": run.values,
            "fault": run.fault or None,
            "seconds": run.seconds,
            "starts": len(run.history.resumes) + 1,
            "saved": run.saved,
            "versions": run.versions,
        }
        for path, run in zip(paths, read_runs(paths), strict=True)
    ]
    # An option may be infinite, for which JSON has no word.
    return json.dumps(json.loads(json.dumps({"runs": runs}), parse_constant=lambda _: None))
