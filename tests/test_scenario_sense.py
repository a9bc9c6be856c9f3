"""Scenarios that are absurd or too large are refused, and keys without effect get a note."""

import tomllib
from typing import get_args

import pytest
from helpers import cli, run_directly, write_scenario

import gridparley
from gridparley import InputError, load_scenario, shipped
from gridparley.cli.starter import write_starter
from gridparley.markets.registry import find_mechanism
from gridparley.prepare.unused_rules import FEEDER_RULES, SYSTEM_RULES
from gridparley.results.folder import bundle, write_files
from gridparley.scenario.fields import Section
from gridparley.scenario.overrides import parse_setting
from gridparley.scenario.schema import Scenario
from gridparley.scenario.system import System

HOME = {"name": "a", "bus": "671", "count": 20, "load": {"peak_kw": 2.0}, "pv": {"peak_kw": 1.0}}
BATTERY = {"power_kw": 3.0, "capacity_kwh": 7.0}


def loaded(folder, *settings):
    path = write_scenario(folder, [HOME, {"name": "b", "bus": "675", "load": {"peak_kw": 9.0}}])
    return load_scenario(path, settings=dict(map(parse_setting, settings)))


@pytest.mark.parametrize(
    "setting",
    [
        "limits.vm_min_pu=1.2", "limits.vm_min_pu=1.07", "limits.vm_max_pu=0.9",
        "limits.line_loading_percent=1e-30", "homes.0.pv.peak_kw=1e30", "homes.0.pv.peak_kw=nan",
        "homes.0.sale_cost=[1e308,0.01]", "homes.0.sale_cost=[-1e308]", "homes.0.sale_cost=[inf]",
        "homes.0.battery={power_kw=1,capacity_kwh=1e-300}", "network.load_scale=1e30",
        "market.value_of_lost_load_per_kwh=1e30", "utilities.0.service_fee_per_day=1e300",
        "utilities.0.tariff_per_kwh=nan", "mechanisms.game.price_scale_per_kwh_per_kw=1e30",
        "federation.timeout_s=1e30",
    ],
)  # fmt: skip
def test_an_absurd_value_is_refused_by_its_key(tmp_path, setting):
    with pytest.raises(InputError) as raised:
        loaded(tmp_path, setting)
    assert setting.partition("=")[0] in raised.value.problems[0].place


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("ieee30-tdt", "wholesale.shortage_per_mwh", 1e30),
        ("ieee30-tdt", "feeders.0.forecast_mw", -1e30),
        ("microgrid-bargaining", "microgrids.0.generator.cost_per_h", 1e300),
        ("vpp-cost-sharing", "aggregators.0.utility_per_kwh", None),
    ],
)
def test_so_it_is_in_every_kind_of_scenario(name, key, value):
    value = value or [1e30] * len(load_scenario(name).scenario.aggregators[0].blocks_kw)
    with pytest.raises(InputError, match=f"{key}: is beyond"):
        load_scenario(name, settings={key: value})


def test_large_but_meaningful_values_load(tmp_path):
    settings = (
        "limits={vm_min_pu=1.06,vm_max_pu=1.9,line_loading_percent=1e30}",
        "market.value_of_lost_load_per_kwh=1e9",
        "utilities.0.tariff_per_kwh=50000",
        "homes.0.pv.peak_kw=1e-17",
        f"seed={2**63 - 1}",
    )
    assert loaded(tmp_path, *settings).scenario.limits.vm_min_pu == 1.06


@pytest.mark.parametrize(
    "text",
    [
        "a=" + "[" * 5000 + "]" * 5000,
        "a=" + "[" * 60 + "]" * 60,
        "a=" + "{a=" * 5000 + "1" + "}" * 5000,
        "a." * 200_000 + "a=1",
        "[" + '"a".' * 200_000 + "a]",
    ],
    ids=len,
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match=r"deep\.toml: .*nested over 50 deep"):
        load_scenario(tmp_path / "deep.toml")


def test_so_it_is_in_a_setting_or_a_dict(tmp_path):
    for setting in ("seed=" + "[" * 5000, "a." * 5000 + "a=1"):
        with pytest.raises(InputError, match="nested over 50 deep"):
            loaded(tmp_path, setting)
    endless = {}
    endless["network"] = endless
    with pytest.raises(InputError, match="nested over 50 deep"):
        load_scenario(endless)


def test_too_many_long_plans_are_refused_with_a_remedy(tmp_path):
    homes = [HOME | {"count": 3000, "spread": 0.1, "battery": BATTERY}]
    time = {"interval_minutes": 1, "intervals": 1}
    path = write_scenario(tmp_path, homes, time=time, planning={"horizon_hours": 168})
    with pytest.raises(InputError, match=r"horizon_hours: 3,000 homes.*10,080.*use groups"):
        load_scenario(path)
    assert len(load_scenario(path, settings={"homes.0.spread": None}).scenario.homes) == 1


def test_every_rule_names_keys_that_exist():
    def section_in(kind):
        is_section = isinstance(kind, type) and issubclass(kind, Section)
        return kind if is_section else next(filter(None, map(section_in, get_args(kind))), None)

    for root, rules in ((Scenario, FEEDER_RULES), (System, SYSTEM_RULES)):
        for rule in rules:
            model, parts = root, [part for part in rule.table.split(".") if part not in ("", "*")]
            if parts[:1] == ["mechanisms"]:
                model, parts = find_mechanism(parts[1]).Options, []
            for part in parts:
                model = section_in(model.model_fields[part].annotation)
            assert set(rule.keys.split()) <= model.model_fields.keys(), rule


@pytest.mark.parametrize(
    ("setting", "given", "reason"),
    [
        ("mechanisms.vpp.stability=0.9", (), "mechanisms.vpp has no effect: the mechanism is 'game'"),
        ("homes.0.reputation_percent=80", ("market.mechanism=dlmp",), "'dlmp' does not use it"),
        ("homes.1.sale_cost=[0,0.2]", (), "homes.1.sale_cost has no effect: the home has nothing"),
        ("limits.margin_vm_pu=0.04", ("negotiation.grid=observe",), "no limit is heeded"),
        ("planning.horizon_hours=2", (), "planning has no effect: no home has a battery"),
        ("delivery.refresh_s=7", (), "no home has a forecast_error"),
        ("weather.outdoor_c=35", (), "weather has no effect"),
        ("time.date=2024-06-01", (), "no file of profiles has dates"),
        ("network.hold_taps=true", ("network.source=case33bw", "homes.*.bus=5"), "nothing moves a tap"),
    ],
)  # fmt: skip
def test_a_key_that_gets_a_note_changes_no_result(tmp_path, setting, given, reason):
    assert loaded(tmp_path, *given).notes == ()
    (note,) = loaded(tmp_path, *given, setting).notes
    assert reason in note
    without, with_key = (
        run_directly(tmp_path / "case.toml", settings=dict(map(parse_setting, settings)))
        for settings in (given, (*given, setting))
    )
    assert with_key.agents.equals(without.agents)
    assert with_key.buses.equals(without.buses)


def test_a_key_that_a_variant_uses_gets_no_note(tmp_path):
    sections = {"mechanisms": {"game": {"reputation_weight": 0.5}}, "market": {"mechanism": "dlmp"}}
    assert load_scenario(write_scenario(tmp_path, [HOME], **sections)).notes
    variants = {"play": {"market": {"mechanism": "game"}}, "odd": {"weather": {"outdoor_c": 3.0}}}
    path = write_scenario(tmp_path, [HOME], variants=variants, **sections)
    assert not load_scenario(path).notes
    assert [note.split()[0] for note in load_scenario(path, variant="odd").notes] == ["weather"]


def test_a_system_names_its_feeders_keys():
    settings = {"transmission.hold_taps": True, "feeders.0.settings": {"weather.outdoor_c": 3.0}}
    own, feeders = load_scenario("ieee30-tdt", settings=settings).notes
    assert own.startswith("transmission.hold_taps has no effect")
    assert feeders.startswith("Feeder ")
    assert "weather has no effect" in feeders


def notes_once_stored(study, folder):
    write_files(folder, bundle(study))
    return load_scenario(folder).notes


def test_the_starter_and_stored_scenarios_get_no_note(tmp_path):
    write_starter(tmp_path / "new", "ieee13", None)
    study = load_scenario(tmp_path / "new")
    assert study.notes == notes_once_stored(study, tmp_path / "stored") == ()
    former = {"homes.*.sale_cost": [0.0, 0.01, 0.0002]}
    assert load_scenario(tmp_path / "stored", settings=former, mechanism="dlmp").notes == ()


@pytest.mark.long
@pytest.mark.parametrize("name", shipped.scenario_files())
def test_shipped_scenarios_get_no_note(tmp_path, name):
    study = gridparley.load_scenario(name)
    assert study.notes == notes_once_stored(study, tmp_path) == ()
    for variant in tomllib.loads(shipped.scenario_files()[name].read_text()).get("variants", ()):
        assert load_scenario(name, variant=variant).notes == ()


def test_plans_do_not_depend_on_how_many_are_made_at_once(tmp_path, monkeypatch):
    hvac = {"power_kw": 3.0, "resistance_c_per_kw": 2.0, "capacitance_kwh_per_c": 2.0}
    planners = HOME | {"name": "b", "count": 3, "spread": 0.5, "battery": BATTERY, "hvac": hvac}
    path = write_scenario(tmp_path, [HOME, planners], weather={"outdoor_c": 30.0})
    together = run_directly(path).devices
    monkeypatch.setattr("gridparley.devices.planning._HOMES_AT_ONCE", 2)
    assert run_directly(path).devices.equals(together)


def test_validate_and_run_show_the_notes(tmp_path):
    path = write_scenario(tmp_path, [HOME], weather={"outdoor_c": 30.0})
    for command in (["validate"], ["run", "--mode", "direct", "--out", tmp_path / "out"]):
        assert "weather has no effect" in cli(*command, path)[1]


def test_tolerances_that_a_market_alone_uses_get_no_note():
    settings = {"negotiation.grid": "none", "negotiation.tolerance_kw": 7.0}
    settings["negotiation.max_rounds"] = 7
    notes = " ".join(load_scenario("customer-supplier-auction", settings=settings).notes)
    assert "negotiation.max_rounds" in notes
    assert "tolerance_kw" not in notes
