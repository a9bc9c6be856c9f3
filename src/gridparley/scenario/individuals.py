"""Turns a group of like homes into single homes that differ."""

import zlib
from typing import Any

import numpy as np

from gridparley.scenario.fields import Section
from gridparley.scenario.schema import Home

# One factor scales all of a device's sizes, so that what was feasible for it stays so.
_SIZES = {
    "load": ("peak_kw",),
    "pv": ("peak_kw",),
    "wind": ("peak_kw",),
    "generator": ("power_kw",),
    "battery": ("power_kw", "capacity_kwh"),
    "ev": ("power_kw", "capacity_kwh", "trip_kwh"),
    "flexible_load": ("power_kw", "energy_kwh"),
}
MOST_INDIVIDUALS = 100_000


def individuals(home: Home, seed: int) -> list[Home]:
    """Named `name#1`, `name#2` and so on. A group without a `spread` stays as it is."""
    if home.spread is None:
        return [home]
    random = np.random.default_rng([seed, zlib.crc32(home.name.encode())])
    factors = 1 + home.spread * random.uniform(-1, 1, (home.count, len(_SIZES)))
    alone: dict[str, Any] = {"count": 1, "spread": None, "dither_rad_s": None}
    return [
        home.model_copy(
            update=alone
            | {"name": f"{home.name}#{number}"}
            | {
                kind: _scaled(device, keys, round(factor, 3))
                for (kind, keys), factor in zip(_SIZES.items(), own, strict=True)
                if (device := getattr(home, kind))
            }
        )
        for number, own in enumerate(factors.tolist(), start=1)
    ]


def _scaled(device: Section, keys: tuple[str, ...], factor: float) -> Section:
    sizes = {key: getattr(device, key) for key in keys}
    return device.model_copy(
        update={key: float(f"{size * factor:.12g}") for key, size in sizes.items() if size}
    )
