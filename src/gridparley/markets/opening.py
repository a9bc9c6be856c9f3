"""Makes the market that a scenario describes."""

from gridparley.markets.home_market import HomeMarket
from gridparley.markets.local import LocalMarket
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.registry import find_mechanism
from gridparley.scenario.files import Study


def open_market(study: Study) -> LocalMarket:
    """For each interval in order: `open`, `clear` once or more, `deliver`, then `commit`."""
    if study.scenario.microgrids:
        from gridparley.markets.microgrids.market import MicrogridMarket

        return MicrogridMarket(study)
    kind = find_mechanism(study.scenario.market.mechanism)
    return kind(study) if issubclass(kind, PlanningMarket) else HomeMarket(study)
