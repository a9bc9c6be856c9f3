"""What a scenario needs to know of a .dss file."""

from pathlib import Path

from gridparley.grid.opendss.banks import find_banks
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.notes import circuit_notes
from gridparley.scenario.placement import Outline


def outline_of_dss(path: Path) -> Outline:
    circuit = Circuit(path)
    return Outline(
        bus_names={bus.index: bus.name for bus in circuit.supplied},
        load_kw=circuit.load_kw(),
        regulators=[bank.name for bank in find_banks(circuit) if bank.controls],
        # In a delta system A, B and C stand for AB, BC and CA.
        phases={bus.index: "".join(bus.across) for bus in circuit.supplied},
        notes=circuit_notes(circuit),
    )
