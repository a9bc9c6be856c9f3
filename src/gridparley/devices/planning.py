"""Home energy management: a look-ahead plan that tells each store what its energy is worth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices.fleet import Fleet
from gridparley.scenario.schema import Planning
from gridparley.solver import LinearProgram

# Of the price level, per hour of delay. Among equally cheap plans this picks the earliest.
_IMPATIENCE = 5e-5 * np.array([1.0, 1.4, 1.9, 0.5, 0.7])
# Of capacity. At a kink of the value function the solver's dual would be arbitrary.
_NUDGE = 1e-5
# Of capacity. A store this far from its plan is planned again at once.
_DRIFT = 0.15
# Bounds the memory of the arrays over the horizon.
_HOMES_AT_ONCE = 1000


def home_model(slots: int, efficiencies: tuple[float, ...]) -> Any:
    """One home over the horizon, in kWh per slot. Data enter as variable bounds and costs."""
    from pyomo.core import ConcreteModel, Constraint, Var

    model = ConcreteModel(name="home energy plan")
    times, stores = range(slots), range(len(efficiencies))
    for name in ("demand", "renewable", "generator", "purchase", "sale"):
        model.add_component(name, Var(times))
    for name in ("charge", "discharge", "energy", "drain", "shortfall"):
        model.add_component(name, Var(times, stores))
    model.initial = Var(stores)

    def power_balance(m: Any, t: int) -> Any:
        stored = sum(m.charge[t, s] - m.discharge[t, s] for s in stores)
        return m.renewable[t] + m.generator[t] + m.purchase[t] == m.demand[t] + m.sale[t] + stored

    def store_balance(m: Any, t: int, s: int) -> Any:
        before = m.energy[t - 1, s] if t else m.initial[s]
        gain = efficiencies[s] * m.charge[t, s] - m.discharge[t, s] / efficiencies[s]
        return m.energy[t, s] == before + gain - m.drain[t, s] + m.shortfall[t, s]

    model.power_balance = Constraint(times, rule=power_balance)
    model.store_balance = Constraint(times, stores, rule=store_balance)
    return model


@dataclass(frozen=True)
class PriceForecast:
    tariff: Floats
    feed_in: Floats
    """Both by step; they repeat."""
    level: float
    """A typical price. Small tie-breaking terms are shares of it."""
    value_of_lost_load: float


class Planner:
    """Plans at the start of each slot, and between slots for a home that has left its plan."""

    def __init__(self, fleet: Fleet, prices: PriceForecast, settings: Planning) -> None:
        self._fleet, self._prices = fleet, prices
        self.deferral_premium = settings.deferral_premium
        self._slot_steps = settings.step_minutes // fleet.time.interval_minutes
        self._slots = -(-settings.horizon_hours * 60 // settings.step_minutes)
        shape = (len(fleet), len(fleet.stores.kinds))
        self.value_per_kwh = np.zeros(shape)
        """What one more kWh in each store would save."""
        self.injection_kw = np.zeros(shape)
        """Each store's planned power for now."""
        self._expected_kwh = np.full(shape, np.inf)

        self._owned = [np.flatnonzero(row) for row in fleet.stores.capacity_kwh]
        kinds = [
            tuple(row[own]) for row, own in zip(fleet.stores.efficiency, self._owned, strict=True)
        ]
        programs = {
            kind: LinearProgram(home_model(self._slots, kind)) for kind in set(kinds) if kind
        }
        self._programs = [programs.get(kind) for kind in kinds]

    def update(self, step: int) -> None:
        """Call once for each interval, in order. `step` counts from the first midnight."""
        stores, time = self._fleet.stores, self._fleet.time
        due = (np.abs(stores.energy_kwh - self._expected_kwh) > _DRIFT * stores.capacity_kwh).any(1)
        due |= step % self._slot_steps == 0
        homes = np.flatnonzero(due & stores.capacity_kwh.any(axis=1))
        for first in range(0, len(homes), _HOMES_AT_ONCE):
            self._plan(homes[first : first + _HOMES_AT_ONCE], step)
        now = step % time.steps_per_day
        gain = np.where(self.injection_kw < 0, stores.efficiency, 1 / stores.efficiency)
        change = -self.injection_kw * gain * time.interval_h * stores.connected[now]
        start_kwh = np.where(due[:, None], stores.energy_kwh, self._expected_kwh)
        change += stores.after_weather_kwh(step) - stores.energy_kwh
        self._expected_kwh = np.clip(
            start_kwh + change - stores.drain_kwh[now], 0, stores.capacity_kwh
        )

    def _horizon(self, step: int) -> tuple[Ints, Ints]:
        """The horizon's steps, and where each slot starts. The first may be short."""
        edges = np.arange(self._slots + 1) * self._slot_steps - step % self._slot_steps
        return step + np.arange(edges[-1]), np.maximum(edges[:-1], 0)

    def _plan(self, homes: Ints, step: int) -> None:
        fleet, stores, prices = self._fleet, self._fleet.stores, self._prices
        hours = fleet.time.interval_h
        steps, starts = self._horizon(step)
        lengths = np.diff(starts, append=len(steps))
        of_day = steps % fleet.time.steps_per_day

        # A store that is away until the next plan has no use for this one.
        present = stores.connected[of_day[: lengths[0]]].sum(axis=(0, 2))[homes] > 0
        self.injection_kw[homes[~present]] = 0
        if not (homes := homes[present]).size:
            return

        def total(repeating: Any) -> Floats:
            return np.add.reduceat(repeating[steps % len(repeating)], starts, dtype=float)

        # Arrays are [slot, home], or [slot, home, kind].
        drain_kwh = np.stack([stores.expected_drain_kwh(steps, home) for home in homes], axis=1)
        used_kwh, capacity = drain_kwh.cumsum(axis=0), stores.capacity_kwh[homes]
        # A need that falls inside a slot, less what is used after it, binds at the slot's end.
        needed_kwh = np.maximum.reduceat(stores.floor_kwh[:, homes][of_day] + used_kwh, starts)
        floor_kwh = np.clip(needed_kwh - used_kwh[starts + lengths - 1], 0, capacity)
        drain_kwh = np.add.reduceat(drain_kwh, starts)
        connected_h = total(stores.connected[:, homes]) * hours
        tariff, feed_in = total(prices.tariff) / lengths, total(prices.feed_in) / lengths
        delay = prices.level * _IMPATIENCE[: len(stores.kinds)] * (starts * hours)[:, None, None]
        # Energy left at the end is worth a little less than buying it at the best time.
        left_over = np.zeros_like(floor_kwh)
        left_over[-1] = -0.9 * stores.efficiency[homes] * tariff.min()
        initial = np.minimum(stores.energy_kwh[homes] + _NUDGE * capacity, (1 - _NUDGE) * capacity)
        demand_kwh = total(fleet.load_kw[:, homes]) * hours
        cost = {
            "purchase": tariff[:, None],
            "sale": fleet.sale_cost[1, homes] - feed_in[:, None],
            "generator": fleet.generator_per_kwh[None, homes],
            "charge": delay,
            "discharge": delay + stores.wear_per_kwh[homes],
            "energy": left_over,
            "shortfall": prices.value_of_lost_load - delay,
        }
        lower = {"demand": demand_kwh, "drain": drain_kwh, "energy": floor_kwh}
        upper = {
            "demand": demand_kwh,
            "renewable": total(fleet.renewable_kw[:, homes]) * hours,
            "generator": fleet.generator_kw[homes] * lengths[:, None] * hours,
            "charge": stores.charge_kw[homes] * connected_h,
            "discharge": stores.discharge_kw[homes] * connected_h,
            "energy": capacity[None],
            # What the weather gives need not fit.
            "drain": np.maximum(drain_kwh, 0),
        }
        cost = {name: values / prices.level for name, values in cost.items()}
        for at, home in enumerate(homes.tolist()):
            owned, program = self._owned[home], self._programs[home]
            assert program
            start = {"initial": initial[at, owned]}
            plan = program.minimise(
                _of_home(cost, at, owned),
                _of_home(lower, at, owned) | start,
                _of_home(upper, at, owned) | start,
            )
            first_kwh = plan.values["discharge"][0] - plan.values["charge"][0]
            self.injection_kw[home, owned] = first_kwh / np.maximum(
                connected_h[0, at, owned], hours
            )
            self.value_per_kwh[home, owned] = -plan.reduced_costs["initial"] * prices.level


def _of_home(by_name: dict[str, Floats], at: int, owned: Ints) -> dict[str, Floats]:
    """An axis of homes with one entry holds for all."""
    own = {name: values[:, min(at, values.shape[1] - 1)] for name, values in by_name.items()}
    return {name: values[:, owned] if values.ndim == 2 else values for name, values in own.items()}
