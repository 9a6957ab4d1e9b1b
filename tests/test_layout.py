"""The layout of the source, read from every import: at the top, in functions, or for types."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import dpcompare as dc
from dpcompare._methods.table import METHODS

ROOT = Path(dc.__file__).parent
# From the top. The modules that stand in no folder and are not named here lie below all of these.
LAYERS = [
    *("run", "sweep", "_sweeps", "_cli", "_api", "_io", "_report", "_views", "_study", "_checks"),
    *("_methods", "_simulation", "_c", "_grid", "_compute", "_model", "_formula"),
    "_geometry",
]


@cache
def imports():
    """The package's own modules that each of its modules imports."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
        for path in ROOT.rglob("*.py")
    }
    known = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        found = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                parts = {f"{base}.{alias.name}" for alias in node.names}
                found |= {part if part in known else base for part in parts}
        graph[name.removesuffix(".__init__")] = found & known
    return graph


def reached_from(*prefixes):
    waiting = [name for name in imports() if name.startswith(prefixes)]
    assert waiting
    seen = set(waiting)
    while waiting:
        new = imports()[waiting.pop()] - seen
        seen |= new
        waiting += new
    return seen


def folders(on_grid):
    names = [name for name, method in METHODS.items() if method.on_grid == on_grid]
    return tuple(f"dpcompare._methods.{name}" for name in names)


def test_no_files_import_each_other_in_a_circle():
    assert "dpcompare._methods.dp.solve" in imports()["dpcompare._methods.table"]
    TopologicalSorter(imports()).prepare()  # It raises CycleError, which names the files.


def depth(module):
    layer = module.split(".")[1]
    return LAYERS.index(layer) if layer in LAYERS else len(LAYERS)


def test_no_import_points_up_the_layers():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} <= set(LAYERS)
    pairs = [(name, other) for name, others in imports().items() for other in others]
    assert not [(a, b) for a, b in pairs if a != "dpcompare" and depth(b) < depth(a)]


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_nothing_that_prints_or_plots_can_reach_a_solver():
    solvers = (*folders(True), *folders(False), "dpcompare._grid", "dpcompare._methods.table")
    assert not [name for name in reached_from("dpcompare._report") if name.startswith(solvers)]


def test_grid_methods_and_set_methods_share_no_solver():
    """The estimator is no solver of its own. It takes its law from another method."""
    for ours, theirs in ((True, False), (False, True)):
        own = [each for each in folders(ours) if not each.endswith("estimator")]
        assert not [name for name in reached_from(*own) if name.startswith(folders(theirs))]


def test_simulation_shares_no_numerics_with_the_solvers():
    solvers = ("dpcompare._grid", "dpcompare._methods")
    assert not [name for name in reached_from("dpcompare._simulation") if name.startswith(solvers)]
