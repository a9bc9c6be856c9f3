"""Looks a network over before a run: what is where, and whether it can be trusted."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.grid import sources
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import Network
from gridparley.scenario.sources import is_file_source, is_simbench_code, network_name


def is_per_phase(network: Network) -> bool:
    if network.model is None:
        return "opendss" in sources.shipped_data(network.source)
    return network.model == "per-phase"


def survey(network: Network, keep_net: bool = False) -> Outline:
    """`network.source` is a name or a usable path. A file is converted here, once."""
    source, data = network.source, sources.shipped_data(network.source)
    if is_per_phase(network):
        return _survey_phases(source)
    if "buses" in data and not keep_net:
        # Read without pandapower, so that the shipped scenarios start at once.
        names = [bus["name"] for bus in data["buses"]]
        return Outline(
            bus_names=dict(enumerate(names)),
            load_kw={names.index(load["bus"]): load["p_kw"] for load in data["loads"]},
            regulators=[unit["name"] for unit in data["transformers"] if "regulator" in unit],
        )
    if not keep_net and (known := sources.fingerprint(source)):
        return _survey_once(source, known)
    return _survey_net(source, keep_net)


@lru_cache(maxsize=8)
def _survey_once(source: str, fingerprint: str) -> Outline:
    """A system may have a hundred feeders on the same network."""
    return _survey_net(source, keep_net=False)


def _survey_net(source: str, keep_net: bool) -> Outline:
    import pandapower

    from gridparley.grid.labelling import outline_of
    from gridparley.grid.screening import screen

    net = sources.load_network(source)
    screen(net, source)
    imported = is_file_source(source) or is_simbench_code(source)
    stored = (f"{network_name(source)}.json", pandapower.to_json(net)) if imported else None
    return replace(outline_of(net), stored=stored, net=net if keep_net else None)


def _survey_phases(source: str) -> Outline:
    path = sources.dss_file(source)
    if path is None:
        raise bad_input(
            "", "", f"'{source}' has no phases. Give a .dss file, or use the balanced model."
        )
    from gridparley.grid.opendss.outline import outline_of_dss
    from gridparley.grid.opendss.script import flatten_script

    stored = (f"{Path(source).stem}.dss", flatten_script(path)) if is_file_source(source) else None
    return replace(outline_of_dss(path), stored=stored)
