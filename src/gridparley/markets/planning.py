"""The base of mechanisms that plan over many slots, and so run their participants themselves."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gridparley.arrays import Complexes, Floats
from gridparley.markets.local import LocalMarket
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.checks import Findings
from gridparley.scenario.fields import Section
from gridparley.scenario.files import Study
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Scenario


@dataclass(frozen=True)
class Moment:
    """The open interval."""

    interval: int
    step: int
    real_time_per_kwh: float


class PlanningMarket(LocalMarket):
    """The first line of a subclass's docstring describes it in `gridparley list`."""

    Options: ClassVar[type[Section]] = Section
    """The keys of its `[mechanisms.NAME]` table."""
    sections: ClassVar[tuple[str, ...]]
    """The scenario's tables of participants that it needs. It takes no others."""
    buys_wholesale: ClassVar[bool] = False
    """Under a transmission system, its price is the nodal one, with no retail adder."""
    book: Moment

    def __init__(self, study: Study) -> None:
        self.study, scenario = study, study.scenario
        given = scenario.mechanisms.get(scenario.market.mechanism, {})
        self.options: Any = self.Options.model_validate(given)
        self.supply = SupplyPoint(study)

    @classmethod
    def check(cls, scenario: Scenario, profiles: Profiles | None, options: Any) -> Findings:
        """Yield (place in the scenario, fault and remedy) for what this mechanism cannot run."""
        return iter(())

    def open(self, interval: int) -> None:
        step = self.study.scenario.time.step(interval)
        self.book = Moment(interval, step, float(self.supply.real_time_per_kwh(step, 1)[0]))
        self.begin()

    @abstractmethod
    def begin(self) -> None:
        """Get ready for the interval in `book`. Its real-time price may yet change."""

    def deliver(self, clearing: Any) -> Any:
        """By default, just what was agreed."""
        return clearing

    def delivered_kva(self, delivery: Any) -> Complexes:
        return self.agreed_kva(delivery)

    def expect(self, tariff: Floats, feed_in: Floats) -> None:
        self.supply.expect(tariff)

    def reprice(self, tariff: float, feed_in: float | None = None) -> None:
        self.book = replace(self.book, real_time_per_kwh=max(tariff, 0.0))

    def import_kw(self, clearing: Any, tariff: Floats, feed_in: Floats) -> Floats:
        """It bids no response; the wholesale side learns any from the rounds."""
        return 0 * tariff
