import ast

import pytest
from helpers import ROOT

FORBIDDEN = {
    "scenario": (
        "gridparley.devices",
        "gridparley.markets",
        "gridparley.grid",
        "gridparley.negotiation",
        "pandapower",
        "helics",
    ),
    "devices": (
        "gridparley.markets",
        "gridparley.grid",
        "gridparley.negotiation",
        "pandapower",
        "helics",
    ),
    "markets": ("gridparley.grid", "gridparley.negotiation", "pandapower", "helics"),
    "grid": ("gridparley.markets", "gridparley.negotiation", "helics"),
    "negotiation": ("gridparley.federates", "gridparley.launch", "helics"),
    "results": ("gridparley.federates", "gridparley.launch", "helics"),
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_one_way(package):
    imported = set()
    for path in (ROOT / "src/gridparley" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert imported
    assert not [
        name
        for name in imported
        if f"{name}.".startswith(tuple(f"{each}." for each in FORBIDDEN[package]))
    ]
