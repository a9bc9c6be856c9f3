"""One power flow as the loop calls it, against `runpp` and power-grid-model, on the same loads."""

import copy
import statistics
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandapower as pp
import power_grid_model as pgm
from measure import judge

from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import OperatingPoint
from gridparley.grid.labelling import apply_settings
from gridparley.grid.sources import load_network
from gridparley.scenario.schema import Limits, Network

NETWORKS = ("ieee13", "case33bw", "ieee_european_lv_asymmetric")
SCALES = np.linspace(0.5, 1.0, 11)
LEAST_RATIO, MOST_ERROR_PU = 50, 1e-8


def balanced(name: str):
    """The European feeder's single-phase loads become balanced ones."""
    net = load_network(name)
    for load in net.asymmetric_load.itertuples():
        pp.create_load(
            net,
            load.bus,
            load.p_a_mw + load.p_b_mw + load.p_c_mw,
            load.q_a_mvar + load.q_b_mvar + load.q_c_mvar,
        )
    net.asymmetric_load = net.asymmetric_load.iloc[:0]
    apply_settings(net, Network(source=name), Limits())
    return net


def peer_solver(net) -> Callable[[float], np.ndarray]:
    """power-grid-model on pandapower's own branch data, all at one voltage level."""
    case = net._ppc["internal"]
    buses, branches, base_va = case["bus"].real, case["branch"].real, case["baseMVA"] * 1e6
    volts, ids = 1e4, iter(range(10**9))
    ohms = volts**2 / base_va

    def table(kind: str, size: int, **columns):
        rows = pgm.initialize_array("input", kind, size)
        for column, values in (columns | {"id": [next(ids) for _ in range(size)]}).items():
            rows[column] = values
        return rows

    nodes = np.arange(len(buses))
    data = {
        "node": table("node", len(buses), u_rated=volts),
        "generic_branch": table(
            "generic_branch",
            len(branches),
            from_node=branches[:, 0],
            to_node=branches[:, 1],
            from_status=1,
            to_status=1,
            r1=branches[:, 2] * ohms,
            x1=branches[:, 3] * ohms,
            b1=branches[:, 4] / ohms,
            g1=branches[:, pp.pypower.idx_brch.BR_G] / ohms,
            k=branches[:, 8],
            theta=np.radians(branches[:, 9]),
        ),
        "shunt": table(
            "shunt",
            len(buses),
            node=nodes,
            status=1,
            g1=buses[:, 4] * 1e6 / volts**2,
            b1=buses[:, 5] * 1e6 / volts**2,
        ),
        "source": table("source", 1, node=case["ref"], status=1, u_ref=net.ext_grid.vm_pu, sk=1e30),
    }
    loaded = buses[buses[:, 2:4].any(axis=1)]
    data["sym_load"] = table(
        "sym_load", len(loaded), node=loaded[:, 0], status=1, type=0, p_specified=0, q_specified=0
    )
    model, update = (
        pgm.PowerGridModel(data),
        pgm.initialize_array("update", "sym_load", len(loaded)),
    )
    update["id"], of_buses = data["sym_load"]["id"], net._pd2ppc_lookups["bus"][net.bus.index]

    def solve(scale: float) -> np.ndarray:
        update["p_specified"], update["q_specified"] = 1e6 * scale * loaded[:, 2:4].T
        model.update(update_data={"sym_load": update})
        found = model.calculate_power_flow(
            error_tolerance=1e-10,
            max_iterations=100,
            calculation_method="iterative_current",
            output_component_types=["node", "generic_branch"],
        )
        return found["node"]["u_pu"][of_buses]

    return solve


def meets_target(name: str) -> bool:
    net = balanced(name)
    feeder = BalancedFeeder(copy.deepcopy(net), net.load.bus.unique().tolist(), hold_taps=True)
    nothing = np.zeros(net.load.bus.nunique(), complex)

    def by_runpp(scale: float, tolerance_mva: float = 1e-8) -> np.ndarray:
        net.load["scaling"] = scale
        pp.runpp(net, tolerance_mva=tolerance_mva, numba=pp.NUMBA_INSTALLED)
        return net.res_bus.vm_pu.to_numpy()

    by_runpp(1.0)
    solvers = {
        "runpp": by_runpp,
        "gridparley": lambda scale: (
            feeder.solve(OperatingPoint(scale, nothing), feeder.initial_taps).vm_pu
        ),
        "power-grid-model": peer_solver(net),
    }
    times_ms, error_pu = {each: [] for each in solvers}, dict.fromkeys(solvers, 0.0)
    for scale in SCALES:
        # At its usual tolerance, `runpp` itself is off by more than the target.
        exact_pu = by_runpp(scale, 1e-12 if len(net.bus) > 100 else 1e-10).copy()
        for solver, solve in solvers.items():
            calls, started = 1 if solver == "runpp" else 20, time.perf_counter()
            for _ in range(calls):
                vm_pu = solve(scale)
            times_ms[solver].append(1e3 * (time.perf_counter() - started) / calls)
            error_pu[solver] = max(error_pu[solver], np.abs(vm_pu - exact_pu).max())
    median_ms = {solver: statistics.median(each) for solver, each in times_ms.items()}
    print(f"{name}, {len(net.bus)} buses: runpp {median_ms['runpp']:.1f} ms")
    ratio = {solver: median_ms["runpp"] / each for solver, each in median_ms.items()}
    for solver in list(solvers)[1:]:
        print(
            f"  {solver}: {median_ms[solver]:.3f} ms, {ratio[solver]:.0f} times faster, "
            f"within {error_pu[solver]:.0e} pu"
        )
    is_fast = judge("times faster", ratio["gridparley"], least=LEAST_RATIO)
    return judge("error in pu", error_pu["gridparley"], most=MOST_ERROR_PU) and is_fast


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    outcomes = [meets_target(name) for name in NETWORKS]
    sys.exit(0 if all(outcomes) else 1)
