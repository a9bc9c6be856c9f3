"""Measures of market power: the forward markets beside the same days with offers at cost."""

from typing import Any

from gridparley.results.methods.common import RowsOf, counted, numbers
from gridparley.results.methods.strategic_views import views as views

TABLE_KEYS: dict[str, tuple[str, ...]] = {
    "forward": (),
    "bids": ("unit",),
    "market_days": ("day",),
    "unit_days": ("day", "unit"),
}
STORED = {
    "bids": ["factor", "markup_per_mwh", "balancing_mw"],
    "market_days": ["payment", "competitive_payment", "cost"],
}
_COMPARED = ("payment", "load_payment", "cost")
_SUMMED = ("hours", "shed_mwh", "infeasible_hours")
_RETRIED = "failed, and succeeded when tried another way"


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """Sums cover every day that has closed, warm-up included. The Lerner index covers the run."""
    if not (days := rows_of("market_days")):
        retries = round(sum(numbers(rows_of("intervals"), "solver_retries")))
        return {"solver_retries": retries} if retries else {}
    units = rows_of("unit_days")
    sums = {
        key: sum(numbers(days, key))
        for key in (*_COMPARED, *(f"competitive_{key}" for key in _COMPARED), *_SUMMED)
    }
    capacity = {row["unit"]: float(row["capacity_mw"]) for row in units}
    selling = [row for row in rows_of("bids") if row["lerner"]]
    sold_mw = numbers(selling, "balancing_mw")
    margins = [a * b for a, b in zip(numbers(selling, "lerner"), sold_mw, strict=True)]
    unit_hours = sums["hours"] * len(capacity)
    return {
        "market_power": sums
        | {
            f"{key}_rise_percent": 100 * (sums[key] / at_cost - 1) if at_cost > 0 else None
            for key in _COMPARED
            for at_cost in [sums[f"competitive_{key}"]]
        }
        | {
            "days": len(days),
            "warm_up_days": sum(row["warm_up"] == "True" for row in days),
            "capacity_hhi": sum(mw**2 for mw in capacity.values())
            / (sum(capacity.values()) ** 2 or 1),
            "lerner_index": sum(margins) / sum(sold_mw) if selling else None,
            "pivotal_share": sum(numbers(units, "pivotal_hours")) / unit_hours,
            "mitigated_share": sum(numbers(units, "mitigated_hours")) / unit_hours,
            "solver_retries": round(sum(numbers(days, "solver_retries"))),
            "solver_retry_days": [int(row["day"]) for row in days if row["solver_retries"] != "0"],
        }
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    if not (found := summary.get("market_power")):
        retries = summary.get("solver_retries")
        return [f"{counted(retries, 'solve')} {_RETRIED}; see intervals.csv."] if retries else []
    lines, payment, cost = [], found["payment_rise_percent"], found["cost_rise_percent"]
    if payment is not None and cost is not None:
        warm_up = f" ({found['warm_up_days']} of warm-up)" * bool(found["warm_up_days"])
        lines.append(
            f"Over {counted(found['days'], 'day')}{warm_up} on the DC network, against offers at "
            f"cost: payment to units {round(payment, 2) + 0:+.2f} %, "
            f"cost of production {round(cost, 2) + 0:+.2f} %."
        )
    for key, text in (("mitigated", "Offers were mitigated"), ("pivotal", "Units were pivotal")):
        if share := found[f"{key}_share"]:
            lines.append(f"{text} in {100 * share:.3g} % of unit-hours.")
    if found["shed_mwh"]:
        lines.append(f"On the DC network, those days shed {found['shed_mwh']:,.4g} MWh of load.")
    if hours := found["infeasible_hours"]:
        lines.append(
            f"In {hours:g} hours of those days the DC network's limits or balance could not be "
            "met, so their prices are penalties."
        )
    if retries := found["solver_retries"]:
        lines.append(
            f"{counted(retries, 'solve')} on {counted(len(found['solver_retry_days']), 'day')} "
            f"{_RETRIED}; see market_days.csv."
        )
    return lines
