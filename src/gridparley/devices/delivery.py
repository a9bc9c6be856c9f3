"""What homes really do: forecasts miss, and each home re-dispatches to keep its word."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.fleet import Fleet
from gridparley.devices.offers import Offers
from gridparley.scenario import schema

_SAMPLES = 60
_NOISE_KW = 1e-7


@dataclass(frozen=True)
class Delivery:
    """Means over the interval, for one home of each group. Injection is positive."""

    net_kw: Floats
    load_kw: Floats
    pv_kw: Floats
    wind_kw: Floats
    generator_kw: Floats
    stores_kw: Floats
    curtailed_kw: Floats
    curtailed_surplus_kw: Floats
    """The part of `curtailed_kw` that is due to a forecast surplus."""
    shed_kw: Floats
    missed_charging_kw: Floats
    """The part of `shed_kw` that is charging left undone although a deadline needed it."""
    cycled_kw: Floats | float = 0.0
    """What each store both discharged and charged, which `stores_kw` nets out."""
    own_kw: Floats | None = None
    """By device, for the users' own."""

    @property
    def discharge_kw(self) -> Floats:
        return np.maximum(self.stores_kw, 0) + self.cycled_kw

    def with_regulation(self, battery_kw: Floats) -> "Delivery":
        """`battery_kw` is what each battery added, as [step, home]."""
        stores_kw, cycled_kw = self.stores_kw.copy(), np.zeros_like(self.stores_kw)
        actual_kw = stores_kw[:, 0] + battery_kw
        stores_kw[:, 0] = actual_kw.mean(axis=0)
        cycled_kw[:, 0] = np.maximum(actual_kw, 0).mean(axis=0) - np.maximum(stores_kw[:, 0], 0)
        net_kw = self.net_kw + battery_kw.mean(axis=0)
        return replace(self, net_kw=net_kw, stores_kw=stores_kw, cycled_kw=cycled_kw)


class Deliverer:
    def __init__(self, fleet: Fleet, settings: schema.Delivery, seed: int) -> None:
        self._fleet, self._seed = fleet, seed
        self._exports_surplus = settings.forecast_surplus == "export"
        self._deviation = np.array([home.forecast_error for home in fleet.homes])
        time_s = np.arange(_SAMPLES) * fleet.time.interval_minutes * 60 / _SAMPLES
        # A first-order Gauss-Markov process of unit variance, as a matrix on white noise.
        decay = np.exp(-time_s[1] / settings.error_correlation_s)
        lags = np.arange(_SAMPLES)[:, None] - np.arange(_SAMPLES)
        self._colouring = np.tril(decay ** np.abs(lags))
        self._colouring[:, 1:] *= np.sqrt(1 - decay**2)
        refresh = (time_s + 1e-9) // settings.refresh_s
        self._last_refresh = np.searchsorted(refresh, refresh)

    def _actual_kw(self, step: int) -> Floats:
        """Load, PV and wind as [device, sample, home]. A step's errors depend on the seed alone."""
        fleet = self._fleet
        white = np.random.default_rng([self._seed, step]).standard_normal((len(fleet), 3, _SAMPLES))
        error = self._colouring @ white.transpose(1, 2, 0) * self._deviation
        now = step % fleet.steps
        forecast = np.array([fleet.load_kw[now], fleet.pv_kw[now], fleet.wind_kw[now]])
        return forecast[:, None, :] * np.clip(1 + error, 0, 2)

    def deliver(
        self,
        step: int,
        offers: Offers,
        agreed_kw: Floats,
        shed_kw: Floats,
        held_kw: Floats | None = None,
    ) -> Delivery:
        """`held_kw` is battery power, [up, down], that must stay free for regulation."""
        demand, pv, wind = self._actual_kw(step)
        load, available = np.maximum(demand - shed_kw, 0), pv + wind
        seen_load, seen_available = load[self._last_refresh], available[self._last_refresh]

        scheduled = offers.dispatchable_kw(agreed_kw, shed_kw)
        dispatchable = np.clip(
            agreed_kw + seen_load - seen_available,
            offers.lowest_kw,
            np.maximum(offers.highest_kw, scheduled),
        )
        if held_kw is not None:
            spare_kw = np.maximum(offers.battery_room_kw(agreed_kw, shed_kw) - held_kw, 0)
            up_kw, down_kw = np.where(held_kw > 0, spare_kw, np.inf)
            dispatchable = np.clip(dispatchable, scheduled - down_kw, scheduled + up_kw)
        # A home that agreed to curtail holds its exchange. Otherwise a buyer takes less than it
        # ordered rather than waste its own energy.
        agreed_cut_kw = offers.curtailed_kw(agreed_kw, shed_kw)
        uncut_kw = np.inf if self._exports_surplus else np.maximum(agreed_kw, 0)
        most_net_kw = np.where(agreed_cut_kw > 0, agreed_kw, uncut_kw)
        allowed = np.maximum(most_net_kw + seen_load - dispatchable, 0)
        used = np.where(
            seen_available > allowed + _NOISE_KW, np.minimum(available, allowed), available
        )

        surplus_kw = np.maximum(available - used - agreed_cut_kw, 0).mean(axis=0)
        used_share = used / np.maximum(available, 1e-300)
        mean_kw = dispatchable.mean(axis=0)
        generator_kw, stores_kw, undone_kw = offers.share_out(mean_kw)
        missed_kw = np.where(undone_kw > _NOISE_KW, undone_kw, 0)
        return Delivery(
            net_kw=(used + dispatchable - load).mean(axis=0),
            load_kw=load.mean(axis=0),
            pv_kw=(pv * used_share).mean(axis=0),
            wind_kw=(wind * used_share).mean(axis=0),
            generator_kw=generator_kw,
            stores_kw=stores_kw,
            curtailed_kw=(available - used).mean(axis=0),
            curtailed_surplus_kw=surplus_kw * (not self._exports_surplus),
            shed_kw=(demand - load).mean(axis=0) + missed_kw,
            missed_charging_kw=missed_kw,
            own_kw=offers.own_kw(mean_kw),
        )
