"""All the homes of a scenario as arrays. Powers are for one home of each group."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import coefficient_table
from gridparley.devices.storage import Stores
from gridparley.scenario.files import Study
from gridparley.scenario.schema import Load, Renewable


class Fleet:
    def __init__(self, study: Study) -> None:
        homes = study.scenario.homes
        self.homes = homes
        self.time = study.scenario.time
        self.count = np.array([home.count for home in homes], dtype=float)

        def daily_kw(devices: list[Load | None] | list[Renewable | None]) -> Floats:
            series = study.profiles.series
            return np.column_stack(
                [each.peak_kw * series(each.profile) if each else series(0.0) for each in devices]
            )

        # Forecasts, as [step of the day, home].
        self.load_kw = daily_kw([home.load for home in homes])
        self.pv_kw = daily_kw([home.pv for home in homes])
        self.wind_kw = daily_kw([home.wind for home in homes])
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
