"""The checks and completions of the auction among customers and suppliers."""

from collections.abc import Iterable

from gridparley.errors import InputError, choices
from gridparley.markets.customer_auction.history import read_history
from gridparley.markets.customer_auction.suppliers import strategy_of_supplier
from gridparley.prepare.preparation import Preparation
from gridparley.scenario.checks import Findings
from gridparley.scenario.customer_auction import CustomerAuction
from gridparley.scenario.files import Study
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import MARKET, NATIVE_LOAD, OPERATOR
from gridparley.scenario.system import System

_KEY = "customer_auction"


def complete_customer_auction(
    preparation: Preparation[System], outline: Outline, feeders: dict[str, Study]
) -> None:
    """Units, feeders and events are already complete."""
    system = preparation.scenario
    if (rules := system.customer_auction) is None:
        return
    preparation.note(_check_rules(system, rules))
    preparation.note(_check_parties(system, rules))
    preparation.note(_check_strategies(system, rules))
    preparation.note(_place_customers(preparation, rules, outline))
    if rules.history:
        try:
            folder, lead_days = preparation.path.parent, system.wholesale.warm_up_days
            read_history(rules, system.time, folder, lead_days, preparation.notes)
        except InputError as error:
            preparation.note_error(error, preparation.path, f"{_KEY}.history")


def _check_rules(system: System, rules: CustomerAuction) -> Findings:
    if system.wholesale.day_ahead_minutes != 60:
        yield "wholesale.day_ahead_minutes", "the customer auction is hourly. Set it to 60."
    for key in ("customer_blocks", "supplier_blocks"):
        if abs((total := sum(getattr(rules, key))) - 1) > 1e-9:
            yield f"{_KEY}.{key}", f"these shares add up to {total:g}. Make them add up to 1."


def _check_parties(system: System, rules: CustomerAuction) -> Findings:
    units = [str(unit.name) for unit in system.units]
    taken = {MARKET, OPERATOR, NATIVE_LOAD, *units}
    for side, key, known in (
        ("customers", "feeders", [feeder.name for feeder in system.feeders]),
        ("suppliers", "units", units),
    ):
        owners: dict[str, str] = {}
        for at, party in enumerate(getattr(rules, side)):
            place = f"{_KEY}.{side}.{at}"
            if party.name in taken or "/" in party.name:
                yield f"{place}.name", f"'{party.name}' is taken, or has a slash. Give another."
            taken.add(party.name)
            for name in getattr(party, key):
                if name not in known:
                    yield f"{place}.{key}", f"no {key[:-1]} '{name}'. {choices(name, known)}"
                elif name in owners:
                    yield f"{place}.{key}", f"'{owners[name]}' has '{name}' already. List it once."
                owners[name] = party.name


def _check_strategies(system: System, rules: CustomerAuction) -> Findings:
    for at, supplier in enumerate(rules.suppliers):
        try:
            strategy_of_supplier(system, supplier)
        except ValueError as error:
            yield f"{_KEY}.suppliers.{at}.units", str(error)
    owned = {name for supplier in rules.suppliers for name in supplier.units}
    for unit in system.units:
        if unit.name not in owned and (unit.strategy or unit.options):
            remedy = "Give it to a supplier, or remove its strategy and options."
            yield f"{_KEY}.suppliers", f"'{unit.name}' is not in the auction. {remedy}"


def _place_customers(
    preparation: Preparation[System], rules: CustomerAuction, outline: Outline
) -> Findings:
    """Names buses by index. A customer that lists nothing gets all that the others leave."""

    def named(buses: Iterable[int]) -> str:
        return ", ".join(
            f'"{outline.bus_names[bus]}"' if outline.bus_names[bus] else str(bus) for bus in buses
        )

    loaded = {bus for bus, kw in outline.load_kw.items() if kw > 0}
    customers, owners, all_found = [], dict[int, str](), True
    for at, customer in enumerate(rules.customers):
        place, buses = f"{_KEY}.customers.{at}.buses", []
        for given in customer.buses:
            try:
                buses.append(bus := outline.find_bus(given))
            except ValueError as error:
                all_found = False
                yield place, str(error)
                continue
            if bus in owners:
                yield place, f"'{owners[bus]}' has bus {named([bus])} already. List it once."
            owners[bus] = customer.name
        if buses and not (loaded & set(buses) or customer.feeders):
            yield place, f"there is no load here. Choose among {named(sorted(loaded))}."
        customers.append(customer.model_copy(update={"buses": buses}))

    buses = sorted(loaded - owners.keys())
    listed = {name for customer in customers for name in customer.feeders}
    feeders = [each.name for each in preparation.scenario.feeders if each.name not in listed]
    for at, customer in enumerate(rules.customers):
        if not (customer.buses or customer.feeders):
            if not (buses or feeders):
                yield f"{_KEY}.customers.{at}", "no load is left for it. Give it buses or feeders."
            customers[at] = customer.model_copy(update={"buses": buses, "feeders": feeders})
            buses, feeders = [], []
    if all_found and (buses or feeders):
        left = [f"bus {named(buses)}"] * bool(buses) + [f"feeder '{name}'" for name in feeders]
        remedy = "List them, or add a customer with only a name, which takes all that is left."
        yield f"{_KEY}.customers", f"no customer buys for {', '.join(left)}. {remedy}"
    preparation.update(customer_auction=rules.model_copy(update={"customers": customers}))
