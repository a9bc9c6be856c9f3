"""A user's class in a file of its own, through every way of running."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BIN,
    assert_balanced,
    assert_money_balances,
    assert_replays_within_limits,
    assert_same_tables,
    cli,
    run_directly,
)
from own_cases import EXAMPLE, FAIR_SHARE, MANUAL, class_in, edit, example_in, system_in
from resume_cases import Unbroken

import gridparley
from gridparley import InputError, RunError
from gridparley.checkpoints.snapshot import Keeper
from gridparley.scenario.overrides import Overrides
from gridparley.scenario.own_files import key_parts
from gridparley.studies.cases import Checker

SOURCE = (EXAMPLE / "fair_share.py").read_text("utf-8")
SHARE = f"mechanisms.{FAIR_SHARE}.seller_share"


@pytest.fixture(scope="module")
def reference():
    return run_directly(EXAMPLE, intervals=2)


@pytest.fixture
def study(tmp_path):
    return example_in(tmp_path / "study")


def award_price(scenario, **changes):
    return run_directly(scenario, intervals=1, **changes).intervals.award_price_per_kwh[0]


def test_the_example_shares_the_saving_and_honours_the_grid(reference):
    assert MANUAL[0] == SOURCE and len(SOURCE.splitlines()) <= 45
    rows = reference.intervals
    assert reference.converged and (rows.violations_first > 0).all()
    assert_replays_within_limits(reference, [0, 1])
    assert_balanced(reference, gridparley.load_scenario(EXAMPLE))
    np.testing.assert_allclose(rows.award_price_per_kwh, 0.05 + 0.4 * 0.15)
    np.testing.assert_allclose(rows.purchase_price_per_kwh, 0.2 - 0.09 * rows.local_supply_kw / 800)
    tariff = run_directly(EXAMPLE, intervals=2, mechanism="tariff")
    np.testing.assert_allclose(rows.local_supply_kw, tariff.intervals.feed_in_kw)
    np.testing.assert_allclose(rows.saving_per_h, 0.15 * rows.local_supply_kw)


def test_results_hold_the_file_and_run_again_without_the_original(study, tmp_path, reference):
    results = run_directly(study, intervals=2)
    shutil.rmtree(study)
    moved = shutil.move(results.folder, tmp_path / "moved")
    assert (moved / "inputs/fair_share.py").read_text("utf-8") == SOURCE
    assert str(tmp_path) not in (moved / "scenario.toml").read_text("utf-8")
    again = run_directly(moved)
    assert again.summary["mechanism"] == results.summary["mechanism"] == FAIR_SHARE
    assert_same_tables(again.folder, reference)


@pytest.mark.parametrize("mode", ["thread", pytest.param("process", marks=pytest.mark.long)])
def test_every_mode_gives_the_same(mode, tmp_path, reference):
    gridparley.run(EXAMPLE, out=tmp_path, intervals=2, mode=mode)
    assert_same_tables(tmp_path, reference)


@pytest.mark.long
def test_an_export_runs_under_helics_run(study, tmp_path, reference):
    assert cli("export", study, "--out", tmp_path / "out", "--intervals", 2)[0] == 0
    shutil.rmtree(study)
    subprocess.run(
        [BIN / "helics", "run", "--path", tmp_path / "out/runner.json"],
        env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        check=True,
        timeout=300,
    )
    assert_same_tables(tmp_path / "out/results", reference)


def test_an_edit_is_picked_up_even_at_the_same_size_and_time(study):
    path = study / "fair_share.py"
    assert award_price(study) == pytest.approx(0.11)
    before = path.stat()
    edit(path, "price = book.feed_in + self", "price = book.feed_in - self")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert award_price(study) == pytest.approx(-0.01)
    assert not list(study.glob("__pycache__"))


def test_no_module_variable_outlives_a_run(study):
    path = study / "fair_share.py"
    edit(path, '{"saving_per_h": saving}', '{"calls": next(CALLS)}')
    path.write_text(path.read_text() + "CALLS = iter(range(100))\n")
    for _ in range(2):
        assert list(run_directly(study, intervals=2).intervals.calls) == [0, 1]


def test_the_command_line_looks_in_the_working_directory_first(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert award_price(study, mechanism=FAIR_SHARE) == pytest.approx(0.11)
    (tmp_path / "fair_share.py").write_text(SOURCE.replace("default=0.5", "default=1.0"))
    assert award_price(study, mechanism=FAIR_SHARE) == pytest.approx(0.2)
    assert award_price(study, settings={"market.mechanism": FAIR_SHARE}) == pytest.approx(0.2)
    # An option goes to the class that runs.
    assert award_price(study, settings={SHARE: 0.2}) == pytest.approx(0.08)
    assert award_price(study, mechanism=FAIR_SHARE, settings={SHARE: 0.2}) == pytest.approx(0.08)


def test_a_variant_names_files_beside_its_scenario(study):
    (study / "my rules").mkdir()
    shutil.copy(study / "fair_share.py", study / "my rules/v1.2.py")
    with (study / "scenario.toml").open("a") as file:
        file.write('[variants.v]\nmarket.mechanism = "my rules/v1.2.py:FairShare"\n')
        file.write('mechanisms."./my rules/v1.2.py:FairShare".seller_share = 0.8\n')
    assert award_price(study, variant="v") == pytest.approx(0.17)


@pytest.mark.parametrize(
    ("key", "parts"),
    [
        ("mechanisms.game.solver", ["mechanisms", "game", "solver"]),
        ("mechanisms.../a.b/c.py:D.e.f", ["mechanisms", "../a.b/c.py:D", "e", "f"]),
        ('strategies."c.py:D".e', ["strategies", "c.py:D", "e"]),
        ("mechanisms.a.b:C.d", ["mechanisms", "a.b:C", "d"]),
        ("mechanisms.C:\\a.py:B.c", ["mechanisms", "C:\\a.py:B", "c"]),
        (
            "feeders.a.settings.mechanisms.c.py:D",
            ["feeders", "a", "settings", "mechanisms", "c.py:D"],
        ),
        ("homes.a:b.count", ["homes", "a:b", "count"]),
    ],
)
def test_a_dotted_key_keeps_a_class_name_whole(key, parts):
    assert key_parts(key) == parts


def test_a_system_with_files_of_the_same_name_runs_and_resumes(tmp_path):
    run = Unbroken(system_in(tmp_path))
    read = lambda table: pd.read_csv(run.folder / f"{table}.csv")  # noqa: E731
    feeders = read("feeders").groupby("network")
    assert feeders.saving_per_h.count().to_dict() == {"a": 3, "b": 0}
    assert feeders.gain_per_h.count().to_dict() == {"a": 0, "b": 3}
    stored = {path.relative_to(run.folder).as_posix() for path in run.folder.rglob("*.py")}
    assert stored == {"inputs/creep.py"} | {
        f"inputs/{folder}/{name}.py"
        for folder in ("a/inputs", "b/inputs", "b/inputs/code.2")
        for name in ("cell", "fair_share")
    }
    homes = gridparley.load_scenario(run.folder).feeders["b"].scenario.homes
    assert [home.devices[0].options["power_kw"] for home in homes] == [1.0, 2.0]
    bids = read("bids").query("strategy == 'creep.py:Creep'")
    np.testing.assert_allclose(bids.markup_per_mwh, 0, atol=1e-12)
    np.testing.assert_allclose(bids.next_markup_per_mwh, [0.1, 0.2, 0.3])
    killed = run.killed(tmp_path / "killed", 2, np.random.default_rng(0))
    # Without the checkpoint it would compute from interval 0.
    assert run.assert_resumes(killed)[0] == [1, 2]


def test_a_run_is_not_resumed_with_an_edited_file(study):
    results = run_directly(study, intervals=1)
    edit(study / "fair_share.py", "pro rata", "equally")
    with pytest.raises(InputError, match=r"inputs/fair_share\.py differs"):
        gridparley.run(study, out=results.folder, intervals=1, resume=True, mode="direct")


def test_opening_results_never_runs_the_file(study, tmp_path):
    folders = [run_directly(study, intervals=1, seed=1).folder for _ in range(2)]
    for folder in folders:
        (folder / "inputs/fair_share.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert gridparley.load_results(folders[0]).converged
    assert cli("report", folders[0])[0] == 0
    assert cli("compare", *folders, "--out", tmp_path / "out")[0] == 0
    assert not (tmp_path / "ran").exists()
    assert cli("validate", folders[0])[0] == 2 and (tmp_path / "ran").exists()


def test_regress_sees_an_edit(study):
    edit(study / "scenario.toml", "intervals = 12", "intervals = 1")
    assert cli("regress", study, "--update", "--mode", "direct")[0] == 0
    assert cli("regress", study, "--mode", "direct")[0] == 0
    edit(study / "fair_share.py", "self.options.seller_share", "0.9")
    code, printed = cli("regress", study, "--mode", "direct")
    assert code == 1 and "price_per_kwh" in printed


@pytest.mark.long
def test_a_sweep_varies_its_options(study, monkeypatch):
    monkeypatch.chdir(study)
    arguments = ("--vary", f"{SHARE}=0.2,0.8", "--intervals", 1, "--jobs", 1, "--out", "out")
    assert cli("sweep", ".", *arguments)[0] == 0
    cases = map(gridparley.load_results, (study / "out/cases").iterdir())
    prices = sorted(each.intervals.award_price_per_kwh[0] for each in cases)
    assert prices == pytest.approx([0.08, 0.17])


def test_a_sweep_takes_an_edited_file_for_a_new_case(study):
    before = Checker(study).case({}, Overrides()).fingerprint
    edit(study / "fair_share.py", "pro rata", "equally")
    assert Checker(study).case({}, Overrides()).fingerprint != before


def test_a_class_of_this_process_needs_no_file(tmp_path, monkeypatch, reference):
    kind = class_in(SOURCE.replace("default=0.5", "default=0.4"), "FairShare")
    namesake = class_in(SOURCE, "FairShare")
    assert award_price(EXAMPLE, mechanism=namesake) == pytest.approx(0.125)
    gridparley.run(EXAMPLE, out=tmp_path / "a", mechanism=kind, intervals=2, mode="thread")
    assert_same_tables(tmp_path / "a", reference)
    monkeypatch.setattr(sys.modules["__main__"], "FairShare", namesake, raising=False)
    namesake.__module__ = "__main__"
    for each in (kind, namesake):
        with pytest.raises(InputError, match=r'FairShare is defined in a notebook.*mode="thread"'):
            gridparley.run(EXAMPLE, out=tmp_path / "b", mechanism=each)
    assert not (tmp_path / "b").exists()


def test_a_checkpoint_is_not_trusted_once_a_notebook_has_redefined_the_class():
    first, second = (class_in(SOURCE, "FairShare")([], None) for _ in range(2))
    assert Keeper(first).code == Keeper(type(first)([], None)).code != Keeper(second).code


def test_a_scenario_built_in_python_names_files_from_the_working_directory(study, monkeypatch):
    monkeypatch.chdir(study)
    table = {
        "network": {"source": "ieee13", "load_scale": 0.4},
        "market": {"mechanism": FAIR_SHARE},
        "mechanisms": {FAIR_SHARE: {"seller_share": 0.25}},
        "utilities": [{"name": "utility", "tariff_per_kwh": 0.2, "feed_in_per_kwh": 0.04}],
        "homes": [{"name": "a", "pv": {"peak_kw": 2}}, {"name": "b", "load": {"peak_kw": 3}}],
    }
    results = run_directly(table, intervals=1)
    assert results.intervals.award_price_per_kwh[0] == pytest.approx(0.08)
    assert_money_balances(results)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("book, grid):", "book, grid)", r"fair_share\.py, line 17: expected ':'"),
        ("import numpy", "import my_tools", r"fair_share\.py, line 3: ModuleNotFoundError.*install"),
        ("import numpy as np", "exit()", r"fair_share\.py, line 3: SystemExit.*__main__"),
        ("class FairShare", "class Fair", "has no class 'FairShare'. It has: Fair"),
        ("def clear", "def clean", f"'{FAIR_SHARE}' must extend .* define clear"),
        ("Options(Mechanism.Options)", "Options", "must extend Mechanism.Options"),
        ("le=1)", "le=0.1)", rf": {SHARE}: must be less than or equal to 0\.1"),
        ("    def clear", "    @classmethod\n    def check(cls, h, o):\n        yield int('x')\n    def clear", r"ValueError.*fair_share\.py, line 19"),
    ],
)  # fmt: skip
def test_a_fault_in_the_file_is_placed_before_anything_starts(study, old, new, expected):
    edit(study / "fair_share.py", old, new)
    with pytest.raises(InputError, match=expected):
        gridparley.load_scenario(study)


def test_a_file_that_is_missing_or_in_another_encoding(study):
    path = study / "fair_share.py"
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(SOURCE.replace("\n", "\r\n"), encoding)
        gridparley.load_scenario(study)
    path.write_text(SOURCE + "NAME = 'caf\u00e9'\n", "cp1252")
    with pytest.raises(InputError, match=r"line 43: .*Save it as UTF-8"):
        gridparley.load_scenario(study)
    path.unlink()
    with pytest.raises(InputError, match=r"market\.mechanism: .*fair_share\.py: cannot be read"):
        gridparley.load_scenario(study)


@pytest.mark.parametrize("mode", ["direct", "thread"])
def test_an_error_in_the_run_names_the_line(study, tmp_path, mode):
    edit(study / "fair_share.py", "min(demand_kw, supply_kw)", "[0.0][book.interval]")
    with pytest.raises(RunError, match=r"IndexError.*inputs.fair_share\.py, line 25"):
        gridparley.run(study, out=tmp_path / "out", mode=mode)
    failure = json.loads((tmp_path / "out/summary.json").read_text())["failure"]
    assert failure["interval"] == 1
