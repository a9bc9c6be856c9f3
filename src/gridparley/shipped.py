"""Where the reference scenarios and networks are, in a checkout or an installed package."""

from importlib import resources
from pathlib import Path


def _files_by_folder(package: str, file_name: str) -> dict[str, Path]:
    root = Path(str(resources.files(package)))
    return {path.parent.name: path for path in sorted(root.glob(f"*/{file_name}"))}


def scenario_files() -> dict[str, Path]:
    return _files_by_folder("gridparley.cosim_configs", "scenario.toml")


def network_files() -> dict[str, Path]:
    return _files_by_folder("gridparley.networks", "network.toml")
