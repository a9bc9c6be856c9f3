"""A week of `ieee13-game` as a whole command, against mosaik with one power flow an interval."""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import compile_sources, judge, measure, run_command

REPEATS, INTERVALS, LEAST_RATIO = 3, 7 * 288, 5
MODES = ("process", "direct")

if __name__ == "__main__":
    compile_sources()
    peer = [sys.executable, str(Path(__file__).with_name("mosaik_week.py"))]
    ratios = {mode: [] for mode in MODES}
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else REPEATS):
        with tempfile.TemporaryDirectory() as out:
            ours_s = {
                mode: measure(
                    run_command("ieee13-game", f"{out}/{mode}", intervals=INTERVALS, mode=mode)
                ).wall_s
                for mode in MODES
            }
            peer_s = measure([*peer, f"{out}/direct", f"{out}/voltages.csv"]).wall_s
        print(
            f"mosaik {peer_s:.1f} s",
            *(f"{mode} {ours_s[mode]:.1f} s" for mode in MODES),
            sep=", ",
            flush=True,
        )
        for mode in MODES:
            ratios[mode].append(peer_s / ours_s[mode])
    met = [
        judge(f"times faster, --mode {mode}", statistics.median(ratios[mode]), least=LEAST_RATIO)
        for mode in MODES
    ]
    sys.exit(0 if all(met) else 1)
