"""The checks and completions of strategies, served load, mitigation and runs without the grid."""

from collections import Counter

from gridparley.errors import InputError
from gridparley.markets.strategies.registry import find_strategy, plant_of
from gridparley.prepare.branches import find_branch
from gridparley.prepare.preparation import Preparation
from gridparley.scenario.checks import Findings
from gridparley.scenario.parsing import parse_section
from gridparley.scenario.placement import Outline
from gridparley.scenario.system import System, Unit


def complete_strategies(preparation: Preparation[System], places: dict[str, str]) -> Findings:
    """`places` are those of the units that have an entry, by name."""
    system, source = preparation.scenario, str(preparation.path)
    market = "customer_auction" if system.customer_auction else "nodal"
    named_at = {name: f"strategies.{name}" for name in system.strategies}
    named_at |= {system.wholesale.strategy: "wholesale.strategy"}
    named_at |= {u.strategy: f"{places[str(u.name)]}.strategy" for u in system.units if u.strategy}
    completed = {}
    findings: dict[tuple[str, str], None] = {}
    for name, place in named_at.items():
        try:
            kind, shared = find_strategy(name), system.strategies.get(name, {})
        except ValueError as error:
            yield place, str(error)
            continue
        users = [unit for unit in system.units if system.strategy_of(unit) == name]
        if users and name != "truthful" and kind.market != market:
            need = "needs a" if market == "nodal" else "cannot bid in the"
            yield place, f"'{name}' {need} [customer_auction]. Choose another strategy."
            continue
        try:
            options = parse_section(kind.Options, shared, source, ("strategies", name))
            if name in system.strategies or kind.Options.model_fields:
                completed[name] = options.model_dump(exclude_none=True)
            for unit in users:
                within = (places.get(str(unit.name), "units"), "options")
                own = parse_section(kind.Options, shared | (unit.options or {}), source, within)
                findings |= dict.fromkeys(kind.check(plant_of(unit), own, system) or ())
        except InputError as error:
            preparation.problems += error.problems
    yield from findings
    preparation.update(strategies=completed)


def place_served_load(
    preparation: Preparation[System], outline: Outline, places: dict[str, str]
) -> Findings:
    units: list[Unit] = []
    shares: Counter[int] = Counter()
    for unit in preparation.scenario.units:
        if load := unit.serves:
            place = f"{places[str(unit.name)]}.serves"
            try:
                buses = list(dict.fromkeys(map(outline.find_bus, load.buses)))
            except ValueError as error:
                yield f"{place}.buses", str(error)
                continue
            shares.update(dict.fromkeys(buses, load.share))
            for bus in buses:
                name = outline.bus_names.get(bus) or bus
                if not outline.load_kw.get(bus):
                    yield f"{place}.buses", f"bus {name} has no load. Remove it."
                elif shares[bus] > 1 + 1e-9:
                    yield f"{place}.share", f"bus {name} is served more than once over. Lower it."
            unit = unit.model_copy(update={"serves": load.model_copy(update={"buses": buses})})
        units.append(unit)
    if shares:
        preparation.update(units=units)


def place_competitive_branches(preparation: Preparation[System], outline: Outline) -> Findings:
    wholesale = preparation.scenario.wholesale
    if (rule := wholesale.mitigation) is None:
        return
    for table in ("line", "trafo"):
        key = f"competitive_{table}s"
        try:
            rule = rule.model_copy(
                update={key: [find_branch(outline, table, each) for each in getattr(rule, key)]}
            )
        except ValueError as error:
            yield f"wholesale.mitigation.{key}", str(error)
    preparation.update(wholesale=wholesale.model_copy(update={"mitigation": rule}))


def check_stages(system: System) -> Findings:
    wholesale = system.wholesale
    if (wholesale.price_cap_per_mwh or 0) > wholesale.shortage_per_mwh:
        yield "wholesale.price_cap_per_mwh", "lies above shortage_per_mwh. Lower it, or raise that."
    if system.customer_auction:
        nodal = {
            "wholesale.hour_ahead": wholesale.hour_ahead,
            "wholesale.mitigation": wholesale.mitigation,
            "wholesale.load_forecast": wholesale.load_forecast != "profile",
            "units.*.serves": any(unit.serves for unit in system.units),
        }
        for place in filter(nodal.get, nodal):
            yield (
                place,
                "belongs to the nodal market, which [customer_auction] replaces. Remove it.",
            )
    if system.negotiation.grid == "none":
        gridded = {
            "events": system.events,
            "frequency": system.frequency,
            "voltage_control": system.voltage_control,
            "federation.outside_federates": system.federation.outside_federates,
        }
        for place in filter(gridded.get, gridded):
            yield place, 'needs the grid, but negotiation.grid is "none". Remove one of them.'
