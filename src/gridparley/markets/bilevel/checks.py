"""What a scenario must satisfy for bilevel pricing. Each check yields (place, message)."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bilevel.outlook import Outlook, need_kwh
from gridparley.markets.slots import slots_from
from gridparley.scenario.aggregators import Aggregator
from gridparley.scenario.checks import Findings
from gridparley.scenario.clock import format_clock
from gridparley.scenario.lse import Lse
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Scenario
from gridparley.scenario.walk import sections

_NOT_MODELLED = {
    "renewable": "List it under [[lse.renewables]].",
    "max_import_kw": "Limits belong to the leader: use lse.lines, or the feeder's ratings.",
    "reducible_share": "Give that load as blocks_kw.",
    "reduction_cost_per_kwh": "Give that load as blocks_kw, with its utility_per_kwh.",
}


def check_bilevel(scenario: Scenario, profiles: Profiles | None, options: object) -> Findings:
    assert scenario.lse
    for at, spec in enumerate(scenario.aggregators):
        for key, remedy in _NOT_MODELLED.items():
            if getattr(spec, key) != Aggregator.model_fields[key].default:
                yield f"aggregators.{at}.{key}", f"bilevel-pricing does not model it. {remedy}"
    if not any(spec.blocks_kw for spec in scenario.aggregators):
        yield "aggregators", "there is no flexible load to price. Give one of them blocks_kw."
    yield from _check_lines(scenario, scenario.lse)
    if 60 % scenario.time.interval_minutes:
        yield "time.interval_minutes", "prices are hourly. Use a length that divides 60."
    elif profiles:
        yield from _check_retail(scenario, profiles.price(scenario.lse.retail_per_kwh))
        yield from _check_ramps(scenario, profiles)


def _check_retail(scenario: Scenario, retail_per_kwh: Floats) -> Findings:
    if retail_per_kwh.min() <= 0:
        when = format_clock(int(retail_per_kwh.argmin()) * scenario.time.interval_minutes)
        yield "lse.retail_per_kwh", f"is zero at {when}. Give a price above zero."
    assert scenario.lse
    costs = [each.cost_per_kwh[-1] for each in scenario.lse.generators]
    dearest = max([retail_per_kwh.max(), *costs])
    if 4 * dearest > scenario.market.value_of_lost_load_per_kwh:
        fault = f"must be at least 4 times the retail rate and any generator's cost ({dearest:g})"
        remedy = "Raise it, or check that prices are per kWh."
        yield "market.value_of_lost_load_per_kwh", f"{fault}. {remedy}"


def _check_ramps(scenario: Scenario, profiles: Profiles) -> Findings:
    outlook, slots = Outlook(scenario, profiles), slots_from(scenario.time.step(0), scenario.time)
    day = outlook.day(slots, np.zeros(len(slots)), outlook.initial)
    for at, (spec, follower) in enumerate(zip(scenario.aggregators, day.followers, strict=True)):
        place, remedy = f"aggregators.{at}.ramp_up_kw_per_min", "Raise it, or initial_kw."
        if follower.most_kw()[0] < spec.min_kw * (1 - 1e-9):
            yield place, f"cannot reach min_kw in the first hour. {remedy}"
        elif follower.energy_kwh < (kwh := need_kwh(spec, day.hours)) * (1 - 1e-8):
            fault = f"allows {follower.energy_kwh:g} of the {kwh:g} kWh needed by midnight"
            yield place, f"{fault}. {remedy}"


def _check_lines(scenario: Scenario, lse: Lse) -> Findings:
    if not lse.lines:
        return

    def known_as(bus: int | str | None) -> int | str | None:
        return bus.lower() if isinstance(bus, str) else bus

    ends = [{known_as(line.from_bus), known_as(line.to_bus)} for line in lse.lines]
    reached = set(ends[0])
    for _ in ends:
        reached = reached.union(*(pair for pair in ends if pair & reached))
    spelling = "Write each bus in one way throughout, by name or by index."
    for at, pair in enumerate(ends):
        if len(pair) == 1:
            yield f"lse.lines.{at}.to_bus", "is its from_bus too. Give another bus."
        elif not pair & reached:
            yield f"lse.lines.{at}", f"is cut off from the first line. Join them. {spelling}"
    for key in ("aggregators", "lse"):
        for place, section in sections(getattr(scenario, key), key):
            if hasattr(section, "bus") and known_as(section.bus) not in set().union(*ends):
                yield f"{place}.bus", f"must be a bus of lse.lines. Give one. {spelling}"
