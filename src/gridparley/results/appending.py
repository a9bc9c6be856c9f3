"""The tables' files as bytes. What a resumed run finds there already is compared, not written."""

import itertools
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gridparley.results.contents import run_files
from gridparley.results.names import table_file

Marks = dict[str, tuple[int, int]]
"""By table: how many bytes have been written, and their CRC-32."""

_BLOCK = 1 << 20


class RowsDiffer(Exception):
    """The one argument is the file whose earlier rows are not those just computed."""


class TableFiles:
    def __init__(self, folder: Path, marks: Marks | None = None) -> None:
        """Each table goes on from its mark, or from its start."""
        self._folder = folder
        self.marks: Marks = dict(marks or {})
        self._files: dict[str, BinaryIO] = {}
        self._found = {
            name: (folder / table_file(name)).stat().st_size for name in run_files(folder).tables()
        }

    def append(self, name: str, header: bytes, rows: bytes) -> None:
        """Raises `RowsDiffer` before it has changed anything."""
        path = self._folder / table_file(name)
        size, crc = self.marks.get(name, (0, 0))
        data = rows if size else header + rows
        with naming(path):
            if name not in self._files:
                if name not in self._found:
                    run_files(self._folder).claim(table_file(name)).touch()
                self._files[name] = path.open("r+b", buffering=0)
            file, known = self._files[name], min(self._found.get(name, 0) - size, len(data))
            file.seek(size)
            if known > 0 and file.read(known) != data[:known]:
                raise RowsDiffer(path.name)
            rest = memoryview(data)[max(known, 0) :]
            while rest:
                rest = rest[file.write(rest) :]
        self.marks[name] = size + len(data), zlib.crc32(data, crc)

    def expect_no_more(self) -> None:
        """Raises `RowsDiffer` if an earlier row has not been computed again."""
        for name, found in self._found.items():
            with (self._folder / table_file(name)).open("rb") as file:
                if found > (self.marks[name][0] if name in self.marks else len(file.readline())):
                    raise RowsDiffer(table_file(name).name)

    def set_aside(self) -> Path:
        """Copy the tables to a new folder, then keep only what has been computed again."""
        names = (self._folder / f"replaced-{number}" for number in itertools.count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        draft = aside.with_name(f".{aside.name}")
        try:
            draft.mkdir(exist_ok=True)
            for name in self._found:
                shutil.copy(self._folder / table_file(name), draft)
            draft.rename(aside)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        # Once `intervals.csv` is cut, the others' later rows count as not committed.
        for name in sorted(self._found, key=lambda table: table != "intervals"):
            if name in self.marks or name in self._files:
                os.truncate(self._folder / table_file(name), self.marks.get(name, (0, 0))[0])
            else:
                (self._folder / table_file(name)).unlink()
        self._found = {}
        return aside

    def sync(self) -> None:
        """Put the rows beyond the reach of a power cut."""
        for name, file in self._files.items():
            with naming(self._folder / table_file(name)):
                os.fsync(file.fileno())

    def close(self) -> None:
        for file in self._files.values():
            file.close()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A failed write does not say which file it was for."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def first_changed(folder: Path, marks: Marks) -> Path | None:
    """The first table that no longer begins with what was written up to its mark."""
    for name, (size, expected) in marks.items():
        crc = 0
        with suppress(FileNotFoundError), (folder / table_file(name)).open("rb") as file:
            while block := file.read(min(_BLOCK, size - file.tell())):
                crc = zlib.crc32(block, crc)
        if crc != expected:
            return table_file(name)
    return None
