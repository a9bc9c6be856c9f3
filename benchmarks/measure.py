"""Times whole commands, and samples the memory of every process that they start."""

import compileall
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Measurement:
    wall_s: float
    largest_process_mb: float
    all_processes_mb: float


def measure(command: list[str]) -> Measurement:
    started = time.perf_counter()
    peak_mb: dict[int, float] = {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while True:
            with suppress(psutil.Error):
                for member in (process, *process.children(recursive=True)):
                    used_mb = member.memory_info().rss / 1e6
                    peak_mb[member.pid] = max(peak_mb.get(member.pid, 0), used_mb)
            with suppress(psutil.TimeoutExpired):
                code = process.wait(0.25)
                break
    if code != 0:
        raise SystemExit(f"{' '.join(command)} exited with {code}")
    return Measurement(time.perf_counter() - started, max(peak_mb.values()), sum(peak_mb.values()))


def run_command(scenario: object, out: object, **options: object) -> list[str]:
    flags = [f"--{name}={value}" for name, value in (options | {"out": out}).items()]
    return [sys.executable, "-m", "gridparley", "run", str(scenario), *flags]


def compile_sources() -> None:
    """An install compiles its modules, as it did the peers'. A checkout may not have."""
    for folder in ("src", "federates"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)


def judge(name: str, value: float, least: float | None = None, most: float | None = None) -> bool:
    met = value >= least if most is None else value <= most
    target = f"at least {least:g}" if most is None else f"at most {most:g}"
    print(f"  {name}: {value:.4g} (target {target}{'' if met else ', MISSED'})", flush=True)
    return met
