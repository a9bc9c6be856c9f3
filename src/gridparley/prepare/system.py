"""The checks and completions of a scenario with a transmission system."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridparley.errors import InputError, Problem, choices
from gridparley.markets.registry import buys_wholesale
from gridparley.prepare import bidding
from gridparley.prepare.branches import find_branch
from gridparley.prepare.customer_auction import complete_customer_auction
from gridparley.prepare.preparation import Preparation
from gridparley.prepare.regulation import complete_regulation
from gridparley.prepare.units import complete_units
from gridparley.prepare.voltage import complete_voltage
from gridparley.scenario.checks import Findings
from gridparley.scenario.clock import MINUTES_PER_DAY
from gridparley.scenario.files import AnyStudy, Study, SystemStudy
from gridparley.scenario.overrides import Overrides, flatten
from gridparley.scenario.placement import Outline
from gridparley.scenario.profiles import distinct_starts
from gridparley.scenario.sources import locate, network_name
from gridparley.scenario.system import Event, Feeder, System
from gridparley.scenario.warm_up import from_first_day


class SystemPreparation(Preparation[System]):
    def __init__(
        self, system: System, path: Path, prepare: Callable[[Path | str, Overrides], AnyStudy]
    ) -> None:
        super().__init__(system, path)
        self._prepare = prepare
        self._unit_places: dict[str, str] = {}

    def complete(self, overrides: Overrides) -> SystemStudy | None:
        profiles = self.read_profiles()
        self.note(self._check_times())
        system = self.scenario
        network = system.transmission.model_copy(
            update={"source": locate(system.transmission.source, self.path.parent)}
        )
        if network.model == "per-phase":
            self.note(
                iter(
                    [("transmission.model", "a transmission network is balanced. Remove this key.")]
                )
            )
        outline = self.survey(
            network.model_copy(update={"model": "balanced"}),
            self.path,
            "transmission.source",
            keep_net=True,
        )
        if outline is None:
            return None
        self.note(self.find_exempt_buses(outline))
        self.note(complete_units(self, outline, self._unit_places))
        self.note(bidding.complete_strategies(self, self._unit_places))
        self.note(bidding.place_served_load(self, outline, self._unit_places))
        self.note(bidding.place_competitive_branches(self, outline))
        self.note(bidding.check_stages(self.scenario))
        self.note(self._place_feeders(outline))
        self.note(self._complete_events(outline))
        feeders = {} if self.problems else self._prepare_feeders(overrides)
        if not self.problems:
            for complete in (complete_customer_auction, complete_regulation, complete_voltage):
                complete(self, outline, feeders)
        networks = (profiles, *(own.profiles for own in feeders.values()))
        if len(starts := distinct_starts([each for each in networks if each])) > 1:
            listed = " and ".join(sorted(map(str, starts)))
            self.note(
                iter(
                    [
                        (
                            "time",
                            f"the networks' profiles start at {listed}. "
                            "Set time.date and time.zone.",
                        )
                    ]
                )
            )
        if profiles is None:
            return None
        study = SystemStudy(self.scenario, profiles, self.path.parent, feeders, outline)
        try:
            from_first_day(study)
        except InputError as error:
            remedy = f"the warm-up days need earlier data. {error}"
            self.note(iter([("wholesale.warm_up_days", remedy)]))
        return study

    def _check_times(self) -> Findings:
        wholesale, minutes = self.scenario.wholesale, self.scenario.time.interval_minutes
        for key in ("day_ahead_minutes", "retail_minutes"):
            if (period := getattr(wholesale, key)) and (
                period % minutes or MINUTES_PER_DAY % period
            ):
                yield (
                    f"wholesale.{key}",
                    f"must be a multiple of {minutes} minutes that divides a day.",
                )

    def _place_feeders(self, outline: Outline) -> Findings:
        system, feeders = self.scenario, []
        taken = {network_name(system.transmission.source).lower()}
        for at, feeder in enumerate(system.feeders):
            if feeder.name.lower() in taken:
                yield (
                    f"feeders.{at}.name",
                    f"'{feeder.name}' is taken. Give each network its own name.",
                )
            taken.add(feeder.name.lower())
            if feeder.outside and not system.federation.outside_federates:
                yield (
                    f"feeders.{at}.outside",
                    "needs federation.outside_federates and federation.port. Set both.",
                )
            try:
                feeders.append(feeder.model_copy(update={"bus": outline.find_bus(feeder.bus)}))
            except ValueError as error:
                yield f"feeders.{at}.bus", str(error)
        self.update(feeders=feeders)

    def _complete_events(self, outline: Outline) -> Findings:
        from gridparley.grid.transmission import cut_off_buses

        events = []
        for at, event in enumerate(self.scenario.events):
            time = self.scenario.time
            if 0 < time.first_interval_from(
                event.day, event.start
            ) < time.intervals and not time.reaches(event):
                yield (
                    f"events.{at}",
                    "begins and ends between two interval starts. Move or lengthen it.",
                )
            try:
                events.append(self._resolve(event, outline))
            except ValueError as error:
                yield f"events.{at}", str(error)
        self.update(events=events)
        system = self.scenario
        starts = {system.time.first_interval_from(event.day, event.start) for event in events}
        for interval in sorted(each for each in starts if each < system.time.intervals):
            if cut_off := cut_off_buses(outline.net, system.outages_at(interval)):
                names = ", ".join(outline.bus_names.get(bus) or str(bus) for bus in sorted(cut_off))
                yield (
                    "events",
                    f"in interval {interval} the outages cut off bus {names}. "
                    "Islands are not modelled; drop one.",
                )

    def _resolve(self, event: Event, outline: Outline) -> Event:
        units = {unit.name: unit for unit in self.scenario.units}
        if event.unit is not None and event.unit not in units:
            raise ValueError(f"no unit '{event.unit}'. {choices(event.unit, units)}")
        if event.kind == "unit_outage" and units[event.unit].element == "ext_grid":
            raise ValueError(
                f"'{event.unit}' is the slack, which cannot trip. Make another unit the slack."
            )
        if event.bus is not None:
            return event.model_copy(update={"bus": outline.find_bus(event.bus)})
        if event.branch is not None:
            table = event.kind.removesuffix("_outage")
            return event.model_copy(update={"branch": find_branch(outline, table, event.branch)})
        return event

    def _prepare_feeders(self, overrides: Overrides) -> dict[str, Study]:
        studies = {}
        for at, feeder in enumerate(self.scenario.feeders):
            if feeder.scenario is not None:
                try:
                    study = self._prepare(
                        *self._feeder_request(at, feeder, feeder.scenario, overrides)
                    )
                except InputError as error:
                    self.problems += [self._credit(problem, at) for problem in error.problems]
                    continue
                assert isinstance(study, Study)
                studies[feeder.name] = study
                if buys_wholesale(study.scenario):
                    self.note(self._drop_retail_terms(at, feeder))
        return studies

    def _drop_retail_terms(self, at: int, feeder: Feeder) -> Findings:
        plain = {"retail_adder_per_kwh": 0.0, "feed_in_share": 1.0}
        for key in sorted(plain.keys() & feeder.model_fields_set):
            if getattr(feeder, key) != plain[key]:
                yield f"feeders.{at}.{key}", "this feeder trades at the nodal price. Remove it."
        feeders = list(self.scenario.feeders)
        feeders[at] = feeder.model_copy(update=plain)
        self.update(feeders=feeders)

    def _credit(self, problem: Problem, at: int) -> Problem:
        if not problem.source.startswith("--"):
            return problem
        return Problem(
            str(self.path), f"feeders.{at}", str(Problem("", problem.place, problem.message))
        )

    def _feeder_request(
        self, at: int, feeder: Feeder, scenario: str, overrides: Overrides
    ) -> tuple[Path | str, Overrides]:
        """A feeder keeps its own homes and limits; time, seed and tariff come from the system."""
        system, folder = self.scenario, self.path.parent
        makers = [unit for unit in system.units if not unit.is_load] or system.units
        typical_per_mwh = sum(
            (unit.cost_per_mwh or 0) + (unit.cost_per_mw2h or 0) * (unit.p_max_mw or 0)
            for unit in makers
        ) / len(makers)
        # Only a price level for the homes' offers; the tariff itself follows the market.
        tariff = feeder.retail_adder_per_kwh + max(typical_per_mwh, 1.0) / 1e3
        settings: dict[str, Any] = dict(flatten(feeder.settings)) | {
            "time": system.time.model_dump(exclude_none=True),
            "seed": (system.seed * 1000 + at) % 2**63,
            "utilities": [{"name": "utility", "tariff_per_kwh": tariff}],
            "market.tariff_key": None,
        }
        network = overrides.network or (feeder.network and locate(feeder.network, folder))
        return (
            folder / scenario if (folder / scenario).exists() else scenario,
            Overrides(
                network=network,
                mechanism=overrides.mechanism or feeder.mechanism,
                settings=settings,
            ),
        )
