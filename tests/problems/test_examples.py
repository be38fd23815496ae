"""The examples and the manual, with optima from programs written out by hand."""

import functools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from typer.testing import CliRunner

import sbound
from sbound.cli.app import app
from tests.support import ROOT

PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))]
TUTORIAL = "docs/tutorials/first-model.md"
FROM_HISTORY = "docs/tutorials/from-history.md"


@pytest.fixture(autouse=True)
def restore_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def flattened(tree):
    """Every node's data and probability, and a matrix that picks each node's parent."""
    stages = [(stage, np.arange(width)) for stage, width in enumerate(tree.widths)]
    parent = np.zeros((tree.nodes, tree.nodes))
    parent[np.arange(1, tree.nodes), np.arange(tree.nodes - 1) // tree.widths[1]] = 1
    data = np.concatenate([tree.data(*each) for each in stages])
    return data, np.concatenate([tree.probability(*each) for each in stages]), parent


def test_inventory():
    whole = sbound.load(ROOT / "examples" / "inventory.py")
    assert whole.tree.scenarios == 1000
    problem = whole.with_tree(sbound.ExplicitTree([None, 0, 0], [1, 0.5, 0.5], demand=[50, 20, 80], price=20))
    # Make enough for the smaller demand, and set up again only for the larger.
    assert sbound.bound(problem, workers=1).upper == pytest.approx(2000 + 20 * 70 + 5 * 20 + 3200 / 2)


def test_hydro():
    problem = sbound.load(ROOT / "examples" / "hydro.py", settings={"weeks": 3})
    data, chance, parent = flattened(problem.tree)
    count, price = len(chance), data[:, 2]
    # Columns: water, flow, spill and running, each for both reservoirs at every node.
    one, none = np.eye(2 * count), np.zeros((2 * count, 2 * count))
    release = np.kron(np.eye(count), [[1, 0], [-1, 1]])
    inflow = data[:, :2].ravel() + np.pad([60, 30], (0, 2 * count - 2))
    rows = [
        LinearConstraint(
            np.hstack([one - np.kron(parent, np.eye(2)), release, release, none]), inflow, inflow
        ),
        LinearConstraint(np.hstack([none, one, none, -one * np.tile([40, 55], count)]), ub=0),
        LinearConstraint(np.hstack([none, one, none, -one * np.tile([15, 20], count)]), lb=0),
    ]
    is_leaf = parent.sum(axis=0) == 0
    parts = (
        (chance * is_leaf, [45, 18]),
        (chance * price, [1.1, 0.7]),
        (chance, [0, 0]),
        (chance, [-150, -150]),
    )
    best = -milp(
        -np.concatenate([np.kron(*part) for part in parts]),
        constraints=rows,
        integrality=np.repeat([0, 0, 0, 1], 2 * count),
        bounds=Bounds(
            0, np.concatenate([np.tile([120, 60], count), np.repeat([np.inf, np.inf, 1], 2 * count)])
        ),
        options={"mip_rel_gap": 0},
    ).fun
    assert sbound.bound(problem, "extensive", workers=1).lower == pytest.approx(best, rel=1e-5)
    result = sbound.bound(problem, sbound.Groups(block_size=3, policy_block_size=3, starts=1), workers=1)
    assert result.lower - 1e-6 <= best <= result.upper + 1e-6


@pytest.mark.filterwarnings("error::sbound.InputWarning")
def test_the_modelling_manual_runs_as_one_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples("docs/guides/modelling.md"))
    exec(code, {})
    # A model file starts no run as it loads.
    (tmp_path / "model.py").write_text(re.sub(r"(?m)^(assert|result) .*$", "", code))
    assert sbound.load(tmp_path / "model.py", seed=3, settings={"weeks": 5, "peak": 80}).tree.scenarios == 625


def pages_without_a_test():
    """A few pages need more than this, and have tests of their own."""
    guides = ("inequalities", "modelling", "pyomo", "simulate", "values")
    tested = {"README.md", TUTORIAL, "docs/tutorials/hydro-thermal.md", FROM_HISTORY}
    tested |= {f"docs/guides/{name}.md" for name in guides}
    return [page for page in PAGES if examples(page) and page not in tested]


@pytest.mark.filterwarnings("error::sbound.InputWarning")
@pytest.mark.parametrize("page", pages_without_a_test())
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    """It may take for granted the model on the front page, its own first table, and a run file."""
    monkeypatch.chdir(tmp_path)
    code, names = "\n".join(examples(page)), {"__name__": "__main__"}
    exec(examples("README.md")[0], names)
    Path("tree.csv").write_text("node,parent,probability,demand,price\nnow,,1,20,16\nthen,now,1,30,18\n")
    if 'File("mls.h5"' in code:
        sbound.bound(sbound.load("mls-2-2"), workers=1, run="mls.h5")
    exec(code, names)
    if Path("tree.h5").exists():
        assert sbound.read_tree("tree.h5").scenarios == 2


@functools.cache
def brewing_cost(weeks, stock, demand):
    """The tutorial's optimum by dynamic programming. Every number in it is a multiple of ten barrels."""

    def future(left):
        chances = {20: 0.3, 50: 0.5, 90: 0.2} if weeks > 1 else {}
        return sum(chance * brewing_cost(weeks - 1, left, then) for then, chance in chances.items())

    def supply(barrels):
        return min(20 * barrels, 400 + 5 * min(barrels, 120) + 20 * max(barrels - 120, 0))

    return min(
        supply(left + demand - stock) + 2 * left + future(left)
        for left in range(max(stock - demand, 0), 151, 10)
    )


SLURM = {
    # The real job script, on one process and a smaller tree. slurm/test/run.sh has a real SLURM.
    "sbatch": 'while [[ $1 == --* ]]; do shift; done; SLURM_JOB_ID=7 bash "$@" --set weeks=3',
    "srun": 'while [[ $1 == --* ]]; do shift; done; exec "$@"',
}


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in examples(TUTORIAL):
        name, _, text = code.partition("\n")
        Path(name.removeprefix("# ")).write_text(text)
    assert (ROOT / "examples" / "brewery.py").read_text().endswith(Path("brewery.py").read_text())
    for name, script in SLURM.items():
        Path(name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{Path(sys.executable).parent}", prepend=os.pathsep)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    commands = "".join(examples(TUTORIAL, "sh"))
    done = subprocess.run(["bash", "-ec", commands], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr

    optimum = f"{brewing_cost(5, 20, 50):,.7g}"
    assert f"they meet, at {optimum}." in " ".join((ROOT / TUTORIAL).read_text(encoding="utf-8").split())
    assert optimum in Path("brewery.html").read_text(encoding="utf-8")
    assert "week 1: 90 ordered, brew" in done.stdout
    assert len(Path("decisions.csv").read_text().splitlines()) == 1 + 121
    job = json.loads(Path("sbound-7.json").read_text())
    assert job["lower"] - 1e-6 <= brewing_cost(3, 20, 50) <= job["upper"] + 1e-6
    assert "sbound-7.h5, method auto, 3 stages" in done.stdout


def words_and_numbers(line):
    """Another version of the solver may break a tie in another way, and so move the last digits."""
    number = r"-?\d+\.?\d*"
    return re.sub(number, " ", line).split(), [float(each) for each in re.findall(number, line)]


def test_the_tutorial_from_history(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "creamery", tmp_path / "creamery"))
    printed = Path("history.csv").read_text() + Path("observed.csv").read_text()
    for command in "".join(examples(FROM_HISTORY, "sh")).splitlines():
        _, *words = shlex.split(command)
        done = CliRunner().invoke(app, words + ["--workers", "1"] * (words[0] in ("bound", "evaluate")))
        assert done.exit_code == 0, done.output
        printed += done.stdout
    lines = [words_and_numbers(line) for line in printed.splitlines()]
    for shown in set("".join(examples(FROM_HISTORY, "text")).splitlines()) - {"..."}:
        words, numbers = words_and_numbers(shown)
        assert (words, pytest.approx(numbers, rel=0.01)) in lines, printed

    model, deciding = examples(FROM_HISTORY)
    assert Path("model.py").read_text().endswith(model)
    exec(deciding, names := {"sbound": sbound})
    assert (["make[lemon]"], [pytest.approx(names["decision"]["make"]["lemon"])]) in lines
    page = (ROOT / FROM_HISTORY).read_text(encoding="utf-8")
    assert all(f"about {sbound.load_policy(run).value:,.0f}" in page for run in ("plan.h5", "mean.h5"))
