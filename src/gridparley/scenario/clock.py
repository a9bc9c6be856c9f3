"""Times of day."""

import re
from functools import lru_cache

import numpy as np

from gridparley.arrays import Bools

MINUTES_PER_DAY = 1440


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> int:
    """Minutes after midnight of `HH:MM`."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text.strip())
    if not match:
        raise ValueError(f"'{text}' is not a time of day; write HH:MM, from 00:00 to 23:59")
    return int(match[1]) * 60 + int(match[2])


def format_clock(minutes: int) -> str:
    return f"{minutes % MINUTES_PER_DAY // 60:02d}:{minutes % 60:02d}"


def daily_window(opens: str, closes: str, interval_minutes: int) -> Bools:
    """Which intervals of a day lie wholly inside a window, which may span midnight."""
    starts = np.arange(0, MINUTES_PER_DAY, interval_minutes)
    length = (parse_clock(closes) - parse_clock(opens)) % MINUTES_PER_DAY
    return (starts - parse_clock(opens)) % MINUTES_PER_DAY + interval_minutes <= length
