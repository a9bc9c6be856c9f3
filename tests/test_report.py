"""The report in a real browser."""

import shutil

import numpy as np
import pandapower as pp
import pytest
from browsing import MARKUP, browser
from helpers import recorded_net, replay, run_directly, write_scenario

import gridparley
from gridparley.results import reader, report
from gridparley.results.report import excerpt
from gridparley.results.report.diagram import arrange


@pytest.fixture(scope="module")
def open_report():
    with browser() as open_page:
        yield lambda results: open_page(results.folder / "report.html", "#rounds .trace")


def test_it_draws_every_view_from_the_results(open_report, evening):
    page = open_report(evening)
    assert "All 6 intervals converged" in page.inner_text("#verdict")
    assert page.get_attribute("#verdict", "class") == "converged"
    assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count() == 12
    drawn = page.evaluate("document.getElementById('prices').data[2].y")
    assert drawn == pytest.approx(list(evening.intervals.purchase_price_per_kwh), rel=1e-5)

    page.select_option("#chosen", "4")
    highest = page.evaluate("document.getElementById('round-loading').data[0].y")
    assert highest == pytest.approx(
        list(evening.rounds.query("interval == 4").loading_max_percent), rel=1e-5
    )
    assert highest[0] > 100 > highest[-1]
    assert "trafo XFM-1: overload" in page.inner_text("#round-table")


def test_the_diagram_follows_its_controls(open_report, evening):
    page = open_report(evening)

    def drawn(by, interval):
        page.get_by_label("Colour by").select_option(by)
        page.get_by_label("Time").fill(str(interval))
        return page.evaluate("document.querySelector('.diagram').data")

    def buses(traces):
        (trace,) = (each for each in traces if each.get("name") == "buses")
        return dict(zip(trace["text"], trace["marker"]["color"], strict=True))

    for interval in (1, 4):
        recorded = evening.buses[evening.buses.interval == interval].set_index("name").vm_pu
        assert buses(drawn("voltage", interval)) == pytest.approx(recorded.to_dict(), abs=1e-5)
    assert page.inner_text(".controls output") == "23:20 · converged"
    charge = evening.agents.query(
        "interval == 4 and agent == 'commuters-634'"
    ).charge_per_kwh.item()
    assert charge > 0.001
    assert buses(drawn("price", 4))["634"] == pytest.approx(
        evening.intervals.purchase_price_per_kwh[4] + charge, abs=1e-4
    )
    traces = drawn("loading", 4)
    loading = evening.branches.query("interval == 4 and name == 'XFM-1'").loading_percent.item()
    assert f"XFM-1<br>{loading:.1f} %" in [
        text for each in traces for text in each.get("hovertext", ())
    ]
    assert traces[-1]["name"] == "limit broken"
    assert traces[-1]["x"] == []


@pytest.mark.parametrize("loops", [0, 12])
def test_buses_without_coordinates_get_places_of_their_own(loops):
    random = np.random.default_rng(loops)
    tree = [(int(random.integers(bus)), bus) for bus in range(1, 40)]
    extra = [tuple(random.choice(40, 2, replace=False).tolist()) for _ in range(loops)]
    points = np.array(arrange(40, (*tree, *extra), (0,)))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    assert distances[np.triu_indices(40, 1)].min() > 0.01 * distances.max()
    assert np.mean([distances[pair] for pair in tree]) < 0.6 * distances.mean()


def test_a_long_run_shows_its_hardest_intervals_and_whole_totals(
    open_report, evening, tmp_path, monkeypatch
):
    monkeypatch.setattr(excerpt, "MOST_INTERVALS", 2)
    monkeypatch.setattr(reader, "_PART_BYTES", 700)
    monkeypatch.setattr(report, "_LARGE_BYTES", 0)
    shutil.copytree(evening.folder, tmp_path, dirs_exist_ok=True)
    report.write_report(tmp_path)
    page = open_report(gridparley.load_results(tmp_path))
    assert "one interval of every 3" in page.inner_text("header")
    shown = evening.intervals.loc[page.evaluate("data.intervals.interval")]
    assert list(shown.rounds) == list(evening.intervals.rounds.groupby(np.arange(6) // 3).max())
    net_kw = evening.agents.groupby("interval").delivered_kw.sum()[shown.interval]
    assert page.evaluate("document.getElementById('dispatch').data.at(-1).y") == pytest.approx(
        list(net_kw), rel=1e-4
    )
    payoffs = evening.agents.groupby("agent", sort=False).payoff.sum()
    assert page.evaluate("data.parties.payoff") == pytest.approx(list(payoffs), rel=1e-5)


def test_what_a_failure_asks_of_a_party_would_have_met_the_limit(tmp_path):
    homes = [
        {"name": name, "bus": bus, "load": {"peak_kw": 1.0}}
        for name, bus in (("near", "634"), ("far", "611"))
    ]
    path = write_scenario(tmp_path, homes, network={"source": "ieee13", "load_scale": 1.15})
    results = run_directly(path)
    (obstacle,) = results.obstacles.itertuples()
    assert (obstacle.name, obstacle.parties, obstacle.value > 105) == ("XFM-1", "near", True)
    net = recorded_net(results)
    replay(net, results, 0)
    pp.create_sgen(net, obstacle.bus, obstacle.needed_kw / 1e3)
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent[obstacle.element_index] == pytest.approx(
        100, abs=0.1 * (obstacle.value - 100)
    )


def test_names_stay_text_and_failure_shows(open_report, tmp_path):
    net = gridparley.load_network("ieee13")
    net.bus.loc[4, "name"], net.trafo.loc[1, "name"] = "=1+1", MARKUP
    pp.to_json(net, str(tmp_path / "net.json"))
    homes = [{"name": MARKUP, "bus": 8, "load": {"peak_kw": 1.0}}]
    path = write_scenario(
        tmp_path, homes, name=MARKUP, network={"source": "net.json", "load_scale": 1.2}
    )
    results = gridparley.run(path, mode="thread", out=tmp_path / "out")
    assert "'=1+1" in set(results.buses.name)

    page = open_report(results)
    assert page.inner_text("h1") == MARKUP
    assert MARKUP in page.inner_text("#parties")
    assert MARKUP in page.inner_text("#round-table")
    assert page.text_content("#reputations .legendtext") == MARKUP
    assert MARKUP in page.inner_text("#obstacles")
    assert "=1+1" in page.text_content(".diagram")
    assert page.evaluate("window.hacked") is None
    assert "1 infeasible" in page.inner_text("#verdict")


def test_a_breach_in_delivery_is_not_shown_in_green(open_report, tmp_path):
    crowd = {"name": "a", "bus": "634", "load": {"peak_kw": 300.0}, "forecast_error": 0.3}
    path = write_scenario(tmp_path, [crowd], time={"intervals": 6})
    page = open_report(gridparley.run(path, mode="direct", out=tmp_path / "out"))
    assert "Worst overload as delivered: trafo XFM-1" in page.inner_text("#verdict")
    assert page.get_attribute("#verdict", "class") == "converged breached"


def test_a_diverged_run_has_a_report_too(open_report, tmp_path):
    path = write_scenario(tmp_path, [{"name": "a", "bus": "634", "load": {"peak_kw": 90_000.0}}])
    page = open_report(gridparley.run(path, mode="thread", out=tmp_path / "out"))
    assert "no power-flow solution" in page.inner_text("#round-table")


def test_the_transmission_view(open_report, tmp_path):
    results = gridparley.run(
        "ieee30-outage", start="16:30", intervals=2, mode="thread", out=tmp_path
    )
    page = open_report(results)
    assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count() == 23
    drawn = page.evaluate("document.getElementById('imports').data[0].y")
    assert drawn == pytest.approx(list(results.feeders.query("network == 'suburb'").p_mw), rel=1e-5)
    assert "ieee30, line 9: overload" in page.inner_text("#round-table")


def test_a_microgrids_own_views(open_report, tmp_path):
    settings = {"microgrids.town.name": MARKUP, "time.intervals": 1}
    results = gridparley.run(
        "microgrid-bargaining", variant="admm", settings=settings, mode="thread", out=tmp_path
    )
    page = open_report(results)
    assert page.locator("#views h2").all_inner_texts() == [
        f"Microgrid {MARKUP}",
        "The bargain",
        "The agents' talks",
    ]
    assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count()
    *curves, bargain = page.evaluate(
        "document.querySelectorAll('#views .chart')[3].data.map((each) => [each.x, each.y])"
    )
    assert len(curves) == 6
    for x, y in curves:
        assert (
            min(abs(a - bargain[0][0]) + abs(b - bargain[1][0]) for a, b in zip(x, y, strict=True))
            < 0.2
        )
    assert page.evaluate("window.hacked") is None
