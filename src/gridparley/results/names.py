"""The files of a results folder."""

from functools import cache
from pathlib import Path

from gridparley.results.methods import METHODS

FORMAT_VERSION = 1

SUMMARY = Path("summary.json")
LAYOUT = Path("layout.json")
REPORT = Path("report.html")
INPUTS = Path("inputs")
LOGS = Path("logs")
NETWORKS = Path("networks")

# Each table, with the columns that identify a row within an interval.
TABLE_KEYS = {
    "intervals": (),
    "rounds": ("round",),
    "violations": (
        "network",
        "stage",
        "round",
        "plan_time",
        "element",
        "element_index",
        "phase",
        "kind",
    ),
    "buses": ("network", "bus", "phase"),
    "branches": ("network", "element", "element_index", "phase"),
    "taps": ("network", "element", "trafo", "phase"),
    "agents": ("agent",),
    "devices": ("agent", "device"),
    "settlement": ("payer", "payee", "kind"),
    "feeders": ("network",),
    "units": ("unit",),
    "lmps": ("bus",),
} | {name: keys for method in METHODS for name, keys in method.TABLE_KEYS.items()}
# The others are there only if the run had participants, a transmission system or a certain method.
ALWAYS_WRITTEN = ("intervals", "rounds", "violations", "buses", "branches", "taps", "settlement")


@cache
def table_file(table: str) -> Path:
    return Path(f"{table}.csv")
