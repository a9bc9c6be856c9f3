"""A user's own price history, as [day, hour]."""

from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import bad_input, choices
from gridparley.markets.customer_auction.estimate import days_needed
from gridparley.markets.customer_auction.synthetic import weighted_by_load
from gridparley.scenario.customer_auction import CustomerAuction, HistorySource
from gridparley.scenario.fields import Use
from gridparley.scenario.profile_file import ProfileFile
from gridparley.scenario.profiles import notes_on, require_certain_dates, unit_factor
from gridparley.scenario.schema import Time
from gridparley.tabular.rows import fold

HOURS = 24


def read_history(
    rules: CustomerAuction,
    time: Time,
    folder: Path,
    lead_days: int = 0,
    notes: list[str] | None = None,
) -> Floats:
    """The days that the agents look back on, up to `lead_days` before `time.date`.

    Without a date, up to the last whole day that all files have. `notes` gains their notes.
    """
    zone = ZoneInfo(time.zone) if time.zone else None
    files = [_History(source, folder, zone) for source in rules.history]
    if time.date or len(files) > 1:
        require_certain_dates([each.file for each in files])
    end = min(each.end for each in files)
    if time.date:
        end = date.fromisoformat(time.date) - timedelta(lead_days)
    start = end - timedelta(days_needed(rules))
    prices = np.array([each.prices(start, end) for each in files])
    if len(files) == 1:
        history = np.asarray(prices[0])
    else:
        history = weighted_by_load(prices, np.array([each.loads(start, end) for each in files]))
    if notes is not None:
        notes += notes_on([each.file for each in files])
    return history


class _History:
    def __init__(self, source: HistorySource, folder: Path, zone: ZoneInfo | None) -> None:
        self._source, self.file = source, ProfileFile(source, folder, zone)
        timeline, place = self.file.timeline, f"row {self.file.first.row}"
        if timeline.clock is None:
            remedy = "Give a date on every row, as in 2024-06-21 13:00."
            raise bad_input(self.file.path, place, f"a history needs dates. {remedy}")
        if 3600 % timeline.step_s or timeline.start_s % min(timeline.step_s, 900):
            fault = f"starts with '{self.file.first.text}' and has steps of {timeline.step_s:g} s"
            remedy = "Give a row for every hour, or for equal parts of it."
            raise bad_input(self.file.path, place, f"{fault}. {remedy}")
        walls = [
            self._wall(timeline.start_s + timeline.step_s * row, zone)
            for row in range(len(timeline.rows) + 1)
        ]
        self._hours = np.array([wall.toordinal() * HOURS + wall.hour for wall in walls[:-1]])
        self.start = (walls[0] - timedelta(seconds=1)).date() + timedelta(1)
        self.end = walls[-1].date()
        """The day after the last whole one."""

    def _wall(self, seconds: float, zone: ZoneInfo | None) -> datetime:
        """The time on the run's clock, or else on the file's own."""
        timeline = self.file.timeline
        clock = zone or timeline.clock
        for since, offset in () if zone else timeline.offsets:
            if since.replace(tzinfo=offset).timestamp() <= seconds:
                clock = offset
        return datetime.fromtimestamp(seconds, clock)

    def prices(self, start: date, end: date) -> Floats:
        return self._read("price_column", Use.PRICE, start, end)

    def loads(self, start: date, end: date) -> Floats:
        return self._read("load_column", Use.POWER, start, end)

    def _read(self, key: str, use: Use, start: date, end: date) -> Floats:
        file, name = self.file, getattr(self._source, key)
        found = [each for each in file.columns if fold(each.title) == fold(name)]
        found = found or [each for each in file.columns if fold(each.name) == fold(name)]
        if len(found) != 1:
            valid = choices(name, (each.title for each in file.columns))
            fault = f"has {len(found) or 'no'} columns '{name}'. Name one with `{key}`."
            raise bad_input(file.path, "", f"{fault} {valid}")
        column, place = file.with_unit(found[0], use), f"column '{found[0].title}'"
        values = file.values(column)
        if column.unit:
            try:
                # The profiles' units are kW and a price per kWh.
                factor = unit_factor(column, use, file.timeline.step_s)
            except ValueError as error:
                raise bad_input(file.path, place, str(error)) from None
            values *= factor * (1e3 if use == Use.PRICE else 1e-3)
        if use == Use.POWER and values.min() < 0:
            raise bad_input(file.path, place, "has a negative load. Use loads of zero or more.")
        return self._by_hour(values, start, end)

    def _by_hour(self, values: Floats, start: date, end: date) -> Floats:
        if start < self.start or end > self.end:
            last, needed = self.end - timedelta(1), end - timedelta(1)
            fault = f"its whole days run from {self.start} to {last}, but {start} to {needed}"
            remedy = "Add rows, change time.date, or lower season_years and recent_days."
            raise bad_input(self.file.path, "", f"{fault} are needed. {remedy}")
        # When the clocks change, a doubled hour is averaged and a skipped one interpolated.
        hours, of_row = np.unique(self._hours, return_inverse=True)
        means = np.bincount(of_row, values) / np.bincount(of_row)
        wanted = np.arange(start.toordinal() * HOURS, end.toordinal() * HOURS)
        return np.interp(wanted, hours, means).reshape(-1, HOURS)
