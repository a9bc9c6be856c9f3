"""Records the files that we wrote in a folder, so that no other is replaced or removed."""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path

from gridparley.errors import InputError, Problem
from gridparley.textfiles import replace_bytes

_GROWING = ""
"""Stands for the digest of a file that is appended to, and so is known by its name alone."""

Finder = Callable[[Path], tuple[list[Path], list[Path]]]
"""Gives the files of a folder that were written whole, and those that were appended to."""


class OwnFiles:
    """Names are relative to the folder. A file that the user has edited is theirs.

    A name is recorded before its file is written, so that a kill leaves none unrecorded.
    """

    def __init__(self, record: Path, of_first_release: Finder) -> None:
        """The first release kept no record, so its files are found by their content."""
        self.folder, self._record = record.parent, record
        self._digests: dict[Path, set[str]] = {}
        if not record.is_file():
            whole, growing = of_first_release(self.folder)
            self._digests = {name: {_GROWING} for name in (*whole, *growing)}
            for name in filter(self.holds, whole):
                self._digests[name] = {_digest((self.folder / name).read_bytes())}
            return
        for line in record.read_bytes().splitlines():
            # A kill may have cut a line short.
            with suppress(ValueError, TypeError):
                name, digest = json.loads(line)
                self._digests.setdefault(Path(name), set()).add(digest)

    def holds(self, name: Path) -> bool:
        """Whether the file is there, and ours."""
        path, digests = self.folder / name, self._digests.get(name)
        is_inside = not name.anchor and ".." not in name.parts
        if not digests or not is_inside or path.is_symlink() or not path.is_file():
            return False
        return _GROWING in digests or _digest(path.read_bytes()) in digests

    def tables(self) -> list[str]:
        """The names of the CSV files at the top of the folder. A link may stand for one."""
        found = (name for name in self._digests if name.as_posix() == f"{name.stem}.csv")
        return [name.stem for name in found if (self.folder / name).is_file()]

    def disown(self, name: Path) -> None:
        self._digests.pop(name, None)

    def refuse_others(self, wanted: Mapping[Path, bytes | None]) -> None:
        """Raises `InputError` if a user's file stands where one of these is to be written.

        One that has the wanted content already is not in the way.
        """
        found = (self._obstacle(name, content) for name, content in wanted.items())
        if obstacles := dict.fromkeys(filter(None, found)):
            raise InputError(*(in_the_way(self.folder / name) for name in obstacles))

    def _obstacle(self, name: Path, content: bytes | None) -> Path | None:
        for parent in name.parents[:-1]:
            if os.path.lexists(self.folder / parent) and not (self.folder / parent).is_dir():
                return parent
        path = self.folder / name
        if not os.path.lexists(path) or self.holds(name) or _has(path, content):
            return None
        # Nothing is lost with an empty file, and a kill can leave one.
        return None if _has(path, b"") and not path.is_symlink() else name

    def write(self, files: Mapping[Path, bytes]) -> None:
        """Each is written whole or not at all."""
        self.refuse_others(files)
        for name, content in files.items():
            if not _has(self.folder / name, content):
                self._add(name, _digest(content))
                replace_bytes(self.folder / name, content)

    def claim(self, name: Path) -> Path:
        """The path of a file that the caller will write or append to."""
        self.refuse_others({name: None})
        self._add(name, _GROWING)
        return self.folder / name

    def remove_all(self, but: Collection[Path] = ()) -> None:
        for name in filter(self.holds, self._digests.keys() - set(but)):
            (self.folder / name).unlink()
            for parent in name.parents[:-1]:
                with suppress(OSError):
                    (self.folder / parent).rmdir()
        self._digests = {name: self._digests[name] for name in filter(self.holds, but)}
        self.save()

    def save(self) -> None:
        lines = (_line(name, each) for name, known in self._digests.items() for each in known)
        replace_bytes(self._record, b"".join(lines))

    def _add(self, name: Path, digest: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        if not self._record.exists():
            self.save()
        if digest not in self._digests.get(name, ()):
            # Appended, since the federates of one run each add their own.
            with self._record.open("ab") as file:
                file.write(_line(name, digest))
            self._digests.setdefault(name, set()).add(digest)


def in_the_way(path: Path) -> Problem:
    fault = "would be replaced, but gridparley did not write it, or it has been edited since"
    return Problem(str(path), "", f"{fault}. Move it away, or use another folder.")


def refuse_unless(is_ours: Callable[[bytes], bool], path: Path) -> None:
    """Raises `InputError` unless the path is free, or its file begins as ours do."""
    if os.path.lexists(path) and not begins_as(is_ours, path):
        raise InputError(in_the_way(path))


def begins_as(is_ours: Callable[[bytes], bool], path: Path) -> bool:
    """Whether a plain file is there, and is empty or has a beginning that `is_ours` accepts."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return not (head := file.read(1 << 18)) or is_ours(head)


def is_own_page(head: bytes) -> bool:
    return head.startswith(b"<!doctype html>") and " · gridparley</title>".encode() in head


def _has(path: Path, content: bytes | None) -> bool:
    if content is None or not path.is_file():
        return False
    return path.stat().st_size == len(content) and path.read_bytes() == content


def _line(name: Path, digest: str) -> bytes:
    # The break comes first, to end a line that a kill has cut short.
    return b"\n" + json.dumps([name.as_posix(), digest]).encode()


def _digest(content: bytes) -> str:
    # Git may change the line ends of a folder that it carries.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
