"""A comparison's verdict, and its page."""

from dataclasses import asdict
from pathlib import Path

from gridparley.results.methods.common import counted
from gridparley.results.report.page import plain, write_page
from gridparley.studies.comparison import Comparison, broken_limits
from gridparley.studies.comparison_views import views
from gridparley.studies.wording import figures

_SCRIPT = "showVerdict(data.about);\ndata.views.forEach(showView);\n"
_MOST_ROWS_ON_PAGE = 200


def sentences(comparison: Comparison) -> list[str]:
    """The most important first."""
    doubts, totals = list(comparison.doubts()), comparison.totals
    rivals = totals.loc[[run.name for run in comparison.rivals]]
    lines = []
    if doubts:
        lines = ["These runs do not compare on equal terms; * marks those in doubt.", *doubts]
    elif len(rivals) > 1:
        shown = dict(zip(totals.run, figures(totals.welfare), strict=True))
        best = shown[rivals.welfare.idxmax()]
        leaders = [name for name in rivals.run if shown[name] == best]
        lines = [f"Welfare is highest under {' and '.join(leaders)}."]
        if len(leaders) == len(rivals):
            lines = [f"Welfare is the same under {' and '.join(leaders)}."]
    for run in comparison.runs:
        if run.grid == "observe":
            count, limits = totals.intervals_broken_final[run.name], len(broken_limits(run))
            lines.append(
                f"{run.name}: {count:.0f} of {len(run.intervals)} intervals break a limit "
                f"({counted(limits, 'limit')} in all). Its welfare counts no harm from that."
                if count
                else f"{run.name}: no limit is broken."
            )
    return [*lines, *comparison.notes()]


def write_comparison(path: Path, comparison: Comparison, failures: list[str]) -> Path:
    results = comparison.baseline.results
    scenarios = dict.fromkeys(run.results.summary["scenario"] for run in comparison.runs)
    data = {
        "summary": {key: results.summary[key] for key in ("interval_minutes", "versions")},
        "intervals": {name: results.intervals[name] for name in ("day", "time")},
        "about": [
            counted(len(comparison.runs), "run"),
            comparison.baseline.study.scenario.description,
        ],
        "verdict": [*failures, *sentences(comparison)] or ["There is only one run."],
        "converged": not failures and not any(comparison.doubts()),
        "views": list(map(asdict, views(comparison, _MOST_ROWS_ON_PAGE))),
    }
    return write_page(path, f"Comparison: {', '.join(scenarios)}", plain(data), _SCRIPT)
