"""The one place where users' files are opened and decoded, and where files are replaced safely."""

import codecs
import os
import re
import shlex
import stat
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gridparley.errors import bad_input

MOST_DATA_MB = 500
_BUSY_TRIES = 100
_ResultT = TypeVar("_ResultT")
# A run of letters from another script, or UTF-8 with a stray byte elsewhere.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


def read_bytes(path: Path, most_mb: int = MOST_DATA_MB) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise bad_input(path, "", "is not a file. Check the path.")
        if status.st_size > most_mb * 1e6:
            size = f"is {status.st_size / 1e6:,.0f} MB, over the limit of {most_mb} MB"
            raise bad_input(path, "", f"{size}. Cut it down to what the study needs.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise bad_input(path, "", f"cannot be read ({reason}). Check the path.") from None


def read_text(path: Path, most_mb: int = MOST_DATA_MB, encoding: str | None = None) -> str:
    """Text that is not Unicode is read as Windows-1252, if it looks Western."""
    raw = read_bytes(path, most_mb)
    for candidate in [encoding] if encoding else _likely_encodings(raw):
        try:
            text = raw.decode(candidate)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise bad_input(
                path, "", f"'{encoding}' is no encoding. Try one like cp1250."
            ) from None
        if "\0" not in text and (encoding or candidate != "cp1252" or not _NOT_WESTERN.search(raw)):
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise bad_input(
        path,
        "",
        "is not text in a known encoding. Save it as UTF-8, or, for a table, set `encoding`.",
    )


def _likely_encodings(raw: bytes) -> list[str]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if 0 in raw[:2]:
        return ["utf-16-le" if raw[0] else "utf-16-be"]
    return ["utf-8", "cp1252"]


def replace_text(path: Path, text: str) -> None:
    replace_bytes(path, text.encode())


def replace_bytes(path: Path, content: bytes) -> None:
    """Write so that a reader, or a crash, sees the old file or the new one and never half."""
    draft = path.with_name(f".{path.name[:40]}.{os.getpid()}.{threading.get_ident()}")
    try:
        draft.write_bytes(content)
        when_free(lambda: draft.replace(path))
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def shell_word(path: Path) -> str:
    """A path as the user must type it. Windows's command line has no single quotes."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def when_free(action: Callable[[], _ResultT]) -> _ResultT:
    """Windows refuses to replace a file while it is read, and to read it while it is replaced."""
    for _ in range(_BUSY_TRIES if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()
