"""A network file past a limit of size or nesting is refused before it is unpacked."""

import json

import numpy as np
import openpyxl
import pytest
from network_cases import refusal, saved, small_feeder
from scipy.io import savemat

from gridparley.grid import file_limits, table_checks


def nested(levels):
    return "[" * levels + "]" * levels


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("net.json", nested(60)),
        ("net.json", nested(200_000)),
        ("net.json", json.dumps({"bus": nested(200_000)})),
        ("net.m", f"mpc.bus = {nested(200_000)};"),
    ],
    ids=["past the limit", "past the decoder", "within text", "MATPOWER"],
)
def test_deep_text(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert "nested deeper than the limit of 50" in refusal(tmp_path / name)


def test_a_deep_mat_file(tmp_path):
    value = {"bus": 1.0}
    for _ in range(60):
        value = {"inner": value}
    savemat(tmp_path / "net.mat", value)
    assert "nested deeper than the limit of 50" in refusal(tmp_path / "net.mat")


def test_a_small_mat_file_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(file_limits, "MOST_MB", 1)
    savemat(tmp_path / "net.mat", {"bus": np.zeros(200_000)}, do_compression=True)
    assert "over the limit of 1 MB unpacked" in refusal(tmp_path / "net.mat")


def test_a_workbook_with_a_far_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active.cell(1_000_000, 16_000, 1)
    book.save(tmp_path / "net.xlsx")
    assert "over the limit of 5,000,000 cells" in refusal(tmp_path / "net.xlsx")


def test_a_short_formula_for_a_huge_matrix(tmp_path):
    ones = " ".join(["1"] * 20_000)
    (tmp_path / "net.m").write_text(f"a = [1];\nb = [{ones}];\nc = a(b, b);")
    assert "line 3: cannot follow `c = a(b, b)`: the case computes over" in refusal(
        tmp_path / "net.m"
    )


def test_an_index_that_would_fill_the_memory(tmp_path):
    net = small_feeder()
    net.load.index = [0, table_checks.MOST_INDEX + 1]
    assert "load: needs whole numbers from 0 to 20,000,000" in refusal(saved(net, tmp_path))
