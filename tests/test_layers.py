"""Imports point down the layers of docs/explanation/architecture.md, wherever in a file they stand."""

import ast
import graphlib
import re

import pytest

from tests.support import ROOT

LAYERS = [
    "__init__ __main__ public cli report",
    "api",
    "problems",
    "formats",
    "storage",
    "portfolio",
    "methods",
    "heuristics",
    "decomposition",
    "policies",
    "value_functions",
    "core",
    "runtime",
    "solvers",
    "subproblem",
    "model trees",
    "arrays caching compiling errors text usercode",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in (ROOT / "sbound").rglob("*.py")
}


def imports(source):
    """The package's own modules that some source imports, at any depth of nesting, but for type hints."""
    pending, found = [ast.parse(source)], set()
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in SOURCES else node.module for name in names}
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            pending += ast.iter_child_nodes(node)
    return found & SOURCES.keys()


def depth(module):
    return DEPTH[[*module.split("."), "__init__"][1]]


def upward(module, source):
    hints_too = imports(source.replace("if TYPE_CHECKING", "if True"))
    return sorted(target for target in hints_too if depth(target) < depth(module))


def test_imports_point_down():
    assert {module: up for module, source in SOURCES.items() if (up := upward(module, source))} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import sbound.api.bound",
        "from sbound.api import bound",
        "def hidden():\n    from sbound.api.bound import bound",
        "if TYPE_CHECKING:\n    from sbound.api.bound import bound",
    ],
)
def test_an_upward_import_is_seen_however_it_is_written(source):
    assert upward("sbound.core.run", source) == ["sbound.api.bound"]


def test_there_is_no_cycle():
    graph = {module: imports(source) - {module} for module, source in SOURCES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_no_family_of_methods_imports_another():
    family = {module: module.split(".")[2] for module in SOURCES if module.startswith("sbound.methods.")}
    pairs = {
        (own, family[it]) for module, own in family.items() for it in imports(SOURCES[module]) & {*family}
    }
    assert {pair for pair in pairs if pair[0] not in (pair[1], "registry")} == set()


def test_the_portfolio_and_run_files_know_methods_by_the_registry_alone():
    knowing = [module for module in SOURCES if module.startswith(("sbound.portfolio", "sbound.storage"))]
    known = {
        target
        for module in [*knowing, "sbound.api.bound", "sbound.api.info"]
        for target in imports(SOURCES[module].replace("if TYPE_CHECKING", "if True"))
    }
    assert {target for target in known if target.startswith("sbound.methods")} == {"sbound.methods.registry"}


def test_the_manual_lists_the_layers_in_this_order():
    (page,) = (ROOT / "docs").rglob("architecture.md")
    rows = re.findall(r"(?m)^\| (`\w+/`.*?) \|", page.read_text().split("\n## ")[0])
    listed = [DEPTH[name] for row in rows for name in re.findall(r"`(\w+)/`", row)]
    assert listed == sorted(listed)
    assert set(listed) == set(range(len(LAYERS) - 1))
