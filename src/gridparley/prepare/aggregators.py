"""Puts aggregators, and the units of a load serving entity, on a network."""

from collections import Counter
from typing import Any

from gridparley.scenario.fields import Section
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import PLACED_SECTIONS, Scenario
from gridparley.scenario.walk import rebuilt, scaled


def placed(scenario: Scenario, outline: Outline) -> tuple[Scenario, list[tuple[str, str]]]:
    """With every bus as an index. What has none goes where there is the most load for each."""
    dealt, findings = Counter[int](), []

    def deal() -> int:
        if not outline.load_kw:
            raise ValueError("the network has no load bus. Give a bus.")
        bus = max(outline.load_kw, key=lambda bus: outline.load_kw[bus] / (1 + dealt[bus]))
        dealt[bus] += 1
        return bus

    def buses(place: str, section: Section) -> dict[str, Any]:
        found = {}
        for key, bus in section:
            if key == "bus" or key.endswith("_bus"):
                try:
                    found[key] = deal() if bus is None else outline.find_bus(bus)
                except ValueError as error:
                    findings.append((f"{place}.{key}", str(error)))
        return found

    changes = {key: rebuilt(getattr(scenario, key), buses, key) for key in PLACED_SECTIONS}
    return scenario.model_copy(update=changes), findings


def resized(scenario: Scenario, factor: float) -> Scenario:
    """For a network with `factor` times the load, not yet placed."""

    def sized(section: Section) -> Section:
        return section.model_validate(scaled(section.model_dump(exclude_none=True), factor))

    changes = {
        "aggregators": list(map(sized, scenario.aggregators)),
        "lse": scenario.lse and sized(scenario.lse),
    }
    return scenario.model_copy(update=changes)
