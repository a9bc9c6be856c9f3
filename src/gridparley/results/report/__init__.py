"""`report.html`: one file that opens offline. The page draws itself from the data put into it."""

import html
import json
import re
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.names import REPORT
from gridparley.results.reader import load_results
from gridparley.results.report.data import report_data
from gridparley.textfiles import replace_text


def write_report(folder: Path) -> Path:
    results = load_results(folder)
    if results.intervals.empty:
        raise bad_input(folder, "", "has no committed interval to show. Run the scenario again.")
    own = resources.files(__name__)
    parts = {
        "title": html.escape(results.summary["scenario"]),
        "style": own.joinpath("report.css").read_text(encoding="utf-8"),
        "script": own.joinpath("report.js").read_text(encoding="utf-8"),
        "plotly": _plotly_script(),
        # With no "<" in it, a user's name cannot close the script element.
        "data": json.dumps(report_data(results), separators=(",", ":")).replace("<", "\\u003c"),
    }
    page = own.joinpath("report.html").read_text(encoding="utf-8")
    replace_text(folder / REPORT, re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], page))
    return folder / REPORT


def _plotly_script() -> str:
    """Found without importing plotly, none of whose Python is needed."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly is not installed")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
