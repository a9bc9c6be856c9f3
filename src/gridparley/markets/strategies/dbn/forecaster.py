"""The operator's load forecast: the demand node of the generators' networks, on its own."""

from gridparley.markets.strategies.dbn.network import Networks, Slice
from gridparley.markets.strategies.dbn.options import DbnOptions
from gridparley.markets.strategies.strategy import Stage


class LoadForecaster:
    def __init__(self, slots_per_day: int) -> None:
        self._networks = Networks(DbnOptions(), slots_per_day, nodes=1)

    def observe(self, slot: int, load_mw: float) -> None:
        self._networks.observe(slot, Slice(load_mw, 0.0, 0.0, 0.0))

    def predict(self, slot: int, stage: Stage) -> float | None:
        """None until it has seen the slot before, or this slot of the day before."""
        expected = self._networks.of(stage, slot).believe().expected
        return max(expected.demand_mw, 0.0) if expected else None
