"""The profiles that a scenario uses, as means over its intervals, so that energy is conserved."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import InputError, Problem, bad_input, choices
from gridparley.scenario.fields import Renewable, Section, Use
from gridparley.scenario.profile_file import ProfileFile
from gridparley.scenario.profile_header import Column
from gridparley.scenario.profile_units import temperature_scale
from gridparley.scenario.profile_units import unit_factor as unit_factor
from gridparley.scenario.schema import ProfileSource
from gridparley.scenario.system import AnyScenario, System
from gridparley.scenario.thermal import Weather
from gridparley.scenario.walk import sections
from gridparley.tabular.rows import fold

MOST_SHAPE = 2.0
"""Shapes multiply a peak. One far above 1 is nearly always in kW or percent by mistake."""

MOST_KW = 1e9
MOST_PER_KWH = 1e9
MOST_KW_PER_M2 = 2.0
OUTDOOR_RANGE_C = (-70.0, 60.0)
_MOST_NOTES_ON_A_FILE = 5


@dataclass(frozen=True)
class Profiles:
    """Series from the first midnight on. After `steps` they repeat."""

    steps: int
    by_use: dict[tuple[str, Use], Floats]
    starts_at: datetime | None = None
    """When the run starts, if any file has dates."""
    notes: tuple[str, ...] = ()
    """How files were read, where that was in doubt or rests on their wording."""
    labelled_zone: str = ""
    """The zone of `starts_at`, if only the wording of a file gives it."""

    def _series(self, value: str | float, use: Use) -> Floats:
        return self.by_use[value, use] if isinstance(value, str) else np.full(self.steps, value)

    def shape(self, name: str | None) -> Floats:
        return self._series(name or 1.0, Use.SHAPE)

    def price(self, value: str | float | None) -> Floats:
        return self._series(value or 0.0, Use.PRICE)

    def weather(self, weather: Weather) -> tuple[Floats, Floats]:
        """The outdoor temperature in degrees Celsius, and the irradiance in kW per square metre."""
        return self._series(weather.outdoor_c, Use.TEMPERATURE), self._series(
            weather.irradiance_kw_per_m2, Use.IRRADIANCE
        )

    def power_kw(self, device: Renewable | None) -> Floats:
        if device and device.peak_kw is not None:
            return device.peak_kw * self.shape(device.profile)
        return self._series((device and device.profile) or 0.0, Use.POWER)


def _uses(scenario: AnyScenario) -> Iterator[tuple[str, object, Use]]:
    for place, section in sections(scenario):
        if isinstance(section, Renewable):
            yield (
                f"{place}.profile",
                section.profile,
                Use.POWER if section.peak_kw is None else Use.SHAPE,
            )
        for key, use in _marked_keys(type(section)):
            yield f"{place}.{key}".lstrip("."), getattr(section, key), use


@cache
def _marked_keys(kind: type[Section]) -> list[tuple[str, Use]]:
    return [
        (key, mark)
        for key, field in kind.model_fields.items()
        # An optional key keeps its marks inside the union.
        for mark in (
            *field.metadata,
            *(m for each in get_args(field.annotation) for m in get_args(each)),
        )
        if isinstance(mark, Use)
    ]


def read_profiles(scenario: AnyScenario, folder: Path, heeds_labels: bool = True) -> Profiles:
    """A fault in a file names that file; a fault in how the scenario uses it has no source."""
    reader = _Reader(scenario, folder, heeds_labels)
    by_use: dict[tuple[str, Use], Floats] = {}
    problems: dict[Problem, None] = {}
    for place, name, use in _uses(scenario):
        if isinstance(name, str) and (name, use) not in by_use:
            try:
                by_use[name, use] = reader.series(name, use)
            except InputError as error:
                problems |= dict.fromkeys(error.problems)
            except ValueError as error:
                problems[Problem("", place, str(error))] = None
    if problems:
        raise InputError(*problems)
    return Profiles(
        reader.steps, by_use, reader.starts_at, notes_on(reader.files), reader.labelled_zone
    )


def distinct_starts(networks: list[Profiles]) -> set[datetime]:
    """Times without a zone are taken to be on the one clock that other networks' files name."""
    starts = {each.starts_at for each in networks if each.starts_at}
    zoned = [each for each in networks if each.starts_at and each.starts_at.tzinfo]
    if all(each.labelled_zone for each in zoned) and len({each.starts_at for each in zoned}) == 1:
        return {start.replace(tzinfo=None) for start in starts}
    return starts


def notes_on_shared_clock(networks: list[Profiles]) -> list[str]:
    zones = [each.labelled_zone for each in networks if each.labelled_zone]
    if zones and any(each.starts_at and not each.starts_at.tzinfo for each in networks):
        said = f"Times without a zone are taken to be in '{zones[0]}', as another network's are"
        return [f"{said}. If they are not, set time.zone."]
    return []


def notes_on(files: list[ProfileFile]) -> tuple[str, ...]:
    """A wide file may have a note for each of its columns."""
    notes = []
    for file in files:
        notes += file.notes[:_MOST_NOTES_ON_A_FILE]
        if (more := len(file.notes) - _MOST_NOTES_ON_A_FILE) > 0:
            notes.append(f"{file.path.name}: {more:,} more of its columns have such notes.")
    return tuple(notes)


def open_files(
    sources: list[ProfileSource], folder: Path, zone: tzinfo | None, heeds_labels: bool = True
) -> list[ProfileFile]:
    """Without a `zone`, files that may share one clock are taken to, unless all state theirs."""
    files = [ProfileFile(each, folder, zone, heeds_labels) for each in sources]
    if zone or all(file.timeline.zone_known and not file.zone_is_loose for file in files):
        return files
    stated = [(file, file.stated_zone) for file in files if file.stated_zone]
    for (file, own), (other, its) in combinations(stated, 2):
        if its.clock and not own.may_be(its.clock):
            fault = f"its times are in '{own.text}', unlike those of {other.path.name}"
            remedy = "Set time.zone, and give both files dates and a `zone`."
            raise bad_input(file.path, "", f"{fault}. {remedy}")
    if all(file.timeline.zone_known for file in files):
        return files
    return [
        ProfileFile(source, folder, None, converts=False)
        if file.stated_zone and not file.zone_is_loose
        else file
        for source, file in zip(sources, files, strict=True)
    ]


class _Reader:
    def __init__(self, scenario: AnyScenario, folder: Path, heeds_labels: bool) -> None:
        self._time = time = scenario.time
        zone = ZoneInfo(time.zone) if time.zone else None
        self.files = open_files(scenario.profiles, folder, zone, heeds_labels)
        self._by_title, self._by_name = defaultdict(list), defaultdict(list)
        for file in self.files:
            for column in file.columns:
                self._by_title[fold(column.title)].append((file, column))
                self._by_name[fold(column.name)].append((file, column))
        self.steps, self._midnight_s = time.steps_per_day, 0.0
        self.starts_at: datetime | None = None
        self.labelled_zone = ""
        if dated := [file for file in self.files if file.timeline.clock]:
            if time.date or len(dated) > 1:
                require_certain_dates(dated)
            if vague := [file for file in dated if not file.timeline.zone_known]:
                _require_no_known_zone(vague[0], dated)
            timeline = dated[0].timeline
            first_s = timeline.start_s + timeline.step_s * dated[0].ends_by_label
            first = datetime.fromtimestamp(first_s, zone or timeline.clock)
            day = date.fromisoformat(time.date) if time.date else first.date()
            wall = datetime.combine(day, datetime.strptime(time.start, "%H:%M").time())
            start = wall.replace(tzinfo=zone or timeline.clock_at(wall))
            self.starts_at = start if timeline.zone_known else wall
            if timeline.zone_known and not zone and (stated := dated[0].stated_zone):
                self.labelled_zone = stated.text
            # Counted back from the start, which keeps its wall-clock time when the clocks change.
            self._midnight_s = start.timestamp() - time.step(0) * time.interval_minutes * 60
            days_ahead = 2 if isinstance(scenario, System) else 2 + scenario.look_ahead_hours // 24
            self.steps *= time.step(time.intervals) // time.steps_per_day + days_ahead

    def series(self, name: str, use: Use) -> Floats:
        file, column = self._find(name)
        column = file.with_unit(column, use)
        if use == Use.TEMPERATURE:
            return self._resample(file, _celsius(column, file.values(column)))
        values = file.values(column) * unit_factor(column, use, file.timeline.step_s)
        if use == Use.IRRADIANCE and values.max() > MOST_KW_PER_M2:
            remedy = "If it is in W/m2, say so in its title, as in 'sun (W/m2)'."
            raise ValueError(f"profile '{name}' reaches {values.max():g} kW/m2. {remedy}")
        if values.min() < 0:
            raise ValueError(
                f"profile '{name}' goes down to {values.min():g}. Use values of zero or more."
            )
        if use == Use.SHAPE and values.max() > MOST_SHAPE:
            remedy = f"Give it from 0 to {MOST_SHAPE:g}; or, if it is in kW, leave peak_kw out."
            raise ValueError(f"profile '{name}' reaches {values.max():g}, but is {use}. {remedy}")
        if values.max() > (MOST_KW if use == Use.POWER else MOST_PER_KWH):
            remedy = "Check its unit, and look for a number that stands for a missing value."
            raise ValueError(f"profile '{name}' reaches {values.max():g}, beyond reason. {remedy}")
        return self._resample(file, values)

    def _find(self, name: str) -> tuple[ProfileFile, Column]:
        found = self._by_title.get(fold(name)) or self._by_name.get(fold(name))
        if not found:
            where = (
                ", ".join(file.path.name for file in self.files)
                or "any file, as `profiles` is not set"
            )
            valid = choices(name, (column.name for file in self.files for column in file.columns))
            raise ValueError(f"no profile '{name}' in {where}. {valid}")
        if len(found) > 1:
            places = " and ".join(
                f"{file.path.name}, column {column.position + 1}" for file, column in found
            )
            raise ValueError(f"profile '{name}' is in {places}. Give each its own name.")
        return found[0]

    def _resample(self, file: ProfileFile, values: Floats) -> Floats:
        time, timeline = self._time, file.timeline
        interval_s, per_day = time.interval_minutes * 60, time.steps_per_day
        offset_s = self._midnight_s - timeline.start_s if timeline.clock else 0.0
        edges = (offset_s + interval_s * np.arange(self.steps + 1)) / timeline.step_s
        totals = np.interp(
            edges, np.arange(len(values) + 1), np.append(0, values.cumsum()), np.nan, np.nan
        )
        # Rounding takes out the noise of the running sum, so that equal prices stay equal.
        means = (np.diff(totals) / np.diff(edges)).round(
            10 - int(np.log10(1 + np.abs(values).max()))
        )
        first, end = time.step(0), time.step(time.intervals)
        if timeline.clock and np.isnan(means[first:end]).any():
            raise self._too_short(file)
        # Past the data, which only the look-ahead reaches, the last day repeats.
        known = np.flatnonzero(~np.isnan(means))
        for step in range(known[-1] + 1, self.steps):
            means[step] = means[step - per_day if step - per_day >= known[0] else step - 1]
        means[: known[0]] = means[known[0]]
        return means

    def _too_short(self, file: ProfileFile) -> InputError:
        time, timeline = self._time, file.timeline
        start_s, end_s = (
            self._midnight_s + time.step(interval) * time.interval_minutes * 60
            for interval in (0, time.intervals)
        )
        start, end = (
            f"{datetime.fromtimestamp(s, timeline.clock):%Y-%m-%d %H:%M}" for s in (start_s, end_s)
        )
        row, edge = (file.first, "start") if start_s < timeline.start_s else (file.last, "end")
        fault = f"the data {edge} with '{row.text}', but the run needs {start} to {end}"
        remedy = (
            "Add rows, or change time.date, time.start or time.intervals; "
            'if times mark the end of a step, set stamps = "end".'
        )
        return bad_input(file.path, f"row {row.row}", f"{fault}. {remedy}")


def require_certain_dates(files: list[ProfileFile]) -> None:
    for file in files:
        if file.timeline.other_date:
            fault = f"'{file.first.text}' could be day first or month first"
            remedy = 'Set date_order to "day-first" or "month-first".'
            raise bad_input(file.path, f"row {file.first.row}", f"{fault}. {remedy}")


def _require_no_known_zone(vague: ProfileFile, files: list[ProfileFile]) -> None:
    if known := next((file for file in files if file.timeline.zone_known), None):
        fault = f"'{vague.first.text}' has no time zone, but the times of {known.path.name} do"
        raise bad_input(vague.path, f"row {vague.first.row}", f"{fault}. Set time.zone.")


def _celsius(column: Column, values: Floats) -> Floats:
    scale = temperature_scale(column)
    values = {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[scale]
    if values.min() < OUTDOOR_RANGE_C[0] or values.max() > OUTDOOR_RANGE_C[1]:
        remedy = "If it is in Fahrenheit or kelvin, say so in its title, as in 'outdoor (F)'."
        raise ValueError(
            f"profile '{column.name}' runs from {values.min():g} to {values.max():g} C. {remedy}"
        )
    return values
