"""The times of a profile file's rows, checked to be in equal steps without gaps."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import InputError, bad_input
from gridparley.tabular.stamps import Stamp

DAY_S = 86_400


@dataclass(frozen=True, slots=True)
class Timed:
    row: int
    text: str
    stamp: Stamp


@dataclass(frozen=True)
class Timeline:
    start_s: float
    """When the first value begins: seconds since 1970, or since midnight for a daily profile."""
    step_s: float
    rows: list[int]
    """Positions of the rows that count, earliest first."""
    clock: tzinfo | None
    """The file's own clock. None for a daily profile, which repeats."""
    offsets: tuple[tuple[datetime, tzinfo], ...] = ()
    """Where its stamps carry offsets: the wall-clock time from which each one holds."""
    zone_known: bool = True
    other_date: date | None = None
    """Its first date if day and month are swapped, where that reads just as well."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * len(self.rows)

    def clock_at(self, wall: datetime) -> tzinfo | None:
        return next((clock for since, clock in reversed(self.offsets) if since <= wall), self.clock)


def daily_timeline(path: Path, timed: list[Timed], stamps_end: bool) -> Timeline:
    seconds = np.array([each.stamp.seconds for each in timed])
    if seconds[0] > seconds[1] and seconds[-2] > seconds[-1]:
        rows = list(reversed(range(len(timed))))
    else:
        rows = list(range(len(timed)))
        seconds[-1] += DAY_S * (seconds[-1] == 0)
    step_s = _equal_step_s(path, [timed[at] for at in rows], seconds[rows], "")
    first_s, last_s = seconds[rows[0]], seconds[rows[-1]]
    if first_s == 0 and last_s == DAY_S:
        rows = rows[1:] if stamps_end else rows[:-1]
    elif (first_s, last_s) != (step_s, DAY_S) and (
        stamps_end or (first_s, last_s + step_s) != (0, DAY_S)
    ):
        fault = f"the rows run from {timed[rows[0]].text} to {timed[rows[-1]].text}"
        remedy = "Times without dates must cover one whole day; add the missing rows, or dates."
        raise bad_input(path, f"row {timed[rows[-1]].row}", f"{fault}. {remedy}")
    return Timeline(0.0, step_s, rows, None)


def dated_timeline(
    path: Path, timed: list[Timed], stamps_end: bool, order: str | None, zone: tzinfo | None
) -> Timeline:
    """With no `order`, the one in which the dates make an unbroken series."""
    orders = [order.replace("-", "_")] if order else ["day_first", "month_first"]
    if all(each.stamp.day_first == each.stamp.month_first for each in timed):
        orders = orders[:1]
    readings, faults = [], []
    for each in orders:
        try:
            readings.append(_read_dated(path, timed, stamps_end, each, zone))
        except InputError as error:
            faults.append(error)
    if not readings:
        # The order that got further is the likelier one.
        raise max(faults, key=lambda error: int(error.problems[0].place.split()[1]))
    first, last = readings[0], readings[-1]
    if first.step_s != last.step_s:
        message = f"'{timed[0].text}' could be day or month first. Say which with `date_order`."
        raise bad_input(path, f"row {timed[0].row}", message)
    other = (
        datetime.fromtimestamp(last.start_s, last.clock).date()
        if first.start_s != last.start_s
        else None
    )
    return replace(first, other_date=other)


def _read_dated(
    path: Path, timed: list[Timed], stamps_end: bool, order: str, zone: tzinfo | None
) -> Timeline:
    walls = []
    for each in timed:
        day = getattr(each.stamp, order)
        if day is None or (each.stamp.offset_s is None) != (timed[0].stamp.offset_s is None):
            message = f"'{each.text}' is not spelt like the rows above. Spell all times alike."
            raise bad_input(path, f"row {each.row}", message)
        walls.append(datetime(day.year, day.month, day.day) + timedelta(seconds=each.stamp.seconds))
    rows = list(range(len(timed)))[:: -1 if walls[0] > walls[-1] else 1]

    instants: list[float] = []
    offsets: list[tuple[datetime, tzinfo]] = []
    for at in rows:
        offset_s = timed[at].stamp.offset_s
        clock = (zone or UTC) if offset_s is None else timezone(timedelta(seconds=offset_s))
        if offset_s is not None and (not offsets or offsets[-1][1] != clock):
            offsets.append((walls[at], clock))
        instant = walls[at].replace(tzinfo=clock).timestamp()
        if instants and instant <= instants[-1]:
            # The hour that autumn repeats.
            instant = walls[at].replace(tzinfo=clock, fold=1).timestamp()
        instants.append(instant)
    offset_s = timed[rows[0]].stamp.offset_s
    hint = (
        " If the clocks changed there, set time.zone." if zone is None and offset_s is None else ""
    )
    step_s = _equal_step_s(path, [timed[at] for at in rows], np.array(instants), hint)
    clock = (zone or UTC) if offset_s is None else timezone(timedelta(seconds=offset_s))
    return Timeline(
        instants[0] - step_s * stamps_end, step_s, rows, clock, tuple(offsets), zone_known=not hint
    )


def _equal_step_s(path: Path, timed: list[Timed], seconds: Floats, clock_hint: str) -> float:
    steps = np.diff(seconds).round(3)
    forward, counts = np.unique(steps[steps > 0], return_counts=True)
    step_s = float(forward[counts.argmax()]) if forward.size else -1.0
    if (odd := np.flatnonzero(steps != step_s)).size:
        before, row, jump_s = timed[odd[0]], timed[odd[0] + 1], steps[odd[0]]
        if jump_s > step_s > 0:
            fault = (
                f"there is a gap between '{before.text}' and '{row.text}'. Add the missing rows."
            )
        elif jump_s <= 0:
            fault = f"'{row.text}' does not come after '{before.text}'. Remove repeats, and sort."
        else:
            fault = f"'{row.text}' breaks the step of {step_s:g} s. Use equal steps."
        hint = clock_hint if abs(jump_s - step_s) == 3600 or jump_s == 0 else ""
        raise bad_input(path, f"row {row.row}", fault + hint)
    return step_s
