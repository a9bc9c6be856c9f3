"""Users' files as the manual has them, and small scenarios that name them."""

import re
import shutil

import tomli_w
from helpers import ROOT

EXAMPLE = ROOT / "examples/fair_share"
FAIR_SHARE = "fair_share.py:FairShare"
MANUAL = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.S)
CREEP, FUEL_CELL = (
    next(block for block in MANUAL if f"class {name}(" in block) for name in ("Creep", "FuelCell")
)


def example_in(folder):
    shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("results", "__pycache__"))
    return folder


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def class_in(source, name):
    exec(source, made := {"__name__": "notebook"})
    return made[name]


def system_in(folder):
    """A strategy, and two feeders whose mechanisms and devices lie in different folders."""
    example_in(folder / "town")
    (folder / "town/cell.py").write_text(FUEL_CELL)
    (folder / "creep.py").write_text(CREEP)
    (folder / "cell.py").write_text(FUEL_CELL.replace("float = 2.0", "float = 1.0"))
    shutil.copy(EXAMPLE / "fair_share.py", folder)
    edit(folder / "fair_share.py", "saving_per_h", "gain_per_h")
    edit(
        folder / "town/scenario.toml",
        "count = 400",
        'count = 400\ndevices = [{ name = "cell", kind = "cell.py:FuelCell" }]',
    )
    other = {"homes.solar.devices": [{"name": "cell", "kind": "cell.py:FuelCell"}]}
    table = {
        "time": {"interval_minutes": 60, "intervals": 3},
        "transmission": {"source": "ieee30", "load_scale": 0.6},
        "federation": {"checkpoint_every_s": 0},
        "units": [{"bus": "2", "strategy": "creep.py:Creep"}],
        "feeders": [
            {"name": "a", "bus": "7", "scenario": "town"},
            {"name": "b", "bus": "12", "scenario": "town", "mechanism": FAIR_SHARE}
            | {"settings": other},
        ],
    }
    (folder / "scenario.toml").write_text(tomli_w.dumps(table))
    return folder
