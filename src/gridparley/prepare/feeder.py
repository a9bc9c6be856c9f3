"""The checks and completions of a scenario of one feeder."""

from collections import Counter
from pathlib import Path

from gridparley.errors import InputError, Problem, choices
from gridparley.grid.sources import dss_file
from gridparley.markets.microgrids.checks import check_microgrids
from gridparley.markets.registry import check_fit, find_device, find_mechanism
from gridparley.prepare import aggregators
from gridparley.prepare.preparation import Preparation
from gridparley.scenario.checks import Findings, check_scenario
from gridparley.scenario.files import Study
from gridparley.scenario.individuals import MOST_INDIVIDUALS, individuals
from gridparley.scenario.microgrids import Operation
from gridparley.scenario.parsing import parse_section
from gridparley.scenario.placement import Outline, place_homes, resize_groups
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Scenario
from gridparley.scenario.sources import is_file_source, locate


class FeederPreparation(Preparation[Scenario]):
    def complete(self, other_network: str | None) -> Study | None:
        folder, profiles = self.path.parent, self.read_profiles()
        self.note(check_scenario(self.scenario, profiles))
        self.note(self._complete_devices())
        self.note(self._complete_mechanisms(profiles))
        network = self.scenario.network
        located = network.model_copy(update={"source": locate(network.source, folder)})
        swapped = other_network is not None and other_network != located.source
        if other_network and dss_file(other_network) and not dss_file(located.source):
            # The model is meant for the new network; the old one only gives the groups' scale.
            located = located.model_copy(update={"model": None})
        outline = self.survey(located, self.path, "network.source", bool(self.scenario.microgrids))
        if outline and other_network is not None and swapped:
            outline = self._swap_network(outline, other_network)
        if outline is None:
            return None
        self.note(self._place(outline))
        self.scenario, findings = aggregators.placed(self.scenario, outline)
        self.note(iter(findings))
        if self.scenario.microgrids:
            self._complete_microgrids(outline, profiles)
        return Study(self.scenario, profiles, folder, outline) if profiles else None

    def _swap_network(self, old: Outline, source: str) -> Outline | None:
        """Whatever names a part of the old network is dropped, and groups are sized to the new."""
        scenario = self.scenario
        model = (
            ("per-phase" if old.phases else scenario.network.model) if dss_file(source) else None
        )
        if scenario.microgrids and (old.phases or model is None):
            model = "balanced"
        network = scenario.network.model_copy(update={"source": source, "model": model})
        if (new := self.survey(network, "--network", "", bool(scenario.microgrids))) is None:
            return None
        kept = {name: each for name, each in network.regulators.items() if name in new.regulators}
        source = str(Path(source).resolve()) if is_file_source(source) else source
        self.update(network=network.model_copy(update={"source": source, "regulators": kept}))
        old_kw, new_kw = sum(old.load_kw.values()), sum(new.load_kw.values())
        if not new.is_like(old):
            self.update(
                limits=scenario.limits.model_copy(update={"exempt_buses": []}),
                homes=resize_groups(scenario.homes, new_kw / old_kw if old_kw else 1.0),
            )
            self._move_others(old, new, new_kw / old_kw if old_kw else 1.0)
        elif not new.phases:
            self.update(homes=[home.model_copy(update={"phase": None}) for home in scenario.homes])
        return new

    def _move_others(self, old: Outline, new: Outline, factor: float) -> None:
        if not self.scenario.homes and factor < 1:
            # What is a negligible move of megawatts may be all that a small network needs.
            own = self.scenario.negotiation
            self.update(
                negotiation=own.model_copy(update={"tolerance_kw": own.tolerance_kw * factor})
            )
        try:
            self.scenario = aggregators.resized(self.scenario, factor)
            if self.scenario.microgrids:
                from gridparley.prepare.microgrids import moved

                self.scenario = moved(self.scenario, old, new)
        except ValueError as error:
            self.problems.append(Problem("--network", "", str(error)))
            self.update(microgrids=[], aggregators=[], lse=None)

    def _complete_microgrids(self, outline: Outline, profiles: Profiles | None) -> None:
        from gridparley.prepare.microgrids import placed

        self.update(operation=self.scenario.operation or Operation())
        self.note(check_microgrids(self.scenario, profiles))
        microgrids, findings = placed(self.scenario.microgrids, outline)
        self.update(microgrids=microgrids)
        self.note(iter(findings))

    def _complete_mechanisms(self, profiles: Profiles | None) -> Findings:
        scenario, chosen = self.scenario, self.scenario.market.mechanism
        completed = {}
        for name in dict.fromkeys([chosen, *scenario.mechanisms]):
            table = scenario.mechanisms.get(name, {})
            try:
                kind = find_mechanism(name)
                options = parse_section(kind.Options, table, str(self.path), ("mechanisms", name))
            except ValueError as error:
                yield "market.mechanism" if name == chosen else f"mechanisms.{name}", str(error)
            except InputError as error:
                self.problems += error.problems
            else:
                completed[name] = options.model_dump(exclude_none=True)
                if name == chosen:
                    yield from check_fit(kind, scenario, profiles, options)
        self.update(mechanisms=completed)

    def _complete_devices(self) -> Findings:
        homes = list(self.scenario.homes)
        for at, home in enumerate(homes):
            devices = list(home.devices or ())
            for number, device in enumerate(devices):
                within = ("homes", at, "devices", number, "options")
                try:
                    kind = find_device(device.kind)
                    options = parse_section(kind.Options, device.options, str(self.path), within)
                except ValueError as error:
                    yield f"homes.{at}.devices.{number}.kind", str(error)
                except InputError as error:
                    self.problems += error.problems
                else:
                    spelt_out = options.model_dump(exclude_none=True)
                    devices[number] = device.model_copy(update={"options": spelt_out})
                    homes[at] = home.model_copy(update={"devices": devices})
        self.update(homes=homes)

    def _place(self, outline: Outline) -> Findings:
        scenario, homes = self.scenario, []
        for at, home in enumerate(scenario.homes):
            try:
                bus = None if home.bus is None else outline.find_bus(home.bus)
            except ValueError as error:
                yield f"homes.{at}.bus", str(error)
                continue
            if fault := outline.phase_fault(bus, home.phase):
                yield f"homes.{at}.phase", fault
            homes.append(home.model_copy(update={"bus": bus}))
        yield from self.find_exempt_buses(outline)
        for name in scenario.network.regulators.keys() - outline.regulators:
            yield (
                f"network.regulators.{name}",
                f"no such regulator. {choices(name, outline.regulators)}",
            )
        if not outline.load_kw and any(home.bus is None for home in homes):
            yield "homes.*.bus", "the network has no load bus to place homes on. Give each a bus."
            return
        if sum(home.count for home in homes if home.spread is not None) > MOST_INDIVIDUALS:
            yield "homes.*.spread", f"makes over {MOST_INDIVIDUALS:,} single homes. Use groups."
            return
        placed = place_homes(homes, outline)
        self.update(homes=[each for home in placed for each in individuals(home, scenario.seed)])
        names = Counter(home.name for home in self.scenario.homes)
        given = Counter(home.name for home in homes)
        for name in sorted(name for name in given if names[name] > given[name]):
            yield "homes", f"'{name}' is also the name of a part of a group. Rename it."
