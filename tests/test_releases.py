"""What earlier releases wrote must open whole. Each folder was written by that release itself."""

import csv
import shutil

import pytest
from helpers import ROOT, cli

import gridparley

FOLDERS = sorted((ROOT / "tests/data").glob("release-*/*"))


@pytest.fixture(params=FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_its_results_open_and_can_be_drawn(stored):
    results = gridparley.load_results(stored)
    assert results.converged
    for path in stored.glob("*.csv"):
        header, *rows = csv.reader(path.read_text().splitlines())
        table = getattr(results, path.stem)
        assert (list(table), len(table)) == (header, len(rows))
    assert cli("report", stored)[0] == 0


def test_its_scenario_runs_and_matches_its_reference(stored):
    code, output = cli("regress", stored, "--mode", "direct")
    assert (code, "1 of 1 match" in output) == (0, True)
