import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gridparley

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
