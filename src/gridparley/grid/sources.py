"""Loads a network by name or from a file. pandapower is imported only when a net is needed."""

import copy
import hashlib
import inspect
import random
import tomllib
from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridparley import shipped
from gridparley.errors import bad_input, choices
from gridparley.grid.quiet import quietly
from gridparley.scenario.sources import is_file_source, is_simbench_code

# By suffix: the module under `gridparley.grid`, and its function.
_READERS = {
    ".json": ("pandapower_files", "read_json"),
    ".xlsx": ("pandapower_files", "read_excel"),
    ".m": ("matpower", "read_matpower"),
    ".mat": ("matpower", "read_matpower"),
    ".dss": ("opendss.equivalent", "read_dss"),
}
_PICKLES = (".p", ".pkl", ".pickle")


def shipped_data(name: str) -> dict[str, Any]:
    path = shipped.network_files().get(name)
    data = tomllib.loads(path.read_text(encoding="utf-8")) if path else {}
    return (
        _side_by_side(shipped_data(data["copies_of"]), data["prefixes"])
        if "copies_of" in data
        else data
    )


def _side_by_side(data: dict[str, Any], prefixes: list[str]) -> dict[str, Any]:
    """Copies of a feeder that share its source bus."""
    source = data["source"]["bus"]

    def renamed(row: dict[str, Any], prefix: str) -> dict[str, Any]:
        named = (key for key in ("name", "bus", "from", "to") if row.get(key, source) != source)
        return row | {key: prefix + row[key] for key in named}

    tables = {
        key: [renamed(row, prefix) for prefix in prefixes for row in rows]
        for key, rows in data.items()
        if isinstance(rows, list)
    }
    return data | tables | {"buses": list({bus["name"]: bus for bus in tables["buses"]}.values())}


def dss_file(source: str) -> Path | None:
    if script := shipped_data(source).get("opendss"):
        return shipped.network_files()[source].with_name(script)
    return Path(source) if source.lower().endswith(".dss") else None


def fingerprint(source: str) -> str | None:
    """Equal for sources that give the same network. None where other files may be involved."""
    if dss_file(source):
        return None
    if not is_file_source(source):
        return source
    try:
        with Path(source).open("rb") as file:
            return f"{Path(source).name} {hashlib.file_digest(file, 'sha256').hexdigest()}"
    except OSError:
        return None


def load_network(source: str | Path) -> Any:
    """A pandapower net, from a name or a file as `--network` takes them. Raises `InputError`.

    What an import approximated is listed in `net["import_notes"]`.
    """
    source = str(source)
    with quietly():
        if path := dss_file(source) or (Path(source) if is_file_source(source) else None):
            net = _read_file(path)
            return net if dss_file(source) else _completed(net, source)
        if is_simbench_code(source):
            return _completed(_build_simbench(source), source)
        return copy.deepcopy(_build_named(source))


def _completed(net: Any, source: str) -> Any:
    return import_module("gridparley.grid.completion").complete(net, source)


@lru_cache(maxsize=8)
def _build_named(name: str) -> Any:
    """Kept, because pandapower takes most of a second to make even an empty net."""
    data = shipped_data(name)
    if "buses" in data:
        return import_module("gridparley.grid.feeder_tables").build_feeder(name, data)
    return _completed(_build_pandapower_case(data.get("pandapower", name)), name)


def _read_file(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix in _PICKLES:
        raise bad_input(
            path, "", "is a pickle, which can run code. Save it with pandapower.to_json."
        )
    if suffix not in _READERS:
        raise bad_input(
            path, "", f"is not a known kind of network file. {choices(suffix, _READERS)}"
        )
    module, function = _READERS[suffix]
    return getattr(import_module(f"gridparley.grid.{module}"), function)(path)


def _build_simbench(code: str) -> Any:
    if find_spec("simbench") is None:
        raise bad_input("", "", f"'{code}' is a SimBench code. Install the package simbench.")
    simbench = import_module("simbench")
    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise bad_input("", "", f"no SimBench grid '{code}'. {choices(code, codes)}")
    net = simbench.get_simbench_net(code)
    del net["profiles"], net["loadcases"]
    for table in ("load", "sgen", "gen", "storage", "ext_grid"):
        net[table] = net[table].drop(columns="profile", errors="ignore")
    net["import_notes"] = [
        "SimBench's own profiles and load cases are not used; its generators run at constant power."
    ]
    return net


def _build_pandapower_case(name: str) -> Any:
    cases = _pandapower_cases()
    if (build := cases.get(_short_name(name))) is None:
        valid = choices(name, [*shipped.network_files(), *cases])
        raise bad_input("", "", f"no network '{name}'. Give a file, or a name. {valid}")
    # The Kerber cases draw their house connections at random; every process must get the same.
    outer_state = random.getstate()
    random.seed(0)
    try:
        return build()
    finally:
        random.setstate(outer_state)


def _short_name(function: str) -> str:
    """`create_cigre_network_mv` also answers to `cigre_mv`."""
    return function.lower().replace("-", "_").removeprefix("create_").replace("_network", "")


def _pandapower_cases() -> dict[str, Callable[[], Any]]:
    import pandapower.networks

    return {
        _short_name(name): function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
