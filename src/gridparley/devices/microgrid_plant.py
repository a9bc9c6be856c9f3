"""A microgrid through a run: its forecasts, what it really does, and what it carries over."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.devices.microgrid import MISHAPS, Dispatch, Outlook, load_pattern
from gridparley.scenario.clock import daily_window
from gridparley.scenario.files import Study
from gridparley.scenario.microgrids import DailyLoad

_RATING_PER_POWER = 1.1
_NOISE_KW = 1e-7


class MicrogridPlant:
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


def as_metered(outlook: Outlook, dispatch: Dispatch, import_kva: complex) -> Dispatch:
    """The link carries what the power flow found. In an island, the forming unit does."""
    if (former := outlook.former) is None:
        return replace(dispatch, link_kw=float(import_kva.real))
    output_kva = dispatch.unit_kva(former) + complex(import_kva)
    return replace(dispatch, **{f"{former}_kw": output_kva.real, f"{former}_kvar": output_kva.imag})
