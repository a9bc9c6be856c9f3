"""Imports point one way."""

import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache

from helpers import ROOT

# Each may import those in the rows below it, and none beside it.
LAYERS = (
    ("__init__", "__main__"),
    ("federates",),
    ("cli", "testing"),
    ("api", "studies"),
    ("launch",),
    ("negotiation", "prepare"),
    ("checkpoints",),
    ("results", "markets"),
    ("grid", "devices", "control"),
    ("scenario", "solver"),
    ("tabular", "own_code", "shipped", "tables"),
    ("textfiles",),
    ("arrays", "errors", "__version__"),
)
# Markets and grids meet only in messages, and each heavy library has one home.
NEVER = {"markets": {"grid"}}
HOMES = {
    "helics": {"federates", "launch"},
    "pandapower": {"grid", "prepare"},
    "highspy": {"solver"},
    "clarabel": {"solver"},
    "pyomo": {"solver", "markets", "devices"},
    "distributed": {"studies"},
}


@cache
def imports():
    """By part of the product: the other parts and the libraries that it imports anywhere."""
    source, found = ROOT / "src/gridparley", defaultdict(set)
    parts = {
        path: path.relative_to(source).with_suffix("").parts[0] for path in source.rglob("*.py")
    }
    for path, part in (
        parts | dict.fromkeys((ROOT / "federates").glob("*.py"), "federates")
    ).items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            found[part] |= {name.removeprefix("gridparley.").split(".")[0] for name in names}
    return found


def test_each_part_imports_only_lower_ones():
    depth = {part: at for at, layer in enumerate(LAYERS) for part in layer}
    assert imports().keys() <= depth.keys()
    upward = {
        (part, other)
        for part, others in imports().items()
        for other in others & depth.keys() - {part}
        if depth[other] <= depth[part] or other in NEVER.get(part, ())
    }
    assert upward == set()


def test_each_heavy_library_has_its_home():
    users = {
        library: {part for part, used in imports().items() if library in used} for library in HOMES
    }
    assert users == HOMES


def test_the_market_process_never_loads_pandapower():
    code = "import sys, gridparley.federates.transactive; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
