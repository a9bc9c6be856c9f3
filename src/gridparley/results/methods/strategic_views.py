"""The report's sections on market power."""

from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View

_PRICES = {
    "day_ahead": "Day ahead",
    "hour_ahead": "Hour ahead",
    "balancing": "Balancing",
    "competitive": "Offers at cost",
}
_SMOOTHED_DAYS = 14
_MOST_UNITS = 40


def views(results: Any) -> list[View]:
    if results.forward.empty:
        return []
    parts: list[Chart | Table] = [_prices(results)]
    if results.market_days.empty:
        return [View("Market power", parts)]
    found = [View("Market power", [*parts, _units(results.unit_days, results.market_days)])]
    if len(results.market_days) > 2:
        found.append(View("Bidding, day by day", _days(results.market_days, results.unit_days)))
    return found


def _prices(results: Any) -> Chart:
    slots = results.forward.set_index("interval").reindex(results.intervals.interval).ffill()
    traces = [
        Trace(name, slots[f"{key}_per_mwh"], kind="dashed" if key == "competitive" else "steps")
        for key, name in _PRICES.items()
        if f"{key}_per_mwh" in slots
        and (key != "balancing" or not slots.balancing_per_mwh.equals(slots.day_ahead_per_mwh))
    ]
    return Chart("Price per MWh", traces, note="On the DC network, weighted by each bus's load.")


def _units(units: Any, days: Any) -> Table:
    hours = units.day.map(days.set_index("day").hours)
    weighted = units.assign(above_cost=units.above_cost_per_mwh * hours).groupby("unit")
    sums = weighted.sum(numeric_only=True).assign(capacity_mw=weighted.capacity_mw.first())
    sums = sums.nlargest(_MOST_UNITS, "capacity_mw")
    total_h = days.hours.sum()

    def cells(values: Any, digits: int = 0) -> list[str]:
        return [f"{round(value, digits) + 0:,.{digits}f}" for value in values]

    return Table(
        [
            ("Unit", list(sums.index)),
            ("Capacity, MW", cells(sums.capacity_mw)),
            ("Offer above cost, per MWh", cells(sums.above_cost / total_h, 2)),
            ("Profit", cells(sums.profit)),
            ("Profit with all at cost", cells(sums.competitive_profit)),
            ("Mitigated, % of hours", cells(100 * sums.mitigated_hours / total_h, 1)),
            ("Pivotal, % of hours", cells(100 * sums.pivotal_hours / total_h, 1)),
        ],
        "All days of the study, warm-up included. Offers are as they cleared, after mitigation.",
    )


def _days(days: Any, units: Any) -> list[Chart | Table]:
    def rise(key: str) -> Any:
        at_cost = days[f"competitive_{key}"]
        return 100 * (days[key] / at_cost.where(at_cost > 0) - 1)

    window = min(_SMOOTHED_DAYS, max(len(days) // 10, 1))
    largest = units.groupby("unit").capacity_mw.first().nlargest(MOST_LINES).index
    above = units.pivot(index="day", columns="unit", values="above_cost_per_mwh")
    above = above.rolling(window, min_periods=1).mean()
    rises = [Trace("Payment to units", rise("payment"), days.day)]
    rises.append(Trace("Cost of production", rise("cost"), days.day))
    parts: list[Chart | Table] = [
        Chart("Above offers at cost, %", rises, "Day of the study"),
        Chart(
            "Offer above cost, per MWh",
            [Trace(name, above[name], above.index) for name in largest],
            "Day of the study",
            "The largest units" + f", as means of {window} days" * (window > 1) + ".",
        ),
    ]
    if units.mitigated_hours.any():
        mitigated = Trace("Mitigated", units.groupby("day").mitigated_hours.sum(), days.day, "bars")
        parts.append(Chart("Unit-hours mitigated", [mitigated], "Day of the study", low=True))
    return parts
