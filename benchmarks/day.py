"""A whole simulated day, start-up and report included, against bare `runpp` calls."""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import compile_sources, judge, measure, run_command

REPEATS = 3
# Scenario: the most time as a share of the baseline's, then the most MB in one process and in all.
TARGETS = {"ieee13-game": (0.5, 500, 2000), "ieee30-tdt": (1.0, 2000, 2000)}


def meets_targets(scenario: str) -> bool:
    ours, bare = [], []
    baseline = [sys.executable, str(Path(__file__).with_name("bare_runpp.py")), "288"]
    # The two alternate, so that a machine whose speed drifts treats them alike.
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as out:
            ours.append(measure(run_command(scenario, out)))
            bare.append(measure([*baseline, *map(str, Path(out, "networks").iterdir())]))
        print(
            f"{scenario}: {ours[-1].wall_s:.1f} s, bare runpp {bare[-1].wall_s:.1f} s", flush=True
        )
    measured = {
        "time ratio": statistics.median(
            a.wall_s / b.wall_s for a, b in zip(ours, bare, strict=True)
        ),
        "MB in the largest process": max(each.largest_process_mb for each in ours),
        "MB in all": max(each.all_processes_mb for each in ours),
    }
    pairs = zip(measured.items(), TARGETS[scenario], strict=True)
    met = [judge(name, value, most=most) for (name, value), most in pairs]
    return all(met)


if __name__ == "__main__":
    compile_sources()
    outcomes = [meets_targets(scenario) for scenario in sys.argv[1:] or TARGETS]
    sys.exit(0 if all(outcomes) else 1)
