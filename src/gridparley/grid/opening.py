"""Makes the feeder that a scenario describes."""

from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import Feeder
from gridparley.grid.islanding import IslandingFeeder
from gridparley.grid.labelling import apply_settings
from gridparley.grid.sources import dss_file, load_network
from gridparley.grid.survey import is_per_phase
from gridparley.scenario.schema import Limits, Network


def open_feeder(
    network: Network,
    limits: Limits,
    sites: list[tuple[int, str]],
    microgrids: list[list[int]] | None = None,
) -> Feeder:
    """`network.source` is a name or a usable path. A site is a bus index and a phase.

    Each microgrid is given by its buses.
    """
    if is_per_phase(network) and (path := dss_file(network.source)):
        from gridparley.grid.opendss.unbalanced import UnbalancedFeeder

        return UnbalancedFeeder(path, sites, network, limits)
    net = load_network(network.source)
    apply_settings(net, network, limits)
    if microgrids:
        return IslandingFeeder(net, [bus for bus, _ in sites], microgrids, network.hold_taps)
    return BalancedFeeder(net, [bus for bus, _ in sites], network.hold_taps)
