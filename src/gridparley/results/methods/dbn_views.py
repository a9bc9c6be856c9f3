"""Pictures of markups against best responses."""

from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View

STAGES = {"hour_ahead": "markup_per_mwh", "day_ahead": "day_ahead_markup_per_mwh"}
"""The column with each stage's markup. An hour-ahead bid is the one that stands."""
_MOST_POINTS = 500


def views(results: Any) -> list[View]:
    if "best_markup_per_mwh" not in results.bids:
        return []
    slots = results.forward.set_index("interval")
    bids = results.bids.dropna(subset="best_markup_per_mwh")
    bids = bids.assign(demand_mw=bids.interval.map(slots.demand_mw))
    if bids.empty:
        return []
    units = dict(iter(bids.groupby("unit", sort=False)))
    leading = sorted(units, key=lambda name: -units[name].best_profit_per_h.sum())[:MOST_LINES]
    shown = {name: own for name, own in units.items() if name in leading}
    which = f" These {len(shown)} units could earn most." * (len(shown) < len(units))
    stages = [
        stage
        for stage in STAGES
        if f"{stage}_demand_mw" in slots and slots[f"{stage}_demand_mw"].notna().any()
    ]

    def in_time(column: Any) -> Any:
        return column.reindex(results.intervals.interval, method="ffill")

    first = units[leading[0]].set_index("interval")
    markups = Chart(
        f"Markup of {leading[0]} (per MWh)",
        [Trace("best response", in_time(first.best_markup_per_mwh), kind="steps")]
        + [Trace(_title(stage), in_time(first[STAGES[stage]]), kind="steps") for stage in stages],
        note="The bids of the unit that could earn most, and what was best once its rivals' bids "
        "and the load were known.",
    )
    demand = Chart(
        "Demand (MW)",
        [Trace("actual", in_time(slots.demand_mw), kind="steps")]
        + [
            Trace(_title(stage), in_time(first[column]), kind="steps")
            for stage in stages
            if (column := f"{stage}_expected_demand_mw") in first and first[column].notna().any()
        ],
        note=f"What the units had to supply together. Any forecasts are those of {leading[0]}.",
    )
    step = len(slots) // _MOST_POINTS + 1
    against_demand = Chart(
        "Best markup (per MWh)",
        [
            Trace(name, own.best_markup_per_mwh[::step], own.demand_mw[::step], "points")
            for name, own in shown.items()
        ],
        "Demand (MW)",
        note=f"What each unit has to learn.{which}",
    )
    regret = Chart(
        "Regret (per h)",
        [
            Trace(name, in_time(own.set_index("interval").regret_per_h), kind="steps")
            for name, own in shown.items()
        ],
        note="What the best response would have earned beyond the bid, with all output sold at the "
        f"balancing price. It is zero for every unit at a Nash equilibrium.{which}",
    )
    parts: list[Chart | Table] = [markups, demand, against_demand, regret, _table(units, stages)]
    return [View("Markups and best responses", parts)]


def _title(stage: str) -> str:
    return stage.replace("_", " ")


def _table(units: dict[str, Any], stages: list[str]) -> Table:
    owns = units.values()

    def cells(values: Any, digits: int) -> list[str]:
        return [f"{value:,.{digits}f}" for value in values]

    return Table(
        [
            ("Unit", list(units)),
            ("Strategy", [own.strategy.iloc[0] for own in owns]),
            ("Best markup", cells((own.best_markup_per_mwh.mean() for own in owns), 2)),
            *(
                (
                    f"Error, {_title(stage)}",
                    cells(
                        (
                            (own[STAGES[stage]] - own.best_markup_per_mwh).abs().mean()
                            for own in owns
                        ),
                        3,
                    ),
                )
                for stage in stages
            ),
            ("Best profit per h", cells((own.best_profit_per_h.mean() for own in owns), 2)),
            ("Regret per h", cells((own.regret_per_h.mean() for own in owns), 2)),
        ],
        note="Means over the run. Markups and their absolute errors are per MWh.",
    )
