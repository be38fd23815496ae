import functools
import sys
from pathlib import Path

import numpy as np
import pytest

from sbound.storage.identity import identity

MODEL = """
import functools
import numpy as np
LIMIT, RATES, UNUSED = 100, {"low": np.array([1.5])}, 7

@functools.cache
def helper(x):
    return x if x < 2 else helper(x - 1) + LIMIT

def build(scale):
    def policy(nodes, slack=0.25):
        return [scale * helper(n) * RATES["low"] + slack for n in nodes]
    return policy

policy = build(3)
"""


def identity_of(text, name):
    Path(name).write_text(text)
    names = {"__name__": "model", "__file__": str(Path(name).resolve())}
    exec(compile(text, name, "exec"), names)
    found = identity(names["policy"])
    assert not found.unknown
    return found.digest


@pytest.mark.parametrize(
    ("old", "new"),
    [("100", "101"), ("1.5", "1.6"), ("x < 2", "x < 3"), ("build(3)", "build(4)"), ("+ slack", "")],
)
def test_a_change_in_what_a_function_reads_is_noticed(old, new):
    assert identity_of(MODEL, "a.py") != identity_of(MODEL.replace(old, new), "b.py")


def test_a_change_elsewhere_in_its_file_is_not():
    assert identity_of(MODEL, "a.py") == identity_of("# moved\n" + MODEL.replace(", 7", ", 8"), "b.py")


def test_partial_functions_and_callable_objects_are_told_apart():
    class Scaled:
        def __init__(self, factor):
            self.factor = factor

        def __call__(self, nodes):
            return self.factor * nodes

    functions = [Scaled(1), Scaled(2), functools.partial(np.add, 1), functools.partial(np.add, 2)]
    assert len(set(map(identity, functions))) == 4
    assert identity(Scaled(1)) == identity(functions[0])


READERS = {
    "a helper module": ("import helper\ndef policy(): return helper.peak()", "helper.py"),
    "an imported function": ("from helper import peak\ndef policy(): return peak()", "helper.py"),
    "a late import": ("def policy():\n    from helper import peak\n    return peak()", "helper.py"),
    "a module as a value": ("import helper\ndef policy(): return getattr(helper, 'peak')()", "helper.py"),
    "a named file": ("def policy(): return open('peak-1.txt').read()", "peak-1.txt"),
    "a file by a pattern": ("def policy(n): return np.loadtxt(f'data/peak-{n}.txt')", "data/peak-1.txt"),
    "a file beside the model": (
        "HERE = Path(__file__).resolve().parent\ndef policy(): return (HERE / 'data' / 'p').read_text()",
        "data/p",
    ),
    "an imported reader": ("from numpy import loadtxt as read\ndef policy(): return read('p.txt')", "p.txt"),
    "a reader imported late": ("def policy():\n    import numpy\n    return numpy.loadtxt('p.txt')", "p.txt"),
    "a cached reader": ("@functools.cache\ndef policy(): return np.loadtxt('p.txt')", "p.txt"),
    "an array from a file": ("PEAKS = np.loadtxt('p.txt')\ndef policy(): return PEAKS", "p.txt"),
}
IMPORTS = "import dataclasses, enum, functools, os, types\nimport numpy as np\nfrom pathlib import Path\n"


@pytest.mark.parametrize(("model", "file"), READERS.values(), ids=READERS)
def test_a_change_in_another_file_is_noticed(model, file, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def with_peak(peak, comment=""):
        Path("data").mkdir(exist_ok=True)
        Path(file).write_text(
            f"{comment}PEAK = {peak}\ndef peak(): return PEAK" if ".py" in file else str(peak)
        )
        monkeypatch.syspath_prepend(Path.cwd())
        try:
            return identity_of(IMPORTS + comment + model, "model.py")
        finally:
            sys.modules.pop("helper", None)

    assert with_peak(5) == with_peak(5, "# a comment\n") != with_peak(6)


@pytest.mark.parametrize(
    "value",
    [
        "types.SimpleNamespace(peak=PEAK)",
        "{'a', 'b', PEAK}",
        "type('Settings', (), {'peak': PEAK})",
        "dataclasses.make_dataclass('Settings', ['peak'], slots=True)(PEAK)",
        "enum.Enum('Level', {'high': PEAK}).high",
        "np.array([None, PEAK])",
        "np.ma.array([5, 6], mask=[PEAK == 5, False])",
        "np.random.default_rng(PEAK)",
        "np.vectorize(lambda x: PEAK)",
        "__import__('scipy.interpolate').interpolate.interp1d([0, 1], [0, PEAK])",
        "{'peak': PEAK}.get",
        "__import__('re').compile(str(PEAK))",
        "np.savez('peaks.npz', peak=PEAK) or np.load('peaks.npz')",
        "[lambda: 1, lambda: 2][PEAK - 5]",
        "lambda: dict(**{'ab'[PEAK - 5]: 1})",
        "lambda: os.environ['SBOUND_TEST_PEAK']",
        "lambda at: os.environ.get(f'SBOUND_{at}_PEAK', 0)",
        "lambda at: os.getenv('SBOUND_TEST_' + at)",
    ],
)
def test_a_change_inside_any_object_is_noticed(value, monkeypatch):
    def with_peak(peak):
        monkeypatch.setenv("SBOUND_TEST_PEAK", str(peak))
        return identity_of(f"{IMPORTS}PEAK = {peak}\nHELD = {value}\ndef policy(): return HELD", "model.py")

    assert with_peak(5) == with_peak(5) != with_peak(6)


def test_what_cannot_be_covered_is_named():
    stream = (number for number in range(3))
    assert "generator" in identity(lambda: next(stream)).unknown
    assert "open" in identity(lambda name: Path(name).open()).unknown  # noqa: SIM115


def beside_a_literal_read(line, peak):
    """The identity of a function that reads one file and one variable by name, and then runs `line`."""
    Path("data/stage1").mkdir(parents=True, exist_ok=True)
    Path("data/base.txt").write_text("1")
    Path("data/stage1/extra.txt").write_text(str(peak))
    text = (
        f"{IMPORTS}import json\nDATA, READERS, UP = Path('data'), [np.loadtxt], '../other'\n"
        "def policy(at):\n    base = np.loadtxt('data/base.txt') + float(os.getenv('BASE', 0))\n"
        f"    {line}"
    )
    Path("model.py").write_text(text)
    exec(compile(text, "model.py", "exec"), names := {"__name__": "model"})
    return identity(names["policy"])


@pytest.mark.parametrize(
    "line",
    [
        "np.loadtxt(f'data/stage{at}/extra.txt')",
        "np.loadtxt(f'data/{at}.txt')",
        "np.loadtxt('data/stage' + str(at) + '/extra.txt')",
        "np.loadtxt('data/stage%d/extra.txt' % at)",
        "np.loadtxt('data/stage{:d}/{}'.format(at, 'extra.txt'))",
        "np.loadtxt(os.path.join('data', f'stage{at}', 'extra.txt'))",
        "path = DATA / f'stage{at}' / 'extra.txt'; path.read_text()",
        "[np.loadtxt(f'{DATA}/stage{t}/extra.txt') for t in at]",
        "with open(f'data/stage{at}/extra.txt') as file: json.load(file)",
    ],
)
def test_every_file_that_a_computed_name_can_mean_is_covered(line):
    first, again, changed = (beside_a_literal_read(line, peak) for peak in (5, 5, 6))
    assert not first.unknown
    assert first.digest == again.digest != changed.digest


@pytest.mark.parametrize(
    "line",
    [
        "np.loadtxt(at)",
        "np.loadtxt(f'{at}/extra.txt')",
        "np.loadtxt('/'.join(['data', at]))",
        "np.loadtxt('data/base.txt'.replace('base', at))",
        "np.loadtxt(open('data/base.txt').read())",
        "path = 'data/base.txt'; path += at; np.loadtxt(path)",
        "np.loadtxt(f'data/{[UP][at]}/extra.txt')",
        "list(map(np.loadtxt, at))",
        "READERS[0](at)",
        "from numpy import loadtxt as read; read(at)",
        "os.listdir('data')",
        "os.environ[at]",
        "dict(os.environ)",
    ],
)
def test_a_name_that_could_mean_anything_is_unknown(line):
    assert beside_a_literal_read(line, 5).unknown


def test_a_function_whose_file_has_changed_is_not_judged_by_the_new_text():
    Path("a.txt").write_text("1")
    Path("model.py").write_text("def policy(): return open('a.txt')")
    exec(compile("def policy(): return open('b.txt')", "model.py", "exec"), names := {})
    assert identity(names["policy"]).unknown


def test_a_model_may_use_the_names_of_readers():
    def policy(nodes):
        return {"open": nodes.before.open + np.abs(nodes.data.load + nodes.data.requests + nodes.data.input)}

    assert not identity(policy).unknown


def test_of_parsed_arguments_only_those_that_are_read_count():
    def with_arguments(given):
        model = f"import argparse\nargs = argparse.Namespace({given})\ndef policy(): return args.peak"
        return identity_of(model, "model.py")

    assert (
        with_arguments("peak=5, workers=1") == with_arguments("peak=5, workers=2") != with_arguments("peak=6")
    )
