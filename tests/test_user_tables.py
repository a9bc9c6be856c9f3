"""Profiles, tables of homes and scenario files, as people really save them."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from helpers import run_directly, write_scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import gridparley
from gridparley.tabular.numbers import parse_number

START = datetime(2025, 6, 21)
KW = [round(0.5 + 0.125 * hour, 3) for hour in range(24)]


def load_kw(folder, content, *, source=None, name="data.csv", device=None, **time):
    """The load in each interval of a run whose one home follows the column `load`."""
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    time = {"interval_minutes": 60, "intervals": 24} | time
    home = {"name": "a", "load": device or {"profile": "load"}}
    study = gridparley.load_scenario(
        write_scenario(folder, [home], time=time, profiles=[{"file": name} | (source or {})])
    )
    steps = [study.scenario.time.step(interval) for interval in range(time["intervals"])]
    return list(study.profiles.power_kw(study.scenario.homes[0].load).take(steps, mode="wrap"))


def table(
    spelling="%H:%M", header="time,load", separator=",", values=KW, start=START, step_minutes=60
):
    rows = [
        f"{start + timedelta(minutes=step_minutes * at):{spelling}}{separator}{kw}"
        for at, kw in enumerate(values)
    ]
    return "\n".join([header, *rows]) + "\n"


COMMAS = [str(kw).replace(".", ",") for kw in KW]
SAME_AS_CLEAN = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16 with tabs": table(header="time\tload", separator="\t").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-le"),
    "Windows code page": ("Zähler Müller\r\n" + table().replace("\n", "\r\n")).encode("cp1252"),
    "semicolons and decimal commas": table("%d.%m.%Y %H:%M", "Zeit;Load", ";", COMMAS),
    "quoted decimal commas": table(values=[f'"{kw}"' for kw in COMMAS]),
    "declared separator": "sep=;\n" + table(header="time;load", separator=";"),
    "title and empty rows": "Exported,2025-07-01 09:30\n\n,\n"
    + table().replace("\n05", "\n\n,\n05")
    + "\n\n",
    "case and spaces": table(header=" Time , LOAD ", separator=" , "),
    "row of units": table(header="time,load\n,W", values=[1000 * kw for kw in KW]),
    "unit in the header": table(header="time,Load [MW]", values=[kw / 1000 for kw in KW]),
    "energy in each row": table(
        header="time,load (kWh)", values=np.repeat(KW, 4) / 4, step_minutes=15
    ),
    "unit after the name": table(header="time,load_W", values=[1000 * kw for kw in KW]),
    "ISO with an offset": table("%Y-%m-%dT%H:%M:%S+02:00"),
    "American": table("%m/%d/%Y %I:%M %p"),
    "British": table("%d/%m/%y %H:%M"),
    "named month": table("%d-%b-%Y %H:%M:%S"),
    "date and time apart": table("%Y-%m-%d,%H:%M", "date,time,load"),
    "index column": table("%H,%H:%M", ",time,load"),
    "hour numbers": table("%H", "hour,load"),
    "hour ending": table(start=START + timedelta(hours=1)).replace("\n00:00", "\n24:00"),
    "closing row": table() + "24:00,0.5\n",
    "newest first": "time,load\n" + "\n".join(table("%Y-%m-%d %H:%M").splitlines()[:0:-1]),
    "junk in an unused column": table(header="time,note,load", separator=",n/a,"),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, form):
    assert load_kw(tmp_path, SAME_AS_CLEAN[form]) == pytest.approx(KW)


@pytest.mark.parametrize("dated", [False, True])
def test_a_workbook(tmp_path, dated):
    book = openpyxl.Workbook()
    for row in (["Meter 7"], [], ["Time", "Load"]):
        book.active.append(row)
    for hour, kw in enumerate(KW):
        moment = START + timedelta(hours=hour)
        book.active.append([moment if dated else moment.time(), kw])
    book.create_sheet("Notes").append(["about"])
    book.save(tmp_path / "data.xlsx")
    assert load_kw(tmp_path, None, name="data.xlsx", source={"sheet": "sheet"}) == pytest.approx(KW)
    with pytest.raises(gridparley.InputError, match="Sheet, Notes"):
        load_kw(tmp_path, None, name="data.xlsx")


@settings(max_examples=30)
@given(st.sampled_from([1, 7, 10, 45, 90]), st.sampled_from([1, 5, 15, 60]), st.integers(0, 9))
def test_resampling_conserves_energy(tmp_path_factory, step_minutes, interval_minutes, seed):
    values = np.random.default_rng(seed).uniform(0, 5, 360 // step_minutes + 1).round(4)
    content = table("%Y-%m-%d %H:%M", values=values, step_minutes=step_minutes)
    found = load_kw(
        tmp_path_factory.mktemp("step"),
        content,
        interval_minutes=interval_minutes,
        intervals=360 // interval_minutes,
    )
    assert found == pytest.approx(
        np.repeat(values, step_minutes)[:360].reshape(-1, interval_minutes).mean(axis=1)
    )


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_on_which_the_clocks_change(tmp_path, day, hours):
    berlin = ZoneInfo("Europe/Berlin")
    midnight = datetime.fromisoformat(day).replace(tzinfo=berlin).timestamp()

    def written(spelling, zone):
        moments = [datetime.fromtimestamp(midnight + 3600 * hour, zone) for hour in range(hours)]
        return "\n".join(
            ["time,load", *(f"{moment:{spelling}},{hour}" for hour, moment in enumerate(moments))]
        )

    local = {"intervals": hours, "zone": "Europe/Berlin"}
    assert load_kw(tmp_path, written("%Y-%m-%d %H:%M%z", berlin), intervals=hours) == list(
        range(hours)
    )
    assert load_kw(tmp_path, written("%Y-%m-%d %H:%MZ", ZoneInfo("UTC")), **local) == list(
        range(hours)
    )
    assert load_kw(tmp_path, written("%Y-%m-%d %H:%M", berlin), **local) == list(range(hours))
    with pytest.raises(gridparley.InputError, match=r"row \d.*clocks changed there, set time.zone"):
        load_kw(tmp_path, written("%Y-%m-%d %H:%M", berlin), intervals=hours)


def test_a_run_follows_the_dates_of_a_long_file(tmp_path):
    content = table("%d/%m/%Y %H:%M", values=range(96), start=datetime(2025, 3, 1))
    assert load_kw(tmp_path, content, date="2025-03-02", start="22:00", intervals=4) == [
        46,
        47,
        48,
        49,
    ]
    assert list(-run_directly(tmp_path / "case.toml").devices.p_kw) == [46, 47, 48, 49]


THOUSANDS = table(header="time;load", separator=";", values=["1.500"] * 24)
EITHER_ORDER = table("%d/%m/%Y %H:%M", start=datetime(2025, 3, 4))


@pytest.mark.parametrize(
    ("content", "changes", "expected"),
    [
        (
            table().replace("05:00,1.125\n", ""),
            {},
            "row 7: there is a gap between '04:00' and '06:00'",
        ),
        (table().replace("05:00", "04:00"), {}, "row 7: '04:00' does not come after"),
        (table().replace(",1.125", ","), {}, "row 7, column 'load': is empty"),
        (table().replace("1.125", "n/a"), {}, "row 7, column 'load': 'n/a' is not a number"),
        (table().replace("1.125", "nan"), {}, "row 7, column 'load'"),
        (table().replace("1.125", "1,125"), {}, "row 7: has 3 values"),
        (table() + "total,46.5\n", {}, "row 26: 'total' is not a time"),
        (table(values=KW[:12]), {}, "row 13: the rows run from 00:00 to 11:00"),
        (
            table("%Y-%m-%d %H:%M", values=KW[:12]),
            {},
            "row 13: the data end with '2025-06-21 11:00'",
        ),
        (table("%Y-%m-%d %H:%M"), {"date": "2025-06-20"}, "row 2: the data start with"),
        (table().partition("\n")[2], {}, "row 1: has no header"),
        (THOUSANDS, {}, "row 2: '1.500' could be a fraction or thousands"),
        (
            EITHER_ORDER,
            {"date": "2025-03-04"},
            "row 2: '04/03/2025 00:00' could be day first or month first",
        ),
        (table(header="time,load,Load", separator=",1,"), {}, "column 2 and data.csv, column 3"),
        (table(header="time,load (A)"), {}, "is in A"),
        (table(), {"device": {"profile": "load", "peak_kw": 3.0}}, "leave peak_kw out"),
        (table("%H:%MZ"), {}, "row 2: a time zone needs a date"),
        ("", {}, "is empty"),
        (
            ("\u0421\u0447\u0451\u0442\u0447\u0438\u043a\n" + table()).encode("cp1251"),
            {},
            "set `encoding`",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused_with_file_row_and_cause(tmp_path, content, changes, expected):
    with pytest.raises(gridparley.InputError) as raised:
        load_kw(tmp_path, content, **changes)
    assert expected in str(raised.value)
    assert "data.csv" in str(raised.value) or "homes.0.load.profile" in str(raised.value)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert load_kw(tmp_path, THOUSANDS, source={"decimal": ","}) == [1500] * 24
    assert load_kw(
        tmp_path, EITHER_ORDER, source={"date_order": "month-first"}, date="2025-04-03"
    ) == pytest.approx(KW)
    ending = table("%Y-%m-%d %H:%M", start=START + timedelta(hours=1))
    assert load_kw(tmp_path, ending, source={"stamps": "end"}) == pytest.approx(KW)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("EUR/MWh", 1e-3),
        ("ct/kWh", 1e-2),
        ("EUR ct./kWh", 1e-2),
        ("c\u20ac/kWh", 1e-2),
        ("C$/kWh", 1),
        ("$/kWh", 1),
    ],
)
def test_prices_are_converted_to_per_kwh(tmp_path, unit, factor):
    (tmp_path / "prices.csv").write_text(
        table(header=f"time,price ({unit})", values=[0.12 / factor] * 24), encoding="utf-8"
    )
    utilities = [{"name": "u", "tariff_per_kwh": "price"}]
    path = write_scenario(tmp_path, [{"name": "a"}], profiles="prices.csv", utilities=utilities)
    assert gridparley.load_scenario(path).profiles.price("price") == pytest.approx(0.12)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "data.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(gridparley.InputError, match="over the limit of 500 MB"):
        load_kw(tmp_path, None)


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [("1,234.5", ".", 1234.5), ("1.234,5", ",", 1234.5), ("1 234,5", ",", 1234.5), ("\u22122", ".", -2), ("45 %", ".", 0.45), ("1E-3", ".", 0.001), ("1,23", ".", None), ("1e999", ".", None), ("-", ".", None)],
)  # fmt: skip
def test_numbers(text, mark, value):
    assert parse_number(text, mark) == value


HOMES = """Street list
Name;Bus;Count;Load peak (kW);pv.peak_kw;battery.power_kw;battery.capacity_kwh;sale_cost
Müller;671;3;2,5;;0;0;
Smith;634;1;1,25;4;3;7,5;0 0,02 0,001
"""


def test_homes_from_a_table_equal_homes_written_out(tmp_path):
    written = [
        {"name": "Müller", "bus": "671", "count": 3, "load": {"peak_kw": 2.5}},
        {
            "name": "Smith", "bus": "634", "load": {"peak_kw": 1.25}, "pv": {"peak_kw": 4.0},
            "battery": {"power_kw": 3.0, "capacity_kwh": 7.5}, "sale_cost": [0, 0.02, 0.001],
        },
    ]  # fmt: skip
    expected = gridparley.load_scenario(write_scenario(tmp_path, written)).scenario.homes
    (tmp_path / "homes.csv").write_bytes(HOMES.encode("cp1252"))
    assert (
        gridparley.load_scenario(
            write_scenario(tmp_path, [], homes_table="homes.csv")
        ).scenario.homes
        == expected
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("634", "999", "homes.csv: row 4, column bus: no energised bus"),
        (";4;", ";four;", "homes.csv: row 4, column pv.peak_kw"),
        (
            "pv.peak_kw",
            "pv.peak_mw",
            "homes.csv: row 2, column 5: unknown column 'pv.peak_mw'. Did you mean 'pv.peak_kw'",
        ),
    ],
)
def test_a_fault_in_a_table_of_homes_names_its_row(tmp_path, old, new, expected):
    (tmp_path / "homes.csv").write_text(HOMES.replace(old, new), encoding="utf-8")
    with pytest.raises(gridparley.InputError, match=expected):
        gridparley.load_scenario(write_scenario(tmp_path, [], homes_table="homes.csv"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_file_saved_on_windows(tmp_path, encoding):
    path = write_scenario(tmp_path, [{"name": "Müller"}])
    clean = gridparley.load_scenario(path).scenario
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert gridparley.load_scenario(path).scenario == clean


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("seed = 1,5", "point"),
        ("name = \u201ca\u201d", "straight quotes"),
        (r'profiles = "C:\Users\me.csv"', "paths with /"),
    ],
)
def test_a_mistyped_scenario_line_gets_a_hint(tmp_path, line, hint):
    (tmp_path / "case.toml").write_text(f"# study\n{line}\n", encoding="utf-8")
    with pytest.raises(gridparley.InputError, match=f"line 2.*{hint}"):
        gridparley.load_scenario(tmp_path / "case.toml")


def test_percent_is_applied_once(tmp_path):
    shaped = {"profile": "load", "peak_kw": 10.0}
    for cell in ("45", "45%"):
        assert (
            load_kw(tmp_path, table(header="time,load (%)", values=[cell] * 24), device=shaped)
            == [4.5] * 24
        )
    book = openpyxl.Workbook()
    for row in (["time", "load (%)"], ["00:00", 0.45], ["12:00", 0.45]):
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = "0%"
    book.save(tmp_path / "data.xlsx")
    assert load_kw(tmp_path, None, name="data.xlsx", device=shaped) == [4.5] * 24


def test_the_run_starts_on_the_clock_that_holds_on_its_date(tmp_path):
    berlin = ZoneInfo("Europe/Berlin")
    start = datetime(2025, 3, 29, tzinfo=berlin).timestamp()
    moments = [datetime.fromtimestamp(start + 3600 * hour, berlin) for hour in range(96)]
    content = "\n".join(
        ["time,load", *(f"{moment.isoformat()},{moment.hour}" for moment in moments)]
    )
    assert load_kw(tmp_path, content, date="2025-03-31", start="12:00", intervals=2) == [12, 13]


def test_files_with_and_without_offsets_need_a_zone(tmp_path):
    (tmp_path / "a.csv").write_text(table("%Y-%m-%d %H:%M-07:00", "time,pv"))
    (tmp_path / "b.csv").write_text(table("%Y-%m-%d %H:%M"))
    with pytest.raises(gridparley.InputError, match=r"b\.csv: row 2.*Set time\.zone"):
        gridparley.load_scenario(
            write_scenario(tmp_path, [{"name": "a"}], profiles=["a.csv", "b.csv"])
        )
