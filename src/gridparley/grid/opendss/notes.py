"""Says what a .dss file states that neither the balanced nor the per-phase model follows."""

from collections.abc import Iterator

from gridparley.grid.opendss.banks import exempt_buses, find_banks
from gridparley.grid.opendss.circuit import Circuit, listed
from gridparley.grid.opendss.elements import PHASES
from gridparley.grid.opendss.properties import HELD_CLASSES

_NOTED_BASE_MISMATCH = 0.03


def circuit_notes(circuit: Circuit) -> list[str]:
    return [*_unused(circuit), *_left_out(circuit), *_limits(circuit)]


def _unused(circuit: Circuit) -> Iterator[str]:
    if unused := circuit.stated.unused():
        yield (
            "The file is read as one power flow, under its normal ratings. "
            f"Of what it states, these are not used: {', '.join(unused)}."
        )
    if any(kind in HELD_CLASSES for kind, _ in circuit.stated.properties()):
        yield (
            "Switched capacitors, switches and protection stay as they are in the base case. "
            "No fuse or relay trips, and their settings are no limits."
        )


def _left_out(circuit: Circuit) -> Iterator[str]:
    if cut_off := [load for load in circuit.loads if not circuit.is_supplied(load.element)]:
        kw = sum(load.nominal_kva.real for load in cut_off)
        yield f"Loads without a supply are left out: {len(cut_off)}, of {kw:.1f} kW."
    others = circuit.generators + circuit.shunts
    if dead := [each.full_name for each in others if not circuit.buses[each.bus].across]:
        yield f"Elements without a supply are left out: {listed(dead)}."
    if circuit.disabled:
        yield f"Disabled elements are left out: {listed(circuit.disabled)}."


def _limits(circuit: Circuit) -> Iterator[str]:
    if odd := [
        f"{name} ({kv:.4g} kV on {circuit.buses[bus].vn_kv:.4g} kV)"
        for name, bus, kv in circuit.levels_kv
        if abs(kv / circuit.buses[bus].vn_kv - 1) > _NOTED_BASE_MISMATCH
    ]:
        yield f"Check Set VoltageBases, since ratings differ from it: {listed(odd)}."
    if circuit.overwritten_ratings:
        yield (
            "OpenDSS resets a rating that comes before the element's LineCode, kVA or the like, "
            f"so these are not used. Put the rating last: {listed(circuit.overwritten_ratings)}."
        )
    rated = [line.element for line in circuit.lines if line.rating_a]
    unheld = [each for each in circuit.shunts if circuit.stated.value(each.full_name, "normamps")]
    if unheld := unheld + [each for each in rated if len(each.buses) == 1]:
        names = listed([each.full_name for each in unheld])
        yield f"The ratings of elements within one bus are not checked: {names}."
    if any(set(end.nodes) - {*PHASES} for each in rated for end in each.terminals):
        yield "The current in a line's neutral is not checked against its rating."
    if outputs := sorted(exempt_buses(circuit, find_banks(circuit)) - {circuit.source.bus}):
        yield f"Regulator outputs without a load have no voltage limits: {listed(outputs)}."
