"""The wholesale operator in real time: events, the grid's limits and losses, and the dispatch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.damping import Damping
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.unmet import UnmetLimits
from gridparley.markets.wholesale.clearing import clear
from gridparley.markets.wholesale.forward import Standing
from gridparley.markets.wholesale.retreat import Retreat
from gridparley.markets.wholesale.setting import Setting
from gridparley.markets.wholesale.tangents import Tangents
from gridparley.markets.wholesale.terms import Bend, Bid, Dispatch, NetworkRows, Slot

_MOST_DAMPING = 20.0
# A shortened step may miss its end by this share, where reaching it means shedding load.
_STEP_ERROR = 0.02


class Operator:
    def __init__(self, setting: Setting) -> None:
        self.setting, system, bulk = setting, setting.system, setting.bulk
        self._system, self._bulk = system, bulk
        self.feeder_buses, self.costs = setting.feeder_buses, setting.costs
        self._first_rows = NetworkRows(np.zeros((0, len(bulk.buses))), np.zeros(0), [])
        self._rules = replace(setting.rules, slot_minutes=system.time.interval_minutes)
        self.is_slack = np.array([unit.element == "ext_grid" for unit in system.units])
        self.fixed_mw = bulk.fixed_mw
        self._previous_mw = np.full(len(system.units), np.nan)

    def at_buses(self, feeders_mw: Floats) -> Floats:
        return self.setting.at_buses(feeders_mw)

    def open(self, interval: int, standing: Standing) -> None:
        setting, system, step = self.setting, self._system, self._system.time.step(interval)
        self.standing, self.position = standing, standing.positions[0]
        self._unmet, self._damping = UnmetLimits(), Damping(most_weight=_MOST_DAMPING)
        self._retreat = Retreat(len(self._bulk.buses))
        # With more curvature, a move that passes for rest could hide a wrong price.
        tolerances = system.negotiation
        self._tangents = Tangents(1e6 * tolerances.tolerance_per_kwh / tolerances.tolerance_kw)
        profile_mva = setting.profile_mva(range(step, step + 1))
        wanted_mva = setting.native_mva(range(step, step + 1))
        forgone = standing.forgone_mw / np.where(wanted_mva.real > 0, wanted_mva.real, np.inf)
        self.step_mva = wanted_mva * (1 - forgone) - profile_mva
        """Load beyond the profile, which is all that the network knows of."""
        for event in system.events_at(interval, "load_step"):
            self.step_mva[setting.position_of[event.bus or 0]] += complex(
                event.p_mw or 0, event.q_mvar or 0
            )
        self.native_mva = profile_mva + self.step_mva
        self._mvar_per_mw = self.native_mva.imag / np.where(
            self.native_mva.real > 0, self.native_mva.real, np.inf
        )

        names = np.array([unit.name for unit in system.units])
        self.available = ~np.isin(
            names, [str(event.unit) for event in system.events_at(interval, "unit_outage")]
        )
        factor = np.ones(len(names))
        for event in system.events_at(interval, "price_spike"):
            factor[names == event.unit if event.unit else ~setting.is_load] *= event.factor or 1.0
        costs = standing.offers.marked_up(factor)
        self._offers = replace(
            costs,
            p_min_mw=costs.p_min_mw * self.available,
            p_max_mw=costs.p_max_mw * self.available,
        )
        # Reserves follow the forecast, so that they do not move with the negotiation.
        latest = standing.positions[-1]
        # An auction's volume is no forecast: what it leaves unbought may still be drawn.
        native_mw = (
            wanted_mva.real - standing.forgone_mw if system.customer_auction else latest.native_mw
        )
        self._required = setting.required_mw(native_mw + self.at_buses(latest.feeders_mw))

    def hold_back(self, mw: Floats) -> None:
        """Capacity by unit that is sold elsewhere, and so is not on offer in the open interval."""
        offers = self._offers
        self._offers = replace(offers, p_max_mw=np.maximum(offers.p_max_mw - mw, offers.p_min_mw))

    def setpoints_mva(self, dispatch: Dispatch) -> Complexes:
        """What the operator adds to each bus. The slack unit's power is the power flow's result."""
        units_mw = np.bincount(
            self.costs.bus, dispatch.energy_mw * ~self.is_slack, len(self.step_mva)
        )
        shed_mva = dispatch.shed_mw * (1 + 1j * self._mvar_per_mw)
        return np.asarray(
            units_mw + shed_mva - dispatch.curtailed_mw - self.step_mva, dtype=complex
        )

    def clear(
        self,
        fixed_mw: Floats,
        bids: Sequence[Bid],
        grid: GridFeedback | None,
        last: Dispatch | None,
    ) -> Dispatch:
        """`fixed_mw` is by bus, for feeders that do not bid. `grid` is in kW, by bus.

        Its point is that of the power flow: `setpoints_mva` and the slack unit's output, less
        the feeders' imports.
        """
        demand_mw = self.native_mva.real - self._bulk.fixed_mw + fixed_mw
        slot = Slot(
            demand_mw,
            self.native_mva.real,
            self._first_rows,
            self._required,
            [_up_to(bid, self._rules.price_cap_per_mwh) for bid in bids],
            self.fixed_mw,
        )
        if grid is None or last is None:
            return self._solve(slot)
        # The net injections of the power flow just solved, whose sum is all that the network lost.
        at_mw = grid.at_kw / 1e3 + self._bulk.fixed_mw - (self.native_mva - self.step_mva).real
        is_free = np.arange(len(at_mw)) != self.costs.bus[self.is_slack][0]
        rows = self._rows(grid, last, at_mw)
        is_held = rows.is_held[grid.room < 0]
        self._retreat.observe(
            at_mw * is_free, grid.losses is not None, bool(is_held.size and is_held.all())
        )
        if self._retreat.is_hopeless:
            return last
        dispatch = self._solve(replace(slot, network=rows))
        if shorter := self._retreat.shorter_step(dispatch.injection_mw * is_free):
            end_mw, length_mw = shorter
            pull = np.diag(is_free * self._rules.shortage_per_mwh / (_STEP_ERROR * length_mw))
            rows = replace(self._first_rows, bend=Bend(pull, end_mw))
            return self._solve(replace(slot, network=rows))
        self._unmet.count(dispatch)
        return dispatch

    def _solve(self, slot: Slot) -> Dispatch:
        # Clarabel, because HiGHS's QP solver is several times slower on this loop.
        return self._unmet.solve(
            lambda unmet: clear(
                self._offers, [slot], self._rules, self._previous_mw, unmet, "clarabel"
            )[0]
        )

    def _rows(self, grid: GridFeedback, last: Dispatch, at_mw: Floats) -> NetworkRows:
        per_mw, per_shed_mw = 1e3 * grid.per_kw, 1e3 * grid.per_kvar * self._mvar_per_mw
        per_mwh = max(float(np.abs(last.lmp_per_mwh).mean()), 1.0)
        # A dispatch without a solution tells of limits alone, and the last losses stand.
        per_mw2h = np.zeros((len(at_mw), len(at_mw)))
        if losses := grid.losses:
            per_mw2h = 1e3 * losses.curvature * per_mwh
            loss_per_shed_mw = losses.per_kvar * self._mvar_per_mw
            linear_mw = float(losses.per_kw @ at_mw + loss_per_shed_mw @ last.shed_mw)
            # The next interval starts from these losses, which saves it a round.
            self._first_rows = replace(
                self._first_rows,
                loss_per_mw=losses.per_kw,
                loss_per_shed_mw=loss_per_shed_mw,
                loss_mw=at_mw.sum() - linear_mw,
                bend=Bend(per_mw2h, at_mw),
            )
        # Shedding moves reactive power too, whose losses bend much like those of active power.
        by_shedding = per_mw2h * np.outer(self._mvar_per_mw, self._mvar_per_mw)
        by_shedding *= last.shed_mw.any()
        rows = replace(
            self._first_rows,
            bend=Bend(
                np.block([[per_mw2h, 0 * per_mw2h], [0 * per_mw2h, by_shedding]]),
                np.append(at_mw, last.shed_mw),
            ),
            per_mw=per_mw,
            limit=grid.room + per_mw @ at_mw + per_shed_mw @ last.shed_mw,
            ids=grid.limit_ids,
            per_shed_mw=per_shed_mw,
            is_voltage=grid.is_voltage,
        )
        rows = self._tangents.refined(rows, last) if losses else rows
        # Swings that no curvature explains, such as those of the feeders, are damped.
        self._damping.observe(at_mw)
        weight = self._damping.weight * per_mwh / self.costs.size_mw.mean()
        assert rows.bend
        damping = np.diag(np.repeat([weight, 0.0], len(at_mw)))
        return replace(rows, bend=replace(rows.bend, per_mw2h=rows.bend.per_mw2h + damping))

    def commit(self, dispatch: Dispatch) -> None:
        self._previous_mw = dispatch.energy_mw


def _up_to(bid: Bid, cap_per_mwh: float) -> Bid:
    """No price above the cap reaches a feeder, so it gives up nothing more there."""
    if bid.per_mwh[-1] <= cap_per_mwh:
        return bid
    prices = np.append(bid.per_mwh[bid.per_mwh < cap_per_mwh], cap_per_mwh)
    return Bid(bid.bus, prices, np.interp(prices, bid.per_mwh, bid.mw))
