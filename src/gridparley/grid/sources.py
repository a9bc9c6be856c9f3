"""Loads a network by name or from a file. pandapower is imported only when a net is needed."""

import inspect
import logging
import random
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridparley import shipped
from gridparley.errors import bad_input, choices
from gridparley.scenario.placement import Outline


def is_file_source(source: str) -> bool:
    return bool(Path(source).suffix) or len(Path(source).parts) > 1


def network_name(source: str) -> str:
    return Path(source).stem if is_file_source(source) else source


def locate(source: str, folder: Path) -> str:
    """A scenario's network, with a file's path taken from the scenario's folder."""
    return str(folder / source) if is_file_source(source) else source


def load_network(source: str | Path) -> Any:
    """A pandapower net: a shipped one, one of pandapower's built-in cases, or a JSON file."""
    source = str(source)
    if is_file_source(source):
        return _read_file(Path(source))
    if data := _shipped_data(source):
        from gridparley.grid.feeder_tables import build_feeder

        return build_feeder(source, data)
    return _build_pandapower_case(source)


def load_outline(source: str) -> Outline:
    """The outline of a network that has been shown to solve."""
    if data := _shipped_data(source):
        names = [bus["name"] for bus in data["buses"]]
        return Outline(
            bus_names=dict(enumerate(names)),
            load_kw={names.index(load["bus"]): load["p_kw"] for load in data["loads"]},
            regulators=[unit["name"] for unit in data["transformers"] if "regulator" in unit],
        )
    from gridparley.grid.labelling import outline_of
    from gridparley.grid.screening import screen

    net = load_network(source)
    screen(net, source)
    return outline_of(net)


def _shipped_data(name: str) -> dict[str, Any] | None:
    path = shipped.network_files().get(name)
    return tomllib.loads(path.read_text(encoding="utf-8")) if path else None


def _read_file(path: Path) -> Any:
    if path.suffix.lower() != ".json":
        raise bad_input(path, "", "is not a .json file. Save the net with pandapower.to_json.")
    from gridparley.grid.pandapower_files import read_json

    return read_json(path)


def _build_pandapower_case(name: str) -> Any:
    cases = _pandapower_cases()
    if name not in cases:
        valid = choices(name, [*shipped.network_files(), *sorted(cases)])
        raise bad_input("", "", f"no network '{name}'. Give a file, or a name. {valid}")
    # The Kerber cases draw their house connections at random; every process must get the same.
    outer_state = random.getstate()
    random.seed(0)
    # Some cases solve themselves, and would print advice to install numba.
    logging.disable(logging.WARNING)
    try:
        return cases[name]()
    finally:
        logging.disable(logging.NOTSET)
        random.setstate(outer_state)


def _pandapower_cases() -> dict[str, Callable[[], Any]]:
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
