"""`gridparley list`."""

import inspect
import tomllib
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridparley import shipped
from gridparley.markets.lookup import Catalogue
from gridparley.markets.registry import MECHANISMS
from gridparley.markets.strategies.registry import STRATEGIES


def print_shipped() -> None:
    sections = {
        "Scenarios": {
            name: _describe_file(path) for name, path in shipped.scenario_files().items()
        },
        "Networks": {name: _describe_file(path) for name, path in shipped.network_files().items()}
        | {"case33bw, ...": "Any built-in case of pandapower, or a SimBench code"},
        "Mechanisms": {name: _describe_class(MECHANISMS, name) for name in MECHANISMS.registered()},
        "Strategies": {name: _describe_class(STRATEGIES, name) for name in STRATEGIES.registered()},
    }
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(no_wrap=True)
    for title, entries in sections.items():
        table.add_row(Text(title, style="bold"))
        for name, description in sorted(entries.items(), key=lambda entry: "..." in entry[0]):
            table.add_row(Text(f"  {name}"), Text(description))
    Console().print(table)


def _describe_file(path: Path) -> str:
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    variants = ", ".join(table.get("variants", ()))
    return table["description"] + (f" (variants: {variants})" if variants else "")


def _describe_class(catalogue: Catalogue, name: str) -> str:
    try:
        return (inspect.getdoc(catalogue.load(name)) or "").partition("\n")[0].rstrip(".")
    except ValueError as error:
        return str(error)
