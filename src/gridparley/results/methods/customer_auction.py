"""The customer auction's part of the results."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from gridparley.results.methods.common import RowsOf, TextRows, counted, grouped, numbers
from gridparley.results.methods.customer_auction_views import views as views

TABLE_KEYS = {
    "auction_hours": ("day", "hour"),
    "auction_days": ("day", "agent"),
    "auction_bids": ("agent",),
}
STORED = {
    "auction_days": ["amount"],
    "auction_bids": ["award_mw"],
}
_WEEK = 7


def forgone_per_h(bid: Mapping[str, Any]) -> float:
    """Value what a customer went without, in a row of `auction_bids`, at its bids for it."""
    (essential_mw, *flexible_mw), (_, *per_mwh) = (
        [float(bid[f"block{block}_{field}"]) for block in (1, 2, 3)] for field in ("mw", "per_mwh")
    )
    # Blocks are filled from the dearest down, and the essential one is always served.
    dearer_mw = min(max(essential_mw + flexible_mw[0] - float(bid["award_mw"]), 0), flexible_mw[0])
    dearer_share = dearer_mw / (dearer_mw + flexible_mw[1]) if dearer_mw else 0.0
    mean_per_mwh = per_mwh[1] + dearer_share * (per_mwh[0] - per_mwh[1])
    return round(float(bid["curtailed_mw"]), 9) * mean_per_mwh


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """Over every auction that closed, warm-up included; what was forgone is of the run alone."""
    if not (closings := rows_of("auction_hours")):
        return {}
    days = len(closings) // 24
    span = max(min(_WEEK, days // 2), 1)
    need_mwh = sum(numbers(closings, "need_mw"))

    def price(rows: TextRows) -> float | None:
        return fmean(prices) if (prices := numbers(rows, "price_per_mwh")) else None

    def of_need(column: str) -> float:
        return round(100 * sum(numbers(closings, column)) / need_mwh, 9) + 0.0 if need_mwh else 0.0

    bids = [row for row in rows_of("auction_bids") if row["role"] == "customer"]
    agents = grouped(rows_of("auction_days"), "agent")
    return {
        "customer_auction": {
            "days": days,
            "warm_up_days": sum(int(row["day"]) < 0 for row in closings) // 24,
            "days_compared": span,
            "first_price_per_mwh": price(closings[: 24 * span]),
            "last_price_per_mwh": price(closings[-24 * span :]),
            "hours_without_trade": len(closings) - len(numbers(closings, "price_per_mwh")),
            "bought_percent": of_need("volume_mw"),
            "imbalance_percent": of_need("imbalance_mw"),
            "curtailed_percent": of_need("curtailed_mw"),
            "forgone_mwh": round(hours * sum(numbers(bids, "curtailed_mw")), 9) + 0.0,
            "forgone_value": hours * sum(map(forgone_per_h, bids)),
            "won_percent": {
                name: 100 * fmean(numbers(rows, "hours_won")) / 24 for name, rows in agents.items()
            },
        }
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    if not (auction := summary.get("customer_auction")):
        return []
    first, last = (
        "none" if price is None else f"{price:,.2f} per MWh"
        for price in (auction["first_price_per_mwh"], auction["last_price_per_mwh"])
    )
    span = counted(auction["days_compared"], "day").removeprefix("1 ")
    prices = f"{first} in the first {span}, and {last} in the last" if auction["days"] > 1 else last
    warm_up = f" ({auction['warm_up_days']} of warm-up)" * bool(auction["warm_up_days"])
    lines = [
        f"Over {counted(auction['days'], 'day')}{warm_up}, the auction's mean price was {prices}.",
        f"Customers bought {auction['bought_percent']:.1f} % of their need, left "
        f"{auction['imbalance_percent']:.1f} % to real time and went without "
        f"{auction['curtailed_percent']:.1f} %.",
    ]
    if forgone_mwh := auction.get("forgone_mwh"):
        amount = f"{forgone_mwh:,.0f}" if forgone_mwh >= 100 else f"{forgone_mwh:.3g}"
        lines.append(
            f"In the run's own intervals they went without {amount} MWh, worth "
            f"{auction['forgone_value']:,.0f} at their own bids."
        )
    if idle := auction["hours_without_trade"]:
        lines.append(f"In {counted(idle, 'hour')} no bid met an offer, so there was no price.")
    return lines
