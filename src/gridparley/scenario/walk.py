"""Visits every table of a scenario, whatever its kind."""

from collections.abc import Callable, Iterator
from typing import Any

from gridparley.scenario.fields import Section


def sections(value: Any, place: str = "") -> Iterator[tuple[str, Section]]:
    """Each with its place, parents first."""
    if isinstance(value, Section):
        yield place, value
    children = (
        value if isinstance(value, Section) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield from sections(child, f"{place}.{key}".lstrip("."))


def rebuilt(value: Any, changes: Callable[[str, Section], dict[str, Any]], place: str) -> Any:
    """A copy in which each table has the changes that are asked for it."""
    if isinstance(value, list):
        return [rebuilt(each, changes, f"{place}.{at}") for at, each in enumerate(value)]
    if not isinstance(value, Section):
        return value
    own = changes(place, value)
    return value.model_copy(
        update={key: rebuilt(each, changes, f"{place}.{key}") for key, each in value} | own
    )


def scaled(value: Any, factor: float, key: str = "") -> Any:
    """A raw table for a network with `factor` times the load. Raises ValueError with the remedy.

    Sizes and sums of money follow the factor, and what names the old network is dropped.
    """
    if isinstance(value, list):
        return [scaled(each, factor, key) for each in value]
    if isinstance(value, dict) and key != "factors":
        if "profile" in value and "peak_kw" not in value:
            raise ValueError(
                f"profile '{value['profile']}' is in kW, and cannot be sized to another network. "
                "Give it as a shape with peak_kw, or change network.source instead."
            )
        dropped = ("bus", "buses", "shares", "lines", "disagreement")
        return {
            name: scaled(each, factor, name) for name, each in value.items() if name not in dropped
        }
    if key == "cost_per_kw2h":
        return value / factor
    is_size = key.endswith(("_kw", "_kwh", "_kva")) and "_per_" not in key
    return value * factor if is_size or key.endswith(("_cost", "_per_h", "_kw_per_min")) else value
