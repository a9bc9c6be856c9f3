"""How time and memory grow with homes, feeders and days; and the day of `ieee30-large`."""

import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w
from measure import Measurement, compile_sources, judge, measure, run_command

import gridparley

CONFIGS = Path(__file__).parents[1] / "cosim_configs"
MOST_GROWTH, MOST_MEMORY_GROWTH = 12, 1.25
MOST_LARGE_S, MOST_LARGE_MB, MOST_ROUNDS = 600, 4000, 4


def run(label: str, scenario: str, change=None, **options: object) -> tuple[Measurement, float]:
    """Also gives the median rounds of the intervals that began with a broken limit."""
    with tempfile.TemporaryDirectory() as scratch:
        path = shutil.copytree(CONFIGS / scenario, Path(scratch, "in")) / "scenario.toml"
        if change:
            table = tomllib.loads(path.read_text(encoding="utf-8"))
            path.write_text(tomli_w.dumps(change(table)), encoding="utf-8")
        found = measure(run_command(path, f"{scratch}/out", **options))
        intervals = gridparley.load_results(f"{scratch}/out").intervals
    rounds = intervals.rounds[intervals.violations_first > 0]
    print(
        f"{label}: {found.wall_s:.1f} s, {found.all_processes_mb:.0f} MB; "
        f"{len(rounds)} congested intervals, median {rounds.median():g} rounds",
        flush=True,
    )
    return found, rounds.median()


def single_homes(per_thousand: float):
    """The main scenario with as many single homes, sized so that the feeder carries the same."""

    def change(table: dict) -> dict:
        for home in table["homes"]:
            home |= {"count": round(home["count"] * per_thousand), "spread": 0.3}
            for device in filter(lambda each: isinstance(each, dict), home.values()):
                for key in device:
                    if key.endswith(("_kw", "_kwh")) and "_per_" not in key:
                        device[key] /= per_thousand
        return table

    return change


def growth() -> list[bool]:
    met = []
    few, many = (
        run(f"{n:,} single homes", "ieee13-game", single_homes(n / 1000))[0] for n in (100, 1000)
    )
    met.append(judge("time for 10 times the homes", many.wall_s / few.wall_s, most=MOST_GROWTH))
    (short, rounds), (long, _) = (
        run(f"{n} days", "ieee13-game", intervals=288 * n) for n in (3, 30)
    )
    met.append(judge("time for 10 times the days", long.wall_s / short.wall_s, most=MOST_GROWTH))
    met.append(
        judge(
            "memory for 10 times the days",
            long.all_processes_mb / short.all_processes_mb,
            most=MOST_MEMORY_GROWTH,
        )
    )
    return [*met, judge("median rounds when congested", rounds, most=MOST_ROUNDS)]


def large() -> list[bool]:
    few, _ = run(
        "10 feeders", "ieee30-large", lambda table: table | {"feeders": table["feeders"][::10]}
    )
    many, rounds = run("ieee30-large", "ieee30-large")
    return [
        judge("time for 10 times the feeders", many.wall_s / few.wall_s, most=MOST_GROWTH),
        judge("seconds", many.wall_s, most=MOST_LARGE_S),
        judge("MB in all", many.all_processes_mb, most=MOST_LARGE_MB),
        judge("median rounds when congested", rounds, most=MOST_ROUNDS),
    ]


if __name__ == "__main__":
    compile_sources()
    parts = {"growth": growth, "large": large}
    outcomes = [met for name in sys.argv[1:] or parts for met in parts[name]()]
    sys.exit(0 if all(outcomes) else 1)
