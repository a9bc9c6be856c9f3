"""Watches a federation until it is done, and finds out who is at fault when it is not."""

import time
from collections.abc import Callable
from dataclasses import replace

from gridparley.launch.board import LEADER, SUPERVISOR, Activity, Beat, Failure, process_state
from gridparley.launch.members import Members
from gridparley.launch.remote import Hosts
from gridparley.scenario.hosts import Federation

_POLL_S = 0.05
# Importing the libraries and loading a large network may take longer than any one round.
_LEAST_START_UP_S = 120.0
# HELICS may give up on a process that is silent for more ticks than the first, and has done so
# within the second.
_PAUSE_TICKS, _AFTERMATH_TICKS = 3, 10


class _Pauses:
    """Notices when this process has been stopped, or its machine has slept."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s, self._polled_at = tick_s, time.time()
        self.length_s = self._since_s = 0.0
        """Of the last pause, until the run has shown that it goes on."""

    def poll(self, has_moved: bool) -> None:
        gap_s, self._polled_at = time.time() - self._polled_at, time.time()
        self._since_s += _POLL_S
        if gap_s > _PAUSE_TICKS * self._tick_s:
            self.length_s, self._since_s = gap_s, 0.0
        elif has_moved and self._since_s > _AFTERMATH_TICKS * self._tick_s:
            self.length_s = 0.0

    def has_stalled(self, busy: dict[str, Beat | None], quiet_s: float) -> bool:
        """Whether all have waited for each other since a pause that HELICS does not forgive."""
        all_wait = all(beat and beat.activity == Activity.WAITING for beat in busy.values())
        return all_wait and min(self.length_s, quiet_s) > _AFTERMATH_TICKS * self._tick_s

    def failure(self, interval: int | None) -> Failure:
        cause = f"the run was paused for {self.length_s:.0f} s, and its federates lost touch"
        return Failure(SUPERVISOR, interval, f"{cause}. Resume it, or raise federation.tick_s")


def watch(
    members: Members,
    names: tuple[str, ...],
    hosts: Hosts,
    settings: Federation,
    on_progress: Callable[[int], None],
) -> Failure | None:
    """`names` are the federates on this host."""
    last: dict[str, Beat | None] = {}
    quiet_s = doubt_s = 0.0
    timeout_s, pauses = settings.timeout_s, _Pauses(settings.tick_s)
    while True:
        beats, failures = look(members, names)
        for report in hosts.reports():
            beats |= report.beats
            failures += report.failures
        busy = {
            name: beat for name, beat in beats.items() if not beat or beat.activity != Activity.DONE
        }
        if not busy:
            return None
        leader = beats[LEADER]
        interval = leader.interval if leader and leader.interval >= 0 else None
        on_progress(interval or 0)

        # Counting polls rather than the clock forgives a laptop that slept.
        quiet_s = quiet_s + _POLL_S if beats == last else 0.0
        pauses.poll(has_moved=beats != last and not failures)
        allowed_s = timeout_s if interval is not None else max(timeout_s, _LEAST_START_UP_S)
        if firsthand := [failure for failure in failures if not failure.secondhand]:
            return firsthand[0]
        if lost := hosts.lost(interval):
            return pauses.failure(interval) if pauses.length_s else lost
        if failures or quiet_s >= allowed_s or pauses.has_stalled(busy, quiet_s):
            # The true cause may be on another host, or on the way there.
            if doubt_s >= hosts.longest_silence_s:
                paused = pauses.failure(interval) if pauses.length_s else None
                return _blame(busy, interval, failures, allowed_s, paused)
            doubt_s += _POLL_S
        else:
            doubt_s = 0.0
        last = beats
        time.sleep(_POLL_S)


def look(members: Members, names: tuple[str, ...]) -> tuple[dict[str, Beat | None], list[Failure]]:
    """How the federates on this host are doing. Those that reported a failure come first."""
    board = members.board
    states = {name: process_state(beat.pid) for name in names if (beat := board.beat(name))}
    vanished = "its process ended without a word; it was killed or crashed"
    endings = {
        name: members.exit_of(name) or (vanished if states.get(name) == "gone" else None)
        for name in names
    }
    # Read after the endings, so that a federate which has finished is not taken for dead.
    beats, failures = {name: board.beat(name) for name in names}, board.failures()
    reporters = {failure.federate for failure in failures}
    for name, beat in beats.items():
        if name in reporters or (beat and beat.activity == Activity.DONE):
            continue
        if ending := endings[name]:
            known = beats.get(LEADER) or beat
            interval = known.interval if known and known.interval >= 0 else None
            failures.append(Failure(name, interval, ending))
        elif beat and states.get(name) == "frozen":
            beats[name] = replace(beat, activity=Activity.FROZEN)
    return beats, failures


def _blame(
    busy: dict[str, Beat | None],
    interval: int | None,
    failures: list[Failure],
    allowed_s: float,
    paused: Failure | None,
) -> Failure:
    for name, beat in busy.items():
        if beat and beat.activity == Activity.FROZEN:
            return Failure(name, interval, "it hung: its process is stopped and does not answer")
    if failures:
        return paused or failures[0]
    stuck = [name for name, beat in busy.items() if not beat or beat.activity != Activity.WAITING]
    cause = f"it hung, with no progress for {allowed_s:g} s (federation.timeout_s)"
    if not stuck:
        unseen = "an outside federate or the broker"
        return paused or Failure(unseen, interval, f"{cause}, or never joined")
    return Failure(stuck[0], interval, cause)
