"""A unit, a time zone or "hour ending" is used wherever a data file states it, or refused."""

import tracemalloc
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridparley import InputError, load_scenario
from gridparley.scenario.fields import Use
from gridparley.scenario.files import read_checked_study, scenario_text
from gridparley.scenario.profiles import distinct_starts, notes_on_shared_clock, read_profiles
from gridparley.scenario.schema import Scenario

JUNE, JANUARY = datetime(2024, 6, 13), datetime(2024, 1, 13)


def scenario_of(folder, header, cells, name, use, first, step_minutes, source, time):
    """`cells` follow each time, and `{hour}` in them is its hour."""
    moments = [first + timedelta(minutes=step_minutes * at) for at in range(72)]
    rows = [f"{each:%Y-%m-%d %H:%M},{cells.format(hour=each.hour)}" for each in moments]
    (folder / "data.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    load = {Use.POWER: {"profile": name}, Use.SHAPE: {"profile": name, "peak_kw": 1.0}}
    return Scenario.model_validate(
        {
            "name": "case",
            "time": {"interval_minutes": 60, "intervals": 1, "start": "12:00"} | time,
            "network": {"source": "ieee13"},
            "profiles": [{"file": "data.csv"} | (source or {})],
            "utilities": [{"name": "u", "tariff_per_kwh": name if use == Use.PRICE else 0.3}],
            "homes": [{"name": "h", "load": load.get(use)}],
            "weather": {"outdoor_c": name if use == Use.TEMPERATURE else 5.0},
        }
    )


def at_noon(folder, header, cells, name, use=Use.POWER, first=JUNE, source=None, step=30, **time):
    scenario = scenario_of(folder, header, cells, name, use, first, step, source, time)
    return read_profiles(scenario, folder).by_use[name, use][12]


# A value of 2 in each half hour.
KW, KWH, W, WH, MW = 2, 4, 0.002, 0.004, 2000


@pytest.mark.parametrize(
    ("title", "kw"),
    [
        ("kWh", KWH), ("KWH", KWH), ("(kWh)", KWH), ("Wh", WH), ("W", W), ("MW", MW), ("kW", KW),
        ("kWh delivered", KWH), ("import_kwh_total", KWH), ("kWhDelivered", KWH), ("loadkwh", KWH),
        ("LoadMW", MW), ("PowerW", W), ("Load/MW", MW), ("Load in MW", MW), ("load-MW", MW),
        ("load.kwh", KWH), ("Watts", W), ("kilowatt-hours", KWH), ("load_GW", 2e6), ("E kW h", KWH),
        ("kWh per interval", KWH), ("load (kWh/h)", KW), ("house 1 kWh", KWH), ("house1kWh", KWH),
        ("megawatt load", MW), ("ev 11kW garage", KW), ("window", KW), ("ev_bmw", KW), ("hp", KW),
        ("house w pool (kW)", KW), ("kW per home", KW),
    ],
)  # fmt: skip
def test_a_unit_anywhere_in_a_title(tmp_path, title, kw):
    assert at_noon(tmp_path, f"time,{title}", "2", title) == pytest.approx(kw)


@pytest.mark.parametrize(
    ("header", "cells", "kw"),
    [
        ("time,load,UNITS", "2,kWh", KWH),
        ("time,load,UNITS,cost", "2,Wh,$0.31", WH),
        ("time,uom,load", "MW,2", MW),
        ("time,load,measure", "2,kWh", KWH),
        ("time,load,export,unit", "2,1,kWh", KWH),
        ("time,pv,unit,load,unit", "1,W,2,MW", MW),
        ("time,unit,load,unit,pv", "W,2,MW,1", W),
        ("time,load,pv,load_unit,pv_unit", "2,1,W,MW", W),
        ("time,load,pv,pv_unit", "2,1,MW", KW),
        ("time,load,price,unit", "2,50,EUR/MWh", KW),
        ("time,load,unit", "2,G1", KW),
        ("time,price,load,unit", "50,2,EUR/MWh", KW),
        ("time,load,unit\n,-", "2,kWh", KWH),
        (",W\ntime,load", "2", W),
        ("Unit,MW,W\ntime,pv,load", "1,2", W),
        ("time,load\n-,kWh", "2", KWH),
        ("time,load\nUTC,kWh", "2", KWH),
        ("Unit,kWh\ntime,pv,x,load", "1,1,2", KWH),
        ("# unit: Wh\ntime,load", "2", WH),
        ("All values in MW\ntime,load", "2", MW),
        ("Consumption 2024 (kWh)\ntime,load", "2", KWH),
        ("pv in W; load in MW\ntime,pv,load", "1,2", MW),
        ("pv in W\ntime,pv,load", "1,2", KW),
        ("All values in MW\ntime,load (W)", "2", W),
        ("Plant size: 5 MW\nTotal (kWh),1234\nRating,3,MW\ntime,load", "2", KW),
        ("12 W Elm Street\ntime,load", "2", KW),
        ("Address,Elm Street W\nJohn W. Smith\ntime,load", "2", KW),
        ("Prices in EUR/MWh\ntime,load", "2", KW),
    ],
)
def test_a_unit_in_a_column_a_row_or_a_remark(tmp_path, header, cells, kw):
    assert at_noon(tmp_path, header, cells, "load") == pytest.approx(kw)


@pytest.mark.parametrize(
    ("header", "name", "use", "expected"),
    [
        ("time,EUR/MWh", "EUR/MWh", Use.PRICE, 0.05),
        ("time,$/MWh DE", "$/MWh DE", Use.PRICE, 0.05),
        ("time,price/MWh", "price/MWh", Use.PRICE, 0.05),
        ("time,price_eur_mwh", "price_eur_mwh", Use.PRICE, 0.05),
        ("time,cents_per_kwh", "cents_per_kwh", Use.PRICE, 0.5),
        ("time,p/kWh", "p/kWh", Use.PRICE, 0.5),
        ("time,price_ct", "price_ct", Use.PRICE, 0.5),
        ("time,price_eur", "price_eur", Use.PRICE, 50),
        ("time,cost per kWh", "cost per kWh", Use.PRICE, 50),
        ("Load in MW; prices in EUR per MWh\ntime,spot", "spot", Use.PRICE, 0.05),
        ("time,temp_f", "temp_f", Use.TEMPERATURE, 10),
        ("time,\u00b0F", "\u00b0F", Use.TEMPERATURE, 10),
        ("time,air degF", "air degF", Use.TEMPERATURE, 10),
        ("Temperatures in Fahrenheit\ntime,air", "air", Use.TEMPERATURE, 10),
        ("Unit: F\ntime,air", "air", Use.TEMPERATURE, 10),
        ("time,roof", "roof", Use.TEMPERATURE, 50),
        ("time,pv_pct", "pv_pct", Use.SHAPE, 0.5),
    ],
)
def test_units_of_prices_temperatures_and_shapes(tmp_path, header, name, use, expected):
    assert at_noon(tmp_path, header, "50", name, use) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "cells", "name", "cause"),
    [
        ("Power in W; energy in kWh\ntime,load", "2", "load", "could be in W or in kWh"),
        ("time,load,unit", "2,therms", "load", "is in therms"),
        ("time,load,cost,unit", "2,1,therms", "load", "is in therms"),
        ("time,load,unit", "2,1000 kWh", "load", "is in 1000 kWh"),
        ("time,load,unit", "2,m3", "load", "is in m3"),
        ("Unit: kVA\ntime,load", "2", "load", "is in kVA"),
        ("time,load_kvar", "2", "load_kvar", "is in kvar"),
        ("time,kWh/day", "2", "kWh/day", "is in kWh/day"),
        ("time,load", "1e30", "load", "reaches 1e\\+30"),
    ],
)
def test_a_unit_that_is_unclear_or_wrong_is_refused(tmp_path, header, cells, name, cause):
    with pytest.raises(InputError, match=cause):
        at_noon(tmp_path, header, cells, name)


def test_a_unit_that_changes_is_refused_with_its_row(tmp_path):
    scenario = scenario_of(tmp_path, "time,v,unit", "2,kWh", "v", Use.POWER, JUNE, 30, None, {})
    path = tmp_path / "data.csv"
    path.write_text(path.read_text().replace("13 01:00,2,kWh", "13 01:00,2000,Wh"))
    with pytest.raises(InputError, match="row 4, column 'unit': the unit changes from kWh to Wh"):
        read_profiles(scenario, tmp_path)


def hour_at_noon(folder, header, extra="", first=JUNE, source=None, zone="Europe/Berlin"):
    """The file's own hour when the run's clock shows 12:00 on its second day."""
    time = {"date": f"{first + timedelta(1):%Y-%m-%d}"} | ({"zone": zone} if zone else {})
    return at_noon(folder, header, "{hour}" + extra, "load", Use.POWER, first, source, 60, **time)


@pytest.mark.parametrize(
    ("header", "extra", "first", "hour"),
    [
        ("time (UTC),load", "", JUNE, 10), ("utc_timestamp,load", "", JUNE, 10),
        ("TimeUTC,load", "", JANUARY, 11), ("GMT,load", "", JUNE, 10),
        ("time [UTC+1],load", "", JUNE, 11), ("time (GMT-05:00),load", "", JUNE, 5),
        ("time (+03:00),load", "", JUNE, 13), ("time America/New_York,load", "", JUNE, 6),
        ("time (CET/CEST),load", "", JUNE, 12), ("time_cet,load", "", JANUARY, 12),
        ("time (EST),load", "", JANUARY, 6), ("datetime_beginning_ept,load", "", JUNE, 6),
        ("time (GMT/BST),load", "", JUNE, 11), ("time,load\nUTC,kW", "", JUNE, 10),
        ("time,load,zone", ",UTC", JUNE, 10), ("time,load,Time Zone", ",EDT", JUNE, 6),
        ("time,load,UTC offset", ",-7", JUNE, 3), ("All times are in UTC\ntime,load", "", JUNE, 10),
        ("Time zone,-7\ntime,load", "", JUNE, 3), ("# timezone: Asia/Tokyo\ntime,load", "", JUNE, 19),
        ("Times are in Pacific Time\ntime,load", "", JUNE, 3),
        ("Exported on 1 July at 09:30 UTC\ntime,load", "", JUNE, 12),
        ("Site WEST\nCT ratio 200\ntime,load,area", ",WEST", JUNE, 12),
        ("local time,load,time (UTC)", ",2024-06-13 10:00", JUNE, 12),
        ("Hour Ending,load", "", JUNE, 13), ("interval_end,load", "", JUNE, 13),
        ("EndTime (UTC),load", "", JUNE, 11), ("Times are hour-ending\ntime,load", "", JUNE, 13),
        ("Stamps mark the end of each interval\ntime,load", "", JUNE, 13),
        ("Billing period ending 30 June\ntime,load", "", JUNE, 12), ("calendar,load", "", JUNE, 12),
    ],
)  # fmt: skip
def test_a_zone_or_an_ending_wherever_it_stands(tmp_path, header, extra, first, hour):
    assert hour_at_noon(tmp_path, header, extra, first) == hour


def read_with_notes(folder, header, cells, name, use=Use.POWER, source=None, **time):
    scenario = scenario_of(folder, header, cells, name, use, JUNE, 60, source, time)
    profiles = read_profiles(scenario, folder)
    return profiles.by_use[name, use][12], " ".join(profiles.notes)


@pytest.mark.parametrize(
    ("use", "titles"),
    [
        (Use.POWER, "Home-W|roofW|Watt Street|James Watt|feeder GW|MW1|W1|wind_2MW|wind2MW|WH"),
        (Use.POWER, "ev_60kWh|wind 2 MW north|house_w_pv|wh_load|W,E|pvW,pvE"),
        (Use.SHAPE, "load_50pct|pv 30% south|pv_kw_norm|kWh/kWp"),
        (Use.PRICE, "lmp_ct|cent_zone"),
        (Use.TEMPERATURE, "zone F|Site K"),
    ],
)
def test_what_may_be_part_of_a_name_scales_nothing_and_is_noted(tmp_path, use, titles):
    for title in titles.split("|"):
        name, *others = title.split(",")
        value, notes = read_with_notes(
            tmp_path, f"time,{title}", "2" + ",1" * len(others), name, use
        )
        assert value == 2, title
        assert f"data.csv: column '{name}' is read without a unit, though" in notes


@pytest.mark.parametrize(
    ("use", "titles"),
    [
        (Use.POWER, "Home A|west|est_load|house w/ pv|load w/o pv|wh_kw|Kelvin Road"),
        (Use.PRICE, "kwh_price|INR/kWh|lmp_west"),
        (Use.SHAPE, "pv5kW|wind2MW|wh_load"),
    ],
)
def test_names_that_hold_no_other_unit_are_read_as_they_stand(tmp_path, use, titles):
    for title in titles.split("|"):
        assert read_with_notes(tmp_path, f"time,{title}", "2", title, use) == (2, ""), title


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("time,load (kW),unit", "2,W", "W"),
        ("time,load (kW)\n,W", "2", "W"),
        ("time,load,business_unit", "2,retail", "retail"),
        ("MW Holdings Ltd\ntime,load", "2", "MW"),
        ("Customer: Watt\ntime,load", "2", "W"),
        ("Data converted from kWh to kW\ntime,load", "2", "kWh"),
        ("Original data in W divided by 1000\ntime,load", "2", "W"),
        ("Name,Capacity (MW)\nX,5\ntime,load", "2", "MW"),
        ("CO2 in g/kWh\ntime,load", "2", "kWh"),
    ],
)
def test_other_text_that_may_be_a_unit_is_noted(tmp_path, header, cells, said):
    value, notes = read_with_notes(tmp_path, header, cells, "load")
    assert value == 2
    assert f"though the file also says '{said}'" in notes


@pytest.mark.parametrize(
    ("header", "zone", "hour", "note"),
    [
        ("time (CET),load", "Europe/Paris", 12, "as local times of Europe/Paris; the file says"),
        ("time (CET),load", "Etc/GMT-1", 12, "as local times of Etc/GMT-1"),
        ("time (EST),load", "America/New_York", 12, "as local times of America/New_York"),
        ("time (SGT),load", "Asia/Singapore", 12, "as local times of Asia/Singapore"),
        ("Time zone: Berlin\ntime,load", "Europe/Berlin", 12, "the file says 'Berlin'"),
        ("Local time (UTC+1),load", "Europe/Berlin", 12, "as local times"),
        ("Converted from UTC to local time\ntime,load", "Europe/Berlin", 12, "as local times"),
        ("Source data in UTC\nlocal time,load", "Europe/Berlin", 12, "as local times"),
        ("time_pt,load", "Europe/Lisbon", 12, "the file says 'pt'"),
        ("Local time (UTC-5),load", "Europe/Berlin", 5, "converted to Europe/Berlin"),
        ("time (UTC),load", "Europe/Berlin", 10, "converted to Europe/Berlin"),
        ("interval end,load", "Europe/Berlin", 13, "the end of its step"),
    ],
)
def test_a_note_says_how_times_were_read(tmp_path, header, zone, hour, note):
    value, notes = read_with_notes(tmp_path, header, "{hour}", "load", zone=zone)
    assert value == hour
    assert note in notes


@pytest.mark.parametrize(
    "above",
    [
        "Date et heure", "est_time", "time to grid", "Time (end use survey)", "WEST feeder\ntime",
        "Campus/Building 4\ntime", "Region: Asia/Pacific\ntime", "Export date (UTC): 1 July\ntime",
        "Read at the end of the billing period\ntime", "Hour beginning, not hour ending\ntime",
    ],
)  # fmt: skip
def test_ordinary_words_shift_no_times(tmp_path, above):
    found = read_with_notes(tmp_path, f"{above},load", "{hour}", "load", zone="Europe/Berlin")
    assert found == (12, "")


def test_a_dated_remark_is_not_taken_for_the_header(tmp_path):
    assert hour_at_noon(tmp_path, "Report date,July\nUTC,load") == 10


def test_a_foreign_zone_with_two_meanings_needs_the_option(tmp_path):
    header = "time (EST),load"
    with pytest.raises(InputError, match=r"data.csv.*more than one clock.*`zone`"):
        hour_at_noon(tmp_path, header)
    assert hour_at_noon(tmp_path, header, source={"zone": "Etc/GMT+5"}) == 5
    assert hour_at_noon(tmp_path, header, zone=None) == 12


def test_the_option_overrules_the_header_with_a_note(tmp_path):
    source = {"zone": "Europe/Berlin"}
    value, notes = read_with_notes(tmp_path, "time (UTC),load", "{hour}", "load", source=source)
    assert value == 12
    assert "read in its `zone`, Europe/Berlin, though the file says 'UTC'" in notes


@pytest.mark.parametrize(
    ("first", "second", "day"),
    [("UTC", "", JUNE), ("EST", "", JANUARY), ("CET", "CET/CEST", JUNE), ("CET", "MEZ", JUNE)],
)
def test_files_that_may_share_a_clock_need_no_zone(tmp_path, first, second, day):
    rows = [f"{day:%Y-%m-%d} {hour:02d}:00,{hour}" for hour in range(24)]
    texts = ["\n".join([title, *rows]) for title in (f"time {first},pv", f"time {second},load")]
    assert series(tmp_path, *texts)[:24] == list(range(24))


def test_a_system_s_networks_may_share_a_clock(tmp_path):
    profiles = []
    for title in ("time (UTC)", "time", "time (UTC+3)"):
        scenario = scenario_of(tmp_path, f"{title},v", "2", "v", Use.POWER, JUNE, 60, None, {})
        profiles.append(read_profiles(scenario, tmp_path))
    assert len(distinct_starts(profiles[:2])) == 1
    assert "taken to be in 'UTC'" in notes_on_shared_clock(profiles[:2])[0]
    assert len(distinct_starts(profiles)) == 3


def test_a_checked_study_carries_the_notes(tmp_path):
    scenario = scenario_of(tmp_path, "time,kWh", "2", "kWh", Use.POWER, JUNE, 30, None, {})
    (tmp_path / "scenario.toml").write_text(scenario_text(scenario))
    study = load_scenario(tmp_path / "scenario.toml", settings={"homes.0.bus": "671"})
    assert "data.csv: column 'kWh' is read in kWh, as the file says." in study.notes


def series(folder, *texts, **time):
    scenario = scenario_of(folder, "time,load", "1", "load", Use.POWER, JUNE, 60, None, time)
    sources = []
    for at, text in enumerate(texts):
        (folder / f"{at}.csv").write_text(text)
        sources.append(scenario.profiles[0].model_copy(update={"file": f"{at}.csv"}))
    scenario = scenario.model_copy(update={"profiles": sources})
    return list(read_profiles(scenario, folder).by_use["load", Use.POWER])


@pytest.mark.parametrize("spelling", ["{:02d}:00", "{}"])
@pytest.mark.parametrize("hours", [14, 24])
def test_a_market_s_hours_ending(tmp_path, spelling, hours):
    rows = [f"06/13/2024,{spelling.format(hour)},{hour}" for hour in range(1, hours + 1)]
    found = series(tmp_path, "\n".join(["Delivery Date,Hour Ending,load", *rows]))
    assert found[:hours] == list(range(1, hours + 1))


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,tz,load", "{0:%F %H:%M,%Z},{1}"), ("time (EST),load", "{0:%F %H:%M},{1}")],
)
def test_local_times_across_a_change_of_the_clocks(tmp_path, header, row):
    start_s = datetime(2024, 11, 3, tzinfo=ZoneInfo("UTC")).timestamp()
    local = ZoneInfo("America/New_York")
    rows = [
        row.replace("%F", "%Y-%m-%d").format(datetime.fromtimestamp(start_s + 3600 * at, local), at)
        for at in range(24)
    ]
    assert series(tmp_path, "\n".join([header, *rows]), zone="UTC")[:24] == list(range(24))


@pytest.mark.parametrize("spelling", ["{:02d}:00", "{}"])
def test_the_hour_ending_that_autumn_repeats(tmp_path, spelling):
    hours = enumerate([1, 2, *range(2, 25)])
    rows = [f"2024-11-03,{spelling.format(hour)},{at}" for at, hour in hours]
    text = "\n".join(["date,hour ending,load", *rows])
    assert series(tmp_path, text, zone="America/Chicago", start="00:00")[:25] == list(range(25))


def test_a_zone_that_cannot_be_converted_must_be_the_run_s(tmp_path):
    daily = "time (UTC),load\n00:00,1\n12:00,2"
    assert series(tmp_path, daily)[12] == series(tmp_path, daily, zone="UTC")[12] == 2
    with pytest.raises(InputError, match="a time zone needs a date"):
        series(tmp_path, daily, zone="Europe/Berlin")
    with pytest.raises(InputError, match=r"in 'UTC', unlike those of 1\.csv"):
        series(tmp_path, daily, "time (PST),pv\n00:00,1\n12:00,2")


def test_a_stored_study_opens_though_its_data_are_now_refused(tmp_path):
    time = {"zone": "Europe/Berlin"}
    scenario = scenario_of(tmp_path, "time (EST),v", "2", "v", Use.POWER, JUNE, 60, None, time)
    (tmp_path / "scenario.toml").write_text(scenario_text(scenario))
    assert read_checked_study(tmp_path).profiles.by_use["v", Use.POWER][12] == 2


def test_a_wide_file_takes_little_more_memory_than_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr("gridparley.tabular.columns._CELLS_IN_A_BLOCK", 2000)
    moments = (JUNE + timedelta(minutes=at) for at in range(2000))
    header = "time,load," + ",".join(f"h{at}" for at in range(200))
    text = "\n".join([header, *(f"{each},0.5" + ",0.123" * 200 for each in moments)])
    tracemalloc.start()
    try:
        assert series(tmp_path, text)[12] == 0.5
        assert tracemalloc.get_traced_memory()[1] < 5 * len(text)
    finally:
        tracemalloc.stop()
