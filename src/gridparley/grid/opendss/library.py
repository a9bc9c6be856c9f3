"""Loads OpenDSS, which is an optional extra, and makes contexts that touch nothing outside."""

import ctypes
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

from gridparley.errors import bad_input

_LOCK = threading.Lock()
_KEPT_ALIVE: list[Any] = []


def new_context(path: Path) -> Any:
    """An engine of its own for the file at `path`."""
    with _LOCK:
        try:
            module = _load()
        except ImportError:
            raise bad_input(
                path, "", "needs OpenDSS. Install the extra: pip install 'gridparley[opendss]'."
            ) from None
        # Otherwise a new context moves the process to the folder where OpenDSS was imported.
        module.Basic.AllowChangeDir(False)
        dss = module.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowForms(False)
    return dss


def _load() -> Any:
    if sys.platform == "linux" and not _KEPT_ALIVE:
        _pin_environment()
    return import_module("opendssdirect")


def _pin_environment() -> None:
    """Move the table of environment variables to memory that is never freed.

    OpenDSS's runtime keeps the address that the table had when it was loaded, and reads it at each
    thread's first call. The C library frees its own table as variables are added, so that read
    could crash the process. It copies a table that is not its own, and leaves the original.
    """
    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    entries: list[bytes] = []
    while (entry := environ[len(entries)]) is not None:
        entries.append(entry)
    table = (ctypes.c_char_p * (len(entries) + 1))(*entries, None)
    # An extra reference keeps it through the interpreter's shutdown too.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(table))
    _KEPT_ALIVE.append(table)
    ctypes.c_void_p.from_address(ctypes.addressof(environ)).value = ctypes.addressof(table)
