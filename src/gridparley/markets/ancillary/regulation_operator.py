"""Buys each area's regulation from what the energy and spinning reserve markets leave."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.roster import Roster
from gridparley.control.sharing import Awards
from gridparley.markets.ancillary.regulation import Auction, RegulationOffers, clear_regulation
from gridparley.markets.ancillary.regulation_limits import AwardLimit, deliverable_mw
from gridparley.tables import Rows, one_row, stack

DIRECTIONS = ("up", "down")


@dataclass(frozen=True)
class Purchase:
    """Arrays are [up or down, unit]."""

    auctions: dict[tuple[str, str], list[Auction]]
    """By area and direction."""
    awards: Awards
    offered_mw: Floats
    payment_per_h: Floats
    undeliverable_mw: Floats
    """What would have won, but for the network's limits."""

    def table(self, hours: float) -> Rows:
        return stack(
            [
                one_row(
                    area=area,
                    direction=direction,
                    auction=each.name,
                    required_mw=each.required_mw,
                    offered_mw=each.offered_mw.sum(),
                    short_mw=each.short_mw,
                    price_per_mwh=each.price_per_mwh,
                    winners=int(np.count_nonzero(each.award_mw)),
                    ramp_mw_per_min=self.awards.ramp_mw_per_min[each.award_mw > 0].sum(),
                    payment=each.payment_per_h.sum() * hours,
                )
                for (area, direction), auctions in self.auctions.items()
                for each in auctions
            ]
        )


def buy_regulation(
    roster: Roster,
    marginal_per_mwh: Floats,
    spinning_mw: Floats,
    room_mw: Floats,
    load_mw: Floats,
    limits: list[AwardLimit],
) -> Purchase:
    """`room_mw` is what energy and contracts leave, as [up, down]. `load_mw` is by area."""
    settings, ramp = roster.settings, roster.ramp_mw_per_min
    # Spinning reserve takes its part of a unit's ramp as well as of its capacity.
    minutes = max(settings.market.window_minutes, roster.system.wholesale.reserve_minutes)
    headroom_mw = roster.on_agc * np.array(
        [np.minimum(room_mw[0], minutes * ramp) - spinning_mw, room_mw[1]]
    )
    given = roster.of_machines("offer_per_mwh")
    per_mwh = np.where(np.isnan(given), np.maximum(marginal_per_mwh, 0), given)

    def clear(most_mw: Floats) -> Purchase:
        auctions, totals = {}, np.zeros((3, *room_mw.shape))
        for at, area in enumerate(settings.areas):
            for side, required_mw in enumerate((area.up_mw, area.down_mw)):
                if required_mw is None:
                    required_mw = settings.market.requirement_share * max(float(load_mw[at]), 0.0)
                offers = RegulationOffers(headroom_mw[side] * (roster.area == at), ramp, per_mwh)
                held = clear_regulation(offers, required_mw, settings.market, most_mw[side])
                auctions[area.name, DIRECTIONS[side]] = held
                for each in held:
                    totals[:, side] += [each.award_mw, each.offered_mw, each.payment_per_h]
        awards = Awards(totals[0], ramp, per_mwh, roster.fast)
        return Purchase(auctions, awards, totals[1], totals[2], np.zeros(room_mw.shape))

    free = clear(np.full(room_mw.shape, np.inf))
    if not limits:
        return free
    requirements = [
        AwardLimit(
            np.outer(np.equal(DIRECTIONS, direction), each.offered_mw > 0).astype(float),
            each.required_mw,
        )
        for (_, direction), held in free.auctions.items()
        for each in held
    ]
    limited = clear(deliverable_mw(free.offered_mw, per_mwh, requirements, limits))
    return replace(limited, undeliverable_mw=np.maximum(free.awards.mw - limited.awards.mw, 0))
