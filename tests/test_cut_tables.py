"""A table that has lost rows is reported, and users' names stay text in every table."""

import csv
import shutil

import numpy as np
import pytest
from helpers import ROOT, cli, run_directly, write_scenario

import gridparley
from gridparley.results.csv_text import csv_cells, without_inner_marks

NAME = "x;=2+3;"
RELEASED = ROOT / "tests/data/release-0.1"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    homes = [{"name": NAME, "bus": "671", "count": 50, "load": {"peak_kw": 3.0}}]
    return write_scenario(tmp_path_factory.mktemp("scenario"), homes, time={"intervals": 3})


@pytest.fixture(scope="module")
def finished(scenario):
    return run_directly(scenario).folder


def test_a_cut_at_any_byte_of_any_table_is_reported(finished, tmp_path):
    folder, rng = shutil.copytree(finished, tmp_path / "run"), np.random.default_rng(0)
    for path in folder.glob("*.csv"):
        whole = path.read_bytes()
        for size in (0, whole.rfind(b"\n", 0, -1) + 1, *rng.integers(len(whole), size=3)):
            path.write_bytes(whole[:size])
            with pytest.raises(gridparley.InputError, match=f"{path.name} is incomplete"):
                gridparley.load_results(folder)
        path.write_bytes(whole.replace(b"\n", b"\r\n"))
    assert len(gridparley.load_results(folder).intervals) == 3


@pytest.mark.parametrize("name", ["feeder", "system"])
def test_a_released_folder_shows_a_cut_between_rows_too(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / "run")
    for table in ("intervals", "settlement", "agents", "buses", "branches", "devices"):
        whole = (path := folder / f"{table}.csv").read_bytes()
        lines = whole.splitlines(keepends=True)
        for kept in (whole[:-3], b"".join(lines[:-1]), b"".join(lines[: len(lines) // 2 or 1])):
            path.write_bytes(kept)
            with pytest.raises(gridparley.InputError, match=f"{table}.csv is incomplete"):
                gridparley.load_results(folder)
        path.write_bytes(whole)


def test_every_command_reports_it_and_overwriting_mends_it(scenario, finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "run")
    whole = (path := folder / "settlement.csv").read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    for command in (
        ("report", folder),
        ("compare", folder, finished, "--out", tmp_path / "out"),
        ("run", folder, "--resume", "--mode", "direct"),
    ):
        code, said = cli(*command)
        assert (code, "settlement.csv is incomplete" in said) == (2, True)
    assert cli("run", scenario, "--out", folder, "--overwrite", "--mode", "direct")[0] == 0
    assert path.read_bytes() == whole


def formulas(lines, delimiter):
    cells = (cell for row in csv.reader(lines, delimiter=delimiter) for cell in row)
    return [cell for cell in cells if cell.lstrip(' "').startswith(("=", "+", "@"))]


def test_a_reference_keeps_names_as_text_and_shows_a_cut(scenario, finished):
    regress = "regress", scenario, "--mode", "direct"
    assert (cli(*regress, "--update")[0], cli(*regress)[0]) == (0, 0)
    for path in (*finished.glob("*.csv"), *scenario.with_suffix(".expected").glob("*.csv")):
        assert formulas(path.read_text().splitlines(), ";") == []
    assert NAME in set(gridparley.load_results(finished).agents.agent)

    path = scenario.with_suffix(".expected") / "settlement.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    code, said = cli(*regress)
    assert (code, "settlement.csv is incomplete" in said) == (2, True)


def test_no_text_becomes_a_formula_whatever_splits_it():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        name = "x" + "".join(rng.choice(list("a;\t,\"' =+@"), 6))
        line = ",".join(csv_cells([0, name, 1.5]))
        assert [formulas([line], each) for each in ";\t,"] == [[], [], []]
        assert next(csv.reader([without_inner_marks(line)])) == ["0", name, "1.5"]
