"""Runs a checked script in an OpenDSS context of its own, and solves its base case."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.arrays import Complexes
from gridparley.errors import bad_input
from gridparley.grid.opendss.library import new_context
from gridparley.grid.opendss.script import Statement
from gridparley.grid.opendss.syntax import LEFT_OUT

_CONTROLS_DID_NOT_REST = 485
_ITERATIONS = (100, 1_000)


def start(path: Path, statements: list[Statement]) -> Any:
    """A context that holds the circuit, solved with its controls acting as the file has them."""
    dss = new_context(path)
    for statement in statements:
        try:
            if statement.command == "solve":
                _solve_with_controls(dss)
            elif statement.command != LEFT_OUT:
                dss.Text.Command(str(statement))
        except dss.DSSException as error:
            # Coordinates may name the bus of a disabled element.
            if statement.command != "setbusxy":
                raise statement.place.fault(_reported(error)) from None
    try:
        _complete_voltage_bases(dss, path, statements)
        dss.Solution.Convergence(1e-7)
        at_rest = _solve_with_controls(dss)
    except dss.DSSException as error:
        raise bad_input(path, "", _reported(error)) from None
    if not (dss.Solution.Converged() and np.isfinite(node_volts(dss)).all()):
        raise bad_input(
            path,
            "",
            "OpenDSS finds no solution. Check the loads, the units of the lines, and that every "
            "part of the circuit has a path to ground.",
        )
    if not at_rest:
        raise bad_input(
            path, "", "its controls never come to rest. Widen their bands, or set ControlMode=off."
        )
    return dss


def _reported(error: Exception) -> str:
    return f"OpenDSS reports: {' '.join(str(error.args[-1]).split()).rstrip('.')}. Correct this."


def _complete_voltage_bases(dss: Any, path: Path, statements: list[Statement]) -> None:
    """Give a base to the buses that have none, from the file's own list."""
    dss.Text.Command("makebuslist")
    given = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        given[name] = dss.Bus.kVBase()
    if all(given.values()):
        return
    if not any(p.name == "voltagebases" for statement in statements for p in statement.parameters):
        raise bad_input(
            path,
            "",
            "gives no voltage bases, so voltages have no per-unit value. Add each line-to-line "
            "level, as in 'Set VoltageBases=[12.47, 0.48]'.",
        )
    dss.Text.Command("calcvoltagebases")
    for name, base_kv in given.items():
        if base_kv:
            dss.Text.Command(f"setkvbase bus={name} kvln={base_kv!r}")


def _solve_with_controls(dss: Any) -> bool:
    solution = dss.Solution
    for setting in (solution.MaxIterations, solution.MaxControlIterations):
        setting(int(np.clip(setting(), *_ITERATIONS)))
    # The timed control modes never act within a snapshot.
    if controls_act(dss):
        dss.Text.Command("set controlmode=static")
    return solve(dss)


def controls_act(dss: Any) -> bool:
    return int(dss.Solution.ControlMode()) >= 0


def solve(dss: Any) -> bool:
    """Solve a snapshot. False if the controls were still moving at the end."""
    try:
        dss.Text.Command("solve")
    except dss.DSSException as error:
        if error.args[0] != _CONTROLS_DID_NOT_REST:
            raise
        return False
    return True


def each(collection: Any) -> Iterator[str]:
    """Make each enabled element of a class the active one in turn, and give its name."""
    more = collection.First()
    while more:
        yield collection.Name()
        more = collection.Next()


def phasors(pairs: Any) -> Complexes:
    return np.array(pairs, dtype=float).view(complex)


def node_volts(dss: Any) -> Complexes:
    return phasors(dss.Circuit.YNodeVArray())


def primitive_siemens(dss: Any) -> Complexes:
    """The active element's admittance matrix, over the conductors of all its terminals."""
    values = phasors(dss.CktElement.YPrim())
    size = round(len(values) ** 0.5)
    return values.reshape(size, size).T
