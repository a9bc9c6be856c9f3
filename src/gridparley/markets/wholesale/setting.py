"""What every stage of the wholesale market works from: network, costs, rules and load."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.wholesale.day_ahead import DcNetwork, Forecast
from gridparley.markets.wholesale.terms import Rules, UnitOffers, cost_terms
from gridparley.scenario.system import System

_NOISE_STREAM = 7919


@dataclass(frozen=True)
class BulkSystem:
    """What the operator knows of the transmission network. Arrays are by bus position."""

    buses: list[int]
    load_mva: Complexes
    load_scales: Floats
    """From the study's first midnight, so warm-up days come first. They repeat."""
    fixed_mw: Floats
    dc: DcNetwork
    branches: list[tuple[str, int]] = field(default_factory=list)
    """The table and index of each row of `dc`."""


class Setting:
    """Steps count from the run's first midnight, so those of warm-up days are negative."""

    def __init__(self, system: System, bulk: BulkSystem) -> None:
        self.system, self.bulk = system, bulk
        self.position_of = {bus: at for at, bus in enumerate(bulk.buses)}
        self.feeder_buses = np.array(
            [self.position_of[each.bus] for each in system.feeders], dtype=np.intp
        )
        wholesale, time = system.wholesale, system.time
        self._shares = np.array(
            [
                wholesale.regulation_up_share,
                wholesale.regulation_down_share,
                wholesale.spinning_share,
            ]
        )
        self.rules = Rules(
            wholesale.day_ahead_minutes,
            wholesale.reserve_minutes,
            wholesale.shortage_per_mwh,
            wholesale.reserve_shortage_per_mwh,
            wholesale.price_cap_per_mwh or np.inf,
        )
        self.slot_steps = wholesale.day_ahead_minutes // time.interval_minutes
        self.slots_per_day = time.steps_per_day // self.slot_steps
        self.first_step = -wholesale.warm_up_days * time.steps_per_day

        def of_units(key: str) -> Floats:
            return np.array([getattr(unit, key) for unit in system.units], dtype=float)

        self.names = [str(unit.name) for unit in system.units]
        self.is_load = np.array([unit.is_load for unit in system.units], dtype=bool)
        self.costs = UnitOffers(
            bus=np.array(
                [self.position_of[unit.bus] for unit in system.units if unit.bus is not None]
            ),
            p_min_mw=of_units("p_min_mw"),
            p_max_mw=of_units("p_max_mw"),
            ramp_mw_per_min=of_units("ramp_mw_per_min"),
            reserve_per_mwh=of_units("reserve_per_mwh"),
            down_per_mwh=of_units("regulation_down_per_mwh"),
            **cost_terms(system.units),
        )
        self.served_shares = np.zeros((len(system.units), len(bulk.buses)))
        """[unit, bus]: how much of the native load the unit's owner must supply."""
        self.retail_per_mwh = np.zeros(len(system.units))
        for at, unit in enumerate(system.units):
            if load := unit.serves:
                self.served_shares[at, [self.position_of[bus] for bus in load.buses]] = load.share
                self.retail_per_mwh[at] = load.rate_per_mwh
        self._noise = self._draw_noise()

    def _draw_noise(self) -> Floats:
        """By slot. A longer study begins with the same draws."""
        system, noise = self.system, self.system.wholesale.load_noise
        if noise is None:
            return np.zeros(0)
        slots = self.slot_of(system.time.step(system.time.intervals)) + self.slots_per_day
        random = np.random.default_rng([system.seed, _NOISE_STREAM])
        errors = noise.sigma * random.standard_normal(slots)
        for slot in range(1, slots):
            errors[slot] += noise.persistence * errors[slot - 1]
        return errors

    def slot_of(self, step: int) -> int:
        """Slots count from the study's first midnight."""
        return (step - self.first_step) // self.slot_steps

    def steps_of(self, slot: int) -> range:
        start = self.first_step + slot * self.slot_steps
        return range(start, start + self.slot_steps)

    def _scales(self, steps: range) -> Floats:
        at = np.arange(steps.start, steps.stop) - self.first_step
        return self.bulk.load_scales[at % len(self.bulk.load_scales)]

    def profile_mva(self, steps: range) -> Complexes:
        """The native load without its noise."""
        return self.bulk.load_mva * (self._scales(steps).sum() / len(steps))

    def native_mva(self, steps: range) -> Complexes:
        """The actual native load, without events. The steps lie in one slot."""
        if (noise := self.system.wholesale.load_noise) is None:
            return self.profile_mva(steps)
        scale = self.system.transmission.load_scale
        noisy = self._scales(steps) + scale * self._noise[self.slot_of(steps.start)]
        highest = np.inf if noise.highest is None else scale * noise.highest
        return self.bulk.load_mva * np.clip(noisy, scale * noise.lowest, highest).mean()

    def at_buses(self, feeders_mw: Floats) -> Floats:
        return np.bincount(self.feeder_buses, feeders_mw, len(self.bulk.buses)).astype(float)

    def required_mw(self, demand_mw: Floats) -> Floats:
        return self._shares * max(demand_mw.sum(), 0.0)

    def forecast(self, native_mw: Floats, feeders_mw: Floats) -> Forecast:
        demand_mw, fixed_mw = native_mw + self.at_buses(feeders_mw), self.bulk.fixed_mw
        return Forecast(demand_mw - fixed_mw, demand_mw, self.required_mw(demand_mw), fixed_mw)
