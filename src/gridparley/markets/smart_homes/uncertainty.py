"""What may come: scenarios of price and weather that share their first slot."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.reduction import forward_selection
from gridparley.markets.smart_homes.options import SmartHomeOptions

# A Cauchy error has no mean unless it is cut off. This is in units of its scale.
_MOST_PRICE_ERROR = 10.0
# The forecast is this share of the clearest sky.
_MEAN_CLEARNESS = 0.9


@dataclass(frozen=True)
class Futures:
    """Series are [scenario, slot]."""

    price_per_kwh: Floats
    outdoor_c: Floats
    irradiance_kw_per_m2: Floats
    probabilities: Floats

    @classmethod
    def certain(cls, price_per_kwh: Floats, outdoor_c: Floats, irradiance: Floats) -> "Futures":
        return cls(price_per_kwh[None], outdoor_c[None], irradiance[None], np.ones(1))

    @property
    def slots(self) -> int:
        return int(self.price_per_kwh.shape[1])

    @property
    def series(self) -> Floats:
        return np.array([self.price_per_kwh, self.outdoor_c, self.irradiance_kw_per_m2])


def sample(forecast: Futures, options: SmartHomeOptions, rng: np.random.Generator) -> Futures:
    """Errors are independent from slot to slot. The first slot is measured, and has none."""
    shape = (options.samples, forecast.slots)
    cauchy = np.tan(rng.uniform(-1, 1, shape) * np.arctan(_MOST_PRICE_ERROR))
    price = np.maximum(forecast.price_per_kwh + options.price_error_per_kwh * cauchy, 0)
    outdoor_c = forecast.outdoor_c + options.outdoor_error_c * rng.standard_normal(shape)
    clearness = np.full(shape, _MEAN_CLEARNESS)
    if options.irradiance_error > 1e-9:
        size = (1 / _MEAN_CLEARNESS - 1) / options.irradiance_error**2 - 1
        clearness = rng.beta(size * _MEAN_CLEARNESS, size * (1 - _MEAN_CLEARNESS), shape)
    sun = forecast.irradiance_kw_per_m2 * clearness / _MEAN_CLEARNESS
    for drawn, known in zip((price, outdoor_c, sun), forecast.series, strict=True):
        drawn[:, 0] = known[0, 0]
    return Futures(price, outdoor_c, sun, np.full(options.samples, 1 / options.samples))


def reduced(samples: Futures, keep: int) -> Futures:
    """Each series counts in units of its error's standard deviation."""
    series = samples.series
    errors = series - series.mean(axis=1, keepdims=True)
    scaled = errors / np.maximum(errors.std(axis=(1, 2), keepdims=True), 1e-9)
    kept, probabilities = forward_selection(np.hstack(list(scaled)), samples.probabilities, keep)
    # The model has `keep` branches, so where fewer would do they are repeated.
    branches = np.arange(keep) % len(kept)
    price, outdoor_c, sun = series[:, kept[branches]]
    return Futures(price, outdoor_c, sun, (probabilities / np.bincount(branches))[branches])


def futures_of(forecast: Futures, options: SmartHomeOptions, seed: int, step: int) -> Futures:
    """A lone scenario is the forecast itself."""
    if options.scenarios == 1:
        return forecast
    rng = np.random.default_rng([seed, step])
    return reduced(sample(forecast, options, rng), options.scenarios)
