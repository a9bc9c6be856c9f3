"""A comparison as tables and charts, for the terminal and for its page."""

from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View
from gridparley.studies.comparison import Comparison, broken_limits
from gridparley.studies.run import Run
from gridparley.studies.wording import figures

_MOST_BARS = 16
_WELFARE = {
    "energy_cost": "Energy cost",
    "running_cost": "Running cost",
    "lost_load_cost": "Lost load",
    "stored_value": "Stored value",
}
_ENERGY = {
    "local_trade_kwh": "Local trade, kWh",
    "curtailed_kwh": "Curtailed, kWh",
    "curtailed_by_limit_kwh": "For limits, kWh",
    "load_curtailed_kwh": "Load cut, kWh",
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
    "intervals_unsolved": "Unsolved",
    "vm_min_pu": "Lowest, pu",
    "vm_max_pu": "Highest, pu",
    "loading_max_percent": "Loading, %",
    "rounds_mean": "Mean rounds",
    "rounds_max": "Most",
}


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
            *columns({"welfare_noise": "Noise"} | _WELFARE),
        ],
        "Welfare is the value of the energy added to stores, at "
        f"{comparison.stored_per_kwh:.3g} per kWh, less the costs of energy, running and lost "
        "load. Payments cancel. A gap within the noise means nothing. Money is in the scenario's "
        "currency.",
    )
    gaps = Chart("welfare gap, money", [Trace("gap", totals.gap, names, "bars")], "")
    limits = Table(
        [("Run", names), *columns(_LIMITS)],
        "Intervals with a broken limit, the extreme readings as agreed, and rounds in an interval. "
        "An interval whose power flow is unsolved counts as broken.",
    )
    found = [
        View("Welfare", [welfare, gaps]),
        *_party_views(comparison, names, most_rows),
        View("Energy", [Table([("Run", names), *columns(_ENERGY)]), *_power_charts(comparison)]),
        View("Limits and rounds", [limits, *_limit_charts(comparison)]),
    ]
    for run in comparison.runs:
        if not (broken := broken_limits(run)).empty:
            found.append(View(f"Broken under {run.name}", [_broken(broken, most_rows)]))
    return found


def _marked(comparison: Comparison, run: Run) -> str:
    return f"{run.name} *" if comparison.is_in_doubt(run) else run.name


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
            Chart("gain, money", traces, ""),
        ],
    )


def _course(
    comparison: Comparison,
    title: str,
    values_of: Callable[[Run], Any],
    limits: Iterable[float] = (),
) -> list[Chart]:
    """Over time, for the runs that cover the baseline's hours. Each keeps its colour."""
    traces = [
        Trace(run.name, values, kind="dashed" if run.ignores_grid else "steps", colour=at)
        for at, run in enumerate(comparison.runs)
        if run.span == comparison.baseline.span
        and (values := values_of(run)) is not None
        and values.notna().any()
    ]
    note = f"Showing {MOST_LINES} of {len(traces)} runs." if len(traces) > MOST_LINES else ""
    chart = Chart(title, traces[:MOST_LINES], note=note, limits=sorted(set(limits)), low=True)
    return [chart] if traces else []


def _power_charts(comparison: Comparison) -> Iterator[Chart]:
    demand = "generation" if "generation_mw" in comparison.baseline.intervals else "import"
    yield from _course(comparison, f"{demand}, kW", lambda run: run.demand_kw)
    yield from _course(comparison, "curtailed, kW", lambda run: run.intervals.get("curtailed_kw"))
    yield from _course(comparison, "losses, kW", lambda run: run.intervals.get("losses_kw"))


def _limit_charts(comparison: Comparison) -> Iterator[Chart]:
    """With a line at each limit that any run broke."""
    broken = [row for run in comparison.runs for row in broken_limits(run).itertuples()]
    for title, column, kind in (
        ("highest loading, %", "loading_max_percent", "overload"),
        ("highest voltage, pu", "vm_max_pu", "overvoltage"),
        ("lowest voltage, pu", "vm_min_pu", "undervoltage"),
    ):
        limits = [row.limit for row in broken if row.kind == kind]
        yield from _course(comparison, title, attrgetter(f"tallies.extremes.{column}"), limits)
    yield from _course(comparison, "rounds", lambda run: run.intervals.rounds)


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
