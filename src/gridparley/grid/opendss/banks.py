"""Groups a file's transformers into banks, and reduces each to one balanced transformer."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from gridparley.errors import bad_input
from gridparley.grid import regulators
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.elements import Control, Line, Unit, Winding

# On 1 MVA. Rounding in a stiffer transformer keeps pandapower from converging tightly.
_LEAST_REACTANCE_PU = 2e-5
_OPEN_DELTA_SHARE = 3**0.5 / 2


@dataclass(frozen=True)
class Bank:
    name: str
    units: list[Unit]
    jumpers: list[Line]
    """Lines that carry the remaining phases past the units, as in an open-delta regulator."""
    hv_bus: str
    lv_bus: str
    """A regulator's output is its low-voltage side."""
    controls: list[Control]
    """Those that can move a tap."""

    @property
    def regulates_when_balanced(self) -> bool:
        return (
            len(self.controls) == len(self.units)
            and all(control.is_plain for control in self.controls)
            and len({control.reverse_mode for control in self.controls}) == 1
        )


def find_banks(circuit: Circuit) -> list[Bank]:
    groups: dict[tuple[frozenset[str], str], list[Unit]] = defaultdict(list)
    for unit in circuit.units:
        element = unit.element
        centre_tapped = (
            element.phases == 1
            and len(unit.windings) == 3
            and unit.windings[1].terminal.bus == unit.windings[2].terminal.bus
        )
        if len(element.buses) != 2 or not (len(unit.windings) == 2 or centre_tapped):
            raise bad_input(
                circuit.path,
                element.full_name,
                "only two-winding and centre-tapped transformers between two buses are supported. "
                "Replace it with two-winding transformers.",
            )
        if circuit.is_supplied(element) and all(end.phase_nodes for end in element.terminals):
            groups[element.buses, element.name if element.phases == 3 else ""].append(unit)
    beside: dict[frozenset[str], list[Line]] = defaultdict(list)
    for line in circuit.lines:
        if 0 < len(line.element.through) < 3:
            beside[line.element.buses].append(line)

    uses = Counter(n for units in groups.values() for n in {*_own_names(units), units[0].bank})
    banks = []
    for (buses, _), units in groups.items():
        first = units[0]
        if first.control:
            output = min(first.control.winding, 1)
        else:
            output = int(first.level_kv(1) <= first.level_kv(0) * 1.01)
        shares_name = len(units) > 1 and first.bank and uses[first.bank] == 1
        banks.append(
            Bank(
                name=first.bank if shares_name else first.element.name,
                units=units,
                jumpers=beside[buses] if first.element.phases < 3 else [],
                hv_bus=first.windings[1 - output].terminal.bus,
                lv_bus=first.windings[output].terminal.bus,
                controls=[
                    unit.control
                    for unit in units
                    if unit.control and unit.control.can_move and circuit.controls_act
                ],
            )
        )
    return banks


def _own_names(units: list[Unit]) -> list[str]:
    return [unit.element.name for unit in units]


def _side(unit: Unit, bus: str) -> int:
    return int(unit.windings[0].terminal.bus != bus)


def _windings(bank: Bank, bus: str) -> list[Winding]:
    return [unit.windings[_side(unit, bus)] for unit in bank.units]


def _impedance_percent(unit: Unit) -> complex:
    r = [winding.r_percent for winding in unit.windings]
    x12, x13, x23 = unit.x_percent
    if len(r) == 2:
        return complex(sum(r), x12)
    # Each half of a centre-tapped secondary carries half of the power.
    return complex(r[0] + (r[1] + r[2]) / 4, (x12 + x13) / 2 - x23 / 4)


def balanced_transformer(bank: Bank) -> dict[str, Any]:
    """The bank as a row of pandapower's transformer table, but for its buses."""
    units, sides = bank.units, {"hv": bank.hv_bus, "lv": bank.lv_bus}
    kva = [unit.windings[0].kva for unit in units]
    pairs = {frozenset(w.terminal.nodes) for w in _windings(bank, bank.lv_bus) if w.between_phases}
    open_delta = len(units) == len(pairs) == 2
    share = _OPEN_DELTA_SHARE if open_delta else 1.0
    rated_kva = sum(unit.kva for unit in units)
    sn_mva = rated_kva * share / 1e3
    admittance = sum(k / (_impedance_percent(u) or 1e-9j) for k, u in zip(kva, units, strict=True))
    z_percent = rated_kva / admittance / share
    z_percent = complex(z_percent.real, max(z_percent.imag, 100 * _LEAST_REACTANCE_PU * sn_mva))
    no_load_kva = sum(k * unit.no_load_percent / 100 for k, unit in zip(kva, units, strict=True))
    row: dict[str, Any] = {
        "name": bank.name,
        "sn_mva": sn_mva,
        "vk_percent": abs(z_percent),
        "vkr_percent": z_percent.real,
        "pfe_kw": no_load_kva.real,
        "i0_percent": abs(no_load_kva) / sn_mva / 10,
    }
    if any(unit.limit_percent for unit in units):
        row["max_loading_percent"] = (
            sum(u.kva * (u.limit_percent or 100) for u in units) / rated_kva
        )

    # A phase that is jumpered past wye units keeps its voltage; an open delta raises all three.
    bypassed = [1.0] * (0 if pairs else sum(len(line.element.through) for line in bank.jumpers))
    tap_pu = {
        side: fmean([winding.tap_pu for winding in _windings(bank, bus)] + bypassed)
        for side, bus in sides.items()
    }
    tap_side = next((side for side in ("lv", "hv") if tap_pu[side] != 1), None)
    if control := units[0].control:
        tapped_bus = units[0].windings[control.tap_winding].terminal.bus
        tap_side = "lv" if tapped_bus == bank.lv_bus else "hv"
    for side, bus in sides.items():
        level_kv = fmean(unit.level_kv(_side(unit, bus)) for unit in units)
        row[f"vn_{side}_kv"] = level_kv * (1 if side == tap_side else tap_pu[side])
    if tap_side:
        winding = _windings(bank, sides[tap_side])[0]
        row |= {
            "tap_side": tap_side,
            "tap_changer_type": "Ratio",
            "tap_neutral": 0,
            "tap_min": winding.position(winding.lowest_tap_pu),
            "tap_max": winding.position(winding.highest_tap_pu),
            "tap_step_percent": round(100 * winding.tap_step_pu, 9),
            "tap_pos": winding.position(tap_pu[tap_side]),
        }
    if bank.regulates_when_balanced:
        row |= _regulator_settings(bank, open_delta)
    return row


def _regulator_settings(bank: Bank, open_delta: bool) -> dict[str, Any]:
    mode = bank.controls[0].reverse_mode
    keys = regulators.SETTINGS + (regulators.REVERSE_SETTINGS if mode else ())
    mean: dict[str, Any] = {key: fmean(c.settings[key] for c in bank.controls) for key in keys}
    if mode:
        mean["reverse_mode"] = mode
        mean["reverse_threshold_kw"] *= len(bank.controls)
    # The balanced relay sees a line-to-neutral voltage, and a current spread over three phases.
    if _windings(bank, bank.lv_bus)[0].between_phases:
        mean["pt_ratio"] /= 3**0.5
        if sum(unit.element.phases for unit in bank.units) == 1:
            mean["ct_primary_a"] /= 3**0.5
    else:
        phases = sum(unit.element.phases for unit in bank.units)
        phases += sum(len(line.element.through) for line in bank.jumpers)
        mean["ct_primary_a"] *= min(phases, 3) / 3
    if open_delta:
        # The two compensators are turned by 30 degrees in opposite directions.
        mean |= {key: mean[key] / _OPEN_DELTA_SHARE for key in keys if "compensator" in key}
    return {regulators.column(key): value for key, value in mean.items()}


def exempt_buses(circuit: Circuit, banks: list[Bank]) -> set[str]:
    """The source's bus, and the regulator outputs that serve no load."""
    outputs = {bank.lv_bus for bank in banks if any(unit.control for unit in bank.units)}
    return {circuit.source.bus} | (outputs - {load.element.bus for load in circuit.loads})
