"""Train sbound on the hydro-thermal example until a signal stops it, and print its lower bound as it goes.

python bench/sddp_own.py FOLDER STAGES WORKERS
"""

import sys
import time
from pathlib import Path

import sbound

MODEL = Path(__file__).resolve().parents[1] / "examples" / "hydro_thermal" / "model.py"


def main(folder: str, stages: str, workers: str) -> None:
    load, bound, started = sbound.load, sbound.bound, time.monotonic()  # the names import on first use

    def show(progress: sbound.Progress | sbound.Result) -> None:
        if progress.lower is not None:
            print(f"{time.monotonic() - started:.3f} s  lower {progress.lower / 1e6:.10f}", flush=True)

    problem = load(MODEL, settings={"folder": folder, "stages": int(stages)})
    result = bound(problem, "sddp", gap=0, workers=int(workers), progress=show)
    show(result)
    print(f"in the solver {result.solver_seconds / (result.workers * result.seconds):.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
