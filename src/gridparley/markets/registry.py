"""Finds a mechanism by its name, by `module:Class`, or through an entry point."""

import inspect
import pkgutil
from importlib import metadata

from gridparley.errors import choices
from gridparley.markets.mechanism import Mechanism

_ENTRY_POINT_GROUP = "gridparley.mechanisms"
_BUILT_IN = {
    "game": "gridparley.markets.game.mechanism:GameMechanism",
    "tariff": "gridparley.markets.tariff:TariffMechanism",
    "double-auction": "gridparley.markets.double_auction:DoubleAuctionMechanism",
    "bargaining": "gridparley.markets.bargaining.mechanism:BargainingMechanism",
    "dlmp": "gridparley.markets.dlmp:DlmpMechanism",
}


def registered() -> dict[str, str]:
    installed = {
        entry.name: entry.value for entry in metadata.entry_points(group=_ENTRY_POINT_GROUP)
    }
    return _BUILT_IN | {name: target for name, target in installed.items() if name not in _BUILT_IN}


def find_mechanism(name: str) -> type[Mechanism]:
    """Raises ValueError with the remedy."""
    target = name if ":" in name else _BUILT_IN.get(name) or registered().get(name)
    if target is None:
        own = "For your own class, write module:Class."
        raise ValueError(f"no mechanism '{name}'. {choices(name, registered())} {own}")
    try:
        found = pkgutil.resolve_name(target)
    except Exception as error:  # Importing a user's module can raise anything.
        remedy = "Install its module, or put its folder on PYTHONPATH."
        raise ValueError(
            f"cannot load '{target}' ({type(error).__name__}: {error}). {remedy}"
        ) from error
    if not inspect.isclass(found) or not issubclass(found, Mechanism) or inspect.isabstract(found):
        raise ValueError(f"'{target}' must extend gridparley.markets.Mechanism and define clear().")
    return found
