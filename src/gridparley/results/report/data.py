"""Picks and shapes the numbers that the report shows."""

import json
from dataclasses import asdict
from typing import Any

from gridparley.results.methods import METHODS
from gridparley.results.methods.common import MOST_LINES, View
from gridparley.results.methods.regulation import momentary_sentences
from gridparley.results.names import LAYOUT
from gridparley.results.reader import Results
from gridparley.results.report.excerpt import Excerpt, columns_of, values
from gridparley.results.report.networks import networks_data
from gridparley.results.report.page import plain
from gridparley.results.report.parties import parties_data
from gridparley.results.verdict import all_converged, verdict
from gridparley.scenario.files import read_checked_scenario

_MOST_VIOLATIONS = 15_000
_MOST_A_ROUND = 8
_OF_ROUNDS = [
    "round",
    "power_flow_solved",
    "violations",
    "vm_min_pu",
    "vm_max_pu",
    "loading_max_percent",
    "residual_kw",
    "residual_per_kwh",
    "binding",
]
_OF_VIOLATIONS = [
    "network",
    "element",
    "element_index",
    "name",
    "phase",
    "kind",
    "value",
    "limit",
    "unit",
    "stage",
    "round",
    "plan_time",
    "preexisting",
]
_OF_FEEDERS = ["p_mw", "day_ahead_mw", "source_vm_pu", "tariff_per_kwh"]


def report_data(results: Results) -> dict[str, Any]:
    summary, scenario = results.summary, read_checked_scenario(results.folder)
    layouts = json.loads((results.folder / LAYOUT).read_text(encoding="utf-8"))
    excerpt = Excerpt(
        results, sum(len(each["buses"]) + len(each["branches"]) for each in layouts.values())
    )
    has_grid = scenario.negotiation.grid != "none"
    obstacles = results.obstacles
    return {
        "summary": summary,
        "description": scenario.description,
        "verdict": verdict(summary),
        "converged": all_converged(summary),
        "breached": bool(
            summary["intervals_with_violations"]["delivered"] or momentary_sentences(summary)
        ),
        "tolerance_kw": scenario.negotiation.tolerance_kw,
        "stride": excerpt.stride,
        "first_place": excerpt.first_place,
        "intervals": columns_of(excerpt.intervals),
        "rounds": columns_of(excerpt.rows("rounds", _OF_ROUNDS)),
        "violations": columns_of(_worst_violations(excerpt)),
        "obstacles": columns_of(
            obstacles[obstacles.interval.isin(excerpt.intervals.interval)].head(_MOST_VIOLATIONS)
        ),
        "views": [_view(excerpt, view) for method in METHODS for view in method.views(results)],
        "system": _system(excerpt, next(iter(layouts.values())))
        if has_grid and results.lmps.size
        else None,
        **(networks_data(excerpt, layouts) if has_grid else {"networks": []}),
        **parties_data(excerpt, scenario.time.interval_h),
    }


def _view(excerpt: Excerpt, view: View) -> dict[str, Any]:
    shown: dict[str, Any] = plain(asdict(view))
    for part in shown["parts"]:
        for trace in part.get("traces", ()):
            if trace["x"] is None:
                trace["y"] = [trace["y"][at] for at in excerpt.positions if at < len(trace["y"])]
    return shown


def _worst_violations(excerpt: Excerpt) -> Any:
    """The worst few of each round, and of each network in a first round."""

    def worst(rows: Any, most: int) -> Any:
        rows = rows[rows["round"].notna()].reset_index(drop=True)
        ranked = rows.loc[
            (rows.value / rows.limit - 1).abs().sort_values(ascending=False, kind="stable").index
        ]
        of_round = ranked.groupby(["interval", "round"]).cumcount()
        of_network = ranked.groupby(["interval", "round", "stage", "network", "unit"]).cumcount()
        return ranked[(of_round < most) | ((of_network == 0) & (ranked["round"] == 0) & (most > 1))]

    rows = excerpt.rows("violations", _OF_VIOLATIONS, lambda part: worst(part, _MOST_A_ROUND))
    for most in (_MOST_A_ROUND, 2, 1) if len(rows) else ():
        if len(rows := worst(rows, most)) <= _MOST_VIOLATIONS:
            break
    return rows.head(_MOST_VIOLATIONS)


def _system(excerpt: Excerpt, layout: dict[str, Any]) -> dict[str, Any]:
    names = {bus["index"]: f"bus {bus['name'] or bus['index']}" for bus in layout["buses"]}
    parts = ["energy_per_mwh", "congestion_per_mwh", "loss_per_mwh", "day_ahead_per_mwh"]
    prices = excerpt.rows("lmps", ["bus", "lmp_per_mwh", *parts])
    feeders = excerpt.rows("feeders", ["network", "bus", *_OF_FEEDERS])
    lmps = excerpt.by_interval(prices, "bus", "lmp_per_mwh")
    congestion = prices.groupby("bus").congestion_per_mwh
    dearest = congestion.max().idxmax()
    shown = dict.fromkeys([dearest, congestion.min().idxmin(), *feeders.bus])
    units = excerpt.by_interval(
        excerpt.rows("units", ["unit", "dispatch_mw"]), "unit", "dispatch_mw"
    )
    largest = units.sum().nlargest(MOST_LINES - 1).index
    if len(units.columns) > len(largest):
        units = units[largest].assign(others=units.drop(columns=largest).sum(axis=1))
    by_feeder = list(feeders.groupby("network", sort=False))
    return {
        "lmps": [
            {"name": names[bus], "values": values(lmps[bus])} for bus in list(shown)[:MOST_LINES]
        ],
        "dearest": {"name": names[dearest]} | columns_of(prices[prices.bus == dearest][parts]),
        "units": [{"name": name, "values": values(units[name])} for name in units],
        "feeders_in_all": len(by_feeder),
        "feeders": [
            {"name": name} | columns_of(rows[_OF_FEEDERS]) for name, rows in by_feeder[:MOST_LINES]
        ],
    }
