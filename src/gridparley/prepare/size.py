"""Refuses a study whose arrays would not fit the memory of an ordinary machine."""

from gridparley.scenario.checks import Findings
from gridparley.scenario.files import AnyStudy, Study
from gridparley.scenario.schema import Home

MOST_PLANNED_VALUES = 30_000_000
"""Entries of `homes` that plan, times the intervals that they look ahead."""
MOST_PROFILE_VALUES = 120_000_000
"""Entries of `homes`, times the intervals of their profiles."""


def has_store(home: Home) -> bool:
    return bool(home.battery or home.ev or home.flexible_load or home.hvac or home.water_heater)


def check_size(study: AnyStudy) -> Findings:
    """A system's feeders are checked one by one, as each is prepared."""
    if not isinstance(study, Study):
        return
    scenario = study.scenario
    planners = sum(map(has_store, scenario.homes))
    ahead = scenario.planning.horizon_hours * 60 // scenario.time.interval_minutes
    fewer = "or use groups (`count` without `spread`) in place of single homes."
    if planners * ahead > MOST_PLANNED_VALUES:
        yield (
            "planning.horizon_hours",
            f"{planners:,} homes that each plan {ahead:,} intervals ahead pass the limit of "
            f"{MOST_PLANNED_VALUES:,} in all. Shorten it, raise time.interval_minutes, {fewer}",
        )
    elif len(scenario.homes) * study.profiles.steps > MOST_PROFILE_VALUES:
        yield (
            "time.intervals",
            f"{len(scenario.homes):,} homes with profiles of {study.profiles.steps:,} intervals "
            f"pass the limit of {MOST_PROFILE_VALUES:,} in all. Shorten the run, raise "
            f"time.interval_minutes, {fewer}",
        )
