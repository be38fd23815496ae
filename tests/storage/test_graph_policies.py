"""A policy on a graph is stored for every stage, decides any path, and is proved again."""

from dataclasses import dataclass

import numpy as np
import pytest

import sbound
from sbound.arrays import Floats
from sbound.core.method import Method
from sbound.core.record import Estimate
from sbound.policies.graph_policy import GraphPolicy, ProvedGraphPolicy
from sbound.report.contents import contents
from sbound.report.page import write_page
from sbound.runtime.worker import Stopped
from sbound.storage import schema
from sbound.storage.sameness import Doubt
from sbound.storage.stored_run import StoredRun
from sbound.subproblem.floor import cost_floor
from tests.graph_problems import markovian, store


@dataclass(frozen=True)
class KeepStock(GraphPolicy):
    """For `store`: leave each Markov state with its own stock, if a purchase can do that."""

    levels: Floats

    def decisions(self, work, stage, markov_states, states, data):
        if not work.problem.templates[stage].width:
            return np.zeros((len(data), 0))
        before, demand = states[:, 0] if states.size else 1, work.tree.layout(stage).unpack(data)["demand"]
        buy = np.clip(self.levels[markov_states] + demand - before, 0, 3)
        return np.column_stack([before + buy - demand, buy])

    def prove(self, run):
        """No stage costs more than its dearest purchase and a full store."""
        tree = run.problem.tree
        most = [(5 + stage) * 3 + 1.5 - 3 for stage in range(tree.stated_stages)]
        return max(most) / (1 - 0.9) if tree.loop else sum(most)


@dataclass(frozen=True)
class Keeper(Method):
    name = "keeper"
    takes_nested_risk = takes_cycles = True

    sampled: bool = False
    claims: float = 1.0
    level: float = 1.0

    def run(self, run):
        rule, nothing = KeepStock(np.array([0, self.level])), np.zeros(0)
        run.offer_bound(cost_floor(run.problem), "the limits of the data")
        if self.sampled:
            run.record.estimate = Estimate(5.0, 1.0, 0.95, 100, nothing, rule=rule)
        else:
            run.offer_policy(ProvedGraphPolicy(self.claims * rule.prove(run), "a ceiling", nothing, rule))


@pytest.fixture(autouse=True)
def _registered(monkeypatch, tmp_path):
    monkeypatch.setitem(schema.POLICIES, "KeepStock", KeepStock)
    monkeypatch.setitem(schema.FIELDS, KeepStock, {"levels": Floats})
    monkeypatch.chdir(tmp_path)


def stored(tree, *risk, **options):
    problem = sbound.Problem(store, tree).with_risk(*risk)
    return problem, sbound.bound(problem, Keeper(**options), run="a.h5", workers=1)


def cyclic():
    return sbound.CyclicTree(markovian(2), discount=0.9)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("tree", [lambda: markovian(5), lambda: markovian(60), cyclic])
def test_any_branches_are_decided(tree, sampled):
    problem, result = stored(tree(), sampled=sampled)
    policy = sbound.load_policy("a.h5", problem)
    assert (policy.has_later_stages, policy.value) == (True, result.upper)
    path = policy.along([1, 4, 2, 0, 3])  # dry, wet, wet, dry, wet
    assert [each.stage for each in path] == ([0, 1, 0, 1, 0] if problem.tree.loop else [0, 1, 2, 3, 4])
    assert [(each.data["price"], each.data["demand"]) for each in path] == [
        (5, 3),
        (2, 2),
        (2, 0),
        (5, 1),
        (2, 1),
    ]
    assert [(each["buy"], each["stock"]) for each in path] == [(2, 0), (3, 1), (0, 1), (0, 0), (2, 1)]
    assert path[1].objective == 3 * 3 + 0.5 - 3
    assert path[-1].probability == pytest.approx(0.4 * 0.1 * 0.2 * 0.24 * 0.1)
    assert path[0].branches == 5
    with pytest.raises(sbound.InputError, match="from 0 to 4, not 5"):
        policy.along([0, 5])


def test_numbers_name_the_same_nodes_where_there_are_any():
    problem, _ = stored(markovian(3))
    policy = sbound.load_policy("a.h5", problem)
    path = policy.along([1, 4, 2])
    assert (policy.along(25 + 20 + 2), policy.at(path[-1].node)) == (path, path[-1])


@pytest.mark.parametrize("tree", [lambda: markovian(60), cyclic])
def test_numbers_are_refused_where_there_are_none(tree):
    problem, _ = stored(tree())
    policy = sbound.load_policy("a.h5", problem)
    for attempt in (lambda: policy.at(1), lambda: policy.along(1)):
        with pytest.raises(sbound.InputError, match="list of branches"):
            attempt()
    with pytest.raises(sbound.InputError, match="every node's decisions"):
        sbound.verify("a.h5", problem, decisions="a.csv", workers=1)


def test_a_path_cannot_pass_the_last_stage():
    problem, _ = stored(markovian(60))
    with pytest.raises(sbound.InputError, match="ends after 60 steps"):
        sbound.load_policy("a.h5", problem).along([0] * 61)


def test_a_decision_that_breaks_the_model_is_not_handed_out():
    problem, _ = stored(cyclic(), level=9)
    with pytest.raises(sbound.SolverError, match="'stock' is 6"):
        sbound.load_policy("a.h5", problem).along([0, 2, 2])


@pytest.mark.parametrize(("claims", "status"), [(1, "verified"), (1.01, "verified"), (1 - 1e-6, "mismatch")])
def test_a_new_proof_must_be_no_worse(claims, status):
    problem, result = stored(cyclic(), claims=claims)
    check = sbound.verify("a.h5", problem, workers=1)
    assert (check.status, check.stored, check.nodes) == (status, result.upper, None)
    assert check.recomputed == pytest.approx(165)
    assert "by its proof" in str(check)


@pytest.mark.parametrize("risk", [(), (sbound.NestedCvar(0.5),)])
def test_a_walk_writes_the_decisions_and_gives_no_mean_for_a_nested_value(risk, tmp_path):
    problem, result = stored(markovian(2), *risk)
    check = sbound.verify("a.h5", problem, decisions="a.csv", workers=1)
    assert (check.status, check.nodes) == ("verified", 13)
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + 13
    policy = sbound.load_policy("a.h5", problem)
    paths = [policy.along(scenario) for scenario in range(10)]
    mean = sum(last.probability * (first.objective + last.objective) for first, last in paths)
    assert check.recomputed == pytest.approx(result.upper if risk else mean)


def test_a_sampled_policy_has_nothing_to_verify():
    problem, _ = stored(cyclic(), sampled=True)
    with pytest.raises(sbound.InputError, match="only sampled"):
        sbound.verify("a.h5", problem, workers=1)


@dataclass(frozen=True)
class Stopper(Keeper):
    def run(self, run):
        raise Stopped


@pytest.mark.parametrize("sampled", [False, True])
def test_a_resume_that_is_cut_short_keeps_the_policy(sampled):
    problem, first = stored(cyclic(), sampled=sampled)
    second = sbound.bound(problem, Stopper(), run="a.h5", workers=1)
    assert (second.upper, second.estimate) == (first.upper, first.estimate)
    assert sbound.load_policy("a.h5", problem).along([1])[0]["buy"] == 2


def test_a_policy_that_may_be_of_another_problem_is_proved_again(monkeypatch):
    problem, _ = stored(cyclic(), claims=0.5)
    monkeypatch.setattr(StoredRun, "require_problem", lambda *_: Doubt("a file has changed"))
    with pytest.warns(sbound.InputWarning, match="new check of its policy"):
        assert sbound.bound(problem, Stopper(), run="a.h5", workers=1).upper == pytest.approx(165)


def test_the_report_names_the_objective(tmp_path):
    stored(cyclic(), sbound.NestedCvar(0.9, 0.5))
    write_page(contents([tmp_path / "a.h5"]), tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    for words in (
        "2 stages, cyclic",
        "risk-weighted discounted cost",
        "Risk is nested",
        "policy for every stage",
    ):
        assert words in page
