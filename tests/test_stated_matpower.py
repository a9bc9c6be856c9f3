"""What a MATPOWER case states is honoured, or named in a note, or refused."""

import numpy as np
import pytest
from helpers import cli, run_directly, write_scenario
from network_cases import notes, powerflow, refusal, slow, voltages_pu
from scipy.optimize import fsolve

from gridparley import load_network
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import OperatingPoint

BASE_MVA = 100


def bus(number, kind, mw=0, mvar=0, kv=138, shunt=0j, most_pu=1.1):
    return [number, kind, mw, mvar, shunt.real, shunt.imag, 1, 1, 0, kv, 1, most_pu, 0.9]


def gen(at, mw=0, vm_pu=1.0, mvar=0, status=1):
    return [at, mw, mvar, 200, -200, vm_pu, 100, status, 250, 0]


def branch(start, end, r=0.01, x=0.06, b=0, mva=0, ratio=0, shift=0, status=1):
    return [start, end, r, x, b, mva, 0, 0, ratio, shift, status, -360, 360]


def three_buses():
    return {
        "bus": [bus(1, 3), bus(2, 2, 30, 5), bus(3, 1, 40, 12)],
        "gen": [gen(1, vm_pu=1.04), gen(2, 20, 1.03)],
        "branch": [branch(1, 2), branch(2, 3)],
    }


def written(case, folder, ending=""):
    lines = [
        f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];"
        for name, rows in case.items()
    ]
    path = folder / "case.m"
    path.write_text("\n".join(["function mpc = c", f"mpc.baseMVA = {BASE_MVA};", *lines, ending]))
    return path


def by_the_manual(case):
    """Solve MATPOWER's equations. Returns voltages by bus, and each branch's larger flow in MVA."""
    buses = np.array(case["bus"], dtype=float)
    at = {number: row for row, number in enumerate(buses[:, 0])}
    ybus = np.diag(buses[:, 4] + 1j * buses[:, 5]) / BASE_MVA
    two_ports = []
    for start, end, r, x, b, _, _, _, ratio, shift, status, *_ in case["branch"]:
        tap, series = (ratio or 1) * np.exp(1j * np.radians(shift)), 1 / complex(r, x)
        own, ends = series + 0.5j * b, [at[start], at[end]]
        port = status * np.array(
            [[own / abs(tap) ** 2, -series / tap.conj()], [-series / tap, own]]
        )
        ybus[np.ix_(ends, ends)] += port
        two_ports.append((ends, port))
    power, held_pu = -(buses[:, 2] + 1j * buses[:, 3]), np.full(len(buses), np.nan)
    for number, mw, mvar, _, _, vm_pu, _, status, *_ in case["gen"]:
        power[at[number]] += status * complex(mw, mvar)
        if status and buses[at[number], 1] > 1:
            held_pu[at[number]] = vm_pu

    def residual(unknown):
        vm_pu, angle = np.split(unknown, 2)
        voltage = vm_pu * np.exp(1j * angle)
        error = voltage * np.conj(ybus @ voltage) - power / BASE_MVA
        return np.r_[
            np.where(buses[:, 1] == 3, angle, error.real),
            np.where(np.isnan(held_pu), error.imag, vm_pu - held_pu),
        ]

    found = fsolve(residual, np.repeat([1.0, 0.0], len(buses)), xtol=1e-12, full_output=True)[0]
    assert np.abs(residual(found)).max() < 1e-9
    voltage = found[: len(buses)] * np.exp(1j * found[len(buses) :])
    flows = [abs(voltage[ends] * (port @ voltage[ends])).max() for ends, port in two_ports]
    return dict(zip(at, abs(voltage), strict=True)), BASE_MVA * np.array(flows)


def random_case(seed):
    """A ring with spurs. Buses are out of order, and have none, one or several generators."""
    rng = np.random.default_rng(seed)
    numbers = rng.choice(np.arange(1, 90), 7, replace=False)
    kinds = [3, *rng.choice([1, 2], 6)]
    buses = [
        bus(
            number,
            kind,
            *rng.uniform(-4, 15, 2),
            kv=rng.choice([138, 138, 138, 33]),
            shunt=complex(*rng.uniform(0, 3, 2)),
        )
        for number, kind in zip(numbers, kinds, strict=True)
    ]
    gens = [
        gen(
            at,
            rng.uniform(0, 9),
            rng.uniform(0.99, 1.05),
            rng.uniform(-3, 3),
            rng.choice([0, 1, 1]),
        )
        for at in rng.choice(numbers, 7)
    ]
    gens.insert(rng.integers(7), gen(numbers[0], vm_pu=1.03))
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (2, 4), (4, 5), (1, 6), (3, 5)]
    branches = [
        branch(
            *rng.permutation(numbers[list(pair)]),
            *rng.uniform([0.002, 0.03, 0], [0.02, 0.1, 0.05]),
            ratio=rng.choice([0, 0, 1, rng.uniform(0.96, 1.04)]),
            shift=rng.choice([0, 0, 0, 2.0]),
            status=int(pair != ends[-1]),
        )
        for pair in ends
    ]
    return {"bus": list(rng.permutation(buses)), "gen": gens, "branch": branches}


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 12))])
def test_voltages_and_loadings_are_matpowers(tmp_path, seed):
    case = random_case(seed)
    vm_pu, flows_mva = by_the_manual(case)
    # Each branch gets another overload, by which it is found again.
    percent = 110 + 10 * np.arange(len(flows_mva))
    for row, mva in zip(case["branch"], 100 * flows_mva / percent, strict=True):
        row[5] = mva
    found = powerflow(written(case, tmp_path))
    assert voltages_pu(found) == pytest.approx(vm_pu, abs=1e-8)
    assert found["solver"] == "fast"
    overloads = sorted(each["value"] for each in found["violations"] if each["kind"] == "overload")
    assert overloads == pytest.approx(percent[flows_mva > 0], abs=1e-3)


def test_the_last_generator_at_a_bus_sets_its_voltage(tmp_path):
    case = three_buses()
    case["gen"] += [gen(2, 5, 1.01), gen(2, 5, 0.97, status=0)]
    found = powerflow(written(case, tmp_path))
    assert voltages_pu(found)[2] == pytest.approx(1.01)
    assert "mpc.gen, row 2: VG is not used" in notes(found)


def test_a_generator_at_its_voltage_limit_breaks_none(tmp_path):
    case = three_buses()
    case["bus"][1][11] = case["gen"][1][5] = 1.05
    found = powerflow(written(case, tmp_path))
    assert (found["vm_max_pu"], found["violations"]) == (pytest.approx(1.05), [])


def test_a_switch_given_as_a_tiny_branch(tmp_path):
    case = three_buses()
    case["bus"][2][2:4], case["bus"][1][2:4] = [0, 0], [70, 17]
    case["bus"][1][1] = 1
    vm_pu, _ = by_the_manual(case)
    case["bus"][2][2:4], case["bus"][1][2:4] = [40, 12], [30, 5]
    case["branch"][1][2:4] = [0, 1e-11]
    assert voltages_pu(powerflow(written(case, tmp_path))) == pytest.approx(vm_pu, abs=1e-6)


def test_the_slope_of_a_loading_in_mva(tmp_path):
    case = three_buses()
    case["bus"][1][1] = 1
    case["branch"] = [branch(1, 2, mva=60, ratio=0.98), branch(2, 3, b=0.3, mva=50)]
    feeder = BalancedFeeder(load_network(written(case, tmp_path)), [3])

    def at(kva):
        return feeder.solve(OperatingPoint(1.0, np.array([kva + 0j])), feeder.initial_taps)

    slopes = [(at(kva).loading_percent - at(-kva).loading_percent) / 20 for kva in (10, 10j)]
    assert feeder.sensitivities(at(0)).loading_percent == pytest.approx(np.transpose(slopes), 1e-4)


def test_the_market_holds_a_rating_in_mva(tmp_path):
    """At 1.08 pu, the rated current would carry 8 % more."""
    case = {
        "bus": [bus(1, 3, kv=20), bus(2, 1, kv=20)],
        "gen": [gen(1, vm_pu=1.08)],
        "branch": [branch(1, 2, mva=1.0)],
    }
    scenario = write_scenario(
        tmp_path,
        [{"name": "a", "bus": 2, "count": 300, "pv": {"peak_kw": 10.0}}],
        network={"source": written(case, tmp_path).name},
        utilities=[{"name": "utility", "tariff_per_kwh": 0.15, "feed_in_per_kwh": 0.1}],
    )
    results = run_directly(scenario, start="12:00")
    assert results.converged
    assert 970 < np.hypot(results.buses.p_kw, results.buses.q_kvar).max() <= 1000.1


def test_all_that_is_not_used_is_named(tmp_path):
    case = three_buses()
    case["branch"][0][5:8], case["branch"][1][11:13] = [90, 100, 110], [-20, 20]
    case["gen"] = [row + [0] * 11 for row in case["gen"]]
    case["gen"][0][11], case["gen"][1][17], case["gen"][1][20] = 50, 5, 0.5
    case["gencost"] = [[2, 500, 0, 2, 20, 0], *[[2, 0, 0, 2, 30, 0]] * 3]
    path = written(case, tmp_path, "mpc.reserves.req = 25;\nmpc.if.lims = [1 -20 20];")
    stated = (
        *("RATE_B and RATE_C of mpc.branch, row 1", "(ANGMIN, ANGMAX) of mpc.branch, row 2"),
        *("(PC1 to QC2MAX) of mpc.gen, row 1", "RAMP_Q) of mpc.gen, row 2", "(APF) of mpc.gen"),
        *("mpc.reserves.req", "mpc.if.lims", "row 1: costs of starting and stopping"),
        *("rows 3, 4: costs of reactive power", "max_q_mvar"),
    )
    for command in (("powerflow", path), ("validate", "ieee13-game", "--network", path)):
        output = cli(*command)[1]
        assert [each for each in stated if each not in output] == []


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("mpc.dcline = [1 3 1 10 9];", "mpc.dcline: DC lines are not converted"),
        ("mpc.bus(3, 1) = 2;", "mpc.bus, rows 2, 3: have the same bus number"),
        ("mpc.bus(3, 2) = 5;", "mpc.bus, row 3: BUS_TYPE"),
        ("mpc.bus(3, 4) = Inf;", "mpc.bus, row 3: QD is inf"),
        ("mpc.gen(2, 1) = 8;", "mpc.gen, row 2: bus 8 is not in mpc.bus"),
        ("mpc.gen(2, 6) = 0;", "mpc.gen, row 2: VG is not above zero"),
        ("mpc.branch(2, [3 4]) = 0;", "mpc.branch, row 2: has no impedance"),
        ("mpc.branch(2, 6) = -5;", "mpc.branch, row 2: RATE_A is negative"),
        ("mpc.gencost = [2 0 0 5 1 1; 2 0 0 2 1 1];", "mpc.gencost, row 1: NCOST is 5"),
    ],
)
def test_an_unusable_value_is_refused_by_row(tmp_path, statement, expected):
    assert expected in refusal(written(three_buses(), tmp_path, statement))
