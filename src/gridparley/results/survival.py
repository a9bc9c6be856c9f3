"""What a results folder holds so that its run survives a kill, a full disk, or a second start."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.names import LOGS

CHECKPOINTS = Path("checkpoints")
LOCK = Path(".lock")
RESERVE = Path(".reserve")
NOTES = LOGS / "resume.log"

_RESERVE_BYTES = 1 << 18
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The federates of a run whose supervisor was killed leave well within this.
_LOCK_WAIT_S = 3.0


class CheckpointRejected(Exception):
    """The run must be started once more, and will then do without its checkpoints."""


class DiskFullError(OSError):
    pass


def keep_reserve(folder: Path) -> None:
    """Room to record the failure in, should the disk fill. Random bytes cannot be compressed."""
    (folder / RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))


def remove_checkpoints(folder: Path) -> None:
    """Files that the user has put among them stay."""
    for path in (folder / CHECKPOINTS).glob("*.checkpoint"):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        (folder / CHECKPOINTS).rmdir()


@contextmanager
def full_disk_explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        (folder / RESERVE).unlink(missing_ok=True)
        raise DiskFullError(
            f"{error.filename or folder} cannot be written ({error.strerror}). "
            "Make room or move the folder, then continue with --resume"
        ) from error


def add_note(folder: Path, note: str) -> None:
    if [note] != read_notes(folder)[-1:]:
        with (folder / NOTES).open("a", encoding="utf-8") as log:
            print(*note.splitlines(), file=log)


def read_notes(folder: Path) -> list[str]:
    try:
        return (folder / NOTES).read_text(encoding="utf-8", errors="replace").splitlines()
    except FileNotFoundError:
        return []


@contextmanager
def in_use(folder: Path, alone: bool = False) -> Iterator[Callable[[], None]]:
    """Marks the folder as that of a live run. The system lifts the mark if the process dies.

    With `alone`, no other may be using it, or can until the function given has been called.
    """
    with (folder / LOCK).open("a+b") as file:
        deadline = time.monotonic() + _LOCK_WAIT_S
        while not _lock(file.fileno(), alone):
            if time.monotonic() > deadline:
                raise bad_input(folder, "", "holds a run that is still going. Wait, or stop it.")
            time.sleep(0.05)

        def share() -> None:
            _lock(file.fileno(), alone=False)

        yield share


def _lock(descriptor: int, alone: bool) -> bool:
    if sys.platform != "win32":
        import fcntl

        # Some network file systems have no locks, which must not stop a run.
        with suppress(OSError):
            try:
                fcntl.flock(descriptor, fcntl.LOCK_NB | (fcntl.LOCK_EX if alone else fcntl.LOCK_SH))
            except BlockingIOError:
                return False
    return True
