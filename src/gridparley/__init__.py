"""Co-simulation in which a transactive market and an AC power flow negotiate every interval.

The public Python interface is `__all__` here, in `devices`, `testing` and `markets`, and in its
packages `game`, `strategies` and `vpp`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridparley.errors import InputError, RunError

if TYPE_CHECKING:
    from gridparley.api import load_scenario, run
    from gridparley.grid.sources import load_network
    from gridparley.results.reader import Results, load_results

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Results",
    "RunError",
    "load_network",
    "load_results",
    "load_scenario",
    "run",
]

# Imported on first use, so that the command line and the federates start quickly.
_HOME_OF = {
    "run": "gridparley.api",
    "load_scenario": "gridparley.api",
    "load_network": "gridparley.grid.sources",
    "load_results": "gridparley.results.reader",
    "Results": "gridparley.results.reader",
}


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'gridparley' has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)
