"""A study as seen from its first warm-up day."""

from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

from gridparley.scenario.files import Study, SystemStudy
from gridparley.scenario.profiles import read_profiles

StudyT = TypeVar("StudyT", Study, SystemStudy)


def from_first_day(study: SystemStudy) -> SystemStudy:
    """Dated profiles are read again from that day on. Raises InputError if they begin later."""
    days = study.scenario.wholesale.warm_up_days
    feeders = {name: _earlier(own, days) for name, own in study.feeders.items()}
    return replace(_earlier(study, days), feeders=feeders)


def _earlier(study: StudyT, days: int) -> StudyT:
    time, starts_at = study.scenario.time, study.profiles.starts_at
    if starts_at and not days:
        return study
    longer = {
        "date": starts_at and (starts_at.date() - timedelta(days)).isoformat(),
        "start": "00:00",
        "intervals": days * time.steps_per_day + time.step(time.intervals),
    }
    scenario = study.scenario.model_copy(update={"time": time.model_copy(update=longer)})
    profiles = read_profiles(scenario, study.folder) if starts_at else study.profiles
    return replace(study, scenario=scenario, profiles=profiles)
