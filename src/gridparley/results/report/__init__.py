"""`report.html`: the page of one run."""

from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.names import REPORT
from gridparley.results.reader import read_results
from gridparley.results.report.data import report_data
from gridparley.results.report.page import own_file, write_page

_LARGE_BYTES = 2_000_000


def write_report(folder: Path) -> Path:
    results = read_results(folder, _LARGE_BYTES)
    if results.intervals.empty:
        raise bad_input(folder, "", "has no committed interval to show. Run the scenario again.")
    script, body = own_file("networks.js") + own_file("report.js"), own_file("report.html")
    return write_page(
        folder / REPORT, results.summary["scenario"], report_data(results), script, body
    )
