"""The values of information and of planning, against published figures, closed forms and brute force."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sbound
from sbound.api.values import foresight, mean_value
from tests.random_problems import Node, random_case
from tests.support import ROOT, run_json

FARMER = "\n".join(
    re.findall(r"```python\n(.*?)```", (ROOT / "docs/guides/values.md").read_text("utf-8"), re.S)
)


def ends(found):
    return found["lower"], found["upper"]


def holds(found, exact, tolerance=1e-6, width=0.0):
    lower, upper = ends(found)
    return lower - tolerance <= exact <= upper + tolerance and upper - lower <= width + 2 * tolerance


def stocking(outcomes, shortage=None, **options):
    """Order at 1 a unit before a demand that must be met, or else costs `shortage` a unit."""

    def stage(m):
        if m.stage == 0:
            m.minimize(m.variable("order"))
        else:
            short = m.variable("short", upper=np.inf if shortage else 0)
            m.add(m.past("order") + short >= m.data.demand)
            m.minimize((shortage or 0) * short)

    return sbound.Problem(stage, outcomes, **options)


def test_the_farmer_as_the_manual_states_it():
    """The figures are those of Birge and Louveaux, Introduction to Stochastic Programming."""
    exec(FARMER, names := {"__name__": "__main__"})
    result = names["result"]
    assert holds(result.evpi, 7015.56, 0.01) and holds(result.vss, 1150) and result.rolling_vss == result.vss
    assert holds(result.wait_and_see, 115405.56, 0.01) and holds(result.optimum, 108390)
    assert holds(result.mean_value_start, 107240)
    assert result.mean_value_first_stage["acres"] == pytest.approx([120, 80, 300])


def test_the_command_on_the_farmer_as_a_minimisation(corpus):
    """This file's acres are whole, and its yields have few digits."""
    found = run_json("value", corpus / "farmer", "--workers=2", "--gap=0.0001%", "--time-limit=100")
    assert (found["status"], found["sense"], found["workers"]) == ("finished", "min", 2)
    assert holds(found["vss"], 1150, 0.5) and holds(found["evpi"], 7015.6, 10)


def mean_path(case, node):
    """A case of one scenario: the path to `node`, and then the means of its subtree."""
    path, level, reach = node.path, [node], [1.0]
    weights = [0.0] * node.stage + [1.0]
    while True:
        pairs = [
            (child, chance * child.conditional)
            for above, chance in zip(level, reach, strict=True)
            for child in case.nodes
            if child.parent is above and child.conditional > 0
        ]
        if not pairs:
            return replace(case, nodes=path), weights
        level, reach = zip(*pairs, strict=True)
        noise = np.average([each.noise for each in level], axis=0, weights=reach)
        path.append(Node(len(path), path[-1], 1.0, noise))
        weights.append(sum(reach))


def with_root(case, scenarios, first_stage):
    """Their optimum as a cost, with the root's decisions fixed."""
    form = case.form(list(scenarios))
    root = np.concatenate([first_stage[name] for name in case.stages[0].variables])
    form.lower[: len(root)] = form.upper[: len(root)] = root
    shares = np.array(list(scenarios.values()))
    found = form.minimum(shares @ form.costs)
    return None if found is None else case.factor * (found.fun + shares @ form.constants)


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_against_brute_force(seed):
    traits = {"sense": ("min", "max")[seed % 2], "recourse": "partial" if seed % 3 else "complete"}
    case = random_case(seed, **traits, spread=1.0, integers=seed % 4 < 2)
    result, sign = sbound.value(case.problem, gap=1e-6, workers=1), np.sign(case.factor)
    chances, tolerance = dict(enumerate(case.probabilities)), 2 * case.tolerance
    foreseen = sum(chance * case.solve({leaf: 1.0}) for leaf, chance in chances.items())
    assert holds(result.wait_and_see, foreseen, tolerance) and holds(result.optimum, case.optimum, tolerance)
    assert holds(result.evpi, sign * (case.optimum - foreseen), 2 * tolerance)

    means, weights = mean_path(case, case.nodes[0])
    if np.allclose(weights, 1):  # otherwise some scenarios end early, and later stages weigh less
        best = with_root(means, {0: 1.0}, result.mean_value_first_stage)
        assert best == pytest.approx(means.solve({0: 1.0}), abs=tolerance)
    if (start := with_root(case, chances, result.mean_value_first_stage)) is None:
        assert (result.vss["infinite"], result.mean_value_start["infinite"]) == (1, sign)
    else:
        assert holds(result.mean_value_start, start, tolerance)
        assert holds(result.vss, sign * (start - case.optimum), 2 * tolerance)
    json.dumps(result.to_dict(), allow_nan=False)


def test_rolling_mean_values_on_a_ragged_tree():
    """Each node guesses its children's number, and they pay for the error: the median beats the mean."""

    def stage(m):
        guess, miss = m.variable("guess"), m.variable("miss")
        if m.stage:
            m.add([miss >= m.past("guess") - m.data.number, miss >= m.data.number - m.past("guess")])
        m.minimize(miss + 0 * guess)

    tree = sbound.ExplicitTree([None, 0, 0, 1, 1], [1, 0.75, 0.25, 0.9, 0.1], number=[0, 4, 8, 10, 30])
    result = sbound.value(sbound.Problem(stage, tree), workers=1)
    assert result.mean_value_first_stage["guess"] == pytest.approx(5)
    assert holds(result.optimum, 1 + 0.75 * 2) and holds(result.evpi, 2.5)
    assert holds(result.mean_value_start, 1.5 + 0.75 * 2) and holds(result.vss, 0.5)
    assert holds(result.mean_value_rolling, 1.5 + 0.75 * 3.6) and holds(result.rolling_vss, 1.7)


def test_a_first_stage_that_cannot_be_followed_makes_the_value_infinite():
    result = sbound.value(stocking(sbound.IndependentTree([{"demand": [2, 6]}])), workers=1)
    assert result.vss == result.mean_value_start == {"lower": None, "upper": None, "infinite": 1}
    assert holds(result.evpi, 2) and "infinity" in str(result) and "no policy can follow" in str(result)


def test_foresight_without_limit():
    def stage(m):
        if m.stage == 0:
            m.variable("bet", lower=-np.inf)
        m.maximize(m.data.gain * m.past("bet") if m.stage else 0)

    result = sbound.value(sbound.Problem(stage, sbound.IndependentTree([{"gain": [-1, 1]}])), workers=1)
    assert (result.evpi["infinite"], result.wait_and_see["infinite"]) == (1, 1) and holds(result.vss, 0)


def test_means_that_fit_no_decision_leave_only_the_value_of_information():
    def stage(m):
        if m.stage:
            m.add((whole := m.integer("whole")) == m.data.count)
            m.minimize(whole)

    result = sbound.value(sbound.Problem(stage, sbound.IndependentTree([{"count": [1, 2]}])), workers=1)
    assert (ends(result.vss), result.mean_value_first_stage) == ((0, None), None)
    assert holds(result.evpi, 0) and "gives no first stage" in result.notes[0]


def test_an_infeasible_problem_has_no_values():
    def stage(m):
        m.variable("order")
        if m.stage:
            m.add(m.past("order") == m.data.demand)
        m.minimize(0)

    result = sbound.value(sbound.Problem(stage, sbound.IndependentTree([{"demand": [1, 2]}])), workers=1)
    assert (result.status, ends(result.wait_and_see), result.vss["infinite"]) == (
        "infeasible",
        (None, None),
        0,
    )


def test_continuous_distributions_have_a_value_of_the_stochastic_solution():
    """Ordering q costs q + 4 (100 - q)^2 / 200: 87.5 at best, and 100 at the mean."""
    problem = stocking(sbound.ContinuousTree([{"demand": stats.uniform(0, 100)}]), shortage=4)
    result = sbound.value(problem, gap=0.005, workers=1)
    assert holds(result.vss, 12.5, width=1.0) and holds(result.evpi, 37.5, width=88)
    assert "--discretize" in result.notes[0]


def test_a_model_policy_goes_on_from_the_fixed_first_stage():
    def policy(nodes):
        return (
            {"short": np.maximum(nodes.data.demand - nodes.past("order"), 0)} if nodes.stage else {"order": 6}
        )

    problem = stocking(sbound.IndependentTree([{"demand": [2, 6]}]), shortage=4, policy=policy)
    fixed = mean_value.with_first_stage(problem, np.array([4.0]))
    result = sbound.bound(fixed, sbound.Groups(block_size=1, completion="none"), workers=1)
    assert (result.upper, result.upper_source) == (8, "the model's policy")


def test_a_pass_that_is_cut_short_counts_the_floor_under_the_rest():
    sums = foresight._Sums(2, floor=-10.0)
    sums.add(1, foresight.Foreseen(weight=0.25, bound=1.0, cost=1.5))
    assert (sums.lower, sums.upper) == (1.0 - 0.75 * 10, math.inf)
    sums = foresight._Sums(2, floor=-math.inf)
    sums.add(1, foresight.Foreseen(weight=0.25, bound=1.0, cost=1.0))
    assert (sums.lower, sums.unfinished()) == (-math.inf, [0])


def test_no_time_gives_no_claims():
    result = sbound.value(sbound.load("mls-3-3"), time_limit=0, workers=1)
    assert (result.status, ends(result.evpi), ends(result.vss)) == ("time_limit", (0, None), (0, None))


def test_refusals():
    problem = sbound.load("mls-2-2")
    with pytest.raises(sbound.InputError, match="leave out CVaR"):
        sbound.value(problem.with_risk(sbound.Dominance(0)))
    with pytest.raises(sbound.InputError, match="fraction below 1"):
        sbound.value(problem, gap=5)


def test_with_no_state_rolling_mean_values_lose_nothing_under_a_large_constant():
    rng = np.random.default_rng(0)
    weights = rng.integers(10, 100, (3, 16)).astype(float)
    worth = np.rint(weights.mean(axis=0)) + rng.integers(0, 30, 16)

    def stage(m):
        take = m.binary("take", 16)
        m.add(weights @ take <= m.data.room * weights.sum(axis=1))
        m.minimize(m.variable("fee", lower=1e6) - take @ worth)

    tree = sbound.IndependentTree([{"room": [0.4, 0.55]}] * 2, root={"room": 0})
    assert sbound.value(sbound.Problem(stage, tree), workers=1).rolling_vss["lower"] == pytest.approx(
        0, abs=1e-3
    )
