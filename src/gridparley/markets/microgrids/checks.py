"""What a scenario of microgrids must satisfy. Each check yields (place, message)."""

import numpy as np

from gridparley.errors import choices
from gridparley.markets.bargaining.distributed import graph_of, is_connected
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.microgrids.model import roles_of
from gridparley.scenario.checks import Findings
from gridparley.scenario.clock import daily_window, format_clock
from gridparley.scenario.microgrids import Microgrid, Operation, ThermalUnit
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Scenario


def check_microgrids(scenario: Scenario, profiles: Profiles | None) -> Findings:
    operation, mechanism = scenario.operation or Operation(), scenario.market.mechanism
    yield from _check_market(scenario, operation)
    given = scenario.mechanisms.get("bargaining") if mechanism == "bargaining" else None
    options = None if given is None else BargainingOptions.model_validate(given)
    if options and {"profit", "profit-and-savings"} <= set(options.objectives):
        yield "mechanisms.bargaining.objectives", "counts the profit twice. Keep one of the two."
    for at, spec in enumerate(scenario.microgrids):
        place = f"microgrids.{at}"
        yield from _check_incidents(place, spec)
        if profiles:
            yield from _check_profiles(place, spec, profiles, scenario.time.interval_minutes)
        if spec.generator and spec.generator.min_kw > (spec.generator.rating_kva or np.inf):
            yield f"{place}.generator.rating_kva", "is below min_kw. Raise it."
        if options is None:
            continue
        if spec.generator and "efficiency" in options.objectives:
            yield from _check_efficiency(f"{place}.generator", spec.generator)
        for goal in spec.disagreement.keys() - set(options.objectives):
            yield (
                f"{place}.disagreement.{goal}",
                f"is not bargained for. {choices(goal, options.objectives)}",
            )
        roles = roles_of(spec, operation)
        if not is_connected(graph_of({spec.name: roles}, options)):
            remedy = f"Add pairs until they join {', '.join(roles)}."
            yield (
                "mechanisms.bargaining.graph",
                f"leaves an agent of '{spec.name}' cut off. {remedy}",
            )


def _check_market(scenario: Scenario, operation: Operation) -> Findings:
    names = [each.name for each in scenario.microgrids]
    utility = scenario.utilities[0]
    if len(scenario.utilities) > 1:
        yield "utilities", "microgrids deal with one utility. Keep one."
    if scenario.pricing and utility.feed_in_per_kwh not in (None, utility.tariff_per_kwh):
        fault = "a utility with [pricing] sets one price for both ways"
        yield "utilities.0.feed_in_per_kwh", f"{fault}. Remove this key, or that table."
    game = scenario.mechanisms.get("game", {}) if scenario.market.mechanism == "game" else {}
    if game.get("solver") == "seeking" or game.get("award_lag_s"):
        fault = "microgrids play the exact equilibrium, since a plan cannot follow a dither"
        yield "mechanisms.game", f"{fault}. Remove solver and award_lag_s."
    if scenario.pricing and operation.window != "day":
        yield "operation.window", 'must be "day" when the utility sets prices a day ahead.'
    for at, limit in enumerate(operation.shared_limits):
        for name in (limit.factors or {}).keys() - set(names):
            yield (
                f"operation.shared_limits.{at}.factors.{name}",
                f"no such microgrid. {choices(name, names)}",
            )


def _check_incidents(place: str, spec: Microgrid) -> Findings:
    for section in ("events", "threats"):
        for at, incident in enumerate(getattr(spec, section)):
            if (unit := incident.kind.removesuffix("_failure")) not in ("islanding", *spec.units):
                yield (
                    f"{place}.{section}.{at}.kind",
                    f"this microgrid has no {unit}. Add one, or remove this.",
                )


def _check_profiles(place: str, spec: Microgrid, profiles: Profiles, minutes: int) -> Findings:
    if spec.pv and (peak_kw := profiles.power_kw(spec.pv).max()) > (spec.pv.rating_kva or np.inf):
        yield (
            f"{place}.pv.rating_kva",
            f"is below its peak of {peak_kw:g} kW. Raise it, or clip the profile.",
        )
    if (load := spec.shiftable_load) is None:
        return
    scheduled_kw = profiles.power_kw(load)
    permitted = (
        daily_window(load.earliest, load.deadline, minutes)
        if load.earliest and load.deadline
        else [True]
    )
    beyond = np.flatnonzero(
        scheduled_kw > load.power_kw * np.resize(permitted, len(scheduled_kw)) + 1e-6
    )
    if beyond.size:
        when = format_clock(int(beyond[0]) * minutes)
        fault = f"is scheduled at {scheduled_kw[beyond[0]]:g} kW at {when}"
        yield f"{place}.shiftable_load", f"{fault}. Keep it within power_kw, earliest and deadline."


def _check_efficiency(place: str, unit: ThermalUnit) -> Findings:
    a, b, c = unit.cost_per_kw2h, unit.cost_per_kwh, unit.cost_per_h
    remedy = 'leave "efficiency" out of the objectives.'
    if c == 0:
        yield (
            f"{place}.cost_per_h",
            f"must be above zero for its efficiency to have a best. Set it, or {remedy}",
        )
    elif a and unit.power_kw > (most_kw := np.roots([a**2, 0, -3 * a * c, -b * c]).real.max()):
        yield (
            f"{place}.power_kw",
            f"its efficiency is concave only up to {most_kw:.5g} kW. Lower it, or {remedy}",
        )
