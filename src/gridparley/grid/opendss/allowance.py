"""Limits how much a .dss script may make us read and do, with all the files that it includes."""

import re
from collections import Counter
from pathlib import Path

from gridparley.grid.opendss.syntax import MOST_MB, Place

DEEPEST_NESTING = 50
_MOST = {
    "included files": 10_000,
    "bytes": MOST_MB * 10**6,
    "bytes from files that were included before": 2 * 10**6,
    "bytes from variables": 10**7,
    "values": 3 * 10**6,
    "commands that act on the whole circuit": 1_000,
}
_MOST_REPEATS_IN_PATTERN = 4


class Allowance:
    def __init__(self) -> None:
        self._used: Counter[str] = Counter()
        self._seen: set[Path] = set()

    def spend(self, place: Place, what: str, amount: int = 1) -> None:
        self._used[what] += amount
        if self._used[what] > _MOST[what]:
            raise place.fault(
                f"the script passes the limit of {_MOST[what]:,} {what}. "
                "Cut it down to the one circuit that the study needs."
            )

    def spend_on_file(self, place: Place, path: Path) -> None:
        size, resolved = path.stat().st_size, path.resolve()
        self.spend(place, "included files")
        self.spend(place, "bytes", size)
        if resolved in self._seen:
            self.spend(place, "bytes from files that were included before", size)
        self._seen.add(resolved)


def check_pattern(place: Place, pattern: str) -> None:
    """Refuse a BatchEdit pattern that is not valid, or whose search could take for ever."""
    repeats = len(re.findall(r"[*+?{]", pattern))
    if repeats > _MOST_REPEATS_IN_PATTERN or re.search(r"\)[*+{]", pattern):
        raise place.fault(
            f"'{pattern[:40]}' repeats a group, or has over {_MOST_REPEATS_IN_PATTERN} repeats. "
            "Write a simpler pattern."
        )
    try:
        re.compile(pattern)
    except (re.error, RecursionError, OverflowError):
        raise place.fault(f"'{pattern[:40]}' is not a valid pattern. Correct it.") from None
