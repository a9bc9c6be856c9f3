"""Reads pandapower's own files without importing whatever they name."""

import json
import re
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from gridparley.errors import InputError, bad_input
from gridparley.grid import file_limits
from gridparley.tabular.rows import open_workbook
from gridparley.textfiles import read_text

# module -> classes, both as patterns. pandapower imports a module before it looks at the class.
_ALLOWED = {
    r"pandapower\.auxiliary": "pandapowerNet",
    r"pandapower\.control(\.[a-z_A-Z]+)+": r"[A-Z]\w+",
    r"pandapower\.timeseries\.(data_sources\.frame_data|output_writer)": "DFData|OutputWriter",
    r"pandas(\.core\.(frame|series|indexes\.[a-z]+))?": r"DataFrame|Series|\w*Index",
    "numpy": r"array|bool_?|(u?int|float|complex)[0-9]+",
    "builtins": "tuple|set|frozenset|complex",
    r"geopandas\.geodataframe": "GeoDataFrame",
    "shapely": "Point|LineString|Polygon",
    "networkx": "MultiGraph",
}


def read_json(path: Path) -> Any:
    text = read_text(path, file_limits.MOST_MB)
    file_limits.check_json(text, path)
    try:
        document = _decoded(text, path)
    except json.JSONDecodeError as error:
        message = f"is not valid JSON ({error.msg}). Save the net again with pandapower.to_json."
        raise bad_input(path, f"line {error.lineno}", message) from None
    refuse_foreign_objects(document, path)
    del document
    try:
        net = pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower has no error type for a malformed file.
        message = f"is not a pandapower net ({error}). Save one with pandapower.to_json."
        raise bad_input(path, "", message) from error
    if not isinstance(net, pp.pandapowerNet):
        raise bad_input(path, "", "is not a pandapower net. Save one with pandapower.to_json.")
    return net


def read_excel(path: Path) -> Any:
    content = open_workbook(path)
    remedy = "Save one with pandapower.to_excel."
    try:
        file_limits.check_workbook(content, path)
        sheets = pd.read_excel(content, sheet_name=None, index_col=0, engine="openpyxl")
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type for a damaged file.
        raise bad_input(path, "", f"cannot be opened ({error}). {remedy}") from None
    if not {"bus", "parameters"} <= set(sheets):
        raise bad_input(
            path, "", f"has no sheets 'bus' and 'parameters' of a pandapower net. {remedy}"
        )
    for name, sheet in sheets.items():
        refuse_foreign_objects(sheet.to_numpy().tolist(), path, f"sheet {name}")
    try:
        if "parameter" in sheets["parameters"]:
            # The layout of pandapower 1.
            return pp.from_excel(str(path))
        # pandapower's reader fails on the coordinates that its own version 2 wrote.
        net = from_dict_of_dfs(
            {name: sheet for name, sheet in sheets.items() if not name.endswith("_geodata")}
        )
        pp.convert_format(net)
        if any(len(sheet) for name, sheet in sheets.items() if name.endswith("_geodata")):
            net["import_notes"] = ["Its sheets of coordinates are not used."]
        return net
    except Exception as error:  # Nor has pandapower.
        raise bad_input(path, "", f"is not a pandapower net ({error}). {remedy}") from error


def _decoded(text: str, path: Path, place: str = "") -> Any:
    try:
        # Floats, because Python refuses to make a whole number of thousands of digits.
        return json.loads(text, parse_int=float)
    except RecursionError:
        raise file_limits.too_deep(path, place) from None


def refuse_foreign_objects(node: Any, path: Path, place: str = "", depth: int = 0) -> None:
    """Check every object in a document, including those in JSON that is nested as text."""
    if depth > file_limits.MOST_DEPTH:
        raise file_limits.too_deep(path, place)
    if isinstance(node, str) and node.lstrip().startswith(("{", "[", '"')):
        try:
            node = _decoded(node, path, place)
        except json.JSONDecodeError:
            # A decoder builds the objects that it has read before it meets the damage.
            if "_module" in node or "\\u00" in node:
                raise bad_input(
                    path, place, "holds a damaged object. Save the net again."
                ) from None
            return
        refuse_foreign_objects(node, path, place, depth + 1)
    elif isinstance(node, list):
        for entry in node:
            refuse_foreign_objects(entry, path, place, depth + 1)
    elif isinstance(node, dict):
        if "_module" in node or "_class" in node:
            _check_object(node, path, place)
        for key, entry in node.items():
            refuse_foreign_objects(entry, path, place or key.removeprefix("_object"), depth + 1)


def _check_object(node: dict[str, Any], path: Path, place: str) -> None:
    module, name = str(node.get("_module")), str(node.get("_class"))
    if not any(
        re.fullmatch(modules, module) and re.fullmatch(classes, name)
        for modules, classes in _ALLOWED.items()
    ):
        fault = f"names {module}.{name}, which is not part of a plain pandapower net"
        raise bad_input(path, place, f"{fault} and could run code. Remove it and save again.")
    if name in ("DataFrame", "Series") and isinstance(body := node.get("_object"), str):
        # pandas would follow a path here, and accepts broken JSON that we could not have checked.
        try:
            _decoded(body, path, place)
        except json.JSONDecodeError:
            raise bad_input(path, place, "holds a damaged table. Save the net again.") from None
