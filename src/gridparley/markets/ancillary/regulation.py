"""The regulation auctions of one control area, in one direction. Arrays are by seller."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.scenario.regulation import RegulationMarket

# Marginal costs come from a solver, so those that are equal differ in their last digits.
TIE_PER_MWH = 1e-3
_NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True)
class RegulationOffers:
    headroom_mw: Floats
    ramp_mw_per_min: Floats
    per_mwh: Floats


@dataclass(frozen=True)
class Auction:
    name: str
    required_mw: float
    offered_mw: Floats
    award_mw: Floats
    price_per_mwh: float
    """The dearest accepted offer; NaN if none was."""
    payment_per_h: Floats

    @property
    def short_mw(self) -> float:
        short_mw = self.required_mw - float(self.award_mw.sum())
        return short_mw if short_mw > _NEGLIGIBLE_MW else 0.0


def clear_regulation(
    offers: RegulationOffers,
    required_mw: float,
    rules: RegulationMarket,
    most_mw: Floats | float = np.inf,
) -> list[Auction]:
    """One auction, or a fast and a slow one under the response-based design.

    `most_mw` is what the network lets each seller win.
    """
    fast = offers.ramp_mw_per_min >= rules.fast_mw_per_min

    def auction(name: str, admitted: Bools, minutes: float, wanted_mw: float) -> Auction:
        offered_mw = np.clip(offers.headroom_mw, 0, minutes * offers.ramp_mw_per_min * admitted)
        award_mw = _cheapest_first(np.minimum(offered_mw, most_mw), offers.per_mwh, wanted_mw)
        won = award_mw > 0
        price = float(offers.per_mwh[won].max()) if won.any() else np.nan
        as_offered = ~won | (~fast & (rules.design == "price-based"))
        paid_per_mwh = np.where(as_offered, offers.per_mwh, price)
        return Auction(name, wanted_mw, offered_mw, award_mw, price, paid_per_mwh * award_mw)

    if rules.design == "response-based":
        return [
            auction("fast", fast, rules.fast_window_minutes, required_mw / 2),
            auction("slow", ~fast, rules.window_minutes, required_mw / 2),
        ]
    return [auction("all", np.ones_like(fast), rules.window_minutes, required_mw)]


def _cheapest_first(offered_mw: Floats, per_mwh: Floats, wanted_mw: float) -> Floats:
    """Equal offers share in proportion to their size."""
    award_mw, waiting = np.zeros(len(offered_mw)), offered_mw > _NEGLIGIBLE_MW
    while waiting.any() and wanted_mw > _NEGLIGIBLE_MW:
        tied = waiting & (per_mwh <= per_mwh[waiting].min() + TIE_PER_MWH)
        award_mw[tied] = offered_mw[tied] * min(wanted_mw / offered_mw[tied].sum(), 1.0)
        wanted_mw -= award_mw[tied].sum()
        waiting &= ~tied
    return award_mw
