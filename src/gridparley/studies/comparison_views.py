"""A comparison as sentences, tables and charts, for the terminal and for its page."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View, counted
from gridparley.results.report.page import plain, write_page
from gridparley.studies.comparison import Comparison, Run, broken_limits
from gridparley.studies.measures import demand_kw
from gridparley.studies.wording import figures

_SCRIPT = "showVerdict(data.about);\ndata.views.forEach(showView);\n"
_MOST_BARS = 16
_MOST_ROWS_ON_PAGE = 200
_WELFARE = {
    "energy_cost": "Energy",
    "running_cost": "Running",
    "lost_load_cost": "Lost load",
    "stored_value": "Stored",
}
_ENERGY = {
    "local_trade_kwh": "Local trade, kWh",
    "curtailed_kwh": "Curtailed, kWh",
    "shed_kwh": "Shed, kWh",
    "unmet_kwh": "Unmet, kWh",
    "losses_kwh": "Losses, kWh",
    "peak_kw": "Peak, kW",
    "peak_export_kw": "Peak export, kW",
}
_LIMITS = {
    "intervals_broken_first": "Broken at first",
    "intervals_broken_final": "As agreed",
    "intervals_broken_delivered": "As delivered",
    "vm_min_pu": "Lowest, pu",
    "vm_max_pu": "Highest, pu",
    "loading_max_percent": "Loading, %",
    "rounds_mean": "Mean rounds",
    "rounds_max": "Most",
}


def sentences(comparison: Comparison) -> list[str]:
    """The most important first."""
    doubts, totals = list(comparison.doubts()), comparison.totals
    rivals = totals.loc[[run.name for run in comparison.runs if not run.ignores_grid]]
    lines = []
    if doubts:
        lines = ["These runs do not compare on equal terms; * marks those in doubt.", *doubts]
    elif len(rivals) > 1:
        shown = dict(zip(totals.run, figures(totals.welfare), strict=True))
        best = shown[rivals.welfare.idxmax()]
        leaders = [name for name in rivals.run if shown[name] == best]
        lines = [f"Welfare is highest under {' and '.join(leaders)}."]
        if len(leaders) == len(rivals):
            lines = ["Welfare is the same in all runs that heed the grid."]
    for run in comparison.runs:
        if run.study.scenario.negotiation.grid == "observe":
            count, limits = totals.intervals_broken_final[run.name], len(broken_limits(run))
            lines.append(
                f"{run.name}: {count:.0f} of {len(run.results.intervals)} intervals break a limit "
                f"({counted(limits, 'limit')} in all)."
                if count
                else f"{run.name}: no limit is broken."
            )
    return [*lines, *comparison.notes()]


def views(comparison: Comparison, most_rows: int) -> list[View]:
    totals, yardstick = comparison.totals, comparison.yardstick.name
    names = [_marked(comparison, run) for run in comparison.runs]

    def columns(titles: dict[str, str]) -> list[tuple[str, list[str]]]:
        return [(title, figures(totals[name])) for name, title in titles.items()]

    welfare = Table(
        [
            ("Run", names),
            *columns({"welfare": "Welfare", "gap": f"Gap to {yardstick}"}),
            ("Gap, %", figures(totals.gap_percent.round(3))),
            *columns(_WELFARE),
        ],
        "Welfare is the value of the energy added to stores, at "
        f"{comparison.stored_per_kwh:.3g} per kWh, less the costs of energy, running and lost "
        "load. "
        "Payments cancel. Money is in the scenario's currency.",
    )
    gaps = Chart(f"welfare below {yardstick}, money", [Trace("gap", totals.gap, names, "bars")], "")
    limits = Table(
        [("Run", names), *columns(_LIMITS)],
        "Intervals with a broken limit, the extreme readings as agreed, and rounds in an interval.",
    )
    found = [
        View("Welfare", [welfare, gaps]),
        *_party_views(comparison, names, most_rows),
        View(
            "Energy", [Table([("Run", names), *columns(_ENERGY)]), *_courses(comparison, "power")]
        ),
        View("Limits and rounds", [limits, *_courses(comparison, "limits")]),
    ]
    for run in comparison.runs:
        if not (broken := broken_limits(run)).empty:
            found.append(View(f"Broken under {run.name}", [_broken(broken, most_rows)]))
    return found


def _marked(comparison: Comparison, run: Run) -> str:
    is_fair = run.converged and not comparison.unlike(run) and run.span == comparison.baseline.span
    return run.name if is_fair else f"{run.name} *"


def _party_views(comparison: Comparison, names: list[str], most_rows: int) -> Iterator[View]:
    parties, baseline = comparison.parties, comparison.baseline
    if parties.empty:
        return
    bills, gains = (
        parties.pivot(index="party", columns="run", values=name).loc[parties.party.unique()]
        for name in ("bill", "gain")
    )

    def most_affected(count: int) -> Any:
        return gains.index.isin(gains.abs().max(axis=1).fillna(0).nlargest(count).index)

    def table(wide: Any, runs: list[Run], note: str, signed: bool) -> Table:
        shown = wide[most_affected(most_rows)][[run.name for run in runs]]
        cells = figures(shown.to_numpy().ravel(), signed)
        by_run = [(marked[run], cells[at :: len(runs)]) for at, run in enumerate(runs)]
        rest = len(wide) - len(shown)
        note += f" {rest:,} less affected parties are in parties.csv." if rest else ""
        return Table([("Party", list(shown.index)), *by_run], note)

    marked = dict(zip(comparison.runs, names, strict=True))
    yield View(
        "Bills", [table(bills, comparison.runs, "What each pays, less what it earns.", False)]
    )
    if not (others := [run for run in comparison.runs if run is not baseline]):
        return
    outcomes = parties.groupby("run").outcome
    counts = [
        (title, [str((outcomes.get_group(run.name) == outcome).sum()) for run in others])
        for outcome, title in (("gains", "Gain"), ("loses", "Lose"), ("same", "Unaffected"))
    ]
    drawn = gains[most_affected(_MOST_BARS)]
    traces = [
        Trace(run.name, drawn[run.name], drawn.index, "bars", at)
        for at, run in enumerate(comparison.runs[:MOST_LINES])
        if run is not baseline
    ]
    note = "The change in a party's surplus, which counts its bill, its own costs and its stores."
    yield View(
        f"Who gains over {baseline.name}",
        [
            table(gains, others, note, True),
            Table([("Parties that", [marked[run] for run in others]), *counts]),
            Chart(f"gain over {baseline.name}, money", traces, ""),
        ],
    )


def _courses(comparison: Comparison, topic: str) -> list[Chart]:
    """Over time, for the runs that cover the baseline's hours. Each keeps its colour."""

    def reading(table: str, column: str, extreme: str) -> Any:
        def of(results: Any) -> Any:
            rows = getattr(results, table).reindex(columns=["interval", column])
            # A bus without supply reads zero.
            return rows[rows[column] > 0].groupby("interval")[column].agg(extreme)

        return of

    def column(name: str) -> Any:
        return lambda results: results.intervals.reindex(columns=[name])[name]

    is_system = "generation_mw" in comparison.baseline.results.intervals
    series = {
        "power": {
            "generation, kW" if is_system else "import at the substation, kW": demand_kw,
            "curtailed, kW": column("curtailed_kw"),
            "losses, kW": column("losses_kw"),
        },
        "limits": {
            "highest loading, %": reading("branches", "loading_percent", "max"),
            "highest voltage, pu": reading("buses", "vm_pu", "max"),
            "lowest voltage, pu": reading("buses", "vm_pu", "min"),
            "rounds": column("rounds"),
        },
    }[topic]
    charts, intervals = [], comparison.baseline.results.intervals.interval
    for title, values_of in series.items():
        traces = [
            Trace(run.name, values, kind="dashed" if run.ignores_grid else "steps", colour=at)
            for at, run in enumerate(comparison.runs[:MOST_LINES])
            if run.span == comparison.baseline.span
            and (values := values_of(run.results).reindex(intervals)).notna().any()
        ]
        charts += [Chart(title, traces, low=True)] if traces else []
    return charts


def _broken(found: Any, most_rows: int) -> Table:
    rows = list(found.head(most_rows).itertuples())

    def element(row: Any) -> str:
        name = row.name if isinstance(row.name, str) else row.element_index
        before = " (also without participants)" if row.preexisting else ""
        return f"{row.network}, {row.element} {name} {row.phase}".strip() + before

    def reading(value: float, unit: str) -> str:
        return f"{value:.4f} pu" if unit == "pu" else f"{value:.1f} %"

    rest = len(found) - len(rows)
    return Table(
        [
            ("Element", list(map(element, rows))),
            ("Kind", [row.kind for row in rows]),
            ("Intervals", [str(row.intervals) for row in rows]),
            ("Worst", [reading(row.value, row.unit) for row in rows]),
            ("Limit", [reading(row.limit, row.unit) for row in rows]),
        ],
        f"{rest:,} more are in the run's violations.csv." if rest else "",
    )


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
