"""How close the units that choose a markup came to their best responses."""

import statistics
from typing import Any

from gridparley.results.methods.common import RowsOf, TextRows, counted, grouped, numbers
from gridparley.results.methods.dbn_views import STAGES
from gridparley.results.methods.dbn_views import views as views

TABLE_KEYS: dict[str, tuple[str, ...]] = {}
STORED: dict[str, list[str]] = {}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """An entry for each strategy that is judged against its best response."""
    bids = [row for row in rows_of("bids") if row.get("best_markup_per_mwh")]
    if not bids:
        return {}
    slots = {row["interval"]: row for row in rows_of("forward")}
    bids = [slots[row["interval"]] | row for row in bids]
    return {
        "best_response": {
            name: _of_strategy(rows) for name, rows in grouped(bids, "strategy").items()
        }
    }


def _mean(values: list[float]) -> float | None:
    return statistics.fmean(values) if values else None


def _error(rows: TextRows, forecast: str, actual: str) -> tuple[float | None, float | None]:
    """The mean absolute error, and the same in per cent of the mean actual size."""
    rows = [row for row in rows if row.get(forecast)]
    error = _mean([abs(float(row[forecast]) - float(row[actual])) for row in rows])
    size = _mean([abs(value) for value in numbers(rows, actual)])
    return error, 100 * error / size if error is not None and size else None


def _of_strategy(rows: TextRows) -> dict[str, Any]:
    units = list(grouped(rows, "unit").values())
    best, regret = (sum(numbers(rows, name)) for name in ("best_profit_per_h", "regret_per_h"))
    series = [(numbers(own, "demand_mw"), numbers(own, "best_markup_per_mwh")) for own in units]
    latest = [own[-1] for own in units]
    return {
        "units": len(units),
        "best_markup_per_mwh": _mean(numbers(rows, "best_markup_per_mwh")),
        "regret_per_h": regret / len(rows),
        "max_regret_per_h": max(numbers(rows, "regret_per_h")),
        "best_profit_percent": 100 * (1 - regret / best) if best > 0 else None,
        "demand_markup_correlation": _mean(
            [statistics.correlation(*pair) for pair in series if all(map(_varies, pair))]
        ),
        "fits": round(sum(numbers(latest, "fits"))),
        "unsettled_fits": round(sum(numbers(latest, "unsettled_fits"))),
        "unsettled_slots": len(
            {row["interval"] for row in rows if float(row.get("equilibrium_settled") or 1) == 0}
        ),
    } | {stage: _of_stage(rows, stage) for stage in STAGES if rows[0].get(f"{stage}_demand_mw")}


def _varies(values: list[float]) -> bool:
    return max(values) - min(values) > 1e-6


def _of_stage(rows: TextRows, stage: str) -> dict[str, float | None]:
    error, percent = _error(rows, STAGES[stage], "best_markup_per_mwh")
    forecasts = {
        "demand": ("demand_mw", "demand_mw"),
        "slope": ("slope_per_mw2h", "residual_slope_per_mw2h"),
        "intercept": ("intercept_per_mwh", "residual_intercept_per_mwh"),
    }
    return {
        "markup_error_per_mwh": error,
        "markup_error_percent": percent,
        "learned_share": _mean(numbers(rows, f"{stage}_learned")),
        "out_of_range_share": _mean(numbers(rows, f"{stage}_out_of_range")),
    } | {
        f"{name}_error_percent": _error(rows, f"{stage}_expected_{expected}", actual)[1]
        for name, (expected, actual) in forecasts.items()
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    lines = []
    for name, found in summary.get("best_response", {}).items():
        stages = {stage: found[stage] for stage in STAGES if stage in found}
        errors = " and ".join(
            f"{own['markup_error_per_mwh']:.3f} per MWh {_WHEN[stage]}"
            for stage, own in stages.items()
        )
        share = found["best_profit_percent"]
        earned = "" if share is None else f", for {share:.2f} % of the best response's profit"
        lines.append(
            f"{counted(found['units'], 'unit')} on {name} missed the best markup "
            f"({found['best_markup_per_mwh']:.2f} on average) by {errors}{earned}."
        )
        lines += filter(None, (_about_fallback(stage, own) for stage, own in stages.items()))
        if slots := found["unsettled_slots"]:
            lines.append(
                f"In {counted(slots, 'slot')} the best responses did not settle, so those bids "
                "are no equilibrium."
            )
    return lines


_WHEN = {"day_ahead": "a day ahead", "hour_ahead": "an hour ahead"}


def _about_fallback(stage: str, found: dict[str, Any]) -> str:
    learned, outside = found["learned_share"], found["out_of_range_share"]
    if learned is None or learned == 1:
        return ""
    reasons = [f"{outside:.0%} met a market outside the training range"] * (outside > 0)
    if (early := 1 - learned - outside) > 1e-9:
        reasons.append(f"{early:.0%} had too few samples (raise wholesale.warm_up_days)")
    return (
        f"The networks made {learned:.0%} of the bids {_WHEN[stage]}. The others repeated the last "
        f"best markup: {' and '.join(reasons)}."
    ).replace("%", " %")
