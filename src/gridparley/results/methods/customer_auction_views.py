"""The customer auction's sections of the report."""

from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View

_DAY = "day; those before 0 are warm-up"
_BLOCKS = (1, 2, 3)


def views(results: Any) -> list[View]:
    hours, days = results.auction_hours, results.auction_days
    if hours.empty:
        return []
    return [
        View("The auction from day to day", [_prices(hours, days), _volumes(hours)]),
        View("Customers and suppliers", [_agents(days), _wins(days)]),
        View("The auction in the run", [_against_real_time(results), _curves(results)]),
    ]


def _prices(hours: Any, days: Any) -> Chart:
    price = hours.groupby("day").price_per_mwh.mean()
    traces = [Trace("clearing price", price, price.index, "marked")]
    for role, name in (("customer", "bid for essential load"), ("supplier", "cheapest offer")):
        asked = days[days.role == role].groupby("day").first_block_per_mwh.mean()
        # Passive customers' bids would flatten every other line.
        if not asked.min() > 4 * price.max():
            traces.append(Trace(name, asked, asked.index, "dashed"))
    note = (
        "Means of each day; the price is over its hours with trade. Agents follow a rule of "
        "thumb, so a rise comes from margin_share and says nothing of efficiency."
    )
    return Chart("price per MWh", traces, _DAY, note)


def _volumes(hours: Any) -> Chart:
    daily = hours.groupby("day").sum(numeric_only=True)
    # A step needs an end, or the last day would have no width.
    daily.loc[daily.index[-1] + 1] = daily.iloc[-1]
    parts = {
        "volume_mw": "bought",
        "imbalance_mw": "left to real time",
        "curtailed_mw": "curtailed",
    }
    traces = [
        Trace(name, 100 * daily[column] / daily.need_mw, daily.index, "stacked")
        for column, name in parts.items()
    ]
    note = (
        "Essential load is served even when its bid is lost. Flexible load that is not bought is "
        "curtailed."
    )
    return Chart("% of need", traces, _DAY, note)


def _agents(days: Any) -> Table:
    by_agent = days.groupby("agent", sort=False)
    first, total = by_agent.first(), by_agent.sum(numeric_only=True)

    def cells(values: Any, decimals: int = 1) -> list[str]:
        return [f"{value:,.{decimals}f}" if value == value else "" for value in values]

    return Table(
        [
            ("Agent", list(map(str, first.index))),
            ("Role", list(first.role)),
            ("Level", cells(first.level, 0)),
            ("Hours won, %", cells(100 * by_agent.hours_won.mean() / 24)),
            ("Bid or offered, MWh", cells(total.wanted_mwh, 0)),
            ("Awarded, MWh", cells(total.award_mwh, 0)),
            ("Mean price per MWh", cells(total.amount / total.award_mwh, 2)),
        ],
        "Over all days. A customer wins when it gets all its essential load, and a supplier when "
        "it sells anything.",
    )


def _wins(days: Any) -> Chart:
    traces = [
        Trace(
            str(agent),
            100 / 24 * rows.hours_won.rolling(7, min_periods=1).mean(),
            rows.day,
            "line" if rows.role.iloc[0] == "customer" else "dashed",
        )
        for agent, rows in days.groupby("agent", sort=False)
    ]
    note = "Means of the last seven days. Suppliers are dashed."
    note += f" Only the first {MOST_LINES} agents are shown." * (len(traces) > MOST_LINES)
    return Chart("hours won, %", traces[:MOST_LINES], _DAY, note)


def _against_real_time(results: Any) -> Chart:
    intervals = results.intervals
    traces = [Trace("auction", intervals.auction_price_per_mwh, kind="steps")]
    for column, name in (("lmp_min_per_mwh", "lowest"), ("lmp_max_per_mwh", "highest")):
        if column in intervals:
            traces.append(Trace(f"real time, {name} bus", intervals[column], kind="steps"))
    return Chart("price per MWh", traces, note="An hour without trade has no auction price.")


def _curves(results: Any) -> Chart:
    """The interval with the most demand."""
    bids = results.auction_bids
    peak = bids.groupby("interval").need_mw.sum().idxmax()
    bids, interval = bids[bids.interval == peak], results.intervals.set_index("interval").loc[peak]
    traces = []
    for role, name in (("customer", "bids"), ("supplier", "offers")):
        side = bids[bids.role == role]
        blocks = [
            pair
            for block in _BLOCKS
            for pair in zip(side[f"block{block}_per_mwh"], side[f"block{block}_mw"], strict=True)
        ]
        x, y, total_mw = [], [], 0.0
        for per_mwh, mw in sorted(blocks, reverse=role == "customer"):
            x += [total_mw, total_mw := total_mw + mw]
            y += [per_mwh, per_mwh]
        traces.append(Trace(name, y, x))
    if volume_mw := float(bids.award_mw[bids.role == "customer"].sum()):
        traces.append(
            Trace("clearing", [float(interval.auction_price_per_mwh)], [volume_mw], "star")
        )
    return Chart(
        "price per MWh", traces, "MW", f"The curves of interval {peak}, when need was highest."
    )
