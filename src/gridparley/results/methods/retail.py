"""Retail pricing's part of the results."""

from statistics import fmean
from typing import Any

from gridparley.results.methods.common import RowsOf, TextRows, counted, kwh, numbers
from gridparley.results.methods.retail_views import views as views

TABLE_KEYS = {
    "retail_intervals": ("agent",),
    "retail_plans": ("agent",),
    "retail_hours": ("agent", "hour"),
    "retail_exchanges": ("agent", "exchange"),
    "retail_training": ("agent", "episode"),
}
STORED = {"retail_intervals": ["price_per_kwh", "hvac_kw", "held_hvac_kw", "room_c"]}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """By retailer."""

    def own(table: str, name: str) -> TextRows:
        return [row for row in rows_of(f"retail_{table}") if row["agent"] == name]

    retailers = {
        name: _delivered(own("intervals", name), hours)
        | _planned(own("plans", name), own("exchanges", name), own("hours", name))
        for name in dict.fromkeys(row["agent"] for row in rows_of("retail_intervals"))
    }
    return {"retail": retailers} if retailers else {}


def _delivered(rows: TextRows, hours: float) -> dict[str, Any]:
    def column(name: str) -> list[float]:
        return numbers(rows, name)

    def money(prices: list[float], kw: list[float]) -> float:
        return hours * sum(price * power for price, power in zip(prices, kw, strict=True))

    def with_fixed(kw: list[float]) -> list[float]:
        return [own + fixed for own, fixed in zip(kw, column("fixed_kw"), strict=True)]

    prices, hvac_kw, held_kw = column("price_per_kwh"), column("hvac_kw"), column("held_hvac_kw")
    margins = [
        ours - theirs for ours, theirs in zip(prices, column("wholesale_per_kwh"), strict=True)
    ]
    return {
        "hours": hours * len(rows),
        "profit": money(margins, with_fixed(hvac_kw)),
        "hvac_profit": money(margins, hvac_kw),
        "hvac_bill": money(prices, hvac_kw),
        "hvac_kwh": hours * sum(hvac_kw),
        "held_hvac_kwh": hours * sum(held_kw),
        "peak_kw": max(with_fixed(hvac_kw)),
        "held_peak_kw": max(with_fixed(held_kw)),
        "final_room_c": column("room_c")[-1],
        "held_final_room_c": column("held_room_c")[-1],
    }


def _planned(plans: TextRows, exchanges: TextRows, hours: TextRows) -> dict[str, Any]:
    def profit(which: str) -> float:
        return sum(
            float(row["length_h"])
            * (float(row[f"{which}price_per_kwh"]) - float(row["wholesale_per_kwh"]))
            * (float(row[f"{which}hvac_kw"]) + float(row["fixed_kw"]))
            for row in hours
        )

    errors = numbers([row for row in exchanges if row["stage"] == "search"], "error_percent")
    return {
        "policy": plans[0]["policy"],
        "plans": len(plans),
        "plans_unsettled": sum(row["settled"] != "True" for row in plans),
        "exchanges": len(exchanges),
        "exchanges_unfinished": sum(row["finished"] != "True" for row in exchanges),
        "error_percent": fmean(errors) if errors else None,
        "hours_broken_first": int(sum(numbers(plans, "hours_broken_first"))),
        "hours_broken": int(sum(numbers(plans, "hours_broken"))),
        "planned_hours": sum(numbers(hours, "length_h")),
        "planned_profit": profit(""),
        "profit_given_up": profit("first_") - profit(""),
        "mean_penalty": fmean(numbers(plans, "mean_penalty")),
        "held_mean_penalty": fmean(numbers(plans, "held_mean_penalty")),
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    return [line for name, own in summary.get("retail", {}).items() for line in _told(name, own)]


def _told(name: str, own: dict[str, Any]) -> list[str]:
    lines = [
        f"{name} made {own['profit']:,.2f} over day-ahead prices, {own['hvac_profit']:,.2f} of it "
        f"on air conditioning. It tried {counted(own['exchanges'], 'price vector')}."
    ]
    if own["error_percent"] is not None:
        lines[0] += f" Its model missed the homes' answers by {own['error_percent']:.1f} %."
    if own["hours"] < own["planned_hours"] - 1e-6:
        lines.append(
            "The run ends before midnight, so its prices need not average the wholesale ones. "
            f"Up to midnight, the planned profit is {own['planned_profit']:,.2f}."
        )
    if own["policy"] != "hold":
        lines.append(
            f"Air conditioners used {kwh(own['hvac_kwh'])}, the homes peaked at "
            f"{own['peak_kw']:,.0f} kW, and rooms ended at {own['final_room_c']:.1f} C. At fixed "
            f"setpoints: {kwh(own['held_hvac_kwh'])}, {own['held_peak_kw']:,.0f} kW and "
            f"{own['held_final_room_c']:.1f} C."
        )
    if own["mean_penalty"] > own["held_mean_penalty"] + 1e-9:
        lines.append("By their own penalty, the homes would have done better at fixed setpoints.")
    if own["hours_broken"]:
        lines.append(
            f"{name} found no prices that meet the grid's limits, which stay broken in "
            f"{counted(own['hours_broken'], 'planned hour')}. Homes answer only to price, and one "
            "price for a whole feeder cannot aim at one place."
        )
    elif own["hours_broken_first"]:
        lines.append(
            f"{name}'s first prices broke a limit in "
            f"{counted(own['hours_broken_first'], 'planned hour')}; the published ones in none."
        )
    if own["profit_given_up"] > 0:
        lines.append(f"Heeding the grid cost it {own['profit_given_up']:,.2f} of planned profit.")
    if own["plans_unsettled"]:
        lines.append(
            f"{name}'s search reached max_rounds before it settled, in "
            f"{counted(own['plans_unsettled'], 'plan')}."
        )
    if own["exchanges_unfinished"]:
        lines.append(
            f"Behind {own['exchanges_unfinished']} of {name}'s price vectors, the network's "
            "training or the search on it stopped short of an optimum."
        )
    return lines
