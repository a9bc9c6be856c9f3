"""Regulation's sections of the report."""

from typing import Any

import numpy as np

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View, by_interval

_MOST_POINTS = 2400
_MINUTES = "minutes into the run"


def views(results: Any) -> list[View]:
    if results.control_areas.empty:
        return []
    awards = results.regulation_awards
    found = [
        View("Frequency and area control error", _control(results)),
        View("The regulation market", _market(results)),
    ]
    if not results.agc.empty:
        found.insert(1, View("What the units delivered", _units(results)))
    if not (batteries := awards[awards.unit.str.endswith("/batteries")]).empty:
        found.append(View("Regulation from the feeders' batteries", _batteries(batteries, results)))
    return found


def _stepwise(name: str, rows: Any, column: str, **style: Any) -> Trace:
    """A long run keeps each stretch's lowest and highest point."""
    minutes, values = rows.elapsed_s.to_numpy() / 60, rows[column].to_numpy(float)
    if len(values) > _MOST_POINTS:
        stretches = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
        kept = np.unique([at[[values[at].argmin(), values[at].argmax()]] for at in stretches])
        minutes, values = minutes[kept], values[kept]
    return Trace(name, values, minutes, **style)


def _cells(values: Any, digits: int = 2, missing: str = "") -> list[str]:
    return [
        missing if value is None or value != value else f"{round(value, digits) + 0:,.{digits}f}"
        for value in values
    ]


def _control(results: Any) -> list[Chart | Table]:
    own = results.summary.get("regulation", {})
    band_hz = float(results.control_areas.band_hz.iloc[0])
    areas = list(results.frequency.groupby("area", sort=False))[:MOST_LINES]

    def lines(column: str, suffix: str = "", **style: Any) -> list[Trace]:
        return [
            _stepwise(name + suffix, rows, column, colour=at, **style)
            for at, (name, rows) in enumerate(areas)
        ]

    parts: list[Chart | Table] = [
        Chart(
            "frequency deviation, Hz",
            lines("extreme_hz"),
            _MINUTES,
            "The furthest deviation within each step, and the safe band.",
            limits=[-band_hz, band_hz],
        ),
        Chart("ACE, MW", lines("ace_mw"), _MINUTES, low=True),
    ]
    if len(areas) > 1:
        schedules = lines("scheduled_export_mw", ", by contract", kind="dashed")
        note = "Each area's export beyond the dispatch, and what its contracts call for."
        parts.append(Chart("export, MW", lines("export_mw") + schedules, _MINUTES, note))
    if listed := own.get("disturbances"):
        of = {key: [each[key] for each in listed] for key in listed[0]}
        columns = [
            ("Area", of["area"]),
            ("Minute", _cells(np.array(of["elapsed_s"]) / 60, 0)),
            ("Load, MW", _cells(of["p_mw"], 1)),
            ("Largest deviation, Hz", _cells(of["deviation_hz"], 4)),
            ("Settled after, s", _cells(of["settling_s"], 0, "not settled")),
            ("ACE crossed zero after, s", _cells(of["crossing_s"], 0, "never")),
        ]
        parts.append(Table(columns, "Each disturbance is judged until the next one begins."))
    return parts


def _units(results: Any) -> list[Chart | Table]:
    steps = results.agc
    effort = steps.setpoint_mw.abs().groupby(steps.unit, sort=False).sum()
    busiest = set(effort[effort > 1e-6].nlargest(MOST_LINES).index)
    lines = [
        _stepwise(name, steps[steps.unit == name], "output_mw")
        for name in effort.index
        if name in busiest or not busiest
    ]
    note = (
        f"Output beyond the dispatch, of the {len(lines[:MOST_LINES])} units that AGC moved most. "
        "It includes their governors' response and their contracts."
    )
    parts: list[Chart | Table] = [Chart("output, MW", lines[:MOST_LINES], _MINUTES, note)]
    if not results.contracts.empty:
        by_name = results.contracts.groupby("name", sort=False)
        sums = by_name[["p_mw", "payment", "wheeling_payment"]].sum()
        columns = [
            ("Contract", list(sums.index)),
            ("Seller", list(by_name.unit.first())),
            ("Energy, MWh", _cells(sums.p_mw * results.summary["interval_minutes"] / 60)),
            ("Paid to the seller", _cells(sums.payment)),
            ("Paid for wheeling", _cells(sums.wheeling_payment)),
        ]
        parts.append(Table(columns))
    return parts


def _market(results: Any) -> list[Chart | Table]:
    awards = results.regulation_awards
    held = (awards.up_mw + awards.down_mw).groupby(awards.unit, sort=False).sum()
    winners = awards[awards.unit.isin(held.index[held > 0])]
    shown = winners.unit.where(winners.unit.isin(held.nlargest(MOST_LINES - 1).index), "others")
    groups = list(winners.groupby(shown, sort=False))
    parts: list[Chart | Table] = [
        Chart(
            f"regulation {direction}, MW",
            [
                Trace(name, by_interval(rows, f"{direction}_mw", results), kind="stacked")
                for name, rows in groups
            ],
            low=True,
        )
        for direction in ("up", "down")
    ]
    auctions = results.regulation_auctions.groupby(["area", "direction", "auction"], sort=False)
    titles = [" ".join(keys).removesuffix(" all") for keys, _ in auctions]
    prices = [
        Trace(title, rows.price_per_mwh, kind="steps")
        for title, (_, rows) in zip(titles, auctions, strict=True)
    ]
    parts.append(Chart("price per MW and hour", prices[:MOST_LINES], low=True))
    means = auctions.mean(numeric_only=True)
    columns = [
        ("Auction", titles),
        ("Required, MW", _cells(means.required_mw, 1)),
        ("Short, MW", _cells(means.short_mw, 1)),
        ("Winners", _cells(means.winners, 1)),
        ("Their ramp, MW/min", _cells(means.ramp_mw_per_min, 1)),
        ("Price", _cells(means.price_per_mwh)),
        ("Paid in all", _cells(auctions.payment.sum())),
    ]
    parts.append(Table(columns, "Means over the intervals, but for the last column."))
    return parts if results.regulation_deployment.empty else [*parts, _deployment(results)]


def _deployment(results: Any) -> Table:
    rows = results.regulation_deployment
    unsolved = rows.power_flow_solved.astype(str) != "True"
    trials = rows.assign(failed=unsolved | (rows.violations > 0)).groupby(
        ["area", "direction"], sort=False
    )
    columns = [
        ("Fully deployed", [" ".join(keys) for keys, _ in trials]),
        ("Most, MW", _cells(trials.deployed_mw.max(), 1)),
        ("Lowest voltage, pu", _cells(trials.vm_min_pu.min(), 3)),
        ("Highest voltage, pu", _cells(trials.vm_max_pu.max(), 3)),
        ("Highest loading, %", _cells(trials.loading_max_percent.max(), 1)),
        ("Intervals not carried", _cells(trials.failed.sum(), 0)),
    ]
    note = "The transmission network, with every award called and the area's loads moved to match."
    return Table(columns, note)


def _batteries(rows: Any, results: Any) -> list[Chart | Table]:
    traces = []
    for direction, sign in (("up", 1), ("down", -1)):
        won, offered, barred = (
            sign * by_interval(rows, f"{prefix}{direction}_mw", results)
            for prefix in ("", "offered_", "barred_")
        )
        traces += [
            Trace(f"{direction}, {fate}", mw, kind="stacked")
            for fate, mw in (("awarded", won), ("not awarded", offered - won), ("barred", barred))
            if mw.abs().max() > 1e-6
        ]
    traces.append(Trace("mean output", by_interval(rows, "mean_mw", results), kind="steps"))
    note = "Barred is what the batteries could have given, but their feeders could not carry."
    return [Chart("regulation, MW", traces, note=note)]
