"""Explanations of infeasibility, checked and timed.

    python -m bench.conflicts planted [--models 100]
    python -m bench.conflicts large

`planted` draws feasible models on ragged trees, and moves one row's limit at one node just past what the
tree allows. The named set is then tested with `scipy.optimize.milp`, on arrays that sbound never saw.
`large` hides a conflict in a tree of 1,111,111 nodes, and times the explanation with no hint from a method.
"""

import argparse
import collections
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import sbound
from sbound.core.no_optimum.task import Diagnose
from sbound.core.workspace import Setup, Workspace
from sbound.runtime.worker import Watch, Worker
from sbound.solvers.choice import Solver

VARIABLES, ROWS, LAGS, TOP = 3, 4, 3, 6
METHODS = ("extensive", "groups", "cuts", "auto")
HIDDEN = ("one node", "a path", "two siblings")


@dataclass
class Planted:
    """Each node has `VARIABLES` variables from 0 to `TOP`, and `ROWS` rows on them and two ancestors'."""

    parents: list
    stages: list
    terms: np.ndarray
    """By stage, lag, row and variable."""
    is_integer: np.ndarray
    limits: np.ndarray
    """The rows' upper limits, by node."""

    def problem(self):
        def stage(m):
            x = [
                (m.integer if whole else m.variable)(f"x{j}", upper=TOP)
                for j, whole in enumerate(self.is_integer)
            ]
            values = [x, *([m.past(f"x{j}", lag) for j in range(VARIABLES)] for lag in range(1, LAGS))]
            left = sum(
                self.terms[m.stage, lag, :, j] * values[lag][j]
                for lag in range(LAGS)
                for j in range(VARIABLES)
            )
            m.add(left <= m.data.limit, "r")
            m.minimize(sum(x))

        siblings = collections.Counter(self.parents)
        chances = [1 / siblings[parent] for parent in self.parents]
        return sbound.Problem(stage, sbound.ExplicitTree(self.parents, chances, limit=self.limits))

    def matrix(self):
        """By node and row, the terms on every node's variables."""
        matrix = np.zeros((len(self.parents), ROWS, len(self.parents), VARIABLES))
        for node, stage in enumerate(self.stages):
            ancestor = node
            for lag in range(min(LAGS, stage + 1)):
                matrix[node, :, ancestor], ancestor = self.terms[stage, lag], self.parents[ancestor]
        return matrix.reshape(len(self.parents), ROWS, -1)


def planted(seed):
    generator, parents, stages = np.random.default_rng(seed), [None], [0]
    depth = int(generator.integers(2, 5))
    for node, stage in enumerate(stages):  # the list grows
        children = int(generator.integers(1, 4)) if stage + 1 < depth else 0
        parents.extend([node] * children)
        stages.extend([stage + 1] * children)
    shape = depth, LAGS, ROWS, VARIABLES
    terms = generator.integers(-4, 5, shape) * (
        generator.random(shape) < np.array([0.6, 0.4, 0.15])[:, None, None]
    )
    is_integer = generator.random(VARIABLES) < 0.7 * (seed % 2)
    model = Planted(parents, stages, terms.astype(float), is_integer, np.zeros(0))
    matrix = model.matrix()
    plan = generator.integers(1, TOP, matrix.shape[2])
    model.limits = matrix @ plan + generator.uniform(0, 1.5, matrix.shape[:2]).round(2)
    node, row = generator.integers(1, len(parents)), generator.integers(ROWS)
    rows = LinearConstraint(matrix.reshape(-1, len(plan)), ub=model.limits.ravel())
    whole = np.tile(is_integer, len(parents))
    least = milp(
        matrix[node, row],
        constraints=rows,
        bounds=Bounds(0, TOP),
        integrality=whole,
        options={"mip_rel_gap": 0},
    )
    model.limits[node, row] = round(least.fun - 0.05, 4)
    return model


def is_feasible(model, diagnosis, members, all_whole=False):
    """Whether some members hold together. One with the key `moved` has that limit in place of the model's."""
    matrix = model.matrix()
    lower, upper = np.full((2, matrix.shape[2]), [[-np.inf], [np.inf]])
    whole = np.tile(model.is_integer, len(model.parents)) & all_whole
    rows = [LinearConstraint(np.zeros((1, len(lower))), ub=0)]
    for member in members:
        node = int(diagnosis["nodes"][member["node"]]["name"].split()[1])
        index = int(member["name"].strip("xr[]"))
        column = node * VARIABLES + index
        if member["kind"] == "row":
            rows.append(
                LinearConstraint(matrix[node, [index]], ub=member.get("moved", model.limits[node, index]))
            )
        elif member["kind"] == "integer":
            whole[column] = model.is_integer[index]
        elif member["side"] == "lower":
            lower[column] = member.get("moved", 0)
        else:
            upper[column] = member.get("moved", TOP)
    found = milp(
        np.zeros(len(lower)),
        constraints=rows,
        bounds=Bounds(lower, upper),
        integrality=whole,
        options={"time_limit": 10},
    )
    return {0: True, 2: False}.get(found.status)


def faults(model, diagnosis):
    """What is wrong with a diagnosis."""
    members = diagnosis["conflict"]
    if is_feasible(model, diagnosis, members) is not False:
        yield "the named set is not infeasible"
    if not diagnosis["irreducible"]:
        yield "it is not said to be irreducible"
    for member in members:
        if not is_feasible(model, diagnosis, [other for other in members if other is not member]):
            yield f"{member['statement']} is not needed"
    if diagnosis["least_change"] is None:
        yield "there is no least change"
        return
    change = diagnosis["least_change"]
    least = members[change["member"]]
    rest = every_member(diagnosis) if change["suffices"] else members
    others = [each for each in rest if any(each[key] != least[key] for key in ("node", "name", "side"))]
    for share, wanted in ((1 + 1e-6, True), (0.98, False)):
        moved = least | {"moved": least["limit"] + share * (change["limit"] - least["limit"])}
        if is_feasible(model, diagnosis, [*others, moved], all_whole=True) is not wanted:
            yield f"{share:.0%} of the least change leaves it {'in' * wanted}feasible"


def every_member(diagnosis):
    """All the rows and bounds of the nodes that a diagnosis lists."""
    own = [("row", f"r[{row}]", "upper") for row in range(ROWS)]
    own += [("bound", f"x{j}", side) for j in range(VARIABLES) for side in ("lower", "upper")]
    nodes = range(len(diagnosis["nodes"]))
    return [
        {"node": at, "kind": kind, "name": name, "side": side} for at in nodes for kind, name, side in own
    ]


def check_planted(models):
    tally, sizes = collections.Counter(), []
    for seed in range(models):
        model, method = planted(seed), METHODS[seed // 2 % len(METHODS)]
        diagnosis = sbound.bound(model.problem(), method, workers=1).diagnosis
        wrong = list(faults(model, diagnosis)) if diagnosis else ["there is no diagnosis"]
        if wrong:
            print(f"seed {seed}, {method}: {'; '.join(wrong)}", flush=True)
            continue
        nodes, members = diagnosis["nodes"], diagnosis["conflict"]
        tally["passed"] += 1
        tally["span stages"] += len({nodes[each["node"]]["stage"] for each in members}) > 1
        tally["span scenarios"] += len({node["parent"] for node in nodes}) < len(nodes)
        tally["need integrality"] += any(each["kind"] == "integer" for each in members)
        tally["mended by one change"] += diagnosis["least_change"]["suffices"]
        sizes.append(len(members))
    print(f"{models} models: {dict(tally)}; members: median {np.median(sizes):g}, most {max(sizes)}")
    return tally["passed"] == models


def hidden(case, branches=10, stages=7):
    """A shop that makes at most 100 a stage, on a tree in which one place asks too much. Also that place."""
    widths = branches ** np.arange(stages)
    first, generator = np.append(0, np.cumsum(widths)), np.random.default_rng(1)
    demand, space = generator.uniform(40, 100, first[-1]), generator.uniform(60, 90, first[-1])
    demand[0] = 40  # so a stock of 60 can be built up, and no more at the root
    leaf = int(0.77 * widths[-1])
    path = first[:-1] + leaf // widths[::-1]
    if case == "one node":
        demand[path[-1]] = 400
    elif case == "a path":  # no node of it has the greatest demand of its stage
        demand[path[1:]] = 100 + 61 / (stages - 1)
        demand[first[1:-1] + np.arange(1, stages)] = 101 + 61 / (stages - 1)
    else:  # one child needs a stock that its sibling has no space for, and neither is extreme
        demand[path[-1]], space[path[-1] + 1] = 150, 45
        demand[first[-2]], space[first[-2] + branches] = 155, 40

    def stage(m):
        stock, make = m.state("stock"), m.variable("make", upper=100)
        m.add(stock.before + make - stock.after == m.data.demand, "balance")
        m.add(stock.before <= m.data.space, "store")
        m.minimize(make + stock.after)

    parents = [None, *((np.arange(1, first[-1]) - 1) // branches).tolist()]
    chances = np.append(1, np.full(first[-1] - 1, 1 / branches))
    return sbound.Problem(stage, sbound.ExplicitTree(parents, chances, demand=demand, space=space)), path


def time_large():
    for case in HIDDEN:
        problem, path = hidden(case)
        setup = Setup(problem, Solver(), Path())
        work, started = Workspace(setup, Watch(Worker.unattended(setup), 0)), time.process_time()
        diagnosis = Diagnose(np.zeros(0, np.int64)).run(work)
        print(f"{case}: {problem.tree.nodes:,} nodes, {time.process_time() - started:.1f} CPU seconds")
        print(f"  planted on the path {path.tolist()}\n  {diagnosis.summary}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["planted", "large"])
    parser.add_argument("--models", type=int, default=100)
    arguments = parser.parse_args()
    if arguments.what == "large":
        time_large()
    else:
        raise SystemExit(not check_planted(arguments.models))
