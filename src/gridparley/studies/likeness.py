"""In what two runs differ, other than in the market rules that are being compared."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridparley.markets.retail.options import RetailOptions
from gridparley.own_code import in_file, short_name
from gridparley.scenario.files import AnyStudy, SystemStudy
from gridparley.scenario.schema import PARTICIPANT_SECTIONS
from gridparley.studies.axes import label
from gridparley.studies.lost_load import lost_load
from gridparley.studies.noise import assumed_kvarh
from gridparley.studies.run import Run

_MOST_NAMED = 4
_ABSENT = "none"
# Names, the rules under comparison, and what moves no number. Data is compared by its content.
_IGNORED: dict[str, Any] = {
    **dict.fromkeys(("name", "description", "variants", "mechanisms", "federation"), True),
    "profiles": True,
    "regression": True,
    "market": {"mechanism"},
    "negotiation": {"grid"},
    "feeders": {"__all__": {"scenario"}},
}

Setting = dict[str, Any]


def setting_of(study: AnyStudy) -> Setting:
    """By dotted key. `study` is one that was read back from a results folder."""
    found = dict(_leaves("", study.scenario.model_dump(exclude=_IGNORED, exclude_none=True)))
    # Older results state no constant cost for a unit, and had none.
    found = {key: value for key, value in found.items() if value or not key.endswith(".cost_per_h")}
    found["use of a power flow"] = study.scenario.negotiation.grid != "none"
    for key in ("network.source", "transmission.source"):
        if key in found and (file := study.folder / found[key]).is_file():
            found[key] = file.read_bytes()
    for key, value in found.items():
        if own_class := in_file(value):
            file, name = own_class
            found[key] = name.encode() + (file.read_bytes() if file.is_file() else b"")
    for (name, _), series in study.profiles.by_use.items():
        found[f"profile {name}"] = series.tobytes()
    if isinstance(study, SystemStudy):
        for name, own in study.feeders.items():
            # A feeder's time and seed are the system's.
            found |= {
                f"{name}/{key}": value
                for key, value in setting_of(own).items()
                if key != "seed" and not key.startswith("time.")
            }
    return found


def _leaves(prefix: str, table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, list) and all(isinstance(each, dict) for each in value):
            if key in PARTICIPANT_SECTIONS:
                yield f"number of {prefix}{key} entries", len(value)
            value = {str(each.get("name", at)): each for at, each in enumerate(value)}
        if isinstance(value, dict):
            yield from _leaves(f"{prefix}{short_name(key)}.", value)
        else:
            yield prefix + key, value


def differences(own: Setting, other: Setting) -> str:
    """In words; empty if there are none."""

    def worded(key: str) -> str:
        mine, theirs = own.get(key, _ABSENT), other.get(key, _ABSENT)
        if isinstance(mine, bytes) or isinstance(theirs, bytes):
            return f"the data of {key}"
        return f"{key} ({label(mine)}, not {label(theirs)})"

    keys = [key for key in own | other if own.get(key) != other.get(key)]
    more = f", and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else ""
    return ", ".join(map(worded, keys[:_MOST_NAMED])) + more


def modelled_apart(run: Run, other: Run) -> str:
    """In words, what the runs' mechanisms make of one scenario differently; empty if nothing."""
    mine, theirs = _own_models(run), _own_models(other)
    found = [name for name in mine | theirs if mine.get(name) != theirs.get(name)]
    if run.mechanism != other.mechanism:
        found += [
            f"the reactive power that {each.mechanism} gives devices, which took up part of a "
            "limit while demand went without"
            for each, rival in ((run, other), (other, run))
            if _is_held_back_by_kvar(each, rival)
        ]
    # Under a transmission system, prices are transfers.
    if run.span == other.span and not isinstance(run.study, SystemStudy):
        if not np.allclose(_import_per_kwh(run), _import_per_kwh(other), rtol=1e-9):
            found.append("the price of energy, as only one of them pays real_time_per_kwh")
        exports = any(
            (each.tallies.agents_by_interval.delivered_kw > 1e-6).any() for each in (run, other)
        )
        if exports and _exports_above_feed_in(run) != _exports_above_feed_in(other):
            found.append("the worth of exports, as only one of them sells at the wholesale price")
    return ", ".join(found)


def _own_models(run: Run) -> Setting:
    """Where a mechanism's homes are physically not those of the general mechanisms."""
    found: Setting = {}
    for prefix, _, scenario in run.feeders():
        mechanism, homes = scenario.market.mechanism, scenario.homes
        rooms = [home.hvac for home in homes if home.hvac]
        if mechanism == "smart-homes" and any(room.assisted_cop for room in rooms):
            found[f"{prefix}hvac.assisted_cop, which only smart-homes models"] = True
        if mechanism != "retail-pricing":
            continue
        options = RetailOptions.model_validate(scenario.mechanisms.get(mechanism, {}))
        spreads = options.spread, options.setpoint_spread_c
        if any(spreads) or any(room.initial_c is None for room in rooms):
            keys = "spread, setpoint_spread_c, and hvac.initial_c where it is not given"
            found[f"the {prefix}houses, which retail-pricing draws at random ({keys})"] = spreads
        if any(home.forecast_error for home in homes):
            found[f"the {prefix}forecast errors, which retail-pricing draws in its own way"] = True
        if any(home.pv and any(home.sale_cost[1:]) for home in homes):
            found[f"{prefix}sale_cost, which retail-pricing does not charge"] = True
    return found


def _is_held_back_by_kvar(run: Run, rival: Run) -> bool:
    """At the value of lost load, a few per cent of a limit outweigh any rule of a market."""
    if run.ignores_grid or not assumed_kvarh(run) or assumed_kvarh(rival):
        return False
    return bool((run.intervals.violations_first != 0).any() and lost_load(run).cost.any())


def _import_per_kwh(run: Run) -> Any:
    return run.results.retail_intervals.get("wholesale_per_kwh", run.energy_per_kwh).to_numpy()


def _exports_above_feed_in(run: Run) -> bool:
    """A retailer, or a utility that sets microgrids' prices, sells a surplus at what it pays."""
    resells = not run.results.retail_intervals.empty or "day_ahead_per_kwh" in run.intervals
    utilities = [each for _, _, scenario in run.feeders() for each in scenario.utilities]
    return resells and utilities[0].feed_in_per_kwh != utilities[0].tariff_per_kwh
