import json
import shutil

import numpy as np
import pandapower as pp
import pytest
from browsing import MARKUP, browser
from helpers import ROOT, cli, recorded_net, replay, run_directly, write_scenario
from study_cases import HOMES, rows_of

import gridparley
from gridparley.results import reader
from gridparley.studies.comparison import Comparison
from gridparley.studies.comparison_page import sentences
from gridparley.studies.measures import measure
from gridparley.studies.run import Run

AN_HOUR = {"intervals": 1, "interval_minutes": 60}
HELD = {"source": "ieee13", "load_scale": 0.4, "hold_taps": True}
WIDE = {"vm_min_pu": 0.8, "vm_max_pu": 1.2}
FLATS = {"name": "flats", "bus": "671", "count": 100, "load": {"peak_kw": 2.0}}
ENGINES = {
    "name": "engines",
    "bus": "675",
    "count": 10,
    "generator": {"power_kw": 5.0, "cost_per_kwh": 0.05},
    "sale_cost": [0.0, 0.01],
}


def opened(path, name="", **changes):
    return Run(run_directly(path, **changes).folder, name)


def added_losses_kw(results):
    """By plain pandapower."""

    def losses_kw(net):
        return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())

    net, base = recorded_net(results), recorded_net(results)
    replay(net, results, 0)
    base.load["scaling"] *= 0.4
    pp.runpp(base, numba=False)
    return losses_kw(net) - losses_kw(base)


@pytest.fixture(scope="module")
def trade(tmp_path_factory):
    """Engines that cost 0.06 can take the place of 50 of the 200 kWh that are bought at 0.15."""
    folder = tmp_path_factory.mktemp("trade")
    path = write_scenario(folder, [FLATS, ENGINES], time=AN_HOUR, network=HELD, limits=WIDE)
    names = ("tariff", "double-auction", "bargaining", "dlmp")
    return path, {name: opened(path, name, mechanism=name) for name in names}


def test_welfare_and_gains_by_hand(trade):
    runs = trade[1]
    comparison = Comparison(list(runs.values()))
    welfare, lost_kw = comparison.totals.welfare, added_losses_kw(runs["dlmp"].results)
    assert welfare.tariff == pytest.approx(
        -0.15 * (200 + added_losses_kw(runs["tariff"].results)), abs=1e-3
    )
    assert welfare.dlmp == pytest.approx(-0.15 * (150 + lost_kw) - 0.06 * 50, abs=1e-3)
    assert comparison.totals.gap.tariff == pytest.approx(welfare.dlmp - welfare.tariff)
    # Side payments move money and no welfare.
    assert welfare.bargaining == pytest.approx(welfare["double-auction"])
    parties = comparison.parties.set_index(["run", "party"])
    assert parties.gain["double-auction", "engines"] == pytest.approx(50 * (0.15 - 0.06))
    assert parties.gain["bargaining", "engines"] == pytest.approx(50 * 0.09 * 10 / 110, abs=0.01)
    assert parties.bill["double-auction", "engines"] == pytest.approx(-50 * 0.15)
    assert parties.outcome["double-auction", "engines"] == "gains"
    assert set(parties.outcome["tariff"]) == {"same"}
    assert list(comparison.doubts()) == []


def test_emptying_a_store_is_no_gain_but_shedding_is_a_loss(tmp_path):
    battery = {
        "power_kw": 2.0,
        "capacity_kwh": 10.0,
        "initial_soc": 0.9,
        "round_trip_efficiency": 1.0,
    }
    sections = {"time": AN_HOUR, "network": HELD, "limits": WIDE, "planning": {"horizon_hours": 2}}
    full = opened(
        write_scenario(tmp_path, [FLATS | {"battery": battery}], **sections), mechanism="tariff"
    )
    assert full.intervals.system_cost[0] < 1
    totals = measure(full).totals
    assert totals["stored_kwh"] == pytest.approx(-200, abs=0.1)
    assert totals["welfare"] == pytest.approx(
        -0.15 * (200 + added_losses_kw(full.results)), abs=0.01
    )
    assert measure(full, 0.0).totals["welfare"] == pytest.approx(-full.intervals.system_cost[0])

    path = write_scenario(tmp_path, [FLATS | {"bus": "634", "count": 400}], **sections)
    totals = measure(opened(path, mechanism="tariff")).totals
    assert totals["shed_kwh"] > 100
    assert totals["lost_load_cost"] == pytest.approx(10 * totals["shed_kwh"])
    assert totals["running_cost"] == pytest.approx(0, abs=1e-6)


def test_a_microgrid_gains_nothing_by_going_without():
    run = opened("microgrid-bargaining", intervals=2)
    own, totals = run.results.microgrids, measure(run).totals
    assert totals["running_cost"] == pytest.approx(own.fuel_cost.sum())
    assert totals["lost_load_cost"] == pytest.approx(0.09 * own.curtailed_load_kw.sum() / 12)
    assert totals["lost_load_cost"] > 1
    battery = run.results.devices.query("device == 'battery'")
    assert totals["stored_kwh"] == pytest.approx(-battery.p_kw.sum() / 12)


def test_a_planner_pays_for_the_losses_that_it_adds(tmp_path):
    path = write_scenario(tmp_path, [FLATS], time=AN_HOUR, network=HELD, limits=WIDE)
    planned, plain = (opened(path, mechanism=name) for name in ("smart-homes", "tariff"))
    assert planned.intervals.system_cost[0] < plain.intervals.system_cost[0] - 0.1
    assert measure(planned).totals["welfare"] == pytest.approx(measure(plain).totals["welfare"])


@pytest.mark.long
@pytest.mark.parametrize("name", ["ieee30-tdt", "bilevel-pricing", "microgrid-islanded"])
def test_payments_cancel_however_the_tables_are_read(name, monkeypatch):
    run = opened(name, intervals=2)
    found = measure(run)
    assert found.parties.surplus.sum() == pytest.approx(found.totals["welfare"])
    costs = found.totals["energy_cost"] + found.totals["running_cost"]
    if name == "ieee30-tdt":
        paid = run.results.agents.eval("income - payoff").sum()
        assert costs == pytest.approx(run.intervals.generation_cost.sum() + paid)
        batteries = run.results.devices.query("agent == 'suburb/solar-675' and device == 'battery'")
        drawn_kwh = batteries.p_kw.sum() / 12 / 0.9**0.5
        assert found.parties.stored_kwh["suburb/solar-675"] == pytest.approx(-drawn_kwh)
    else:
        assert costs == pytest.approx(run.intervals.system_cost.sum(), rel=0.01)
    monkeypatch.setattr(reader, "_LARGE_BYTES", 0)
    monkeypatch.setattr(reader, "_PART_BYTES", 2000)
    assert measure(Run(run.results.folder)).totals == pytest.approx(found.totals, nan_ok=True)


@pytest.mark.parametrize("name", ["feeder", "system"])
def test_results_of_the_first_release_are_like_a_rerun(name, tmp_path):
    old = ROOT / "tests/data/release-0.1" / name
    code, text = cli("compare", old, run_directly(old).folder, "--out", tmp_path)
    assert (code, "unlike" in text) == (0, False)
    before, now = rows_of(tmp_path / "compare.csv")
    assert float(now["welfare"]) == pytest.approx(float(before["welfare"]), rel=1e-4)


def test_unlike_runs_are_flagged(trade):
    path, runs = trade
    bigger = opened(path, "bigger", settings={"homes.flats.load.peak_kw": 3.0}, seed=4)
    later = opened(path, "later", start="05:00")
    comparison = Comparison([runs["dlmp"], bigger, later])
    text = " ".join(sentences(comparison))
    assert (
        "bigger is unlike dlmp in seed (4, not 0), homes.flats.load.peak_kw (3.0, not 2.0)" in text
    )
    assert "later covers other hours" in text
    assert "highest" not in text
    assert comparison.totals.gap.isna().tolist() == [False, False, True]


def test_other_data_under_the_same_name_is_flagged(tmp_path):
    utilities, runs = [{"name": "utility", "tariff_per_kwh": "price"}], []
    path = write_scenario(tmp_path, HOMES, profiles="data.csv", utilities=utilities)
    for name, price in (("a", 0.1), ("b", 0.2)):
        (tmp_path / "data.csv").write_text(f"time,price\n00:00,{price}\n12:00,0.3\n")
        runs.append(opened(path, name))
    assert list(Comparison(runs).doubts()) == ["b is unlike a in the data of profile price."]


def test_a_run_without_a_solution_has_no_welfare(trade, tmp_path):
    path, runs = trade
    broken = opened(path, settings={"network.load_scale": 40.0})
    code, text = cli(
        "compare", runs["dlmp"].results.folder, broken.results.folder, "--out", tmp_path
    )
    assert code == 3
    assert "has no welfare" in text
    row = rows_of(tmp_path / "compare.csv")[1]
    assert (row["welfare"], row["gap"], row["converged"]) == ("", "", "False")
    assert row["intervals_broken_final"] == "1"


def test_a_run_that_ended_early_is_no_success(trade, tmp_path):
    for name in ("a", "b"):
        shutil.copytree(trade[1]["dlmp"].results.folder, tmp_path / name / "run")
    summary = tmp_path / "b/run/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"status": "failed"}))
    code, text = cli("compare", tmp_path / "a/run", tmp_path / "b/run", "--out", tmp_path / "out")
    assert (code, "b/run is not complete" in text) == (1, True)
    (tmp_path / "b/run/devices.csv").unlink()
    code, text = cli("compare", tmp_path / "a/run", tmp_path / "b/run", "--out", tmp_path / "out")
    assert (code, "devices.csv: is missing" in text) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ieee13-game"], "Add --mechanisms"),
        (["nowhere", "RUN"], "has no summary.json"),
        (["RUN", "RUN"], "given twice"),
        (["RUN", "--seed", "3"], "cannot be changed"),
        (["RUN", "--baseline", "x"], "no run 'x'"),
        (["RUN", "--stored-value", "nan"], "price per kWh"),
        (["ieee13-game", "dlmp", "--mechanisms", "game,"], "without spaces"),
        (["ieee13-game", "--mechanisms", "game,tarif"], "Did you mean 'tariff'"),
    ],
)
def test_bad_input_starts_nothing(trade, tmp_path, arguments, message):
    given = [trade[1]["dlmp"].results.folder if each == "RUN" else each for each in arguments]
    code, text = cli("compare", *given, "--out", tmp_path / "out")
    assert (code, message in text) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def congested(tmp_path_factory):
    """More sun than the transformer can carry."""
    folder = tmp_path_factory.mktemp("congested")
    roofs = {"name": MARKUP, "bus": "634", "count": 200, "pv": {"peak_kw": 5.0}}
    roofs["sale_cost"] = [0.0, 0.01, 0.0002]
    utilities = [{"name": "utility", "tariff_per_kwh": 0.15, "feed_in_per_kwh": 0.05}]
    sections = {"name": MARKUP, "time": {"intervals": 3}, "limits": WIDE, "utilities": utilities}
    path, out = write_scenario(folder, [FLATS, roofs], **sections), folder / "out"
    return out, *cli("compare", path, "--mechanisms", "game,tariff", "--out", out, "--jobs", "1")


def test_mechanisms_get_a_yardstick_and_a_run_that_ignores_the_grid(congested):
    out, code, text = congested
    rows = {row["run"]: row for row in rows_of(out / "compare.csv")}
    assert code == 0
    assert list(rows) == ["game", "tariff", "dlmp", "game, grid ignored"]
    assert [row["intervals_broken_final"] for row in rows.values()] == ["0", "0", "0", "3"]
    assert min(float(rows[name]["gap"]) for name in ("game", "tariff")) > 0
    assert float(rows["game"]["curtailed_kwh"]) > float(rows["game, grid ignored"]["curtailed_kwh"])

    ignored = gridparley.load_results(rows["game, grid ignored"]["folder"])
    replay(net := recorded_net(ignored), ignored, 0)
    assert f"{net.res_trafo.loading_percent.max():.1f} %" in text.partition("trafo XFM-1")[2]
    assert MARKUP in text


def test_the_page_in_a_browser(congested):
    with browser() as open_page:
        check_page(open_page(congested[0] / "compare.html", "#views td"), congested[0])


def check_page(page, out):
    assert page.inner_text("h1") == f"Comparison: {MARKUP}"
    assert "3 of 3 intervals break a limit" in page.inner_text("#verdict")
    assert MARKUP in page.locator("td").all_inner_texts()
    assert MARKUP in page.locator(".xtick text").all_text_contents()
    assert page.evaluate("window.hacked") is None
    assert (
        page.locator(".chart").count()
        == page.locator(".chart:has(.trace):has(.ytitle)").count()
        == 9
    )
    gaps = [float(row["gap"]) for row in rows_of(out / "compare.csv")]
    np.testing.assert_allclose(
        page.evaluate("document.querySelector('.chart').data[0].y"), gaps, rtol=1e-5
    )


@pytest.mark.long
def test_a_mechanism_that_fails_is_named_beside_the_others(congested, tmp_path):
    shutil.copytree(congested[0], out := tmp_path / "out")
    options = ["--mechanisms", "tariff,study_cases:Broken", "--ignore-grid", "none", "--out", out]
    code, text = cli("compare", congested[0].parent / "case.toml", *options)
    assert (code, "Broken failed: RuntimeError: out of order" in text) == (1, True)
    assert [row["run"] for row in rows_of(out / "compare.csv")] == ["tariff", "dlmp"]
