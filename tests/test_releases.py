"""What earlier releases wrote must open whole, and what they offered must keep working.

Each folder and each list of public names was written by that release itself.
"""

import csv
import json
import shutil

import public_surface
import pytest
from helpers import ROOT, cli

import gridparley

FOLDERS = sorted((ROOT / "tests/data").glob("release-*/*/"))
SURFACES = sorted((ROOT / "tests/data").glob("release-*/surface.json"))
# It charged every home a cost that it had not stated.
CORRECTED_DEFAULTS = {"feeder.homes.sale_cost": "[0.0]"}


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


@pytest.fixture(params=SURFACES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_its_names_take_the_same_arguments_and_need_no_more(released):
    now = public_surface.names()
    assert released["names"].keys() <= now.keys()
    for name, arguments in released["names"].items():
        by_position = [each for each in arguments if not each.startswith("*")]
        assert now[name][: len(by_position)] == by_position, name
        assert set(arguments) <= set(now[name]), name
        assert all(each.endswith("=") for each in set(now[name]) - set(arguments)), name


def test_its_commands_keep_their_flags(released):
    now = public_surface.flags()
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_its_scenario_keys_keep_their_defaults_and_no_new_one_is_required(released):
    now, kept = public_surface.keys(), released["keys"] | CORRECTED_DEFAULTS
    assert {key: now.get(key) for key in kept} == kept
    tables = {key.rpartition(".")[0] for key in kept}
    added = [key for key in now.keys() - kept.keys() if key.rpartition(".")[0] in tables]
    assert [key for key in added if now[key] == "required"] == []
