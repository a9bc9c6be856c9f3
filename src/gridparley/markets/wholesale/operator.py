"""The wholesale operator through a run: offers, events, the day-ahead schedule and real time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.unmet import UnmetLimits
from gridparley.markets.wholesale.clearing import (
    Bend,
    Bid,
    Dispatch,
    NetworkRows,
    Rules,
    Slot,
    UnitOffers,
    clear,
)
from gridparley.markets.wholesale.day_ahead import DcNetwork, Forecast, clear_day_ahead
from gridparley.scenario.system import System


@dataclass(frozen=True)
class BulkSystem:
    """What the operator knows of the transmission network. Arrays are by bus position."""

    buses: list[int]
    load_mva: Complexes
    load_scales: Floats
    fixed_mw: Floats
    dc: DcNetwork


@dataclass(frozen=True)
class Position:
    """What was bought and sold a day ahead for one slot."""

    dispatch: Dispatch
    native_mw: Floats
    feeders_mw: Floats


class Operator:
    def __init__(self, system: System, bulk: BulkSystem) -> None:
        self._system, self._bulk = system, bulk
        self._position_of = {bus: at for at, bus in enumerate(bulk.buses)}
        self.feeder_buses = np.array(
            [self._position_of[each.bus] for each in system.feeders], dtype=np.intp
        )
        self._first_rows = NetworkRows(np.zeros((0, len(bulk.buses))), np.zeros(0), [])
        settings = system.wholesale
        self._shares = np.array(
            [settings.regulation_up_share, settings.regulation_down_share, settings.spinning_share]
        )
        self._rules = Rules(
            system.time.interval_minutes,
            settings.reserve_minutes,
            settings.shortage_per_mwh,
            settings.reserve_shortage_per_mwh,
        )

        def of_units(key: str) -> Floats:
            return np.array([getattr(unit, key) for unit in system.units], dtype=float)

        self.costs = UnitOffers(
            bus=np.array(
                [self._position_of[unit.bus] for unit in system.units if unit.bus is not None]
            ),
            p_min_mw=of_units("p_min_mw"),
            p_max_mw=of_units("p_max_mw"),
            per_mwh=of_units("cost_per_mwh"),
            per_mw2h=of_units("cost_per_mw2h"),
            ramp_mw_per_min=of_units("ramp_mw_per_min"),
            reserve_per_mwh=of_units("reserve_per_mwh"),
            down_per_mwh=of_units("regulation_down_per_mwh"),
        )
        self.is_slack = np.array([unit.element == "ext_grid" for unit in system.units])
        self.fixed_mw = bulk.fixed_mw
        self._slot_steps = settings.day_ahead_minutes // system.time.interval_minutes
        self._positions: dict[int, Position] = {}
        self._previous_mw = np.full(len(system.units), np.nan)
        self._day_ahead_mw: Floats | None = None

    def at_buses(self, feeders_mw: Floats) -> Floats:
        return np.bincount(self.feeder_buses, feeders_mw, len(self._bulk.buses)).astype(float)

    def _native_mva(self, steps: range) -> Complexes:
        return self._bulk.load_mva * self._bulk.load_scales.take(steps, mode="wrap").mean()

    def plan_day(self, step: int, feeders_mw: Callable[[range], Floats]) -> Floats:
        """Clear the day that `step` lies in. Returns prices as [step of that day, bus].

        Events are not foreseen. `feeders_mw` forecasts each feeder's import over some steps.
        """
        per_day = self._system.time.steps_per_day
        starts = range(step - step % per_day, step - step % per_day + per_day, self._slot_steps)
        spans = [range(start, start + self._slot_steps) for start in starts]
        native, feeders = (
            [self._native_mva(span).real for span in spans],
            list(map(feeders_mw, spans)),
        )
        forecasts = []
        for native_mw, imports_mw in zip(native, feeders, strict=True):
            demand_mw = native_mw + self.at_buses(imports_mw)
            forecasts.append(
                Forecast(
                    demand_mw - self._bulk.fixed_mw,
                    demand_mw,
                    self._required_mw(demand_mw),
                    self.fixed_mw,
                )
            )
        rules = replace(self._rules, slot_minutes=self._system.wholesale.day_ahead_minutes)
        dispatches = clear_day_ahead(
            self.costs, forecasts, self._bulk.dc, rules, self._day_ahead_mw
        )
        self._day_ahead_mw = dispatches[-1].energy_mw
        self._positions = dict(zip(starts, map(Position, dispatches, native, feeders), strict=True))
        return np.repeat([each.lmp_per_mwh for each in dispatches], self._slot_steps, axis=0)

    def _required_mw(self, demand_mw: Floats) -> Floats:
        return self._shares * max(demand_mw.sum(), 0.0)

    def open(self, interval: int) -> None:
        system, step = self._system, self._system.time.step(interval)
        self.position = self._positions[step - step % self._slot_steps]
        self._unmet = UnmetLimits()
        self.step_mva = np.zeros(len(self._bulk.buses), dtype=complex)
        """Load that events add."""
        for event in system.events_at(interval, "load_step"):
            self.step_mva[self._position_of[event.bus or 0]] += complex(
                event.p_mw or 0, event.q_mvar or 0
            )
        self.native_mva = self._native_mva(range(step, step + 1)) + self.step_mva
        self._mvar_per_mw = self.native_mva.imag / np.where(
            self.native_mva.real > 0, self.native_mva.real, np.inf
        )

        names = np.array([unit.name for unit in system.units])
        self.available = ~np.isin(
            names, [str(event.unit) for event in system.events_at(interval, "unit_outage")]
        )
        factor = np.ones(len(names))
        for event in system.events_at(interval, "price_spike"):
            factor[names == event.unit if event.unit else slice(None)] *= event.factor or 1.0
        costs = self.costs
        self._offers = replace(
            costs,
            p_min_mw=costs.p_min_mw * self.available,
            p_max_mw=costs.p_max_mw * self.available,
            per_mwh=costs.per_mwh * factor,
            per_mw2h=costs.per_mw2h * factor,
        )
        # Reserves follow the forecast, so that they do not move with the negotiation.
        self._required = self._required_mw(
            self.position.native_mw + self.at_buses(self.position.feeders_mw)
        )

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
            self._rows(grid, last),
            self._required,
            bids,
            self.fixed_mw,
        )
        # Clarabel, because HiGHS's QP solver is several times slower on this loop.
        dispatch = self._unmet.solve(
            lambda unmet: clear(
                self._offers, [slot], self._rules, self._previous_mw, unmet, "clarabel"
            )[0]
        )
        self._unmet.count(dispatch)
        return dispatch

    def _rows(self, grid: GridFeedback | None, last: Dispatch | None) -> NetworkRows:
        if grid is None or grid.losses is None or last is None:
            return self._first_rows
        # The net injections of the power flow just solved, whose sum is all that the network lost.
        at_mw = grid.at_kw / 1e3 + self._bulk.fixed_mw - (self.native_mva - self.step_mva).real
        losses, losses_mw = grid.losses, at_mw.sum()
        per_mw, per_shed_mw = 1e3 * grid.per_kw, 1e3 * grid.per_kvar * self._mvar_per_mw
        loss_per_shed_mw = losses.per_kvar * self._mvar_per_mw
        per_mw2h = 1e3 * losses.curvature * max(float(np.abs(last.lmp_per_mwh).mean()), 1.0)
        # Shedding moves reactive power too, whose losses bend much like those of active power.
        by_shedding = per_mw2h * np.outer(self._mvar_per_mw, self._mvar_per_mw)
        # The next interval starts from these losses, which saves it a round.
        self._first_rows = replace(
            self._first_rows,
            loss_per_mw=losses.per_kw,
            loss_per_shed_mw=loss_per_shed_mw,
            loss_mw=losses_mw - float(losses.per_kw @ at_mw + loss_per_shed_mw @ last.shed_mw),
            injection_bend=Bend(per_mw2h, at_mw),
        )
        return replace(
            self._first_rows,
            per_mw=per_mw,
            limit=grid.room + per_mw @ at_mw + per_shed_mw @ last.shed_mw,
            ids=grid.limit_ids,
            per_shed_mw=per_shed_mw,
            shed_bend=Bend(by_shedding, last.shed_mw) if last.shed_mw.any() else None,
        )

    def commit(self, dispatch: Dispatch) -> None:
        self._previous_mw = dispatch.energy_mw
