"""A comparison's verdict, and its page."""

from dataclasses import asdict
from pathlib import Path

from gridparley.results import breaches
from gridparley.results.methods.common import counted
from gridparley.results.methods.regulation import momentary_sentences
from gridparley.results.report.page import plain, write_page
from gridparley.studies.comparison import Comparison, broken_limits
from gridparley.studies.comparison_views import views
from gridparley.studies.run import Run
from gridparley.studies.wording import figures

_SCRIPT = "showVerdict(data.about);\ndata.views.forEach(showView);\n"
_MOST_ROWS_ON_PAGE = 200


def sentences(comparison: Comparison) -> list[str]:
    """The most important first."""
    lines = []
    if doubts := list(comparison.doubts()):
        lines = ["These runs do not compare on equal terms; * marks those in doubt.", *doubts]
    elif len(comparison.rivals) > 1:
        lines = [_ranking(comparison)]
    lines += [line for run in comparison.runs if (line := _limits(comparison, run))]
    return [*lines, *comparison.notes()]


def _ranking(comparison: Comparison) -> str:
    leaders, totals = comparison.leaders(), comparison.totals
    names = " and ".join(run.name for run in leaders)
    within = f"within the noise of {figures([comparison.noise(*leaders)])[0]}"
    if len(leaders) == len(comparison.rivals):
        return f"Welfare is the same under {names}, {within}."
    line = f"Welfare is highest under {names}"
    line += f", which are {within} of each other." if len(leaders) > 1 else "."
    broken = totals[["intervals_broken_final", "intervals_broken_delivered"]].any(axis=1)
    if breaking := [
        run.name for run in leaders if broken[run.name] or momentary_sentences(run.results.summary)
    ]:
        line += f" But {' and '.join(breaking)} broke a limit."
    if comparison.lead_rests_on_stores:
        line += " The lead rests on the value that is put on energy left in store."
    return line


def _limits(comparison: Comparison, run: Run) -> str:
    """Empty for a run that heeded the grid and kept its limits."""
    totals, of_all = comparison.measures[run].totals, f"of {len(run.intervals)} intervals"
    if (count := totals["intervals_unsolved"]) > 0:
        return f"{run.name}: {count:.0f} {of_all} have no power-flow solution, and count as broken."
    agreed, delivered = totals["intervals_broken_final"], totals["intervals_broken_delivered"]
    if agreed > 0:
        limits = counted(len(broken_limits(run)), "limit")
        fault = f"{agreed:.0f} {of_all} break a limit ({limits} in all)"
        fault += f", and {delivered:.0f} as delivered" if delivered > agreed else ""
    elif delivered > 0:
        fault = f"{delivered:.0f} {of_all} break a limit as delivered"
    elif momentary := momentary_sentences(run.results.summary):
        return " ".join([f"{run.name}:", *momentary])
    else:
        return f"{run.name}: no limit is broken." if run.grid == "observe" else ""
    worst = breaches.sentences(run.results.summary)[:1]
    return " ".join([f"{run.name}: {fault}. Its welfare counts no harm from that.", *worst])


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
