"""The few rows of the sensitivities that a negotiation asks for, against finite differences."""

from pathlib import Path

import numpy as np
import pandapower.networks
import pytest

from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import OperatingPoint


def check_slopes(feeder, sites, step_kva):
    def readings(kva):
        state = feeder.solve(OperatingPoint(1.0, kva), feeder.initial_taps)
        return np.concatenate([state.vm_pu, state.loading_percent])

    at = np.full(sites, 10 * step_kva * (1 + 0.3j))
    steps = step_kva * np.vstack([np.eye(sites), 1j * np.eye(sites)])
    wanted = np.transpose([readings(at + step) - readings(at - step) for step in steps])
    chosen = np.random.default_rng(1).choice(len(wanted), 60)
    state = feeder.solve(OperatingPoint(1.0, at), feeder.initial_taps)
    slopes = feeder.slopes(state, chosen)
    assert slopes == pytest.approx(feeder.sensitivities(state).rows(chosen), rel=1e-5, abs=1e-10)
    assert 2 * step_kva * slopes == pytest.approx(wanted[chosen], rel=0.01, abs=1e-7)


@pytest.mark.parametrize(("name", "step_kva"), [("case30", 10), ("case118", 10), ("case33bw", 1)])
def test_balanced_slopes_match_finite_differences(name, step_kva):
    check_slopes(BalancedFeeder(getattr(pandapower.networks, name)(), [6, 19, 19]), 3, step_kva)


@pytest.mark.parametrize("name", ["suburb", "open_delta", "village"])
def test_per_phase_slopes_match_finite_differences(name):
    from test_opendss_feeders import SITES, per_phase

    path = Path(__file__).parent / "data" / "opendss" / f"{name}.dss"
    check_slopes(per_phase(path, SITES[path]), 2, 0.02)
