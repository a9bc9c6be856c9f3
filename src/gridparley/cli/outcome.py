"""How a command ends: its last words and its exit code."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from gridparley.errors import ExitCode, InputError, RunError


@contextmanager
def exit_codes() -> Iterator[None]:
    """Turns the errors that a user can meet into a message and an exit code."""

    def interrupt(number: int, frame: object) -> NoReturn:
        # A second Ctrl-C must not cut the clean-up short.
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_IGN)
        raise KeyboardInterrupt

    previous = {each: signal.signal(each, interrupt) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except InputError as error:
        _end(ExitCode.BAD_INPUT, *(f"error: {problem}" for problem in error.problems))
    except BrokenPipeError:
        # The reader has left, as `head` does.
        raise
    except (RunError, OSError) as error:
        _end(ExitCode.FAILED, f"error: {error}")
    except KeyboardInterrupt as error:
        _end(ExitCode.FAILED, *getattr(error, "__notes__", ["Interrupted."]))
    finally:
        for each, handler in previous.items():
            signal.signal(each, handler)


def _end(code: ExitCode, *lines: str) -> NoReturn:
    print(*lines, sep="\n", file=sys.stderr, flush=True)
    raise SystemExit(code)


def finish(summary: dict[str, Any], results: Path) -> NoReturn:
    from gridparley.results.names import REPORT
    from gridparley.results.verdict import all_converged, verdict

    shown = results.relative_to(Path.cwd()) if results.is_relative_to(Path.cwd()) else results
    homes = f"{summary['homes']:,} homes, " if summary["homes"] else ""
    print(f"{summary['scenario']}: {homes}mechanism {summary['mechanism']}")
    print(*(f"  {line}" for line in verdict(summary)), sep="\n")
    print(f"Results: {shown}\nReport:  {shown / REPORT}", flush=True)
    raise SystemExit(ExitCode.OK if all_converged(summary) else ExitCode.NOT_CONVERGED)
