"""The utilities' prices through the day, and who among them gets the business."""

import numpy as np

from gridparley.devices.planning import PriceForecast
from gridparley.scenario.files import Study


class Utilities:
    def __init__(self, study: Study) -> None:
        utilities, price = study.scenario.utilities, study.profiles.price
        self.names = [utility.name for utility in utilities]
        self.fee_per_day = [utility.service_fee_per_day for utility in utilities]
        self._tariffs = np.column_stack([price(each.tariff_per_kwh) for each in utilities])
        self._feed_ins = np.column_stack([price(each.feed_in_per_kwh) for each in utilities])
        tariff = self._tariffs.min(axis=1)
        self.forecast = PriceForecast(
            tariff=tariff,
            feed_in=self._feed_ins.max(axis=1),
            level=float(tariff.mean()),
            value_of_lost_load=study.scenario.market.value_of_lost_load_per_kwh,
        )

    def sellers(self, step: int) -> list[str]:
        """Those with the cheapest tariff. They share the sales equally."""
        best = np.flatnonzero(self._tariffs[step] == self._tariffs[step].min())
        return [self.names[position] for position in best]

    def buyers(self, step: int) -> list[str]:
        best = np.flatnonzero(self._feed_ins[step] == self._feed_ins[step].max())
        return [self.names[position] for position in best]
