"""Describes a per-phase feeder, with a scenario's limits, to the rest of the program."""

from collections import Counter

from gridparley.grid.labelling import apply_settings, describe
from gridparley.grid.layout import Layout, TapLabel
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.elements import Winding
from gridparley.grid.opendss.equivalent import Equivalent
from gridparley.grid.opendss.meters import BranchPhase, winding_gauges
from gridparley.grid.opendss.notes import circuit_notes
from gridparley.grid.regulators import regulator_indices
from gridparley.scenario.schema import Limits, Network


def describe_phases(
    circuit: Circuit,
    equivalent: Equivalent,
    branch_phases: list[BranchPhase],
    network: Network,
    limits: Limits,
) -> Layout:
    """Each phase takes the limits that its bus or branch has in the balanced equivalent."""
    net = equivalent.net
    known = {
        name: new for name, new in network.regulators.items() if name in regulator_indices(net)
    }
    apply_settings(
        net, network.model_copy(update={"regulators": known, "generation_scale": 1.0}), limits
    )
    balanced = describe(net)
    buses = {bus.index: bus for bus in balanced.buses}
    branches = {(branch.table, branch.index): branch for branch in balanced.branches}
    for key, phases in Counter((table, index) for table, index, _, _ in branch_phases).items():
        if rating_kva := branches[key].rating_kva:
            branches[key] = branches[key].model_copy(update={"rating_kva": rating_kva / phases})
    # The units of a bank may each have a normal rating of their own.
    own_percent: dict[tuple[str, int, str], float] = {}
    for index, bank in enumerate(equivalent.banks):
        if not limits.trafo_loading_percent and any(unit.limit_percent for unit in bank.units):
            for unit in sorted(bank.units, key=lambda unit: -(unit.limit_percent or 100)):
                for phase, _, _ in winding_gauges(unit):
                    own_percent["trafo", index, phase] = unit.limit_percent or 100.0

    # What the equivalent approximates does not apply to the per-phase solution.
    notes = [note for note in balanced.notes if note not in net["import_notes"]]
    notes += circuit_notes(circuit)
    if circuit.dss.Storages.Count():
        notes.append("The file's stores keep their base output, and never run empty or full.")
    if network.generation_scale != 1 and len(net.sgen):
        notes.append(
            "generation_scale has no effect per phase: the file's generators keep their power."
        )
    notes.append(
        "The network's own loads follow the file's voltage models, so they may draw more or less "
        "than their nominal power."
    )
    if any(bus.is_delta for bus in circuit.supplied):
        notes.append("At buses fed in delta, phases A, B and C stand for AB, BC and CA.")
    if any(len(unit.windings) == 3 for unit in circuit.units):
        notes.append("Behind a centre-tapped transformer, phases A and B stand for its two legs.")
    return Layout(
        buses=[
            buses[bus.index].model_copy(update={"phase": phase})
            for bus in circuit.supplied
            for phase in bus.across
        ],
        branches=[
            branches[table, index].model_copy(
                update={
                    "phase": phase,
                    "max_loading_percent": own_percent.get(
                        (table, index, phase), branches[table, index].max_loading_percent
                    ),
                }
            )
            for table, index, _, phase in branch_phases
        ],
        taps=[
            TapLabel(
                table="trafo", index=index, phase=_phase_of(unit.windings[unit.control.tap_winding])
            )
            for index, bank in enumerate(equivalent.banks)
            for unit in bank.units
            if unit.control
        ],
        load_kw=sum(circuit.load_kw().values()),
        generation_kw=balanced.generation_kw,
        solver="opendss",
        notes=notes,
        network_json=balanced.network_json,
    )


def _phase_of(winding: Winding) -> str:
    return "".join("ABC"[node - 1] for node in winding.terminal.nodes if 1 <= node <= 3)
