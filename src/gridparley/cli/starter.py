"""`gridparley init`: a short, commented scenario to start from."""

import os
from importlib import resources
from pathlib import Path
from string import Template

import tomli_w

from gridparley import shipped
from gridparley.errors import bad_input
from gridparley.grid.survey import survey
from gridparley.results.folder import write_files
from gridparley.scenario.files import SCENARIO_FILE
from gridparley.scenario.schema import Network
from gridparley.scenario.sources import is_file_source

# The homes replace this much of the network's load, and each adds about this much at the peak.
_HOMES_SHARE = 0.6
_HOME_KW = 2.5
_MIX = {"solar": 0.4, "plain": 0.4, "commuters": 0.2}


def write_starter(folder: Path, network: str, homes: int | None) -> int:
    """Returns the number of homes."""
    files = {
        Path("profiles.csv"): shipped.scenario_files()["ieee13-game"]
        .with_name("profiles.csv")
        .read_bytes()
    }
    for name in (Path(SCENARIO_FILE), *files):
        if os.path.lexists(folder / name):
            raise bad_input(folder / name, "", "exists. Give a new folder.")
    load_kw = sum(survey(Network(source=network)).load_kw.values())
    if not load_kw:
        raise bad_input(network, "", "has no load bus to place homes on. Add a load.")
    homes = homes or max(len(_MIX), round(_HOMES_SHARE * load_kw / _HOME_KW))
    counts = {kind: int(share * homes) for kind, share in _MIX.items()}
    counts["solar"] += homes - sum(counts.values())

    source = _path_from(folder, Path(network)) if is_file_source(network) else network
    template = resources.files(__package__).joinpath("starter.toml").read_text(encoding="utf-8")
    text = Template(template).substitute(counts, source=tomli_w.dumps({"source": source}).strip())
    sections = [section for section in text.split("\n\n") if "\ncount = 0\n" not in section]
    try:
        write_files(folder, files | {Path(SCENARIO_FILE): "\n\n".join(sections).encode()})
    except OSError as error:
        raise bad_input(
            folder, "", f"cannot be written ({error.strerror}). Give another."
        ) from None
    return homes


def _path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return file.resolve().as_posix()
