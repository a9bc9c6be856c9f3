"""The main scenario on public feeders, replayed in plain OpenDSS from the stored tables."""

import pandas as pd
import pytest
from test_opendss_feeders import plain

import gridparley

# The scenario's load scale, times its feeder profile at midnight.
LOAD_MULTIPLIER = 0.4 * 0.513


def replay(path, results, is_per_phase):
    """Return OpenDSS with the homes and the taps of the first interval in place."""
    commands = ["set controlmode=off", f"set loadmult={LOAD_MULTIPLIER}"]
    dss = plain(path, "set maxcontroliter=99")
    for name, rows in results.buses.groupby("name"):
        if kva := -complex(rows.homes_p_kw.sum(), rows.homes_q_kvar.sum()):
            dss.Circuit.SetActiveBus(name)
            nodes = dss.Bus.Nodes()
            commands += [
                f"new load.home_{name}_{node} phases=1 bus1={name}.{node} kv={dss.Bus.kVBase()} "
                f"kw={kva.real / len(nodes)} kvar={kva.imag / len(nodes)} status=fixed vmaxpu=2"
                for node in nodes
            ]
    banks = results.branches.query("element == 'trafo'").groupby("element_index").name.first()
    for tap in results.taps.itertuples():
        for unit in dss.Transformers:
            phase = "ABC"[dss.CktElement.NodeOrder()[0] - 1]
            in_bank = banks[tap.trafo] in (unit.Name(), dss.Properties.Value("bank"))
            if in_bank and (not is_per_phase or phase in tap.phase):
                commands.append(f"transformer.{unit.Name()}.taps=[1 {1 + tap.tap_pos / 160}]")
    for command in (*commands, "solve"):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    return dss


@pytest.mark.parametrize("model", ["balanced", "per-phase"])
@pytest.mark.parametrize(
    "name",
    ["ieee123/ieee123.dss", pytest.param("epri-ckt5/Master_ckt5.dss", marks=pytest.mark.long)],
)
def test_opendss_confirms_the_verdict(shared_data, tmp_path, name, model):
    path, is_per_phase = shared_data / name, model == "per-phase"
    results = gridparley.run(
        "ieee13-game",
        network=str(path),
        intervals=1,
        out=tmp_path / "out",
        mode="direct",
        settings={"network.model": model},
    )
    assert results.converged
    assert results.intervals.violations_final[0] == 0
    dss = replay(path, results, is_per_phase)
    assert results.intervals.input_kw[0] == pytest.approx(
        -dss.Circuit.TotalPower()[0], rel=1e-6 if is_per_phase else 0.01
    )
    own_pu = pd.Series(dss.Circuit.AllBusMagPu(), dss.Circuit.AllNodeNames())
    # OpenDSS reads the delta bus 610 to ground.
    buses = results.buses.query("name != '610' and vm_pu > 0")
    if is_per_phase:
        wanted = own_pu[buses.name + buses.phase.map({"A": ".1", "B": ".2", "C": ".3"})]
    else:
        wanted = own_pu.groupby(lambda node: node.rpartition(".")[0]).mean()[buses.name]
    assert list(buses.vm_pu) == pytest.approx(list(wanted), abs=1e-6 if is_per_phase else 0.01)
    assert 0.95 < wanted.min() < wanted.max() < 1.05
