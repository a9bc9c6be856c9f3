"""Runs two intervals of the shipped scenarios, which between them use every library."""

import sys

import gridparley
from gridparley import shipped

SLOW = {"ieee30-dbn-bidding", "ieee30-large", "market-power-mitigation"}

unconverged = []
for name in sorted(shipped.scenario_files().keys() - SLOW):
    print(name, flush=True)
    if not gridparley.run(name, intervals=2, mode="direct").converged:
        unconverged.append(name)
sys.exit(f"Not converged: {', '.join(unconverged)}" if unconverged else 0)
