"""The contract of a bidding strategy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridparley.api import load_scenario
from gridparley.errors import bad_input
from gridparley.markets.strategies.registry import find_strategy
from gridparley.scenario.system import System
from gridparley.testing.trial import Verdict, check_runs, name_of

_BY_MARKET: dict[str, Any] = {
    "nodal": {
        "transmission": {"source": "ieee30", "load_scale": 0.7},
        "wholesale": {
            "hour_ahead": True,
            "price_cap_per_mwh": 100.0,
            "load_noise": {"sigma": 0.1, "persistence": 0.7},
        },
    },
    "customer_auction": "customer-supplier-auction",
}
_TWO_DAYS = {"time.interval_minutes": 60, "time.intervals": 48, "wholesale.warm_up_days": 0}


def check_strategy(
    kind: type | str,
    options: Mapping[str, Any] | None = None,
    *,
    scenario: str | Path | Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[str]:
    """Units that name no other bid by it, without the grid; by default two days on 30 buses."""
    name, verdict = name_of(kind), Verdict(kind)
    try:
        market = find_strategy(name).market
    except ValueError as error:
        raise bad_input("kind", "", str(error)) from None
    changes = {**({} if scenario else _TWO_DAYS), **(settings or {})}
    changes |= {"negotiation.grid": "none", "wholesale.strategy": name}
    changes |= {"strategies": {name: options}} if options else {}
    study = load_scenario(scenario or _BY_MARKET[market], settings=changes)
    system = study.scenario
    if not isinstance(system, System) or all(unit.strategy for unit in system.units):
        raise bad_input("scenario", "", "needs a unit that names no strategy of its own.")
    check_runs(study, verdict, "valid offers")
    return verdict.kept()
