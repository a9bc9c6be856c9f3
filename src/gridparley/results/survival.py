"""What a results folder holds so that its run survives a kill, a full disk, or a second start."""

import errno
import os
import re
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.contents import run_files
from gridparley.results.names import LOGS
from gridparley.results.ownership import begins_as

CHECKPOINTS = Path("checkpoints")
LOCK = Path(".lock")
RESERVE = Path(".reserve")
NOTES = LOGS / "resume.log"

_WRITER_LOCK = Path(".writer-lock")
_CHECKPOINT_START = b'{"format_version"'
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


def checkpoint_files(folder: Path) -> list[Path]:
    """Files that the user has put among them are left out."""

    def is_ours(head: bytes) -> bool:
        return _CHECKPOINT_START.startswith(head[: len(_CHECKPOINT_START)].rstrip(b"\0"))

    return [
        path
        for path in (folder / CHECKPOINTS).glob("*.checkpoint")
        if re.fullmatch("[0-9]+|draft", path.stem) and begins_as(is_ours, path)
    ]


def remove_checkpoints(folder: Path) -> None:
    for path in checkpoint_files(folder):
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
        with run_files(folder).claim(NOTES).open("a", encoding="utf-8") as log:
            print(*note.splitlines(), file=log)


def read_notes(folder: Path) -> list[str]:
    try:
        return (folder / NOTES).read_text(encoding="utf-8", errors="replace").splitlines()
    except FileNotFoundError:
        return []


@contextmanager
def in_use(folder: Path) -> Iterator[None]:
    """Keeps other runs out of the folder. The system lifts the lock if the process dies."""
    with _locked(folder, LOCK):
        # The federate that writes may outlast a supervisor that was killed.
        if (folder / _WRITER_LOCK).exists():
            with being_written(folder):
                pass
        yield


def being_written(folder: Path) -> AbstractContextManager[None]:
    """For the federate that writes the tables, while its supervisor has the folder in use."""
    return _locked(folder, _WRITER_LOCK)


@contextmanager
def _locked(folder: Path, name: Path) -> Iterator[None]:
    from filelock import lock_descriptor, unlock_descriptor

    with (folder / name).open("a+b") as file:
        deadline = time.monotonic() + _LOCK_WAIT_S
        # Some network file systems have no locks, which must not stop a run.
        with suppress(OSError):
            while not lock_descriptor(file.fileno(), blocking=False):
                if time.monotonic() > deadline:
                    message = "holds a run that is still going. Wait, or stop it."
                    raise bad_input(folder, "", message)
                time.sleep(0.05)
        try:
            yield
        finally:
            with suppress(OSError):
                unlock_descriptor(file.fileno())
