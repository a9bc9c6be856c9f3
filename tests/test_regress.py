"""`regress` on a user's own scenario."""

from xml.etree import ElementTree

import pytest
from helpers import cli, write_scenario

NAME = 'a <b> & "c"'


def write(folder, peak_kw=2.0, **regression):
    homes = [{"name": "home", "bus": "675", "count": 100, "load": {"peak_kw": peak_kw}}]
    return write_scenario(
        folder, homes, name=NAME, time={"intervals": 50}, regression={"intervals": 2} | regression
    )


def regress(path, *options):
    return cli("regress", path, "--mode", "direct", *options)


def test_a_columns_own_tolerance_decides(tmp_path):
    tight = {"tolerances": {"buses": {"q_kvar": 1e-9}}}
    assert regress(write(tmp_path, **tight), "--update")[0] == 0
    assert len((tmp_path / "case.expected/intervals.csv").read_text().splitlines()) == 3
    assert regress(write(tmp_path, **tight))[0] == 0
    # Ten watts in all: within every usual tolerance, but not within this one.
    code, output = regress(write(tmp_path, 2.0001, **tight))
    assert code == 1
    assert [line.split(",")[1] for line in output.splitlines() if ".csv" in line] == [
        " column q_kvar"
    ]
    assert (
        regress(write(tmp_path, 2.0001, tolerances={"buses": {"q_kvar": {"absolute": 0.01}}}))[0]
        == 0
    )
    assert regress(write(tmp_path, 2.0001, ignore=["buses.q_kvar"]))[0] == 0


def test_junit_tells_a_pass_from_a_difference(tmp_path):
    report = tmp_path / "reports/regress.xml"
    regress(write(tmp_path), "--update")
    for peak_kw, failures in ((2.0, 0), (3.0, 1)):
        assert regress(write(tmp_path, peak_kw), "--junit", report)[0] == failures
        suite = ElementTree.parse(report).find("testsuite")
        assert (suite.get("tests"), suite.get("failures")) == ("1", str(failures))
        assert suite.find("testcase").get("name") == NAME
    assert "column demand_kw, interval 0: stored 200" in suite.find("testcase/failure").text

    code, output = regress(tmp_path / "case.toml", "--junit", tmp_path / "case.toml")
    assert (code, "no JUnit file" in output) == (2, True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"tolerances": {"buses": {"vm": 1}}},
            "regression.tolerances.buses.vm: buses has no column",
        ),
        ({"ignore": ["agent"]}, "Did you mean 'agents'"),
        ({"ignore": ["intervals"]}, "must leave `intervals`"),
        ({"tolerances": {"buses": {"q_kvar": 1}}}, "not stored yet"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(tmp_path, settings, message):
    regress(write(tmp_path), "--update")
    code, output = regress(write(tmp_path, **settings))
    assert code == 2
    assert message in output
