"""A whole simulated day, start-up and report included, against bare `runpp` calls."""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import measure

REPEATS = 3
MOST_TIME_RATIO = 0.5
MOST_PROCESS_MB = 500


def main() -> int:
    ours, bare = [], []
    baseline = [sys.executable, str(Path(__file__).with_name("bare_runpp.py")), "288"]
    # The two alternate, so that a machine whose speed drifts treats them alike.
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as out:
            ours.append(
                measure([sys.executable, "-m", "gridparley", "run", "ieee13-game", "--out", out])
            )
            bare.append(measure([*baseline, *map(str, Path(out, "networks").iterdir())]))
        print(f"gridparley {ours[-1].wall_s:.1f} s, bare runpp {bare[-1].wall_s:.1f} s")
    ratio = statistics.median(a.wall_s / b.wall_s for a, b in zip(ours, bare, strict=True))
    memory_mb = max(each.largest_process_mb for each in ours)
    print(f"time ratio {ratio:.2f} (target {MOST_TIME_RATIO} or less)")
    print(f"largest process {memory_mb:.0f} MB (target under {MOST_PROCESS_MB})")
    return 0 if ratio <= MOST_TIME_RATIO and memory_mb < MOST_PROCESS_MB else 1


if __name__ == "__main__":
    sys.exit(main())
