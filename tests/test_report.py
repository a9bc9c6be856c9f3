"""The report in a real browser."""

import pandapower as pp
import pytest
from browsing import MARKUP, browser
from helpers import write_scenario

import gridparley


@pytest.fixture(scope="module")
def open_report():
    with browser() as open_page:
        yield lambda results: open_page(results.folder / "report.html", "#rounds .trace")


def test_it_draws_every_view_from_the_results(open_report, evening):
    page = open_report(evening)
    assert "All 6 intervals converged" in page.inner_text("#verdict")
    assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count() == 11
    drawn = page.evaluate("document.getElementById('prices').data[2].y")
    assert drawn == pytest.approx(list(evening.intervals.purchase_price_per_kwh), rel=1e-5)

    page.select_option("#chosen", "4")
    highest = page.evaluate("document.getElementById('round-loading').data[0].y")
    assert highest == pytest.approx(
        list(evening.rounds.query("interval == 4").loading_max_percent), rel=1e-5
    )
    assert highest[0] > 100 > highest[-1]
    assert "trafo XFM-1: overload" in page.inner_text("#round-table")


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
    assert page.evaluate("window.hacked") is None
    assert "1 infeasible" in page.inner_text("#verdict")


def test_a_diverged_run_has_a_report_too(open_report, tmp_path):
    path = write_scenario(tmp_path, [{"name": "a", "bus": "634", "load": {"peak_kw": 90_000.0}}])
    page = open_report(gridparley.run(path, mode="thread", out=tmp_path / "out"))
    assert "no power-flow solution" in page.inner_text("#round-table")


def test_the_transmission_view(open_report, tmp_path):
    results = gridparley.run(
        "ieee30-outage", start="16:30", intervals=2, mode="thread", out=tmp_path
    )
    page = open_report(results)
    assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count() == 20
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
