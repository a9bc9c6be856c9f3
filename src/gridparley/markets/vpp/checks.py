"""What a virtual power plant cannot run."""

from gridparley.markets.vpp.game import MOST_MEMBERS
from gridparley.scenario.checks import Findings
from gridparley.scenario.clock import MINUTES_PER_DAY
from gridparley.scenario.schema import Scenario


def check_vpp(scenario: Scenario, profiles: object, options: object) -> Findings:
    if not 2 <= len(scenario.aggregators) <= MOST_MEMBERS:
        fault = f"a virtual power plant takes 2 to {MOST_MEMBERS}"
        yield "aggregators", f"{fault}. Split or merge some."
    slot = scenario.planning.step_minutes
    if slot % scenario.time.interval_minutes or MINUTES_PER_DAY % slot:
        fault = "must divide a day, and be a multiple of time.interval_minutes."
        yield "planning.step_minutes", fault
    lost = scenario.market.value_of_lost_load_per_kwh
    for at, each in enumerate(scenario.aggregators):
        if each.initial_kw is not None and each.initial_kw < each.min_kw:
            yield f"aggregators.{at}.initial_kw", "is below min_kw. Raise it, or leave it out."
        if each.reducible_share and each.reduction_cost_per_kwh > lost:
            fault = f"is above the value of lost load, {lost:g}"
            yield f"aggregators.{at}.reduction_cost_per_kwh", f"{fault}. Lower it; it is per kWh."
