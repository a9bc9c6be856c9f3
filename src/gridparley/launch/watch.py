"""Watches a federation until it is done, and finds out who is at fault when it is not."""

import time
from collections.abc import Callable

from gridparley.launch.board import LEADER, Activity, Beat, Board, Failure, process_state

_POLL_S = 0.05
# Importing the libraries and loading a large network may take longer than any one round.
_LEAST_START_UP_S = 120.0

Exit = Callable[[str], str | None]
"""How a federate ended, or None while it runs or if that is not known."""


def watch(
    board: Board,
    names: tuple[str, ...],
    timeout_s: float,
    exit_of: Exit,
    on_progress: Callable[[int], None],
) -> Failure | None:
    last: dict[str, Beat | None] = {}
    quiet_s = 0.0
    while True:
        ended = {name: _ending(board, name, exit_of) for name in names}
        # Read after the endings, so that a federate which has finished is not taken for dead.
        beats, failures = {name: board.beat(name) for name in names}, board.failures()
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
        allowed_s = timeout_s if interval is not None else max(timeout_s, _LEAST_START_UP_S)
        if firsthand := [failure for failure in failures if not failure.secondhand]:
            return firsthand[0]
        reporters = {failure.federate for failure in failures}
        for name in busy:
            if (ending := ended[name]) and name not in reporters:
                return Failure(name, interval, ending)
        if failures or quiet_s >= allowed_s:
            return _blame(busy, interval, failures, allowed_s)
        last = beats
        time.sleep(_POLL_S)


def _ending(board: Board, name: str, exit_of: Exit) -> str | None:
    beat = board.beat(name)
    gone = beat is not None and process_state(beat.pid) == "gone"
    return exit_of(name) or (
        "its process ended without a word; it was killed or crashed" if gone else None
    )


def _blame(
    busy: dict[str, Beat | None], interval: int | None, failures: list[Failure], allowed_s: float
) -> Failure:
    for name, beat in busy.items():
        if beat and process_state(beat.pid) == "frozen":
            return Failure(name, interval, "it hung: its process is stopped and does not answer")
    if failures:
        return failures[0]
    stuck = [name for name, beat in busy.items() if not beat or beat.activity != Activity.WAITING]
    cause = f"it hung, with no progress for {allowed_s:g} s (federation.timeout_s)"
    if not stuck:
        return Failure("an outside federate or the broker", interval, f"{cause}, or never joined")
    return Failure(stuck[0], interval, cause)
