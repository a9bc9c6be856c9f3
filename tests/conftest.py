import copy
import functools
import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gridparley
from gridparley.grid import feeder_tables

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def build_shipped_networks_once():
    """pandapower takes most of a second to make even an empty net; a copy is far quicker."""
    build = functools.cache(lambda name, data: original(name, json.loads(data)))
    original = feeder_tables.build_feeder
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            feeder_tables,
            "build_feeder",
            lambda name, data: copy.deepcopy(build(name, json.dumps(data))),
        )
        yield


@pytest.fixture
def shared_data():
    """Public feeder files that are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of public feeder files is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def evening(tmp_path_factory):
    """Half an hour in which the main scenario has overloads to clear."""
    folder = tmp_path_factory.mktemp("evening")
    return gridparley.run("ieee13-game", start="23:00", intervals=6, out=folder, mode="thread")
