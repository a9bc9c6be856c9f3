"""The scenario's groups of homes: their houses, their weather and their fixed load."""

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.devices.reactive import kvar_per_kw_at
from gridparley.markets.retail.houses import Houses, Outlook, State
from gridparley.markets.retail.options import RetailOptions
from gridparley.scenario.files import Study
from gridparley.scenario.schema import Scenario

HVAC_KVA_PER_KW = np.complex128(1, kvar_per_kw_at(0.95))
# Streams of random numbers, kept apart by their place in the seed.
HOUSES, PROBES, EPISODES, ERRORS = range(4)


def draw_houses(scenario: Scenario, options: RetailOptions) -> tuple[Houses, State]:
    """The houses and their state at the start, which depend on the scenario's seed alone."""
    rng = np.random.default_rng([scenario.seed, HOUSES])
    houses = Houses.draw(scenario.homes, options, rng)
    return houses, houses.initial_state(rng)


class Customers:
    """Powers are totals of a group. Profiles are by step and group."""

    def __init__(self, study: Study, options: RetailOptions) -> None:
        scenario, power_kw = study.scenario, study.profiles.power_kw
        assert scenario.weather
        self.homes = homes = scenario.homes
        self._seed, self._minutes = scenario.seed, scenario.time.interval_minutes
        self.houses, self.initial_state = draw_houses(scenario, options)
        self._groups, self._first_houses = np.unique(self.houses.group, return_index=True)

        self._weather = study.profiles.weather(scenario.weather)
        self._load_kw = np.column_stack([home.count * power_kw(home.load) for home in homes])
        self._pv_kw = np.column_stack([home.count * power_kw(home.pv) for home in homes])
        power_factor = np.array([home.load.power_factor if home.load else 1.0 for home in homes])
        self.load_kva_per_kw = 1 + 1j * kvar_per_kw_at(power_factor)

    def by_group(self, values: Floats) -> Floats:
        """Sums over the last axis, which is the house."""
        sums = np.zeros((*values.shape[:-1], len(self.homes)))
        sums[..., self._groups] = np.add.reduceat(values, self._first_houses, axis=-1)
        return sums

    def outlook(self, steps: range) -> Outlook:
        outdoor_c, sun = (each.take(steps, mode="wrap") for each in self._weather)
        return Outlook(outdoor_c, sun, self._minutes)

    def load_and_pv_kw(self, steps: range) -> tuple[Floats, Floats]:
        return self._load_kw.take(steps, 0, mode="wrap"), self._pv_kw.take(steps, 0, mode="wrap")

    def actual_load_and_pv_kw(self, step: int) -> tuple[Floats, Floats]:
        """With their forecast errors, which depend on the seed and the step alone."""
        white = np.random.default_rng([self._seed, ERRORS, step]).normal(size=(2, len(self.homes)))
        factors = np.clip(1 + white * [home.forecast_error for home in self.homes], 0, 2)
        (load_kw,), (pv_kw,) = self.load_and_pv_kw(range(step, step + 1))
        return load_kw * factors[0], pv_kw * factors[1]

    def injection_kva(self, hvac_kw: Floats, load_kw: Floats, pv_kw: Floats) -> Complexes:
        return pv_kw - self.load_kva_per_kw * load_kw - HVAC_KVA_PER_KW * hvac_kw

    def forecast_kw(self, steps: range) -> float:
        """The mean net demand of all, before any price is known."""
        (load_kw, pv_kw), outlook = self.load_and_pv_kw(steps), self.outlook(steps)
        hvac_kw = self.houses.steady_kw(outlook.outdoor_c.mean(), outlook.sun_kw_per_m2.mean())
        return float(hvac_kw.sum() + (load_kw - pv_kw).sum(axis=1).mean())
