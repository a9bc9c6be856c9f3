"""The strategies that mark up their intercept, and judge each bid against the best response."""

from abc import abstractmethod
from typing import Any, get_args

import numpy as np

from gridparley.markets.strategies.dbn.equilibrium import equilibrium_among
from gridparley.markets.strategies.dbn.network import Belief, Networks, Slice
from gridparley.markets.strategies.dbn.options import DbnOptions, ResponseOptions
from gridparley.markets.strategies.dbn.pool import SupplyCurve, energy_offers
from gridparley.markets.strategies.dbn.residual import (
    ResidualDemand,
    Response,
    profit_per_h,
)
from gridparley.markets.strategies.strategy import Call, Offer, Outcome, Plant, Stage, Strategy
from gridparley.scenario.checks import Findings
from gridparley.scenario.system import System

_UNKNOWN = Slice(np.nan, np.nan, np.nan, np.nan)


class _Responder(Strategy):
    Options = ResponseOptions

    @classmethod
    def check(cls, plant: Plant, options: Any, system: System) -> Findings:
        if system.wholesale.price_cap_per_mwh is None:
            yield (
                "wholesale.price_cap_per_mwh",
                "is missing. Without a cap a pivotal unit has no best bid. Set one, such as 100.",
            )
        if plant.cost_steps:
            yield (
                "units",
                f"'{plant.name}' has a piecewise-linear cost, so no markup can choose its output. "
                "Give it a cost_per_mwh and a cost_per_mw2h instead, or another strategy.",
            )
        elif plant.cost_per_mw2h <= 0:
            yield (
                "units",
                f"'{plant.name}' has a flat marginal cost, so no markup can choose its output. "
                "Give it a cost_per_mw2h above zero, or another strategy.",
            )

    def learn(self, outcome: Outcome) -> dict[str, float]:
        curve, best = self._respond(outcome)
        seen = Slice(outcome.demand_mw, *curve.line(self.plant.p_max_mw), best.markup_per_mwh)
        earned_per_h = profit_per_h(self.plant, outcome.mw, outcome.price_per_mwh)
        return {
            "best_markup_per_mwh": best.markup_per_mwh,
            "best_profit_per_h": best.profit_per_h,
            "regret_per_h": best.profit_per_h - earned_per_h,
            "residual_slope_per_mw2h": seen.slope_per_mw2h,
            "residual_intercept_per_mwh": seen.intercept_per_mwh,
        } | self._remember(outcome.slot, seen)

    @abstractmethod
    def _remember(self, slot: int, seen: Slice) -> dict[str, float]:
        """Returns further columns."""

    def _respond(self, outcome: Outcome) -> tuple[ResidualDemand, Response]:
        market, plant, cap_per_mwh = outcome.market, self.plant, outcome.price_cap_per_mwh
        assert market is not None
        if not (market.congested or self.options.always_probe):
            supply, own = SupplyCurve(*market.supply()), energy_offers([plant], [outcome.offer])
            curve = ResidualDemand.in_pool(supply.without(own), outcome.demand_mw, cap_per_mwh)
            best = curve.best_response(plant)
            # A ramp or reserves may keep the market off the public curve, and the response may
            # fill a line.
            if curve.passes(outcome.mw, outcome.price_per_mwh) and curve.passes(
                best.mw, market.price_at(best.mw)
            ):
                return curve, best
        sold = (outcome.mw, outcome.price_per_mwh)
        curve = ResidualDemand.probed(market.price_at, plant, sold, cap_per_mwh)
        return curve, curve.best_response(plant)


class Persistence(_Responder):
    """Bids what would have been best in the slot before, or in this slot a day before."""

    def __init__(self, plant: Plant, options: Any, random: np.random.Generator) -> None:
        super().__init__(plant, options, random)
        self._best_per_mwh: dict[int, float] = {}
        self._slots_per_day = 1

    def offer(self, call: Call) -> list[Offer]:
        self._slots_per_day = call.slots_per_day
        back = 1 if call.stage == "hour_ahead" else call.slots_per_day
        return [
            Offer(markup_per_mwh=self._best_per_mwh.get(slot - back, 0.0)) for slot in call.slots
        ]

    def _remember(self, slot: int, seen: Slice) -> dict[str, float]:
        self._best_per_mwh[slot] = seen.markup_per_mwh
        self._best_per_mwh.pop(slot - self._slots_per_day, None)
        return {}


class Dbn(_Responder):
    """Learns its best markup with a dynamic Bayesian network."""

    Options = DbnOptions

    def __init__(self, plant: Plant, options: Any, random: np.random.Generator) -> None:
        super().__init__(plant, options, random)
        self._networks: Networks | None = None
        self._beliefs: dict[Stage, dict[int, Belief]] = {stage: {} for stage in get_args(Stage)}

    def offer(self, call: Call) -> list[Offer]:
        self._networks = self._networks or Networks(self.options, call.slots_per_day)
        offers = []
        for slot in call.slots:
            belief = self._networks.of(call.stage, slot).believe(
                self.options.particles, self.random
            )
            self._beliefs[call.stage][slot] = belief
            markup_per_mwh = belief.expected.markup_per_mwh if belief.expected else 0.0
            offers.append(Offer(markup_per_mwh=max(markup_per_mwh, 0.0)))
        return offers

    def _remember(self, slot: int, seen: Slice) -> dict[str, float]:
        assert self._networks is not None
        self._networks.observe(slot, seen)
        fits, unsettled_fits = self._networks.count_fits()
        columns: dict[str, float] = {"fits": fits, "unsettled_fits": unsettled_fits}
        for stage, beliefs in self._beliefs.items():
            belief = beliefs.pop(slot, None)
            expected = (belief and belief.expected) or _UNKNOWN
            columns |= {
                f"{stage}_learned": float(belief.basis == "network") if belief else np.nan,
                f"{stage}_out_of_range": float(belief.basis == "out of range")
                if belief
                else np.nan,
                f"{stage}_expected_demand_mw": expected.demand_mw,
                f"{stage}_expected_slope_per_mw2h": expected.slope_per_mw2h,
                f"{stage}_expected_intercept_per_mwh": expected.intercept_per_mwh,
                f"{stage}_markup_sd_per_mwh": belief.markup_sd_per_mwh if belief else np.nan,
            }
        return columns


class Nash(_Responder):
    """Knows every cost, and bids the pool's equilibrium at the operator's forecast."""

    full_information = True

    def __init__(self, plant: Plant, options: Any, random: np.random.Generator) -> None:
        super().__init__(plant, options, random)
        self._settled: dict[int, bool] = {}

    def offer(self, call: Call) -> list[Offer]:
        insight, offers = call.insight, []
        assert insight is not None
        for slot, demand_mw, standing in zip(
            call.slots, call.demand_mw, insight.offers, strict=True
        ):
            found = equilibrium_among(
                tuple(insight.informed),
                tuple(insight.plants),
                tuple(standing),
                float(demand_mw),
                call.price_cap_per_mwh,
            )
            self._settled[slot] = found.settled and self._settled.get(slot, True)
            offers.append(Offer(markup_per_mwh=float(found.markups_per_mwh[insight.own])))
        return offers

    def _remember(self, slot: int, seen: Slice) -> dict[str, float]:
        return {"equilibrium_settled": float(self._settled.pop(slot))}
