"""Prints each dependency and each users' extra, pinned to the lowest version that we allow."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["opendss"], *extras["dask"]):
    print(requirement.partition(",")[0].replace(">=", "=="))
