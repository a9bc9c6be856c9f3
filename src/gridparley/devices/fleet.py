"""All the homes of a scenario as arrays. Powers are for one home of each group."""

import numpy as np

from gridparley.devices.curves import coefficient_table
from gridparley.devices.storage import Stores
from gridparley.scenario.files import Study


class Fleet:
    def __init__(self, study: Study) -> None:
        homes = study.scenario.homes
        self.homes = homes
        self.time = study.scenario.time
        self.count = np.array([home.count for home in homes], dtype=float)

        # Forecasts, as [step, home]. They repeat after `steps`.
        self.steps, power_kw = study.profiles.steps, study.profiles.power_kw
        self.load_kw = np.column_stack([power_kw(home.load) for home in homes])
        self.pv_kw = np.column_stack([power_kw(home.pv) for home in homes])
        self.wind_kw = np.column_stack([power_kw(home.wind) for home in homes])
        self.renewable_kw = self.pv_kw + self.wind_kw

        power_factor = np.array([home.load.power_factor if home.load else 1.0 for home in homes])
        self.kvar_per_kw = np.tan(np.arccos(power_factor))
        generators = [home.generator for home in homes]
        self.generator_kw = np.array([unit.power_kw if unit else 0.0 for unit in generators])
        self.generator_per_kwh = np.array(
            [unit.cost_per_kwh if unit else 0.0 for unit in generators]
        )
        self.sale_cost = coefficient_table([home.sale_cost for home in homes])
        self.stores = Stores(homes, self.time)

    def __len__(self) -> int:
        return len(self.homes)
