"""A microgrid's units and loads: what it expects of a window, and what it does in a slot."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.scenario.microgrids import Microgrid, Mishap, StorageUnit, ThermalUnit

MISHAPS: tuple[Mishap, ...] = get_args(Mishap)


@dataclass(frozen=True)
class Outlook:
    """One microgrid's view of a window. Its present state is taken to last. Arrays are by slot."""

    spec: Microgrid
    hours: float
    load_kw: Floats
    pv_kw: Floats
    curtailable_kw: Floats
    scheduled_kw: Floats
    shiftable_kw: Floats
    shifts: list[tuple[slice, float]]
    """Each stretch in which the shiftable load may run, and the kWh due in it."""
    threats: Floats
    """The probability of each of `MISHAPS`."""
    mishaps: frozenset[Mishap]
    last_generator_kw: float | None
    stored_kwh: float
    rating_kva: dict[str, float]
    own_use_kva: complex | None = None
    """What its network takes, as last measured: losses, less capacitors and foreign generators."""
    collapsed: bool = False

    @property
    def islanded(self) -> bool:
        return "islanding" in self.mishaps

    @property
    def generator(self) -> ThermalUnit | None:
        return None if "generator_failure" in self.mishaps else self.spec.generator

    @property
    def battery(self) -> StorageUnit | None:
        return None if "battery_failure" in self.mishaps else self.spec.battery

    @property
    def link_kw(self) -> float:
        return 0.0 if self.islanded else self.spec.link_kw

    @property
    def former(self) -> str | None:
        """The unit that holds an island's voltage."""
        if not self.islanded or self.collapsed:
            return None
        return "generator" if self.generator else "battery" if self.battery else None

    @property
    def forming_bus(self) -> int | None:
        return self.spec.units[self.former].bus if self.former else None

    @property
    def is_dark(self) -> bool:
        return self.islanded and self.former is None

    @property
    def ramp_kw(self) -> float:
        rate = self.generator and self.generator.ramp_kw_per_min
        return rate * self.hours * 60 if rate else np.inf

    def range_kw(self, kind: str) -> tuple[float, float]:
        unit = self.generator if kind == "generator" else self.battery
        if unit is None:
            return 0.0, 0.0
        most_kw = min(unit.power_kw, self.rating_kva[kind])
        return (unit.min_kw if isinstance(unit, ThermalUnit) else -most_kw), most_kw

    @property
    def stored_range_kwh(self) -> tuple[float, float]:
        """It takes in the present charge, which an island's losses may have pushed a hair out."""
        if (unit := self.spec.battery) is None:
            return 0.0, 0.0
        least, most = unit.min_soc * unit.capacity_kwh, unit.max_soc * unit.capacity_kwh
        return min(least, self.stored_kwh), max(most, self.stored_kwh)


@dataclass(frozen=True)
class Dispatch:
    """One slot. Imports and discharge are positive."""

    load_kw: float
    pv_kw: float
    generator_kw: float = 0.0
    battery_kw: float = 0.0
    link_kw: float = 0.0
    curtailed_kw: float = 0.0
    shifted_kw: float = 0.0
    shed_kw: float = 0.0
    spilled_kw: float = 0.0
    generator_kvar: float = 0.0
    battery_kvar: float = 0.0
    pv_kvar: float = 0.0

    @property
    def served_kw(self) -> float:
        return self.load_kw - self.curtailed_kw - self.shed_kw + self.shifted_kw

    def unit_kva(self, kind: str) -> complex:
        kw = self.pv_kw - self.spilled_kw if kind == "pv" else getattr(self, f"{kind}_kw")
        return complex(kw, getattr(self, f"{kind}_kvar"))


def load_pattern(spec: Microgrid) -> Complexes:
    """What each load bus draws for one kW of load."""
    shares = np.array([each.share for each in spec.load.shares])
    return shares / shares.sum() * (1 + 1j * np.array([e.kvar_per_kw for e in spec.load.shares]))


def injections_kva(spec: Microgrid, dispatch: Dispatch) -> Complexes:
    """At each of its `connection_buses`."""
    units = [dispatch.unit_kva(kind) for kind in spec.units]
    return np.concatenate([units, -dispatch.served_kw * load_pattern(spec)])
