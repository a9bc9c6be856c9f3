"""All the homes of a scenario as arrays. Powers are for one home of each group."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import coefficient_table
from gridparley.devices.reactive import kvar_per_kw_at
from gridparley.devices.storage import Stores
from gridparley.devices.thermal_stores import ThermalStores
from gridparley.scenario.clock import MINUTES_PER_DAY, parse_clock
from gridparley.scenario.files import Study
from gridparley.scenario.thermal import Appliance


class Fleet:
    def __init__(self, study: Study) -> None:
        homes = study.scenario.homes
        self.homes = homes
        self.time = study.scenario.time
        self.count = np.array([home.count for home in homes], dtype=float)

        # Forecasts, as [step, home]. They repeat after `steps`.
        self.steps, power_kw = study.profiles.steps, study.profiles.power_kw
        self.load_kw = np.column_stack([power_kw(home.load) for home in homes])
        for at, home in enumerate(homes):
            for appliance in home.appliances:
                self.load_kw[:, at] += np.resize(
                    earliest_run_kw(appliance, self.time.interval_minutes), self.steps
                )
        self.pv_kw = np.column_stack([power_kw(home.pv) for home in homes])
        self.wind_kw = np.column_stack([power_kw(home.wind) for home in homes])
        self.renewable_kw = self.pv_kw + self.wind_kw

        power_factor = np.array([home.load.power_factor if home.load else 1.0 for home in homes])
        self.kvar_per_kw = kvar_per_kw_at(power_factor)
        generators = [home.generator for home in homes]
        self.generator_kw = np.array([unit.power_kw if unit else 0.0 for unit in generators])
        self.generator_per_kwh = np.array(
            [unit.cost_per_kwh if unit else 0.0 for unit in generators]
        )
        self.sale_cost = coefficient_table([home.sale_cost for home in homes])
        self.sells_freely = ~self.sale_cost[1:].any(axis=0)
        is_thermal = any(home.hvac or home.water_heater for home in homes)
        self.stores = Stores(homes, self.time, ThermalStores(study) if is_thermal else None)

    def __len__(self) -> int:
        return len(self.homes)


def earliest_run_kw(appliance: Appliance, interval_minutes: int) -> Floats:
    """These homes cannot plan an unbroken run, so it starts as soon as it may."""
    running = (np.arange(MINUTES_PER_DAY) - parse_clock(appliance.earliest)) % MINUTES_PER_DAY
    return appliance.power_kw * (running < appliance.minutes).reshape(-1, interval_minutes).mean(
        axis=1
    )
