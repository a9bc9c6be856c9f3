"""The files of a results folder."""

from pathlib import Path

from gridparley.scenario.files import SCENARIO_FILE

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
    "violations": ("network", "stage", "round", "element", "element_index", "phase", "kind"),
    "buses": ("network", "bus", "phase"),
    "branches": ("network", "element", "element_index", "phase"),
    "taps": ("network", "element", "trafo", "phase"),
    "agents": ("agent",),
    "devices": ("agent", "device"),
    "settlement": ("payer", "payee", "kind"),
    "feeders": ("network",),
    "units": ("unit",),
    "lmps": ("bus",),
    "microgrids": ("agent",),
    "objectives": ("agent", "objective"),
    "front": ("varied_agent", "varied", "weight_factor", "agent", "objective"),
    "iterations": ("iteration",),
    "learning": ("stage", "round"),
}
# The others are there only if the run had homes, microgrids or a transmission system.
ALWAYS_WRITTEN = ("intervals", "rounds", "violations", "buses", "branches", "taps", "settlement")


def table_file(table: str) -> Path:
    return Path(f"{table}.csv")


OWN_FILES = (SUMMARY, LAYOUT, REPORT, Path(SCENARIO_FILE), *map(table_file, TABLE_KEYS))
