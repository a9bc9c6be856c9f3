"""Times whole commands, and samples the memory of every process that they start."""

import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass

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
                for member in (process, *process.children()):
                    used_mb = member.memory_info().rss / 1e6
                    peak_mb[member.pid] = max(peak_mb.get(member.pid, 0), used_mb)
            with suppress(psutil.TimeoutExpired):
                code = process.wait(0.25)
                break
    if code != 0:
        raise SystemExit(f"{' '.join(command)} exited with {code}")
    return Measurement(time.perf_counter() - started, max(peak_mb.values()), sum(peak_mb.values()))
