"""The one place where users' text files are decoded, and where files are replaced safely."""

import codecs
import os
import threading
from pathlib import Path

from gridparley.errors import bad_input


def read_text(path: Path) -> str:
    """Decode UTF-8, or UTF-16 with a byte-order mark. A code page is refused, not guessed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise bad_input(path, "", f"cannot be read ({error.strerror}). Check the path.") from None
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise bad_input(path, f"line {line}", "is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise bad_input(path, "", "is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def replace_text(path: Path, text: str) -> None:
    """Write so that a reader, or a crash, sees the old file or the new one and never half."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
