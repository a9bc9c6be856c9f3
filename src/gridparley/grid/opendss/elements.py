"""The elements of a solved OpenDSS circuit, as plain data."""

import re
from dataclasses import dataclass
from typing import Any

from gridparley.arrays import Complexes
from gridparley.grid.opendss.engine import each, phasors, primitive_siemens
from gridparley.grid.opendss.script import Statement

PHASES = {1: "A", 2: "B", 3: "C"}
"""By node number. Node 0 is the ground, and higher numbers are neutrals."""
_DEFAULT_RATING_A = 400.0
_CONDUCTOR_CLASSES = ("linegeometry", "wiredata", "cndata", "tsdata")


@dataclass(frozen=True)
class Terminal:
    bus: str
    nodes: tuple[int, ...]
    closed: tuple[bool, ...]

    @property
    def phase_nodes(self) -> list[int]:
        pairs = zip(self.nodes, self.closed, strict=True)
        return [node for node, closed in pairs if closed and node in PHASES]


@dataclass(frozen=True)
class Element:
    kind: str
    name: str
    phases: int
    terminals: tuple[Terminal, ...]
    siemens: Complexes
    drawn_kva: complex

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def bus(self) -> str:
        return self.terminals[0].bus

    @property
    def buses(self) -> frozenset[str]:
        return frozenset(terminal.bus for terminal in self.terminals)

    @property
    def through(self) -> list[int]:
        """The positions of the phase conductors that are closed at both ends."""
        ends = self.terminals
        return [
            at
            for at in range(len(ends[0].nodes))
            if all(end.closed[at] and end.nodes[at] in PHASES for end in ends)
        ]


@dataclass(frozen=True)
class Line:
    element: Element
    rating_a: float | None
    length_km: float | None


@dataclass(frozen=True)
class Load:
    element: Element
    nominal_kva: complex
    follows_multiplier: bool
    """Whether OpenDSS's load multiplier scales both its kW and its kvar."""


@dataclass(frozen=True)
class Winding:
    terminal: Terminal
    kv: float
    kva: float
    r_percent: float
    tap_pu: float
    lowest_tap_pu: float
    highest_tap_pu: float
    tap_step_pu: float
    between_phases: bool

    def position(self, tap_pu: float) -> float:
        return round((tap_pu - 1) / self.tap_step_pu, 9) + 0.0


@dataclass(frozen=True)
class Control:
    name: str
    winding: int
    tap_winding: int
    """Both count from 0."""
    settings: dict[str, float]
    can_move: bool
    is_plain: bool
    """It watches its own winding, with no features but line-drop compensation."""


@dataclass(frozen=True)
class Unit:
    """One transformer of the file."""

    element: Element
    bank: str
    windings: tuple[Winding, ...]
    x_percent: tuple[float, float, float]
    """Between windings 1 and 2, 1 and 3, and 2 and 3."""
    no_load_percent: complex
    control: Control | None

    def level_kv(self, winding: int) -> float:
        """The line-to-line voltage of the system that the winding is made for."""
        own = self.windings[winding]
        return own.kv * (1 if self.element.phases > 1 or own.between_phases else 3**0.5)


def active_element(dss: Any) -> Element:
    element = dss.CktElement
    kind, _, name = element.Name().lower().partition(".")
    count, nodes = element.NumConductors(), element.NodeOrder()
    terminals = []
    for end, bus in enumerate(element.BusNames()[: element.NumTerminals()]):
        some_open = element.IsOpen(end + 1, 0)
        closed = [not (some_open and element.IsOpen(end + 1, at + 1)) for at in range(count)]
        own = tuple(map(int, nodes[end * count : (end + 1) * count]))
        terminals.append(Terminal(bus.lower().partition(".")[0], own, tuple(closed)))
    drawn_kva = complex(phasors(element.Powers()).sum())
    phases = element.NumPhases()
    return Element(kind, name, phases, tuple(terminals), primitive_siemens(dss), drawn_kva)


def read_elements(dss: Any, *collections: Any) -> list[Element]:
    return [active_element(dss) for collection in collections for _ in each(collection)]


def read_lines(dss: Any, statements: list[Statement]) -> list[Line]:
    km_per_unit = (None, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
    stated = _stated_default_ratings(statements)
    by_conductor = any(target.partition(".")[0] in _CONDUCTOR_CLASSES for target in stated)
    lines = []
    for name in each(dss.Lines):
        rating_a, unit_km = dss.Lines.NormAmps(), km_per_unit[int(dss.Lines.Units())]
        is_real = (
            rating_a != _DEFAULT_RATING_A
            or {f"line.{name}", f"linecode.{dss.Lines.LineCode().lower()}"} & stated
            or (by_conductor and (dss.Lines.Geometry() or dss.Lines.Spacing()))
        )
        length_km = unit_km and unit_km * dss.Lines.Length()
        rating = rating_a if is_real and rating_a > 0 else None
        lines.append(Line(active_element(dss), rating, length_km))
    return lines


def _stated_default_ratings(statements: list[Statement]) -> set[str]:
    """The elements that the file itself rates at 400 A, which is also OpenDSS's placeholder."""
    stated, defined = set(), []
    for statement in statements:
        kind, _, name = statement.target.partition(".")
        defined += [statement.target] * (statement.command == "new")
        for parameter in statement.parameters:
            if parameter.name == "like" and f"{kind}.{parameter.value.lower()}" in stated:
                stated.add(statement.target)
            is_rating = len(parameter.name) > 1 and "normamps".startswith(parameter.name)
            if not (is_rating and re.fullmatch(r"400(\.0*)?", parameter.value)):
                continue
            if statement.command == "batchedit":
                own = (other for other in defined if other.startswith(f"{kind}."))
                stated |= {t for t in own if re.search(name, t.partition(".")[2], re.IGNORECASE)}
            else:
                stated.add(statement.target)
    return stated


def read_loads(dss: Any) -> list[Load]:
    loads, api = [], dss.Loads
    for _ in each(api):
        varies = int(api.Status()) == 0
        kva = complex(api.kW(), api.kvar()) * (dss.Solution.LoadMult() if varies else 1)
        # Models 6 and 7 keep their kvar whatever the multiplier.
        keeps_kvar = int(api.Model()) in (6, 7)
        kva = complex(kva.real, api.kvar()) if keeps_kvar else kva
        loads.append(Load(active_element(dss), kva, varies and not keeps_kvar))
    return loads


def read_units(dss: Any) -> list[Unit]:
    controls, api, units = _read_controls(dss), dss.Transformers, []
    for name in each(api):
        element, windings = active_element(dss), []
        for number, terminal in enumerate(element.terminals, start=1):
            api.Wdg(number)
            lowest, highest = api.MinTap(), api.MaxTap()
            step = (highest - lowest) / max(api.NumTaps(), 1) or 0.00625
            on_two = all(node in PHASES for node in terminal.nodes[:2])
            between = on_two if element.phases == 1 else bool(api.IsDelta())
            ratings = (api.kV(), api.kVA(), api.R())
            windings.append(Winding(terminal, *ratings, api.Tap(), lowest, highest, step, between))
        value = dss.Properties.Value
        no_load = complex(float(value("%noloadloss")), float(value("%imag")))
        x_percent = (api.Xhl(), api.Xht(), api.Xlt())
        bank = value("bank").lower()
        units.append(Unit(element, bank, tuple(windings), x_percent, no_load, controls.get(name)))
    return units


def _read_controls(dss: Any) -> dict[str, Control]:
    api, controls = dss.RegControls, {}
    for name in each(api):
        settings = {
            "setpoint_v": api.ForwardVreg(),
            "bandwidth_v": api.ForwardBand(),
            "pt_ratio": api.PTRatio(),
            "ct_primary_a": api.CTPrimary(),
            "compensator_r_v": api.ForwardR(),
            "compensator_x_v": api.ForwardX(),
        }
        special = api.MonitoredBus() or api.VoltageLimit() or float(dss.Properties.Value("ldc_z"))
        controls[api.Transformer().lower()] = Control(
            name,
            api.Winding() - 1,
            api.TapWinding() - 1,
            settings,
            api.MaxTapChange() > 0,
            not special,
        )
    return controls
