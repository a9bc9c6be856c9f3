"""Refuses values that no real study has, and that solvers or sums cannot carry.

The bounds follow the unit in a key's name, so a new key has one too. They are not in the schema,
because a stored scenario must open whatever it holds.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from gridparley.errors import InputError
from gridparley.grid.survey import survey
from gridparley.markets.registry import MECHANISMS
from gridparley.markets.strategies.registry import STRATEGIES
from gridparley.scenario.checks import Findings
from gridparley.scenario.files import AnyStudy, Study
from gridparley.scenario.profiles import MOST_KW, MOST_PER_KWH
from gridparley.scenario.sources import locate
from gridparley.scenario.system import AnyScenario, System

# The first pattern that matches the end of a dotted key gives its largest size, of either sign.
_MOST = {
    r"seed": math.inf,
    r"vm_min_pu": 1.15,
    # People write a huge number in these for "no limit".
    r"_loading_percent|tolerance(?!_c)\w*|absolute|relative|max_daily_profit|highest": 1e30,
    r"_per_min|(link|limit|exchange|import|export|connection|block)_kw|hourly_kwh": 1e30,
    r"rating_[km]va|p_min_mw|(time_limit|every|refresh|correlation)_s|minutes": 1e30,
    r"max_dither_periods|iterations_per_round|exact_slots|refit_every|most_sensitive": 1e30,
    r"p_max_mw": 1e12,
    r"max_nodes": 2**31 - 1,
    r"compensator_._v|bandwidth_v|deadband_c|kvar_per_kw|cop": 1e3,
    r"_per_kwh": MOST_PER_KWH,
    r"_per_mwh|cost_steps": 10 * MOST_PER_KWH,
    r"_per_h|start_cost|_per_day|disagreement\.[\w-]+": 1e3 * MOST_PER_KWH,
    r"_kwh": 10 * MOST_KW,
    r"_kw": MOST_KW,
    r"_mw|_mvar|_scale|factors?|factors\..+": MOST_KW / 1e3,
    r"": 1e9,
}
# The same for the least size other than zero, of keys that divide or that bound from above.
_LEAST = {
    r"vm_max_pu": 0.85,
    r"(line|trafo)_loading_percent": 1e-3,
    r"capacity_kwh|cop|resistance_c_per_kw|capacitance_kwh_per_c|reference_w_per_m2": 1e-9,
    r"price_scale_per_kwh_per_kw|reactance_ohm|mw_per_rad|cost_scale|inertia_s": 1e-12,
    r"": 0.0,
}
# These are checked once they are applied, or belong to users' own classes.
_PASSED_OVER = ("variants", "feeders.settings", "homes.devices.options")


@cache
def _bounds(key: str) -> tuple[float, float]:
    least, most = (
        next(size for pattern, size in table.items() if re.search(f"(?:{pattern})$", key))
        for table in (_LEAST, _MOST)
    )
    return least, most


def _numbers(value: Any, place: str, key: str) -> Iterator[tuple[str, str, float]]:
    """Each with its place, and with that place without the positions in lists."""
    if isinstance(value, dict):
        built_in = {"mechanisms": MECHANISMS.built_in, "strategies": STRATEGIES.built_in}.get(key)
        for name, each in value.items():
            inner_place, inner_key = (f"{outer}.{name}".lstrip(".") for outer in (place, key))
            if name in built_in if built_in else inner_key not in _PASSED_OVER:
                yield from _numbers(each, inner_place, inner_key)
    elif isinstance(value, list):
        for at, each in enumerate(value):
            yield from _numbers(each, f"{place}.{at}" if isinstance(each, dict) else place, key)
    elif isinstance(value, int | float):
        yield place, key, value


def check_magnitudes(scenario: AnyScenario) -> Findings:
    remedy = "Check the number, and the unit in the key's name."
    table = scenario.model_dump(exclude_defaults=True)
    if isinstance(scenario, System):
        for unit, given in zip(scenario.units, table.get("units", ()), strict=False):
            if scenario.strategy_of(unit) not in STRATEGIES.built_in:
                given.pop("options", None)
    for place, key, value in _numbers(table, "", ""):
        least, most = _bounds(key)
        if abs(value) > most:
            yield place, f"is beyond {most:g}, which no real study reaches. {remedy}"
        elif 0 < value < least:
            yield place, f"is below {least:g}, which no real study is. {remedy}"


def check_band(study: AnyStudy) -> Findings:
    """One voltage limit must leave room below, or above, the other that the network gives."""
    limits = study.scenario.limits
    given_pu = limits.vm_min_pu or limits.vm_max_pu
    is_floor = limits.vm_max_pu is None
    # Only a limit on the far side of nominal is worth loading the network for.
    if not given_pu or (limits.vm_min_pu and limits.vm_max_pu) or (given_pu > 1) != is_floor:
        return
    from gridparley.grid.bands import apply_limits

    network = study.scenario.network if isinstance(study, Study) else study.scenario.transmission
    changes = {"source": locate(network.source, study.folder), "model": "balanced"}
    try:
        net = survey(network.model_copy(update=changes), keep_net=True).net
    except InputError:  # Some feeders can only be read per phase.
        return
    apply_limits(net, limits)
    if len(closed := net.bus[net.bus.min_vm_pu > net.bus.max_vm_pu]):
        key, other = ("vm_min_pu", "vm_max_pu") if is_floor else ("vm_max_pu", "vm_min_pu")
        other_pu = closed.max_vm_pu.min() if is_floor else closed.min_vm_pu.max()
        fault = f"leaves no voltage that is allowed, since {other} is {other_pu:g} here"
        yield f"limits.{key}", f"{fault}. Correct it, or set {other} too."
