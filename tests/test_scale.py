"""What makes large runs quick must not change what they say."""

import csv
import io
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_balanced, run_directly, write_scenario
from hypothesis import given
from hypothesis import strategies as st

import gridparley
from gridparley.markets import congestion
from gridparley.results import reader
from gridparley.results.csv_text import csv_lines

SINGLE_HOMES = {"homes.*.spread": 0.3}


def test_single_homes_differ_by_seed_and_keep_their_groups_totals():
    groups = gridparley.load_scenario("ieee13-game").scenario.homes
    homes, again, other = (
        gridparley.load_scenario("ieee13-game", seed=seed, settings=SINGLE_HOMES).scenario.homes
        for seed in (1, 1, 2)
    )
    assert homes == again != other
    assert len({home.name for home in homes}) == len(homes) == 1000
    sizes = np.array([home.pv.peak_kw for home in homes if home.name.startswith("solar-675#")])
    assert len(sizes) == groups[0].count
    assert sizes.mean() == pytest.approx(8, rel=0.04)
    assert 8 * 0.7 <= sizes.min() < 8 * 0.75 < 8 * 1.25 < sizes.max() <= 8 * 1.3


def test_a_home_named_like_a_part_of_a_group_is_refused(tmp_path):
    homes = [{"name": "a", "bus": "675", "count": 2, "spread": 0.1}, {"name": "a#2", "bus": "675"}]
    with pytest.raises(gridparley.InputError, match="'a#2' is also the name"):
        gridparley.load_scenario(write_scenario(tmp_path, homes))


@pytest.mark.parametrize(
    ("mechanism", "start"), [("game", "12:30"), ("game", "23:00"), ("tariff", "23:00")]
)
def test_newtons_method_gives_the_qps_charges(monkeypatch, mechanism, start):
    changes = {
        "mechanism": mechanism,
        "start": start,
        "intervals": 3,
        "settings": {
            "homes.commuters-634.spread": 0.3,
            "homes.solar-675.battery.initial_soc": 1.0,
            "homes.solar-680.battery.initial_soc": 1.0,
        },
    }
    follow, finished = congestion.LimitPricer._follow, []

    def checked(pricer, costs, grid):
        if found := follow(pricer, costs, grid):
            exact = pricer._solve(costs, grid, False, frozenset())
            np.testing.assert_allclose(found.charge, exact.charge, atol=1e-7)
            np.testing.assert_allclose(found.net_kw, exact.net_kw, atol=1e-4)
            finished.append(found.charge.any())
        return found

    monkeypatch.setattr(congestion.LimitPricer, "_follow", checked)
    results = run_directly("ieee13-game", **changes)
    assert any(finished)
    assert_balanced(results, gridparley.load_scenario("ieee13-game", **changes))


@given(st.lists(st.tuples(st.floats(), st.floats() | st.none(), st.integers()), max_size=30))
def test_cells_read_back_to_twelve_digits(rows):
    columns = [[row[at] for row in rows] for at in range(3)]
    text = csv_lines({"a": np.array(columns[0], float), "b": columns[1], "c": columns[2]}, "7,")
    for cells, row in zip(csv.reader(io.StringIO(text)), rows, strict=True):
        assert (cells[0], int(cells[3])) == ("7", row[2])
        for cell, value in zip(cells[1:3], row, strict=False):
            assert cell != "-0"
            assert (
                cell == ""
                if value is None or math.isnan(value)
                else float(cell) == pytest.approx(value, rel=1e-11)
            )


def test_a_large_table_is_read_late_and_in_parts(evening, monkeypatch, tmp_path):
    monkeypatch.setattr(reader, "_PART_BYTES", 1000)
    late = reader.read_results(evening.folder, large_bytes=0)
    parts = list(reader.scan(late, "buses", ["interval", "vm_pu", "absent"]))
    assert len(parts) > 3
    pd.testing.assert_frame_equal(
        pd.concat(parts, ignore_index=True), evening.buses[["interval", "vm_pu"]]
    )
    pd.testing.assert_frame_equal(late.agents, evening.agents)


def test_a_table_that_was_replaced_is_not_mixed_in(tmp_path):
    options = {"out": tmp_path, "mode": "direct", "intervals": 1, "overwrite": True}
    late = reader.read_results(gridparley.run("ieee13-game", **options).folder, large_bytes=0)
    gridparley.run("ieee13-game", seed=9, **options)
    with pytest.raises(gridparley.InputError, match="has changed since"):
        _ = late.agents


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_light_commands_import_nothing_heavy(argument):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gridparley", argument],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandapower", "pyomo", "helics", "pandas", "scipy"}
