"""Flattening a .dss script: what it keeps, drops and refuses."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from gridparley.errors import InputError
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.outline import outline_of_dss
from gridparley.grid.opendss.script import flatten_script

HEAD = "New Circuit.c bus1=a basekv=12.47\n"
LINE = "New Line.l bus1=a bus2=b r1=1 x1=1 r0=1 x0=1\n"
LOAD = "New Load.p bus1=b kv=12.47 kw=500 kvar=100\n"
TAIL = "Set VoltageBases=[12.47]\nCalcV\n"
PLAIN = HEAD + LINE + LOAD + TAIL


def write(folder, text, name="master.dss", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def solved(path):
    if not find_spec("opendssdirect"):
        pytest.skip("needs the extra opendss")
    return Circuit(path)


def test_includes_are_found_as_on_windows(tmp_path):
    write(tmp_path, LINE + r'Redirect "..\My Loads.DSS"', "Parts/Lines.dss")
    write(tmp_path, LOAD, "my loads.dss")
    write(tmp_path, TAIL, "Parts/tail.dss")
    master = write(tmp_path, HEAD + "Compile (parts\\LINES.dss)\nredir tail\n")
    assert flatten_script(master) == flatten_script(write(tmp_path, PLAIN, "plain.dss"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_comments_change_nothing(tmp_path, encoding):
    text = "! café\n/* New Load.x kw=9\nNew Load.y */\n" + PLAIN.replace("\n", " // 5 °C\r\n")
    assert flatten_script(write(tmp_path, text, encoding=encoding)) == flatten_script(
        write(tmp_path, PLAIN, "plain.dss")
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Redirect master.dss", "loop"),
        ("Redirect absent.dss", "cannot find"),
        ("Frobnicate", "not supported"),
        ("Distribute kw=100", "not supported"),
        ("New Generator.g bus1=b userm=model.dll", "usermodel"),
        ("New Storage.s bus1=b DynaDLL=model.dll", "dynadll"),
        ("New Generator.g bus1=b xdpp=0.2 1 1 model.dll", "no property name"),
        ("New Fault.f bus1=b", "class 'fault'"),
        ("Edit Load.q kw=1", "not defined"),
        ("Load.p.kw=1,5", "decimal point"),
        ("Set year=5", "not supported"),
        ("Line.l.rmatrix=(file=r.csv)", "data file"),
        ("/* never closed", "never ends"),
    ],
)
def test_refusals_name_the_line(tmp_path, line, words):
    with pytest.raises(InputError, match=rf"master\.dss: line 6: .*{words}"):
        flatten_script(write(tmp_path, PLAIN + line))


def test_a_shape_in_kw_is_refused_only_while_it_would_set_a_load(tmp_path):
    shape = HEAD + LINE + "New LoadShape.s npts=2 mult=(file=absent.csv) useactual=true\n"
    rest = LOAD + "~ yearly=s\n" + TAIL
    with pytest.raises(InputError, match=r"line 5: .*UseActual"):
        flatten_script(write(tmp_path, shape + rest))
    path = write(tmp_path, shape + "BatchEdit LoadShape..* useactual=no\n" + rest)
    assert "absent" not in flatten_script(path)
    assert solved(path).load_kw() == {1: 500}


def test_loading_writes_and_starts_nothing(tmp_path, monkeypatch):
    reports = """
        New EnergyMeter.m Line.l 1 action=save
        New Monitor.m Line.l 1
        New LoadShape.s npts=2 mult=[1 2] action=dblsave
        New Generator.g bus1=b kv=12.47 kw=1 debug=yes
        Set datapath=out demand=true tracecontrol=yes recorder=yes log=yes querylog=yes
        cd out
        Solve mode=daily number=2
        Export voltages
        ex currents
        sh voltages
        sa circuit
        Dump
        Plot circuit
        DOScmd touch started
        CloseDI
    """
    path = write(tmp_path, PLAIN + reports)
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    assert solved(path).input_kw == pytest.approx(501, abs=1)
    assert set(tmp_path.rglob("*")) == before
    assert Path.cwd() == tmp_path
    flat = flatten_script(path)
    assert {line.split()[0] for line in flat.splitlines()} - {"!"} == {
        "new",
        "set",
        "calcvoltagebases",
        "solve",
    }
    assert not any(word in flat for word in ("save", "debug", "trace", "demand", "datapath"))


def test_a_flattened_script_stands_alone(tmp_path):
    write(tmp_path, "A, 1, 2\nb 3.5 -4\nelsewhere,0,0\n", "source/xy.csv")
    edits = "Var @kw=250\nLoad.p.kw=@kw\nmore kvar=50\nBusCoords XY.csv\n"
    flat = flatten_script(write(tmp_path, PLAIN + edits, "source/master.dss"))
    copy = write(tmp_path, flat, "copy.dss")
    assert flatten_script(copy) == flat
    circuit = solved(copy)
    assert circuit.loads[0].nominal_kva == 250 + 50j
    assert circuit.buses["b"].position == (3.5, -4)


def test_opendss_errors_name_the_included_file(tmp_path):
    write(tmp_path, LINE + "\n~ linecode=absent\n", "lines.dss")
    with pytest.raises(InputError, match=r"lines\.dss: line 3: OpenDSS reports.*absent"):
        solved(write(tmp_path, HEAD + "Redirect lines.dss\n" + TAIL))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(InputError, match=r"gridparley\[opendss\]"):
        outline_of_dss(write(tmp_path, PLAIN))


def test_flattening_imports_no_solver():
    code = (
        "import sys, gridparley.grid.opendss.script;"
        "print({'pandapower', 'opendssdirect'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
