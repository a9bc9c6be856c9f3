"""The elements of a solved OpenDSS circuit, as plain data."""

from dataclasses import dataclass
from typing import Any

from gridparley.arrays import Complexes
from gridparley.grid.opendss.engine import each, phasors, primitive_siemens
from gridparley.grid.opendss.stated import Stated

PHASES = {1: "A", 2: "B", 3: "C"}
"""By node number. Node 0 is the ground, and higher numbers are neutrals."""
DEFAULT_RATING_A = 400.0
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
    """A line, or a series reactor or capacitor."""

    element: Element
    rating_a: float | None
    length_km: float | None

    @property
    def name(self) -> str:
        return self.element.full_name.removeprefix("line.")


@dataclass(frozen=True)
class Load:
    element: Element
    nominal_kva: complex
    follows_multiplier: bool
    """Whether OpenDSS's load multiplier scales both its kW and its kvar."""
    kv: float
    vm_min_pu: float | None
    """Of its own rated voltage."""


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
    """It watches its own winding, alone, with no features but compensation and reversal."""
    reverse_mode: str | None
    """As `gridparley.grid.regulators` names them."""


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
    limit_percent: float | None
    """Its normal rating against its nameplate, where the file states one."""

    @property
    def kva(self) -> float:
        """What its smaller side is made for."""
        return min(self.windings[0].kva, sum(winding.kva for winding in self.windings[1:]))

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


def read_lines(dss: Any, stated: Stated) -> list[Line]:
    km_per_unit = (None, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
    by_conductor = any(
        kind in _CONDUCTOR_CLASSES and name == "normamps" for kind, name in stated.properties()
    )
    lines = []
    for name in each(dss.Lines):
        rating_a, unit_km = dss.Lines.NormAmps(), km_per_unit[int(dss.Lines.Units())]
        # OpenDSS's placeholder counts only where the file itself gives that figure.
        is_real = (
            rating_a != DEFAULT_RATING_A
            or stated.is_in_force(f"line.{name}", "normamps", rating_a)
            or stated.is_in_force(f"linecode.{dss.Lines.LineCode().lower()}", "normamps", rating_a)
            or (by_conductor and (dss.Lines.Geometry() or dss.Lines.Spacing()))
        )
        length_km = unit_km and unit_km * dss.Lines.Length()
        rating = rating_a if is_real and rating_a > 0 else None
        lines.append(Line(active_element(dss), rating, length_km))
    return lines


def stated_rating(dss: Any, stated: Stated, element: Element) -> float | None:
    """The amperes, or a transformer's kVA, that the element's own definition gives and keeps."""
    dss.Circuit.SetActiveElement(element.full_name)
    name, owners = rating_property(element), [element.full_name]
    if element.kind == "transformer":
        owners.append(f"xfmrcode.{dss.Properties.Value('xfmrcode').lower()}")
    actual = float(dss.Properties.Value(name))
    return actual if any(stated.is_in_force(each, name, actual) for each in owners) else None


def rating_property(element: Element) -> str:
    return "normhkva" if element.kind == "transformer" else "normamps"


def read_loads(dss: Any, stated: Stated) -> list[Load]:
    loads, api = [], dss.Loads
    for name in each(api):
        varies = int(api.Status()) == 0
        kva = complex(api.kW(), api.kvar()) * (dss.Solution.LoadMult() if varies else 1)
        # Models 6 and 7 keep their kvar whatever the multiplier.
        keeps_kvar = int(api.Model()) in (6, 7)
        kva = complex(kva.real, api.kvar()) if keeps_kvar else kva
        vm_min_pu = api.VminNorm() if stated.value(f"load.{name}", "vminnorm") else 0
        follows = varies and not keeps_kvar
        loads.append(Load(active_element(dss), kva, follows, api.kV(), vm_min_pu or None))
    return loads


def read_units(dss: Any, stated: Stated) -> list[Unit]:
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
        normal_kva = stated_rating(dss, stated, element)
        limit = 100 * normal_kva / windings[0].kva if normal_kva and normal_kva > 0 else None
        control = controls.get(name)
        units.append(Unit(element, bank, tuple(windings), x_percent, no_load, control, limit))
    return units


def _read_controls(dss: Any) -> dict[str, Control]:
    api, value = dss.RegControls, dss.Properties.Value
    controls: dict[str, Control] = {}
    for name in each(api):
        settings = {
            "setpoint_v": api.ForwardVreg(),
            "bandwidth_v": api.ForwardBand(),
            "pt_ratio": api.PTRatio(),
            "ct_primary_a": api.CTPrimary(),
            "compensator_r_v": api.ForwardR(),
            "compensator_x_v": api.ForwardX(),
            "reverse_setpoint_v": api.ReverseVreg(),
            "reverse_bandwidth_v": api.ReverseBand(),
            "reverse_compensator_r_v": api.ReverseR(),
            "reverse_compensator_x_v": api.ReverseX(),
            "reverse_threshold_kw": float(value("revthreshold")),
        }
        cogen, neutral = (value(key).lower() == "yes" for key in ("cogen", "revneutral"))
        mode = None
        if cogen or api.IsReversible():
            mode = "neutral" if neutral else "cogeneration" if cogen else "bidirectional"
        transformer = api.Transformer().lower()
        special = (
            api.MonitoredBus()
            or api.VoltageLimit()
            or float(value("ldc_z"))
            or (mode and float(value("rev_z")))
            or transformer in controls
        )
        controls[transformer] = Control(
            name,
            api.Winding() - 1,
            api.TapWinding() - 1,
            settings,
            api.MaxTapChange() > 0,
            not special,
            mode,
        )
    return controls
