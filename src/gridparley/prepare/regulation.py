"""The checks and completions of regulation."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from gridparley.control.roster import Roster
from gridparley.control.sharing import Awards
from gridparley.control.stability import NEUTRAL_PER_S, growth_per_s
from gridparley.errors import choices
from gridparley.markets.mechanism import Mechanism
from gridparley.markets.registry import find_mechanism
from gridparley.prepare.preparation import Preparation
from gridparley.scenario.checks import Findings
from gridparley.scenario.files import Study
from gridparley.scenario.placement import Outline
from gridparley.scenario.regulation import Contract, ControlArea, Disturbance, Frequency
from gridparley.scenario.schema import MARKET, NATIVE_LOAD, OPERATOR
from gridparley.scenario.system import System

_WHOLESALE_SHARES = ("regulation_up_share", "regulation_down_share")
_MOST_SUBSTEPS_PER_S = 500
PlacedT = TypeVar("PlacedT", Contract, Disturbance)


def complete_regulation(
    preparation: Preparation[System], outline: Outline, feeders: dict[str, Study]
) -> None:
    """Units, feeders and events are already complete."""
    system = preparation.scenario
    if system.frequency is None:
        return
    completion = _Completion(system, system.frequency, outline, feeders)
    faults = list(completion.faults())
    preparation.update(
        frequency=system.frequency.model_copy(update=completion.changes),
        wholesale=system.wholesale.model_copy(update=dict.fromkeys(_WHOLESALE_SHARES, 0.0)),
    )
    preparation.note(iter(faults) if faults else _check_dynamics(preparation.scenario, outline))


def _repeated(names: list[str], place: str) -> Findings:
    for at, name in enumerate(names):
        if name in names[:at]:
            yield place.format(at), f"'{name}' is listed twice. Remove or rename one."


class _Completion:
    def __init__(
        self, system: System, settings: Frequency, outline: Outline, feeders: dict[str, Study]
    ) -> None:
        self._system, self._settings = system, settings
        self._outline, self._feeders = outline, feeders
        self._units = {str(unit.name): unit for unit in system.units}
        self.changes: dict[str, Any] = {}

    def faults(self) -> Findings:
        yield from self._fit()
        for place, fault in (
            *self._areas(),
            *self._ties(),
            *self._machines(),
            *self._placed("disturbances", self._settings.disturbances),
            *self._placed("contracts", self._settings.contracts),
            *self._contracts(),
            *self._batteries(),
        ):
            yield f"frequency.{place}", fault

    def _fit(self) -> Findings:
        system, settings = self._system, self._settings
        if system.negotiation.grid == "none":
            yield "negotiation.grid", "[frequency] needs the power flow. Remove one of the two."
        for key in _WHOLESALE_SHARES:
            if key in system.wholesale.model_fields_set and getattr(system.wholesale, key):
                yield (
                    f"wholesale.{key}",
                    "would buy regulation a second time. Remove it, and set "
                    "frequency.market.requirement_share, or an area's up_mw and down_mw.",
                )
        if 60_000 % settings.step_ms or abs(settings.step_ms - 1000 * settings.step_s) > 1e-6:
            yield "frequency.step_s", "must divide a minute into whole milliseconds, as 2 does."
        elif settings.step_ms <= 3 * (system.negotiation.max_rounds + 1):
            yield (
                "frequency.step_s",
                "must outlast the rounds, at 3 ms each. Raise it, or lower negotiation.max_rounds.",
            )

    def _areas(self) -> Findings:
        areas, outline = self._settings.areas or [ControlArea(name="system")], self._outline
        yield from _repeated([area.name for area in areas], "areas.{}.name")
        owner: dict[int, int] = {}
        for at, area in enumerate(areas):
            for bus in area.buses or ():
                try:
                    if (other := owner.setdefault(outline.find_bus(bus), at)) != at:
                        raise ValueError(f"bus {bus} is in '{areas[other].name}' too. Remove one.")
                except ValueError as error:
                    yield f"areas.{at}.buses", str(error)
        takers = [at for at, area in enumerate(areas) if area.buses is None]
        left = [bus for bus in outline.bus_names if bus not in owner]
        if len(takers) > 1:
            yield f"areas.{takers[1]}", "needs `buses`. Only one area can take the rest."
        elif left and not takers:
            names = ", ".join(outline.bus_names[bus] or str(bus) for bus in left[:20])
            yield "areas", f"no area has bus {names}. List them, or leave out one area's `buses`."
        owner |= dict.fromkeys(left, takers[0] if takers else 0)
        self.changes["areas"] = [
            area.model_copy(update={"buses": sorted(bus for bus in owner if owner[bus] == at)})
            for at, area in enumerate(areas)
        ]

    def _ties(self) -> Findings:
        names, ties = [area.name for area in self.changes["areas"]], self._settings.ties
        for at, tie in enumerate(ties):
            for name in sorted(set(tie.areas) - set(names)):
                yield f"ties.{at}.areas", f"no area '{name}'. {choices(name, names)}"
            if tie.areas[0] == tie.areas[1]:
                yield f"ties.{at}.areas", "joins an area to itself. Name two areas."
        reached = {names[0]}
        for tie in ties * len(names):
            reached |= set(tie.areas) if reached & set(tie.areas) else set()
        if ties and (apart := [name for name in names if name not in reached]):
            yield "ties", f"no tie leads from '{names[0]}' to '{apart[0]}'. Add one."

    def _machines(self) -> Findings:
        settings = self._settings
        yield from _repeated([each.name for each in settings.units], "units.{}.name")
        for at, each in enumerate(settings.units):
            if each.name not in self._units:
                yield (
                    f"units.{at}.name",
                    f"no unit '{each.name}'. {choices(each.name, self._units)}",
                )
        self.changes["units"] = [
            each.model_copy(update=dict(settings.machines) | each.model_dump(exclude_unset=True))
            for each in settings.units
        ]

    def _placed(self, key: str, listed: list[PlacedT]) -> Findings:
        self.changes[key] = []
        for at, each in enumerate(listed):
            try:
                bus = self._outline.find_bus(each.bus)
                self.changes[key].append(each.model_copy(update={"bus": bus}))
            except ValueError as error:
                yield f"{key}.{at}.bus", str(error)

    def _contracts(self) -> Findings:
        contracts = self._settings.contracts
        yield from _repeated([each.name for each in contracts], "contracts.{}.name")
        for at, each in enumerate(contracts):
            if each.name in {MARKET, OPERATOR, NATIVE_LOAD, *self._units} or "/" in each.name:
                yield f"contracts.{at}.name", "needs a name of its own, without a slash."
            if (unit := self._units.get(each.unit)) is None:
                yield (
                    f"contracts.{at}.unit",
                    f"no unit '{each.unit}'. {choices(each.unit, self._units)}",
                )
                continue
            room_mw = (unit.p_max_mw or 0) - (unit.p_min_mw or 0)
            sold_mw = sum(
                other.p_mw
                for other in contracts
                if other.unit == each.unit and other.covers(each.start_minute)
            )
            if sold_mw > room_mw:
                yield (
                    f"contracts.{at}.p_mw",
                    f"'{each.unit}' sells {sold_mw:g} MW at {each.start}, but can move by only "
                    f"{room_mw:g} MW. Lower it.",
                )

    def _batteries(self) -> Findings:
        offers, self.changes["batteries"] = self._settings.batteries, []
        copies = {feeder.name: feeder.copies for feeder in self._system.feeders}
        yield from _repeated([each.feeder for each in offers], "batteries.{}.feeder")
        for at, each in enumerate(offers):
            place, study = f"batteries.{at}.feeder", self._feeders.get(each.feeder)
            if study is None:
                valid = choices(each.feeder, self._feeders)
                yield place, f"no feeder '{each.feeder}' has a scenario of ours. {valid}"
                continue
            mechanism = study.scenario.market.mechanism
            owned = [(h.count * b.power_kw, b) for h in study.scenario.homes if (b := h.battery)]
            if not owned:
                yield place, f"no home on '{each.feeder}' has a battery. Add one, or remove this."
            elif not issubclass(find_mechanism(mechanism), Mechanism):
                yield (
                    place,
                    f"'{mechanism}' plans its batteries itself. Use a mechanism for any homes, "
                    "such as tariff, game or dlmp.",
                )
            else:
                power_kw = sum(kw for kw, _ in owned)
                wear_per_kwh = (
                    sum(kw * battery.wear_cost_per_kwh for kw, battery in owned) / power_kw
                )
                defaults = {
                    "offer_per_mwh": 1e3 * wear_per_kwh,
                    "ramp_mw_per_min": 6 * power_kw * copies[each.feeder] / 1e3,
                }
                self.changes["batteries"].append(
                    each.model_copy(update=defaults | each.model_dump(exclude_none=True))
                )


def _check_dynamics(system: System, outline: Outline) -> Findings:
    """For each set of units in service, at the scaled load."""
    roster, time = Roster(system), system.time
    load_mw = roster.by_area(list(outline.load_kw), list(outline.load_kw.values())) / 1e3
    starts = {time.first_interval_from(event.day, event.start) for event in system.events}
    fleets = {
        tuple(roster.in_service(each)): each for each in {0, *starts} if each < time.intervals
    }
    for fleet, interval in sorted(fleets.items(), key=lambda pair: pair[1]):
        when = "" if all(fleet) else f" during the outage in interval {interval}"
        no_room_mw = np.zeros((2, len(fleet)))
        plant = roster.plant(np.array(fleet), no_room_mw, system.transmission.load_scale * load_mw)
        spinning = plant.inertia_mws > 0
        if not (spinning.all() if roster.settings.ties else spinning.any()):
            yield (
                "frequency",
                f"area '{roster.areas[spinning.argmin()]}' has no inertia{when}. "
                "Give it a unit with inertia_s, or join it to another area.",
            )
        elif not plant.bias_mw.any():
            yield "frequency", "nothing holds the frequency. Give a droop, or load_damping."
        elif plant.substeps(1.0) > _MOST_SUBSTEPS_PER_S:
            yield (
                "frequency",
                f"swings too fast to follow{when}. Raise inertia_s, or soften the ties.",
            )
        elif (
            growth := max(
                growth_per_s(plant, awards, roster.contracted, roster.settings)
                for awards in _extreme_awards(roster, np.array(fleet))
            )
        ) > NEUTRAL_PER_S:
            idle = next(_extreme_awards(roster, np.zeros(len(fleet), dtype=bool)))
            alone = growth_per_s(plant, idle, np.zeros(len(fleet), dtype=bool), roster.settings)
            place, remedy = (
                (
                    "frequency.machines",
                    "Raise droop or inertia_s, shorten the lags, or drop the ties.",
                )
                if alone > NEUTRAL_PER_S
                else ("frequency.agc", "Lower integral_gain_per_s or proportional_gain.")
            )
            yield (
                place,
                f"the frequency is unstable{when}: a swing doubles every "
                f"{np.log(2) / growth:.3g} s. {remedy}",
            )
        else:
            continue
        return


def _extreme_awards(roster: Roster, in_service: Any) -> Iterator[Awards]:
    """The winners are not known yet. So: all who may offer, then each pair of lags alone."""
    able = roster.on_agc & in_service
    lags = np.column_stack([roster.of_machines(key) for key in ("governor_s", "turbine_s")])
    for winners in (able, *(able & (lags == each).all(axis=1) for each in np.unique(lags, axis=0))):
        mw = np.array([winners, winners], dtype=float)
        yield Awards(mw, roster.ramp_mw_per_min, np.ones(len(able)), roster.fast)
