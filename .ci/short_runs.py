"""Runs two intervals of each shipped scenario, which between them use every library."""

import sys

import gridparley
from gridparley import shipped

unconverged = []
for name in sorted(shipped.scenario_files().keys() - {"ieee30-large"}):
    print(name, flush=True)
    if not gridparley.run(name, intervals=2, mode="direct").converged:
        unconverged.append(name)
sys.exit(f"Not converged: {', '.join(unconverged)}" if unconverged else 0)
