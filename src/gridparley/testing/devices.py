"""The contract of a device."""

from collections.abc import Mapping
from typing import Any

from gridparley.api import load_scenario
from gridparley.devices.own_fleet import OwnFleet
from gridparley.markets.registry import find_device
from gridparley.markets.utilities import Utilities
from gridparley.own_code import forget_files
from gridparley.scenario.files import Study
from gridparley.testing.trial import Verdict, check_runs, name_of

_A_DAY = {"time.interval_minutes": 30, "time.intervals": 48, "market.mechanism": "double-auction"}


def check_device(
    kind: type | str,
    options: Mapping[str, Any] | None = None,
    *,
    profile: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[str]:
    """For a day in each home of `ieee13-game-paper`, whose profiles include `pv` and `wind`."""
    verdict = Verdict(kind)
    device = {"name": "device", "kind": name_of(kind), "profile": profile, "options": options}
    changes = {**_A_DAY, "homes.*.devices": [device], **(settings or {})}
    study = load_scenario("ieee13-game-paper", settings=changes)
    assert isinstance(study, Study)
    check_runs(study, verdict, "valid offers", "valid usage")
    rule = "holds what it offers"
    for share, end in enumerate(("lowest", "highest")):
        with verdict.running(rule, f"when it is held at its {end} injection, "):
            _hold(study, share)
    verdict.note(rule)
    return verdict.kept()


def _hold(study: Study, share: float) -> None:
    """As congestion may, for two days on end."""
    forget_files()
    fleet, prices = OwnFleet(study, find_device), Utilities(study).forecast
    for step in range(2 * study.scenario.time.steps_per_day):
        offers = fleet.offers(step, prices)
        fleet.advance(offers.by_device_kw(share * offers.size_kw))
