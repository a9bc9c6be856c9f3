"""The folder of a sweep or comparison: its manifest, its tables, and a results folder per case."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridparley import __version__
from gridparley.errors import InputError, bad_input
from gridparley.results.csv_text import csv_cells
from gridparley.results.names import FORMAT_VERSION, SUMMARY
from gridparley.results.reader import read_versioned_json
from gridparley.results.survival import in_use
from gridparley.studies.cases import Case
from gridparley.textfiles import replace_text

RECORD = "case.json"
"""Written last into a case's folder, so only a finished case has it."""
_CASES = "cases"


class StudyFolder:
    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._manifest = path, path / f"{kind}.json"
        self._by_fingerprint = {
            each.name.rpartition("-")[2]: each for each in (path / _CASES).glob("*-*")
        }

    def of(self, case: Case) -> Path:
        """Cases with the same content share a folder, whatever they are called."""
        name = f"{slug('-'.join(case.labels.values())) or 'case'}-{case.fingerprint}"
        return self._by_fingerprint.setdefault(case.fingerprint, self.path / _CASES / name)

    def record(self, case: Case) -> dict[str, Any] | None:
        """None unless the case has finished."""
        with suppress(InputError, KeyError):
            record = read_versioned_json(self.of(case) / RECORD)
            is_whole = read_versioned_json(self.of(case) / SUMMARY)["status"] == "complete"
            if is_whole and record["fingerprint"] == case.fingerprint and "measures" in record:
                return record
        return None

    def clear(self, case: Case) -> None:
        shutil.rmtree(self.of(case), ignore_errors=True)
        self.of(case).parent.mkdir(exist_ok=True)

    def describe(self, **entries: Any) -> None:
        write_json(self._manifest, {"gridparley": __version__} | entries)

    def write_table(self, name: str, table: Any) -> Path:
        table = table.assign(format_version=FORMAT_VERSION)
        columns = [csv_cells([title, *map(_cell, table[title].tolist())]) for title in table]
        lines = [",".join(cells) + "\n" for cells in zip(*columns, strict=True)]
        replace_text(self.path / name, "".join(lines))
        return self.path / name


@contextmanager
def claimed(path: Path, kind: str) -> Iterator[StudyFolder]:
    """An empty folder, or that of an earlier study of this kind which nothing else is using."""
    manifest = path / f"{kind}.json"
    try:
        path.mkdir(parents=True, exist_ok=True)
        if manifest.exists():
            read_versioned_json(manifest)
        elif any(path.iterdir()):
            raise bad_input(
                path, "", f"is not empty, and has no {manifest.name}. Give a new folder."
            )
        else:
            StudyFolder(path, kind).describe()
    except OSError as error:
        message = f"cannot be written ({error.strerror}). Give another folder with --out."
        raise bad_input(path, "", message) from None
    with in_use(path, alone=True):
        yield StudyFolder(path, kind)


def _cell(value: Any) -> Any:
    """As text, a negative number would be marked as no formula."""
    is_negative = isinstance(value, str) and re.fullmatch(r"-[0-9]+(\.[0-9]+)?(e-?[0-9]+)?", value)
    return float(value) if is_negative else value


def write_json(path: Path, entries: dict[str, Any]) -> None:
    replace_text(path, json.dumps({"format_version": FORMAT_VERSION} | entries, indent=1) + "\n")


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.]+", "-", text)[:60].strip("-.")
