"""A .dss file's base case: its elements, and which buses and phases have a supply."""

from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import permutations, product
from pathlib import Path

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.errors import bad_input
from gridparley.grid.opendss import elements, engine
from gridparley.grid.opendss.elements import PHASES, Element, Line
from gridparley.grid.opendss.script import read_script
from gridparley.grid.opendss.stated import Stated

_NEUTRAL = 4
_PLAUSIBLE_PU = (0.5, 1.5)
# Less than a factor of 2/sqrt(3), which is the slip between 208 V and 240 V.
_MOST_BASE_MISMATCH = 0.125
_UNMODELLED_GENERATORS = (3, 6)

Node = tuple[str, int]


@dataclass(frozen=True)
class Bus:
    index: int
    name: str
    vn_kv: float
    position: tuple[float, float] | None
    across: dict[str, tuple[int, int]]
    """For each supplied phase, the two nodes between which a customer is connected."""
    is_delta: bool

    @property
    def base_v(self) -> float:
        return 1e3 * self.vn_kv / (1 if self.is_delta else 3**0.5)


class Circuit:
    def __init__(self, path: Path) -> None:
        statements = read_script(path)
        self.path = path
        self.stated = stated = Stated(path, statements)
        self.dss = dss = engine.start(path, statements)
        self.frequency_hz: float = dss.Solution.Frequency()
        self.controls_act = engine.controls_act(dss)
        self.input_kw: float = -dss.Circuit.TotalPower()[0]
        self.source = self._only_source()
        self.source_kv: float = dss.Vsources.PU() * dss.Vsources.BasekV()
        self.lines = elements.read_lines(dss, stated)
        self.units = elements.read_units(dss, stated)
        self.loads = elements.read_loads(dss, stated)
        self.generators = elements.read_elements(dss, dss.Generators, dss.PVsystems, dss.Storages)
        passive = elements.read_elements(dss, dss.Capacitors, dss.Reactors)
        self.series = [
            Line(element, elements.stated_rating(dss, stated, element), None)
            for element in passive
            if len(element.buses) > 1
        ]
        self.shunts = [element for element in passive if len(element.buses) == 1]
        self._reached, delta_kv = self._trace_supply()
        self.buses = self._read_buses(delta_kv)
        self.supplied = [bus for bus in self.buses.values() if bus.across]
        volts, at = np.append(engine.node_volts(dss), 0), self.node_numbers()
        self.voltage_pu: dict[str, Complexes] = {
            bus.name: np.array(
                [volts[at[bus.name, a]] - volts[at[bus.name, b]] for a, b in bus.across.values()]
            )
            / bus.base_v
            for bus in self.supplied
        }
        self.levels_kv = self._levels_kv()
        self.disabled = [
            name.lower()
            for name in dss.Circuit.AllElementNames()
            if dss.Circuit.SetActiveElement(name) >= 0 and not dss.CktElement.Enabled()
        ]
        self.overwritten_ratings = [
            element.full_name
            for element in self.branches
            if stated.value(element.full_name, elements.rating_property(element))
            and elements.stated_rating(dss, stated, element) is None
        ]
        self._check()

    @property
    def branches(self) -> list[Element]:
        own = [line.element for line in self.lines] + [unit.element for unit in self.units]
        return own + [line.element for line in self.series]

    def is_supplied(self, element: Element) -> bool:
        ends = element.terminals
        fed = any((end.bus, node) in self._reached for end in ends for node in end.phase_nodes)
        return fed and all(self.buses[end.bus].across for end in ends)

    def node_numbers(self) -> dict[Node, int]:
        """Each node's place among OpenDSS's voltages. The ground comes after them all."""
        names = [name.lower().rpartition(".") for name in self.dss.Circuit.YNodeOrder()]
        numbers = {(bus, int(node)): at for at, (bus, _, node) in enumerate(names)}
        return numbers | {(bus, 0): len(names) for bus in self.buses}

    def load_kw(self) -> dict[int, float]:
        totals: dict[int, float] = defaultdict(float)
        for load in self.loads:
            if self.is_supplied(load.element):
                totals[self.buses[load.element.bus].index] += load.nominal_kva.real
        return {bus: kw for bus, kw in sorted(totals.items()) if kw > 0}

    def voltage_limits_pu(self) -> tuple[Floats, Floats]:
        """By bus: the lowest and the highest voltage that the file states, or NaN."""
        settings, options = self.dss.Settings, self.stated.options
        # The tables take 0 and 2 pu for "not stated".
        lowest = max(settings.NormVminpu(), 1e-3) if "normvminpu" in options else np.nan
        highest = min(settings.NormVmaxpu(), 1.999) if "normvmaxpu" in options else np.nan
        own: dict[str, list[float]] = defaultdict(list)
        for load in self.loads:
            if load.vm_min_pu:
                # It is rated to neutral, between phases, or across a centre-tapped winding.
                ratios = load.kv / self.buses[load.element.bus].vn_kv * np.sqrt([3, 1, 3 / 4])
                own[load.element.bus].append(load.vm_min_pu * ratios[np.abs(ratios - 1).argmin()])
        for load in self.loads:
            if load.element.bus in own and not load.vm_min_pu:
                own[load.element.bus].append(settings.NormVminpu())
        by_bus = np.array([max(own.get(bus, [lowest])) for bus in self.buses])
        return by_bus, np.full(len(self.buses), highest)

    def _only_source(self) -> Element:
        sources = elements.read_elements(self.dss, self.dss.Vsources)
        if len(sources) != 1 or sources[0].phases != 3 or len(sources[0].buses) > 1:
            raise bad_input(
                self.path, "", "needs exactly one Vsource, three-phase and grounded. Change it so."
            )
        self.dss.Vsources.First()
        return sources[0]

    def _trace_supply(self) -> tuple[set[Node], dict[str, float]]:
        """The phase nodes that the source reaches, and each bus's delta voltage, or 0 in wye."""
        links: dict[Node, list[tuple[Node, float | None]]] = defaultdict(list)
        for unit in self.units:
            for (_, near), (side, far) in permutations(enumerate(unit.windings), 2):
                kv = unit.level_kv(side) if far.between_phases else 0.0
                for a, b in product(near.terminal.phase_nodes, far.terminal.phase_nodes):
                    links[near.terminal.bus, a].append(((far.terminal.bus, b), kv))
        for element in [line.element for line in self.lines + self.series]:
            for at, (one, other) in product(element.through, permutations(element.terminals)):
                links[one.bus, one.nodes[at]].append(((other.bus, other.nodes[at]), None))
        queue = deque((self.source.bus, node) for node in self.source.terminals[0].phase_nodes)
        reached, delta_kv = set(queue), {self.source.bus: 0.0}
        while queue:
            node = queue.popleft()
            for onward, level in links[node]:
                if onward not in reached:
                    reached.add(onward)
                    queue.append(onward)
                    delta_kv.setdefault(onward[0], delta_kv[node[0]] if level is None else level)
        return reached, delta_kv

    def _read_buses(self, delta_kv: dict[str, float]) -> dict[str, Bus]:
        dss, buses = self.dss, {}
        wired = [line.element for line in self.lines] + [load.element for load in self.loads]
        with_neutral = {end.bus for e in wired for end in e.terminals if _NEUTRAL in end.nodes}
        for index, name in enumerate(map(str.lower, dss.Circuit.AllBusNames())):
            dss.Circuit.SetActiveBusi(index)
            nodes = [node for node in PHASES if (name, node) in self._reached]
            delta = bool(delta_kv.get(name)) and len(nodes) > 1
            if delta:
                across = {PHASES[n]: (n, n % 3 + 1) for n in nodes if n % 3 + 1 in nodes}
            else:
                across = {PHASES[n]: (n, _NEUTRAL if name in with_neutral else 0) for n in nodes}
            position = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
            vn_kv = float(f"{dss.Bus.kVBase() * 3**0.5:.9g}") or self.source_kv
            if delta and abs(delta_kv[name] / vn_kv - 1) > _MOST_BASE_MISMATCH:
                # OpenDSS chooses a base by the voltage to ground, which floats in a delta.
                bases_kv = np.array(dss.Settings.VoltageBases())
                vn_kv = float(bases_kv[np.argmin(np.abs(bases_kv - delta_kv[name]))])
            buses[name] = Bus(index, name, vn_kv, position, across, delta)
        return buses

    def _levels_kv(self) -> list[tuple[str, str, float]]:
        """Each source and winding, with its bus and the voltage that it is made for."""
        return [(self.source.full_name, self.source.bus, self.dss.Vsources.BasekV())] + [
            (unit.element.full_name, winding.terminal.bus, unit.level_kv(at))
            for unit in self.units
            for at, winding in enumerate(unit.windings)
            if self.is_supplied(unit.element)
        ]

    def _check(self) -> None:
        if len(self.supplied) < 2:
            raise bad_input(self.path, "", "its source supplies no other bus. Check the bus names.")
        for name in engine.each(self.dss.Generators):
            if (model := self.dss.Generators.Model()) in _UNMODELLED_GENERATORS:
                raise bad_input(
                    self.path, f"generator.{name}", f"model {model} is not supported. Use model=1."
                )
        if self.dss.Settings.NormVminpu() >= self.dss.Settings.NormVmaxpu():
            raise bad_input(self.path, "", "NormVminpu is not below NormVmaxpu. Correct one.")
        tapped: dict[str, int] = {}
        for name in engine.each(api := self.dss.RegControls):
            if tapped.setdefault(api.Transformer().lower(), api.TapWinding()) != api.TapWinding():
                fault = "moves a second winding of its transformer. Split that into two."
                raise bad_input(self.path, f"regcontrol.{name}", fault)
        for name, bus, kv in self.levels_kv:
            if abs(kv / self.buses[bus].vn_kv - 1) > _MOST_BASE_MISMATCH:
                raise bad_input(
                    self.path,
                    name,
                    f"is made for {kv:.4g} kV line to line, but bus '{bus}' has a base of "
                    f"{self.buses[bus].vn_kv:.4g} kV. Correct its kV, or add to Set VoltageBases.",
                )
        for bus, voltage in self.voltage_pu.items():
            for vm_pu in np.abs(voltage):
                if not _PLAUSIBLE_PU[0] < vm_pu < _PLAUSIBLE_PU[1]:
                    raise bad_input(
                        self.path,
                        f"bus {bus}",
                        f"OpenDSS puts it at {vm_pu:.2f} pu. Check the loads, the units of the "
                        "lines, the frequency and Set VoltageBases.",
                    )


def listed(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
