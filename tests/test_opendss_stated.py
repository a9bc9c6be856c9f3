"""What a .dss file states is followed, named in a note, or refused, in both models."""

import pytest
from test_opendss_feeders import plain, point

import gridparley
from gridparley.errors import InputError
from gridparley.grid.limits import LimitSet
from gridparley.grid.opendss import properties, vocabulary
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.notes import circuit_notes
from gridparley.grid.opendss.outline import outline_of_dss
from gridparley.grid.opendss.script import flatten_script, read_script
from gridparley.grid.opendss.stated import Stated
from gridparley.grid.opening import open_feeder
from gridparley.scenario.schema import Limits, Network

FEEDER = """
New Circuit.c bus1=head basekv=11 mvasc3=1e6 mvasc1=1e6
New LineCode.k r1=0.25 x1=0.4 r0=0.6 x0=1.3 c1=0 c0=0 units=km
New Line.first bus1=head bus2=middle linecode=k length=4
New Load.town bus1=middle kv=11 kw=900 kvar=200 vminpu=0.7 vmaxpu=1.3
"""
WORKS = "New Load.works bus1=far kv=0.4 kw=360 kvar=0 vminpu=0.7\n"
UNIT = f"{WORKS}New Transformer.t buses=[middle far]"
PLATE = "kvs=[11 0.4] kvas=[400 400] xhl=3"
BEYOND = "New Load.farm bus1=far kv=11 kw=400 kvar=0 vminpu=0.7 vmaxpu=1.3\n"
REGULATOR = f"""{BEYOND}
New Transformer.r buses=[middle out] kvs=[11 11] kvas=[8000 8000] xhl=0.5 %loadloss=0.02
New Line.second bus1=out bus2=far linecode=k length=2
New RegControl.r transformer=r winding=2 vreg=124 band=1 ptratio=53 ctprim=300"""
both_models = pytest.mark.parametrize("model", ["balanced", "per-phase"])


def feeder_file(folder, extra):
    path = folder / "feeder.dss"
    path.write_text(f"{FEEDER}{extra}\nSet VoltageBases=[11 0.4]\nCalcV\n")
    return path


def opened(path, model, *buses):
    sites = [(outline_of_dss(path).find_bus(bus), "") for bus in buses]
    return open_feeder(Network(source=str(path), model=model), Limits(), sites)


@both_models
@pytest.mark.parametrize(
    ("extra", "broken"),
    [
        (f"{UNIT} {PLATE} normhkva=300", {("t", "overload", 75)}),
        (f"New XfmrCode.x {PLATE} normh=200\n{UNIT} xfmrcode=x", {("t", "overload", 50)}),
        (f"{UNIT} kvs=[11 0.4] kvas=[300 300] xhl=3", {("t", "overload", 100)}),
        (f"{UNIT} kvs=[11 0.4] kvas=[300 300] xhl=3 normhkva=420", set()),
        (
            f"{BEYOND}New Reactor.x bus1=middle bus2=far r=0.1 x=1 normamps=15",
            {("reactor.x", "overload", 100)},
        ),
        ("Load.town.kw=8000\nLine.first.length=0.1", set()),
        (
            "Load.town.kw=8000\nLine.first.length=0.1\nBatchEdit Line..* norma=400",
            {("first", "overload", 100)},
        ),
        ("Set NormVminpu=0.995", {("middle", "undervoltage", 0.995)}),
        ("Set NormVmaxpu=0.98", {("middle", "overvoltage", 0.98)}),
        ("Load.town.vminnorm=0.996", {("middle", "undervoltage", 0.996)}),
    ],
    ids=[
        *("low", "code", "plate", "high", "reactor", "default-amps", "written-amps"),
        *("vmin", "vmax", "own-vmin"),
    ],
)
def test_stated_limits_are_held(tmp_path, model, extra, broken):
    feeder = opened(feeder_file(tmp_path, extra), model, "middle")
    limits = LimitSet(feeder.layout, Limits())
    found = limits.violations(limits.values(feeder.solve(point(0), feeder.initial_taps)))
    assert {(each.name, each.kind, round(each.limit, 6)) for each in found} == broken


@both_models
@pytest.mark.parametrize(
    "settings",
    [
        "",
        "reversible=yes revneutral=yes",
        "reversible=yes revneutral=yes revthreshold=5000",
        "cogen=yes revvreg=118 revband=1 revr=2 revx=1",
        "reversible=yes revvreg=118 revband=1",
    ],
)
def test_a_regulator_meets_an_export_as_in_opendss(tmp_path, model, settings):
    path = feeder_file(tmp_path, f"{REGULATOR} {settings}")
    feeder = opened(path, model, "far")
    far = [bus.name for bus in feeder.layout.buses].index("far")
    # Imports follow, since a regulator must not stay reversed.
    for kw in (3000, -500):
        export = f"New Load.x bus1=far kv=11 kw={-kw} kvar=0 vminpu=0.5 vmaxpu=2"
        dss = plain(path, "set maxcontroliter=99", export)
        dss.Circuit.SetActiveBus("far")
        state = feeder.settle(point(kw), feeder.initial_taps)
        one_step_pu = 0.0065 * (model == "balanced" and "neutral" not in settings)
        assert state.vm_pu[far] == pytest.approx(dss.Bus.puVmagAngle()[0], abs=1e-3 + one_step_pu)


def test_participants_keep_their_power_when_the_file_makes_loads_admittances(tmp_path):
    feeder = opened(feeder_file(tmp_path, "Set LoadModel=admittance"), "per-phase", "middle")
    state = feeder.solve(point(5000), feeder.initial_taps)
    assert state.input_kva.real - state.losses_kw == pytest.approx(900 - 5000, abs=0.01)


@both_models
def test_a_run_names_what_it_does_not_follow(tmp_path, model):
    extra = """
        New LoadShape.day npts=2 mult=[1 2]
        Edit Load.town dail=day
        Edit Line.first normamps=300 500
        New Capacitor.spare bus1=middle kv=11 kvar=300 enabled=no
        New Fuse.f monitoredobj=Line.first ratedcurrent=200
        Set LoadModel=admittance emergvminpu=0.9
    """
    results = gridparley.run(
        "ieee13-game",
        network=str(feeder_file(tmp_path, extra)),
        intervals=1,
        out=tmp_path / "out",
        mode="direct",
        settings={"network.model": model},
    )
    told = (tmp_path / "out" / "summary.json").read_text()
    assert list(results.intervals.status) == ["converged"]
    for words in ("loadshape", "load.daily", "line.emergamps", "capacitor.spare", "No fuse"):
        assert words in told
    assert "set loadmodel=admittance, set emergvminpu=0.9" in told


def test_each_phase_has_its_share_of_a_rating(tmp_path):
    path = feeder_file(tmp_path, f"{UNIT} {PLATE}\nLine.first.normamps=100")
    ratings_kva = [each.rating_kva for each in opened(path, "per-phase").layout.branches]
    assert ratings_kva == pytest.approx([100 * 11 / 3**0.5] * 3 + [400 / 3] * 3)


def test_a_rating_that_opendss_resets_is_named(tmp_path):
    path = feeder_file(tmp_path, f"{UNIT} normhkva=300 {PLATE}")
    assert "Put the rating last: transformer.t." in " ".join(circuit_notes(Circuit(path)))


@pytest.mark.parametrize("kind", properties.HONOURED)
def test_every_property_of_opendss_has_a_fate(tmp_path, kind):
    dss = plain(feeder_file(tmp_path, REGULATOR))
    dss.Text.Command(f"new {kind}.x {'transformer=r' * (kind == 'regcontrol')}")
    names = {name.lower() for name in dss.Element.AllPropertyNames()}
    assert set(properties.HONOURED[kind]) - names <= {"basefreq", "enabled"}
    names -= set(vocabulary.GUARDED_PROPERTIES.get(kind, ()))
    path = feeder_file(tmp_path, f"New {kind}.x " + " ".join(f"{name}=1" for name in names))
    named = {each.partition(".")[2] for each in Stated(path, read_script(path)).unused()}
    assert named == names - {*properties.HONOURED[kind], *properties.WITHOUT_EFFECT}


def test_every_class_that_reaches_opendss_has_a_fate():
    covered = {*properties.HONOURED, *properties.HELD_CLASSES, "circuit", "tcc_curve"}
    assert set(vocabulary.KEPT_CLASSES) == covered


def test_a_flattened_script_keeps_its_notes(tmp_path):
    path = feeder_file(tmp_path, "New Monitor.m Line.first\nSet mode=daily hour=3")
    (tmp_path / "flat.dss").write_text(flatten_script(path))
    notes = circuit_notes(Circuit(path))
    assert "monitor, set mode=daily, set hour=3" in notes[0]
    assert circuit_notes(Circuit(tmp_path / "flat.dss")) == notes


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("New Line.x bus1=a bus2=b phases=100000", "past the limit"),
        ("New XYCurve.x npts=1e9", "past the limit"),
        ("Load.town.colour=red", "no property"),
        ("BatchEdit Load.(a+)+b kw=1", "simpler pattern"),
        ("Solve\n" * 1001, "whole circuit"),
    ],
    ids=["phases", "points", "property", "pattern", "solves"],
)
def test_what_could_run_away_is_refused(tmp_path, extra, words):
    with pytest.raises(InputError, match=rf"feeder\.dss: line \d+: .*{words}"):
        Circuit(feeder_file(tmp_path, extra))


def test_includes_that_multiply_are_refused(tmp_path):
    for depth in range(25):
        (tmp_path / f"{depth}.dss").write_text(f"Redirect {depth + 1}.dss\n" * 3)
    (tmp_path / "25.dss").write_text("! the end\n")
    with pytest.raises(InputError, match="10,000 included files"):
        read_script(feeder_file(tmp_path, "Redirect 0.dss"))
