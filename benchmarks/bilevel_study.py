"""The tables of docs/bilevel.md: the paper's case at full size, without a feeder.

With `--exact`, the exact model also runs at each retail rate, for some minutes in all.
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from bilevel_cases import SIX_BUSES, paper_day, six_bus_units, solved

RETAIL_RATES = (47, 50, 55, 60, 65)
COLUMNS = (
    *("case", "status", "profit", "bound", "flat profit", "worst profit", "payoff", "flat payoff"),
    *("MWh", "flat MWh", "shed", "flat shed", "spilled", "flat spilled", "CPU s"),
)


def show(case, day, buses=None, **options):
    began = time.process_time()
    found = solved(day, buses, **options)
    both = (found.plan, found.flat)
    figures = [found.plan.profit, found.bound, found.flat.profit, found.worst.profit]
    figures += [plan.payoffs.sum() for plan in both]
    for name in ("load_kw", "shed_kw", "spilled_kw"):
        figures += [getattr(plan, name).sum() / 1e3 for plan in both]
    figures.append(time.process_time() - began)
    print(case, found.status, *(f"{each:.1f}" for each in figures), sep=" | ", flush=True)


def main():
    print(*COLUMNS, sep=" | ")
    for retail in RETAIL_RATES:
        show(f"retail {retail}", paper_day(retail))
    show("a price for each aggregator", paper_day(), prices="per-aggregator")
    for renewables in (1, 0, 3):
        show(f"20 MW, renewables x{renewables}", paper_day(grid_mw=20, renewables=renewables))
    for need in (0.8, 1.0):
        show(f"need {need:.0%}", paper_day(need=need))
    show("six buses", paper_day(**six_bus_units()), SIX_BUSES)
    show("six buses, quick generators", paper_day(**six_bus_units(is_slow=False)), SIX_BUSES)
    for count in range(4, 8):
        show(f"{count} aggregators", paper_day(grid_mw=500, aggregators=count))
    if "--exact" in sys.argv:
        for retail in RETAIL_RATES:
            show(f"exact, retail {retail}", paper_day(retail), solver="exact", time_limit_s=300.0)


if __name__ == "__main__":
    main()
