"""A small scenario, and a mechanism that misbehaves on demand, for sweeps and comparisons."""

import csv
import os
import signal
import time
from pathlib import Path

from gridparley.markets.tariff import TariffMechanism
from gridparley.scenario.fields import Section

MOODY = "study_cases:Moody"
HOMES = [
    {"name": "flats", "bus": "671", "count": 100, "load": {"peak_kw": 2.0}, "forecast_error": 0.2},
    {"name": "farms", "bus": "675", "count": 20, "pv": {"peak_kw": 4.0}},
]


class Moody(TariffMechanism):
    """The tariff, unless its mood says otherwise."""

    class Options(Section):
        mood: str = "fine"
        sign: str = ""

    def clear(self, book, grid):
        mood, sign = self.options.mood, Path(self.options.sign)
        if mood == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        # It hangs only the first time, and leaves word of which process it is.
        if mood == "hangs" and not sign.exists():
            sign.with_suffix(".new").write_text(str(os.getpid()))
            sign.with_suffix(".new").rename(sign)
            time.sleep(600)
        return super().clear(book, grid)


class Broken(TariffMechanism):
    def clear(self, book, grid):
        raise RuntimeError("out of order")


def rows_of(path, **wanted):
    with path.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]
