"""A microgrid's units and loads: what it expects, what it really does, and what it carries over."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from gridparley.arrays import Bools, Complexes, Floats
from gridparley.scenario.clock import daily_window
from gridparley.scenario.files import Study
from gridparley.scenario.microgrids import DailyLoad, Microgrid, Mishap, StorageUnit, ThermalUnit

MISHAPS: tuple[Mishap, ...] = get_args(Mishap)
_RATING_PER_POWER = 1.1
_NOISE_KW = 1e-7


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


class Plant:
    def __init__(self, study: Study, position: int) -> None:
        scenario, power_kw = study.scenario, study.profiles.power_kw
        self.spec = spec = scenario.microgrids[position]
        self._time, self._seed = scenario.time, (scenario.seed, position)
        self._background = scenario.operation.background_probability if scenario.operation else 0.0
        self._load_kw, self._pv_kw = power_kw(spec.load), power_kw(spec.pv)
        self._scheduled_kw = power_kw(spec.shiftable_load)
        self._may_curtail = self._permitted(spec.load)
        self._may_shift = self._permitted(spec.shiftable_load)
        self._rating_kva = {
            kind: unit.rating_kva
            or _RATING_PER_POWER * getattr(unit, "power_kw", float(self._pv_kw.max()))
            for kind, unit in spec.units.items()
        }
        self._generator_kw = spec.generator.initial_kw if spec.generator else None
        self.stored_kwh = (
            spec.battery.initial_soc * spec.battery.capacity_kwh if spec.battery else 0
        )
        self._owed_kwh = 0.0
        self._own_use_kva: dict[bool, complex] = {}
        """By whether it was islanded; only the latest is kept."""

    def _permitted(self, load: DailyLoad | None) -> Bools:
        if load and load.earliest and load.deadline:
            return daily_window(load.earliest, load.deadline, self._time.interval_minutes)
        return np.full(self._time.steps_per_day, load is not None)

    def outlook(self, step: int, slots: int, intact: bool = False) -> Outlook:
        """`intact` is the view of the day before, when no event was known."""
        spec, steps, minutes = self.spec, step + np.arange(slots), self._time.interval_minutes
        mishaps = frozenset(
            each.kind for each in spec.events if each.covers(step * minutes) and not intact
        )
        threats = np.full((len(MISHAPS), slots), self._background)
        for threat in spec.threats:
            threats[MISHAPS.index(threat.kind), threat.covers(steps * minutes)] = threat.probability
        noise = np.random.default_rng([*self._seed, step]).standard_normal((2, slots))
        load_kw, pv_kw = (
            actual.take(steps, mode="wrap")
            * np.clip(1 + np.linspace(error[0], error[1], slots) * draw, 0, 2)
            for actual, error, draw in zip(
                (self._load_kw, self._pv_kw), (spec.load_error, spec.pv_error), noise, strict=True
            )
        )
        scheduled_kw = self._scheduled_kw.take(steps, mode="wrap")
        most_kw = spec.shiftable_load.power_kw if spec.shiftable_load else 0.0
        shiftable_kw = np.where(self._may_shift.take(steps, mode="wrap"), most_kw, 0.0)
        curtailable = spec.load.curtailable_share * self._may_curtail.take(steps, mode="wrap")
        return Outlook(
            spec=spec,
            hours=self._time.interval_h,
            load_kw=load_kw,
            pv_kw=np.minimum(pv_kw, self._rating_kva.get("pv", 0.0)),
            curtailable_kw=curtailable * load_kw,
            scheduled_kw=scheduled_kw,
            shiftable_kw=shiftable_kw,
            shifts=self._shifts(scheduled_kw, shiftable_kw),
            threats=threats,
            mishaps=mishaps,
            last_generator_kw=self._generator_kw,
            stored_kwh=self.stored_kwh,
            rating_kva=self._rating_kva,
            own_use_kva=self._own_use_kva.get("islanding" in mishaps),
        )

    def _shifts(self, scheduled_kw: Floats, shiftable_kw: Floats) -> list[tuple[slice, float]]:
        """Due is all that is scheduled up to the window's end and not yet served, if it fits."""
        hours, shifts = self._time.interval_h, []
        edges = np.flatnonzero(np.diff(shiftable_kw > 0, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2).tolist():
            due_kwh = hours * scheduled_kw[first:end].sum() + self._owed_kwh * (first == 0)
            most_kwh = hours * shiftable_kw[first:end].sum()
            shifts.append((slice(first, end), float(np.clip(due_kwh, 0, most_kwh))))
        return shifts

    def deliver(self, step: int, outlook: Outlook, agreed: Dispatch) -> Dispatch:
        """The forecast's error goes to the link, and past its limit to the units, then the load."""
        load_kw = float(self._load_kw.take(step, mode="wrap"))
        pv_kw = min(float(self._pv_kw.take(step, mode="wrap")), self._rating_kva.get("pv", 0.0))
        if outlook.is_dark:
            return Dispatch(load_kw, pv_kw, shed_kw=load_kw, spilled_kw=pv_kw)
        curtailable_kw = load_kw * outlook.curtailable_kw[0] / max(agreed.load_kw, 1e-300)
        curtailed_kw = min(agreed.curtailed_kw, curtailable_kw)
        real = replace(
            agreed,
            load_kw=load_kw,
            pv_kw=pv_kw,
            curtailed_kw=curtailed_kw,
            shed_kw=min(agreed.shed_kw, load_kw - curtailed_kw),
            spilled_kw=min(agreed.spilled_kw, pv_kw),
        )
        short_kw = (real.served_kw - agreed.served_kw) - (
            real.unit_kva("pv") - agreed.unit_kva("pv")
        ).real
        if former := outlook.former:
            # It also carries the error in reactive power, which may cost it active power.
            more_kvar = (real.served_kw - agreed.served_kw) * load_pattern(self.spec).sum().imag
            kva = real.unit_kva(former) + 1j * more_kvar
            room_kw = _room_kw(outlook, former, kva.imag)
            kw = float(np.clip(kva.real, -room_kw, room_kw))
            real = replace(real, **{f"{former}_kw": kw, f"{former}_kvar": kva.imag})
            short_kw += kva.real - kw
        units = [
            ("link_kw", 1, -outlook.link_kw, outlook.link_kw),
            ("generator_kw", 1, *_reach_kw(outlook, "generator", real)),
            ("battery_kw", 1, *_reach_kw(outlook, "battery", real)),
        ]
        spill, shed = ("spilled_kw", -1, 0.0, pv_kw), ("shed_kw", 1, 0.0, load_kw)
        curtail = ("curtailed_kw", 1, 0.0, min(curtailable_kw, load_kw - real.shed_kw))
        order = [spill, *units, curtail, shed] if short_kw > 0 else [shed, *units, spill]
        for name, sign, least, most in order:
            if abs(short_kw) < _NOISE_KW:
                break
            now = getattr(real, name)
            most = min(most, load_kw - real.curtailed_kw) if name == "shed_kw" else most
            new = float(np.clip(now + sign * short_kw, min(least, now), max(most, now)))
            real, short_kw = replace(real, **{name: new}), short_kw - sign * (new - now)
        return real

    def advance(
        self, step: int, outlook: Outlook, real: Dispatch, own_use_kva: complex | None
    ) -> float:
        """Run one interval. Returns the shiftable kWh that missed their deadline."""
        hours = self._time.interval_h
        self._generator_kw = real.generator_kw
        self.stored_kwh -= real.battery_kw * hours
        self._own_use_kva = {} if own_use_kva is None else {outlook.islanded: own_use_kva}
        self._owed_kwh += (outlook.scheduled_kw[0] - real.shifted_kw) * hours
        if self._may_shift.take(step + 1, mode="wrap"):
            return 0.0
        missed_kwh, self._owed_kwh = max(self._owed_kwh, 0.0), 0.0
        return missed_kwh


def _room_kw(outlook: Outlook, kind: str, kvar: float) -> float:
    return float(np.sqrt(max(outlook.rating_kva.get(kind, 0.0) ** 2 - kvar**2, 0)))


def _reach_kw(outlook: Outlook, kind: str, dispatch: Dispatch) -> tuple[float, float]:
    """What a unit can do in the first slot, beside the reactive power that it already gives."""
    least, most = outlook.range_kw(kind)
    room_kw = _room_kw(outlook, kind, dispatch.unit_kva(kind).imag)
    least, most = max(least, -room_kw), min(most, room_kw)
    if kind == "battery":
        emptiest, fullest = outlook.stored_range_kwh
        charge, discharge = (
            (outlook.stored_kwh - end) / outlook.hours for end in (fullest, emptiest)
        )
        return max(least, charge), min(most, discharge)
    if (last_kw := outlook.last_generator_kw) is not None and most:
        return max(least, last_kw - outlook.ramp_kw), min(most, last_kw + outlook.ramp_kw)
    return least, most
