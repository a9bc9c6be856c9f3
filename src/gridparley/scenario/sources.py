"""How a scenario refers to a network: by name, by SimBench code or by file."""

import re
from pathlib import Path


def is_simbench_code(source: str) -> bool:
    return bool(re.fullmatch(r"[0-9]+-[A-Za-z_]+-[\w.-]+-[0-2]-(no_)?sw", source))


def is_file_source(source: str) -> bool:
    path = Path(source)
    return (bool(path.suffix) or len(path.parts) > 1) and not is_simbench_code(source)


def network_name(source: str) -> str:
    return Path(source).stem if is_file_source(source) else source


def locate(source: str, folder: Path) -> str:
    """A scenario's network, with a file's path taken from the scenario's folder."""
    return str(folder / source) if is_file_source(source) else source
