"""Finds mechanisms and users' devices, and checks that a mechanism fits its scenario."""

from typing import Any, cast

from gridparley.devices.own import Device
from gridparley.markets.lookup import Catalogue
from gridparley.markets.mechanism import Mechanism
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.supply import check_supply
from gridparley.own_code import fitting
from gridparley.scenario.checks import Findings
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import PARTICIPANT_SECTIONS, Scenario

MechanismKind = type[Mechanism] | type[PlanningMarket]
_FOR_MICROGRIDS = ("tariff", "game", "bargaining", "double-auction", "dlmp")

MECHANISMS = Catalogue(
    "mechanism",
    "gridparley.mechanisms",
    {
        "game": "gridparley.markets.game.mechanism:GameMechanism",
        "tariff": "gridparley.markets.tariff:TariffMechanism",
        "double-auction": "gridparley.markets.double_auction:DoubleAuctionMechanism",
        "bargaining": "gridparley.markets.bargaining.mechanism:BargainingMechanism",
        "dlmp": "gridparley.markets.dlmp:DlmpMechanism",
        "retail-pricing": "gridparley.markets.retail.market:RetailMarket",
        "bilevel-pricing": "gridparley.markets.bilevel.market:BilevelMarket",
        "smart-homes": "gridparley.markets.smart_homes.market:SmartHomeMarket",
        "vpp": "gridparley.markets.vpp.market:VppMarket",
    },
)
DEVICES = Catalogue("device", "gridparley.devices", {})


def find_mechanism(name: str) -> MechanismKind:
    """Raises ValueError with the remedy."""
    need = "gridparley.markets.Mechanism and define clear()"
    return cast(
        MechanismKind, fitting(MECHANISMS.load(name), name, need, Mechanism, PlanningMarket)
    )


def find_device(name: str) -> type[Device]:
    """Raises ValueError with the remedy."""
    return fitting(DEVICES.load(name), name, "gridparley.devices.Device and define offer()", Device)


def check_fit(
    kind: MechanismKind, scenario: Scenario, profiles: Profiles | None, options: Any
) -> Findings:
    """Whether the scenario has the participants that its mechanism needs, and no others."""
    name = scenario.market.mechanism
    if scenario.microgrids and name not in _FOR_MICROGRIDS:
        yield (
            "market.mechanism",
            f"'{name}' takes no microgrids. Use one of {', '.join(_FOR_MICROGRIDS)}.",
        )
        return
    needed = ("microgrids",) if scenario.microgrids else getattr(kind, "sections", ("homes",))
    wrong = [key for key in PARTICIPANT_SECTIONS if bool(getattr(scenario, key)) != (key in needed)]
    for key in wrong:
        fault = "needs at least one entry" if key in needed else "must be left out"
        yield key, f"{fault} here: '{name}' runs on {' and '.join(needed)}."
    if wrong:
        return
    if issubclass(kind, PlanningMarket):
        yield from check_supply(scenario)
        for at, home in enumerate(scenario.homes):
            if home.devices:
                fault = f"'{name}' plans with its own models of devices, and cannot take yours"
                remedy = "Remove them, or use a mechanism such as game or dlmp."
                yield f"homes.{at}.devices", f"{fault}. {remedy}"
        yield from kind.check(scenario, profiles, options)
    elif not scenario.microgrids:
        yield from kind.check(scenario.homes, options) or ()
        for at, utility in enumerate(scenario.utilities):
            if utility.real_time_per_kwh is not None:
                yield f"utilities.{at}.real_time_per_kwh", f"'{name}' does not use it. Remove it."


def buys_wholesale(scenario: Scenario) -> bool:
    kind = find_mechanism(scenario.market.mechanism)
    return bool(scenario.pricing) or (issubclass(kind, PlanningMarket) and kind.buys_wholesale)
