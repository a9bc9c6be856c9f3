"""All the users' own devices on a feeder, as the homes' merit order deals with them."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices.own import Blocks, Device, Situation, Usage
from gridparley.devices.planning import PriceForecast
from gridparley.own_code import ContractError
from gridparley.scenario.files import Study

MOST_BLOCKS = 20
_ROUNDING_KW = 1e-9
_OUR_COLUMNS = (
    *("interval", "time", "network", "agent", "device"),
    *("p_kw", "energy_kwh", "soc", "used_kwh", "unmet_kwh", "temperature_c"),
)


@dataclass(frozen=True)
class OwnOffers:
    """Blocks are [home, block], padded with empty ones."""

    size_kw: Floats
    per_kwh: Floats
    device: Ints
    """Whose each block is."""
    device_lowest_kw: Floats
    lowest_kw: Floats
    """By home."""

    def by_device_kw(self, taken_kw: Floats) -> Floats:
        lowest_kw = self.device_lowest_kw
        return lowest_kw + np.bincount(self.device.ravel(), taken_kw.ravel(), len(lowest_kw))


@dataclass(frozen=True)
class OwnUsage:
    """By device, for one home of its group."""

    owner: Ints
    names: list[str]
    kw: Floats
    cost: Floats
    columns: dict[str, Floats]


class OwnFleet:
    def __init__(self, study: Study, find: Callable[[str], type[Device]]) -> None:
        scenario = study.scenario
        self._time, self._homes = scenario.time, len(scenario.homes)
        self.devices: list[Device] = []
        self._names: list[str] = []
        self._titles: list[str] = []
        self._shapes: list[Floats] = []
        owners, kinds = [], dict[str, type[Device]]()
        for at, home in enumerate(scenario.homes):
            for given in home.devices or ():
                kind = kinds[given.kind] = kinds.get(given.kind) or find(given.kind)
                seeds = [zlib.crc32(name.encode()) for name in (home.name, given.name)]
                random = np.random.default_rng([scenario.seed, *seeds])
                self.devices.append(kind(kind.Options.model_validate(given.options), random))
                self._names.append(given.name)
                self._titles.append(f"device '{given.name}' of '{home.name}' ({kind.__name__})")
                self._shapes.append(study.profiles.shape(given.profile))
                owners.append(at)
        self._owner = np.array(owners)
        self._situations: list[Situation] = []
        self._columns: list[list[str]] = []

    def offers(self, step: int, prices: PriceForecast) -> OwnOffers:
        time = self._time
        ahead = range(step, step + time.steps_per_day)
        tariff, feed_in = (
            each.take(ahead, mode="wrap") for each in (prices.tariff, prices.feed_in)
        )
        tariff.flags.writeable = feed_in.flags.writeable = False
        highest = prices.value_of_lost_load / 4
        now = Situation(
            step * time.interval_minutes / 60, time.interval_h, tariff, feed_in, highest
        )
        self._situations = [replace(now, profile=float(s[step % len(s)])) for s in self._shapes]

        by_home: list[list[tuple[float, float, int]]] = [[] for _ in range(self._homes)]
        lowest_kw = np.zeros(len(self.devices))
        for at, (device, own) in enumerate(zip(self.devices, self._situations, strict=True)):
            blocks = checked_offer(device, own, self._titles[at])
            lowest_kw[at] = min(blocks.lowest_kw, 0)
            by_home[self._owner[at]] += [(kw, price, at) for kw, price in blocks.steps if kw > 0]
        table = np.zeros((3, self._homes, max(map(len, by_home))))
        for home, steps in enumerate(by_home):
            table[:, home, : len(steps)] = np.transpose(steps)
        of_homes_kw = np.bincount(self._owner, lowest_kw, self._homes).astype(float)
        return OwnOffers(table[0], table[1], table[2].astype(np.intp), lowest_kw, of_homes_kw)

    def advance(self, kw: Floats) -> OwnUsage:
        usages = [
            checked_usage(self.devices[at], self._situations[at], power_kw, self._titles[at])
            for at, power_kw in enumerate(kw.tolist())
        ]
        self._columns = self._columns or [list(each.columns) for each in usages]
        for title, usage, first in zip(self._titles, usages, self._columns, strict=True):
            if set(usage.columns) != set(first):
                fault = f"gave the columns {list(usage.columns)} after {first}"
                raise ContractError(f"{title} {fault}. Give the same each time", "steady columns")
        columns = {
            name: np.array([each.columns.get(name, np.nan) for each in usages], dtype=float)
            for name in dict.fromkeys(name for names in self._columns for name in names)
        }
        cost = np.array([each.cost for each in usages], dtype=float)
        return OwnUsage(self._owner, self._names, kw, cost, columns)


def checked_offer(device: Device, now: Situation, title: str) -> Blocks:
    blocks = device.offer(now)
    if fault := _fault_in(blocks, now.highest_per_kwh):
        raise ContractError(f"{title} offered {blocks!r}. {fault}", "valid offers")
    return blocks


def _fault_in(blocks: object, highest_per_kwh: float) -> str | None:
    if not isinstance(blocks, Blocks):
        return "Return Blocks"
    steps = blocks.steps
    if not isinstance(steps, list | tuple | np.ndarray) or not all(
        isinstance(step, list | tuple | np.ndarray) and len(step) == 2 for step in steps
    ):
        return "Give steps as a list of (kW, price per kWh)"
    if not all(map(_is_finite, [blocks.lowest_kw, *(each for step in steps for each in step)])):
        return "Give finite numbers"
    if len(steps) > MOST_BLOCKS:
        return f"Give at most {MOST_BLOCKS} steps"
    if blocks.lowest_kw > _ROUNDING_KW:
        return "A device must be able to stop injecting. Offer free output as a step at price 0"
    if any(kw < -_ROUNDING_KW for kw, _ in steps):
        return "A step adds injection, so its kW cannot be negative. Put a draw in lowest_kw"
    if not all(0 <= price <= highest_per_kwh for _, price in steps):
        remedy = "or raise market.value_of_lost_load_per_kwh"
        return f"Keep prices from 0 to {highest_per_kwh:g} per kWh, {remedy}"
    return None


def checked_usage(device: Device, now: Situation, kw: float, title: str) -> Usage:
    usage = device.advance(now, kw) or Usage()
    if not (
        isinstance(usage, Usage)
        and _is_finite(usage.cost)
        and isinstance(usage.columns, dict)
        and all(isinstance(each, Real | np.bool_) for each in usage.columns.values())
    ):
        fault = "Return Usage, with a finite cost and a dict of numbers"
    elif wrong := [n for n in usage.columns if n in _OUR_COLUMNS or not str(n).isidentifier()]:
        fault = f"Rename {wrong[0]!r}: use one word, other than {', '.join(_OUR_COLUMNS)}"
    else:
        return usage
    raise ContractError(f"{title} gave {usage!r} from advance(). {fault}", "valid usage")


def _is_finite(number: object) -> bool:
    return isinstance(number, Real) and math.isfinite(number)
