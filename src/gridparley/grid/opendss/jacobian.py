"""Linearises a solved OpenDSS circuit, with every load and generator model as OpenDSS has it."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridparley.arrays import Complexes, Floats
from gridparley.errors import SolverError

# Of a bus's voltage.
_STEP = 1e-6


def voltage_change(dss: Any, amps: Any) -> Complexes:
    """Return the change of the node voltages for each column of currents injected at the nodes."""
    change = _factors(dss).solve(_in_parts(amps).toarray(order="F"))
    return np.ascontiguousarray(np.asfortranarray(change).T.view(complex).T)


def reading_change(dss: Any, amps: Any, readout: Any) -> Floats:
    """Return the real part of `readout @ voltage_change`, with one solve for each of its rows."""
    by_amps = _factors(dss).solve(_in_parts(readout.conj().T).toarray(order="F"), "T")
    return np.asarray(_in_parts(amps).T @ by_amps).T


def _in_parts(columns: Any) -> Any:
    """Real and imaginary parts alternate, as they do in OpenDSS's memory."""
    real, imaginary = sparse.kron(columns.real, [[1], [0]]), sparse.kron(columns.imag, [[0], [1]])
    return sparse.csc_array(real + imaginary)


def _factors(dss: Any) -> Any:
    """OpenDSS solves Y V = I(V), where I holds whatever of the loads is not in Y."""
    admittance = sparse.csc_array(dss.YMatrix.getYsparse(False))
    real = sparse.kron(admittance.real, np.eye(2)) + sparse.kron(admittance.imag, [[0, -1], [1, 0]])
    try:
        return splu(sparse.csc_array(real - _current_slopes(dss)))
    except RuntimeError:
        raise SolverError("OpenDSS finds no solution beside the operating point.") from None


def _current_slopes(dss: Any) -> Any:
    """dI/dV by central differences. A load sees only its own bus, so all buses move at once."""
    names = dss.Circuit.YNodeOrder()
    parts_of: dict[str, list[int]] = defaultdict(list)
    for node, name in enumerate(names):
        parts_of[name.rpartition(".")[0]] += [2 * node, 2 * node + 1]
    volts = _shared(dss, dss.YMatrix.VVector(), len(names))
    amps = _shared(dss, dss.YMatrix.IVector(), len(names))
    solved = volts.copy()
    buses = [(parts, _STEP * max(np.abs(solved[parts]).max(), 1)) for parts in parts_of.values()]

    def injected(shift: Floats) -> Floats:
        volts[:] = solved + shift
        dss.YMatrix.ZeroInjCurr()
        dss.YMatrix.GetPCInjCurr()
        return amps.copy()

    rows: list[int] = []
    columns: list[int] = []
    slopes: list[Floats] = []
    for turn in range(max(map(len, parts_of.values()))):
        shift, own_step = np.zeros(len(solved)), np.ones(len(solved))
        first = len(rows)
        for parts, step in buses:
            if turn < len(parts):
                shift[parts[turn]], own_step[parts] = step, step
                rows += parts
                columns += [parts[turn]] * len(parts)
        slopes.append(((injected(shift) - injected(-shift)) / (2 * own_step))[rows[first:]])
    injected(np.zeros(len(solved)))
    return sparse.csc_array((np.concatenate(slopes), (rows, columns)), shape=(len(solved),) * 2)


def _shared(dss: Any, pointer: Any, nodes: int) -> Floats:
    """A view of one of OpenDSS's own vectors, without its first entry, which is the ground."""
    return np.frombuffer(dss.dss_ffi.buffer(pointer, 16 * (nodes + 1)), dtype=float)[2:]
