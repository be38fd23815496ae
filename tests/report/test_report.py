"""What a report says, against figures worked out here."""

import csv
import html.parser
import importlib.util
import re
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

import sbound
from sbound.cli.report import report
from sbound.report import blocks, numbers
from sbound.report.contents import contents
from sbound.storage.runfile import read_snapshot, write_snapshot
from tests.api.test_in_use import ModelPolicy, Only
from tests.runtime import toy
from tests.support import ROOT, run_cli

RUN, PAGE = Path("run.h5"), Path("report.html")
HOSTILE = '<script>x</script>"$\\bad{$ [/b] {{7*7}} \x1b[2J\x9b\r\u202e&amp;'
SHOWN = r'<script>x</script>"$\bad{$ [/b] {{7*7}} \x1b[2J\x9b\r\u202e&amp;'


class Page(html.parser.HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(PAGE.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture
def said(capsys):
    """The terminal's report, on one line."""

    def said(*paths, html=None):
        report([Path(path) for path in paths or [RUN]], html)
        return " ".join(capsys.readouterr().out.split())

    return said


def block(kind, title=""):
    sections = (each for each in contents([RUN])[0].sections if title in each.title)
    return next(each for section in sections for each in section.blocks if isinstance(each, kind))


def rewrite(change, path=RUN):
    change(snapshot := read_snapshot(path))
    write_snapshot(path, snapshot)


def harvest(sense="max", name="barn"):
    """Nothing to choose: the totals are 3, 7 and 10, with chances 0.5, 0.3 and 0.2. One scenario is short."""

    def stage(m):
        barn = m.state(name, initial=0)
        m.add(barn.after == barn.before + m.data.crop)
        (m.maximize if sense == "max" else m.minimize)(barn.after - barn.before)

    tree = sbound.ExplicitTree([None, 0, 0, 2, 2], [1, 0.5, 0.5, 0.6, 0.4], crop=[1, 2, 4, 2, 5])
    return sbound.Problem(stage, tree, name=name)


@pytest.mark.parametrize("method", ["extensive", sbound.Groups(block_size=1, policy_block_size=1)])
@pytest.mark.parametrize(("sense", "best", "worst"), [("min", "3", "10"), ("max", "10", "3")])
def test_totals_and_fans_of_a_ragged_tree(method, sense, best, worst, said):
    sbound.bound(harvest(sense), method, workers=1, run=RUN)
    figures = dict(block(blocks.Table, "Total").rows)
    assert (figures["mean"], figures["best"], figures["worst"]) == ("5.6", best, worst)
    assert figures["mean of the worst 5% (CVaR)"] == worst
    histogram = block(blocks.Histogram)
    assert histogram.edges[[0, -1]] == pytest.approx([3, 10])
    assert histogram.probability == pytest.approx(np.histogram([3, 7, 10], 12, weights=[0.5, 0.3, 0.2])[0])
    for fan in block(blocks.Fans).fans:  # the barn, and the total so far
        assert fan.quantiles[[0, 1, 3, 4]] == pytest.approx(np.array([[1, 3, 7]] * 2 + [[1, 5, 10]] * 2))
        assert fan.quantiles[2, 2] == pytest.approx(7)
    text = said()
    assert "is 5.6, and the policy found attains it" in text
    assert "From all 3 scenarios" in text
    assert "ampled" not in text


def test_a_large_tree_is_sampled_and_says_so(said):
    problem = sbound.load("mls-8-5")
    result = sbound.bound(problem, Only(ModelPolicy()), workers=1, run=RUN)
    truth = sbound.verify(RUN, decisions="all.csv", workers=1).distribution
    with Path("all.csv").open() as file:
        stocks = [float(row["stock"]) for row in csv.DictReader(file) if int(row["node"]) >= 585]
    assert block(blocks.Fans).fans[0].quantiles[:, -1] == pytest.approx(
        np.quantile(stocks, blocks.FAN_SHARES), abs=0.25 * np.std(stocks)
    )
    figures = {name: float(value.replace(",", "")) for name, value in block(blocks.Table, "Total").rows}
    assert figures["mean"] == pytest.approx(result.upper)
    assert figures["median"] == pytest.approx(truth.quantile(0.5), rel=0.02)
    text = said(html=PAGE)
    assert text.count("(sampled)") == Page().texts.count("sampled") == 2
    assert re.search(r"Sampled: 49\d of 4,096 scenarios|Sampled: 500 of 4,096 scenarios", text)

    sbound.bound(problem, Only(ModelPolicy()), workers=1, run=RUN, distribution=True)
    assert dict(block(blocks.Table, "Total").rows)["worst"] == numbers.number(truth.worst)
    assert block(blocks.Histogram).probability.sum() == pytest.approx(1)
    assert said().count("(sampled)") == 1


def test_risk_limits_of_a_maximisation(said):
    problem = harvest().with_risk(sbound.Dominance(4, 0.6, max_excess=2), sbound.Cvar(0.4, 0.25))
    sbound.bound(problem, "extensive", workers=1, run=RUN)
    marks = {mark.name: mark.value for mark in block(blocks.Histogram).marks}
    assert marks == pytest.approx({"mean": 5.6, "threshold": 4, "ceiling": 2})
    text = said(html=PAGE)
    assert "chance of passing it 50% 60% met expected excess 0.5 none greatest excess 1 2 met" in text
    assert "risk-weighted reward within the risk limits is 5.116667" in text  # 0.75 * 5.6 + 0.25 * 2.2 / 0.6
    assert {"threshold", "ceiling"} <= set(Page().texts)


def test_names_stay_text_and_the_page_stands_alone(capsys):
    path = Path(HOSTILE.replace("/", "") + ".h5")
    result = sbound.bound(harvest(name=HOSTILE), "extensive", workers=1, run=path)
    rewrite(lambda stored: stored.sections["result"].update(notes=[HOSTILE], lower_source=HOSTILE), path)
    report([path, path], PAGE)
    report([path])
    printed, page = capsys.readouterr().out, Page()
    assert printed.replace("\n", "").isprintable()
    assert "".join(page.texts).replace("\n", "").isprintable()
    assert SHOWN in printed
    assert page.texts.count(SHOWN) == 1 + 2 * 5  # compared; then each title, source, variable, part and fan
    assert not {"script", "link", "img", "image", "iframe", "b"} & set(page.tags)
    assert page.tags.count("svg") >= 9
    ids = [value for name, value in page.attributes if name == "id"]
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", PAGE.read_text(encoding="utf-8"))
    assert len(set(ids)) == len(ids)
    assert set(links) <= {f"#{each}" for each in ids}

    PAGE.write_text(result._repr_html_(), encoding="utf-8", newline="")
    assert set(Page().tags) == {"table", "tr", "th", "td", "span"}
    assert {"5.6 ", f"{HOSTILE} = 1 ".replace("\r", "\n")} <= set(Page().texts)


def test_a_conflict_is_shown_with_its_names_as_text():
    def stage(m):
        m.add(m.variable(HOSTILE, upper=1) >= m.data.need, HOSTILE)
        m.minimize(0)

    tree = sbound.IndependentTree([{"need": [1, 3]}], root={"need": 0})
    sbound.bound(sbound.Problem(stage, tree), "extensive", workers=1, run=RUN)
    report([RUN], PAGE)
    page = Page()
    assert {f"{SHOWN}: {SHOWN} >= 3", f"{SHOWN} <= 1", "3 (+2)", "need = 3"} <= set(page.texts)
    assert "script" not in page.tags


def test_a_live_run_is_reported_and_not_disturbed(start, said, run_toy):
    Path("wait-6").touch()
    process = start(toy.command("--run", RUN, "--workers", 1))
    process.wait_until(lambda: RUN.exists() and "steps" in (text := said()) and "gap 46%" in text)
    assert "[running]" in (text := said())
    assert "still going" in text
    shutil.copy(RUN, "killed.h5")
    Path("wait-6").unlink()
    code, result, _ = process.finish()
    assert (code, result["lower"], toy.started()) == (0, pytest.approx(0.9 * result["upper"]), [*range(10)])

    rewrite(lambda stored: stored.sections["checkpoint"].update(saved=time.time() - 9000), Path("killed.h5"))
    assert "last saved, 2.5 h before this report" in said("killed.h5")
    run_toy(run="killed.h5")
    assert "in 2 starts" in said("killed.h5")


def test_a_resume_keeps_the_scenarios_and_counts_each_workers_own_time(said):
    problem = sbound.load("mls-2-3")
    sbound.bound(problem, Only(ModelPolicy()), workers=1, run=RUN)
    two = {
        f"workers/{name}": np.full(2, 50.0) for name in ("tasks", "seconds", "solver_seconds", "available")
    }
    rewrite(lambda stored: stored.arrays.update(two))
    before = block(blocks.Fans).fans[0].quantiles
    second = sbound.bound(problem, "groups", workers=1, run=RUN, time_limit=0)
    assert block(blocks.Fans).fans[0].quantiles.tolist() == before.tolist()
    available = block(blocks.Workers).usage.available
    assert 50 == available[1] < available[0] <= 50 + second.seconds
    assert "stopped at its time limit of 0.0 s" in said()


def test_runs_of_one_problem_are_joined_and_others_are_not(said):
    for name, lower, upper in (("a.h5", 4.0, 7.0), ("b.h5", 5.0, 8.0), ("c.h5", 7.5, 9.0)):
        sbound.bound(harvest(), "extensive", workers=1, run=name)
        rewrite(lambda stored: stored.sections["result"].update(lower=lower, upper=upper), Path(name))  # noqa: B023
    assert "between 5 (from B) and 7 (from A). The gap is 28.6%" in said("a.h5", "b.h5")
    crossed = said("a.h5", "c.h5")
    assert "The lower bound of B passes the upper bound of A" in crossed
    assert "Together" not in crossed
    sbound.bound(harvest("min"), "extensive", workers=1, run=RUN)
    different = said("a.h5", RUN)
    assert "different optima" in different
    assert "Together" not in different


def test_runs_with_little_to_show(said, run_toy):
    def impossible(m):
        m.minimize(x := m.variable("x", upper=1))
        m.add(x >= 2)

    sbound.bound(sbound.Problem(impossible, sbound.SeededTree([2])), "extensive", workers=1, run="none.h5")
    run_toy(run="empty.h5", time_limit=0)
    vendor = sbound.load(ROOT / "examples" / "newsvendor.py")
    sbound.bound(vendor, "sequential", workers=1, gap=0.05, run="proved.h5")
    sbound.bound(vendor, sbound.Saa(replications=2), workers=1, gap=0.05, run="sampled.h5")
    expected = {
        "none.h5": "The problem is infeasible",
        "empty.h5": "There is no certified bound.",
        "proved.h5": "first stage only: its policy side is a proved inequality",
        "sampled.h5": "Sampled, and not certified: the optimum lies between",
        ROOT / "tests" / "storage" / "format-1.h5": "This run file holds no scenarios",
    }
    said(*expected, html=PAGE)
    for path, words in expected.items():
        assert words in said(path)
        assert words in "".join(Page().texts)


def test_many_workers_and_variables_are_summed_up(said, run_toy):
    def enlarge(stored):
        busy = np.linspace(0, 1, 1001)
        columns = {
            "tasks": 1 + 0 * busy,
            "seconds": busy,
            "solver_seconds": busy / 2,
            "available": 1 + 0 * busy,
        }
        stored.arrays.update({f"workers/{name}": values for name, values in columns.items()})
        stored.sections["result"]["first_stage"] = {"x": (np.arange(6000).reshape(-1, 2) % 2).tolist()}

    run_toy(run=RUN)
    rewrite(enlarge)
    text = said(html=PAGE)
    assert "took 50% of the workers' time, and the solver within them 25%" in text
    assert "x[0,1] 1 x[1,1] 1" in text
    assert "Left out: 3,000 variables at 0. 1,000 more are in the run file" in text
    assert len(text) < 5000
    assert PAGE.stat().st_size < 300_000


def test_the_command_runs_no_model_and_suits_an_ascii_terminal(monkeypatch):
    model = Path("model.py")
    model.write_text("import sbound\nopen('loaded', 'w').close()\nproblem = sbound.load('mls-2-2')\n")
    sbound.bound(sbound.load(model), "extensive", workers=1, run=RUN)
    Path("loaded").unlink()
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = run_cli("report", RUN)
    assert (done.returncode, "####" in done.stdout, "\\u" in done.stdout) == (0, True, False)
    assert not re.search("matplotlib|jinja2|highspy|mpi4py|numba", done.stderr)
    assert sorted(Path().glob("*.*")) == [model, RUN]
    assert not Path("loaded").exists()


def test_bad_input_is_refused(said, run_toy, monkeypatch):
    run_toy(run=RUN)
    before = RUN.read_bytes()
    Path("link.html").symlink_to(RUN)
    for path in (RUN, Path("link.html")):
        with pytest.raises(sbound.InputError, match=r"such as report\.html"):
            said(html=path)
    assert RUN.read_bytes() == before
    with pytest.raises(sbound.InputError, match="no such run file"):
        said(RUN, "other.h5")
    with monkeypatch.context() as patch:
        patch.setattr(importlib.util, "find_spec", lambda name: None)
        with pytest.raises(sbound.InputError, match=r"pip install '\.\[report\]'"):
            said(html=PAGE)
    rewrite(lambda stored: stored.sections["result"].pop("gap"))
    with pytest.raises(sbound.InputError, match="not laid out as this sbound expects"):
        said()


def test_a_rounded_bound_is_still_a_bound():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300)).tolist():
        low, high = (float(show(value).replace(",", "")) for show in (numbers.at_least, numbers.at_most))
        assert low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high)
        assert high - low <= 2e-6 * abs(value)
    shown = [numbers.at_least(value) for value in (3.75 - 1e-15, -0.0, 123456789.9, 1200.0, None)]
    assert shown == ["3.75", "0", "123,456,789", "1,200", "none"]
