"""What regulation asks of the frequency federate, and hears back.

Units are the generators, then the feeders' batteries. Pairs are [up, down].
"""

from pydantic import BaseModel

Matrix = list[list[float]]


class RegulationOrder(BaseModel):
    award_mw: Matrix
    room_mw: Matrix
    """How far each unit can move from its dispatch."""
    offer_per_mwh: list[float]
    slack_mw: float
    """The slack unit's dispatch."""
    load_mw: list[float]
    sudden_mw: list[float]
    """Both by area. An event's load strikes at once, while the dispatch that meets it ramps in."""


class FrequencyRecord(BaseModel):
    of_areas: dict[str, Matrix]
    """Columns of the results, as [step, area]."""
    setpoint_mw: Matrix
    output_mw: Matrix
    """Both [step, unit], from the dispatch. The output is the step's mean."""
    inertial_mw: Matrix
    """[step, unit]: what the rotors gave up besides."""
    spread_mw: Matrix
    """[step, area]: the load that has no bus of its own, which is noise and damping."""
    exhausted_s: list[float]
    """By area: how long AGC wanted more than the awards held."""
    slack_surplus_mw: float
    """What the power flow gave the slack unit beyond its dispatch, and AGC has shared out."""
    stable: bool
