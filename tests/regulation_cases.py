"""The cases of PSERC report 08-17, part 2, set up for the frequency model alone."""

from dataclasses import replace

import numpy as np

from gridparley.control.agc import Controller, Duties, Memory
from gridparley.control.plant import Dynamics
from gridparley.control.sharing import Awards
from gridparley.results.methods.regulation_quality import quality
from gridparley.scenario.regulation import Frequency

# (MW/min, MW up) of each winner in the report's tables 6 to 9.
TEN_MINUTES = [(7, 70), (10, 90), (8, 80), (8, 80), (20, 200), (8, 80)]
FIVE_MINUTES = [(20, 100), (7, 35), (10, 30), (8, 40), (8, 40), (20, 100), (8, 40), (3, 15), (6, 30), (8, 40), (5, 25), (8, 40), (6, 30), (20, 20), (3, 15)]  # fmt: skip
FAST_AND_SLOW = [(20, 100), (10, 30), (20, 100), (20, 70), (7, 60), (8, 80), (8, 80), (8, 80)]

AREA = np.array([0, 0, 1, 1, 1, 2, 2, 2, 2])
CONTRACT_MW = np.array([0, 20, 10, 0, 20, 0, 0, 10, 10.0])
LOAD_MW, EXPORT_MW = np.array([70, 40, 30.0]), np.array([0, 10, -10.0])


def simulate(plant, awards, settings, load_mw, seconds, duties=None):
    """From rest: each step's end, furthest deviation in Hz by area, ACE by area, and state."""
    duties = duties or Duties(np.zeros(len(plant.area)), 0 * load_mw)
    memory = Memory(*plant.shape)
    controller = Controller(plant, awards, duties.contract_mw > 0, settings, memory)
    steps = []
    for step in range(round(seconds / settings.step_s)):
        motion = plant.advance(
            memory.state, controller.command_mw(duties), load_mw, settings.step_s
        )
        memory.state = motion.state
        steps.append(
            (
                (step + 1) * settings.step_s,
                60 * motion.extreme_pu,
                controller.ace_mw(duties),
                motion.state,
            )
        )
    return tuple(map(np.array, zip(*steps, strict=True)))


def replay(winners, seconds=400, ramp_limits_output=True, **agc):
    """100 MW more load in the third area, whose winners regulate. Gives the control quality."""
    ramp, mw = np.array(winners, dtype=float).T
    inertia_s, none = np.array([1685, 637, 1076.0]), np.zeros(len(mw))
    damping_mw = np.array([1.06, 0.26, 0.91]) * 25_000 * inertia_s / inertia_s[2]
    plant = Dynamics(
        200 * inertia_s,
        damping_mw,
        None,
        np.full(len(mw), 2),
        none,
        none,
        none + 0.5,
        ramp / 60,
        -mw,
        mw,
        ramp_limits_output,
    )
    awards = Awards(np.array([mw, mw]), ramp, none, ramp >= 10)
    times, hz, ace, _ = simulate(
        plant, awards, Frequency(agc={"anti_windup": False} | agc), np.array([0, 0, 100.0]), seconds
    )
    return quality(times, hz[:, 2], ace[:, 2], 100, 0.006)


def three_areas(on_ace, **changes):
    """The report's table 12, with nine like units of 100 MVA. `on_ace` counts them from 1."""
    ones, units = np.ones(9), np.bincount(AREA)
    plant = Dynamics(
        1000.0 * units,
        100.0 * units,
        50 * (1 - np.eye(3)),
        AREA,
        2000 * ones,
        0.08 * ones,
        0.3 * ones,
        ones,
        ones,
        ones,
    )
    mw = 1e3 * np.isin(np.arange(1, 10), on_ace)
    return replace(plant.without_limits(), **changes), Awards(
        np.array([mw, mw]), ones, ones, ones > 0
    )
