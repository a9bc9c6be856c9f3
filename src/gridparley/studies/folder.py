"""The folder of a sweep or comparison: its manifest, its tables, and a results folder per case."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridparley import __version__
from gridparley.errors import InputError, bad_input
from gridparley.results.completeness import whole_tables
from gridparley.results.csv_text import csv_cells
from gridparley.results.folder import clear_results
from gridparley.results.names import FORMAT_VERSION, SUMMARY
from gridparley.results.ownership import in_the_way, is_own_page, refuse_unless
from gridparley.results.reader import read_versioned_json
from gridparley.results.survival import in_use
from gridparley.studies.cases import Case
from gridparley.textfiles import replace_text

RECORD = "case.json"
"""Written last into a case's folder, so only a finished case has it."""
_CASES = "cases"
_OUTPUTS = {
    "sweep": ("sweep.csv", "cases.csv"),
    "compare": ("compare.csv", "parties.csv", "compare.html"),
}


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
        """None unless the case has finished. Raises `InputError` if a table is no longer whole."""
        try:
            record = read_versioned_json(self.of(case) / RECORD)
            summary = read_versioned_json(self.of(case) / SUMMARY)
        except InputError:
            return None
        is_this_case = record.get("fingerprint") == case.fingerprint and "measures" in record
        if not is_this_case or summary.get("status") != "complete":
            return None
        whole_tables(self.of(case), summary)
        return record

    def clear(self, case: Case) -> None:
        """Files that the user has put into the case's folder stay."""
        (folder := self.of(case)).mkdir(parents=True, exist_ok=True)
        with in_use(folder):
            (folder / RECORD).unlink(missing_ok=True)
            clear_results(folder)

    def describe(self, **entries: Any) -> None:
        write_json(self._manifest, {"gridparley": __version__} | entries)

    def write_table(self, name: str, table: Any) -> Path:
        refuse_unless(_is_own_output, self.path / name)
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
            if "gridparley" not in read_versioned_json(manifest):
                raise InputError(in_the_way(manifest))
            for name in _OUTPUTS[kind]:
                refuse_unless(_is_own_output, path / name)
        elif any(path.iterdir()):
            raise bad_input(
                path, "", f"is not empty, and has no {manifest.name}. Give a new folder."
            )
        else:
            StudyFolder(path, kind).describe()
    except OSError as error:
        message = f"cannot be written ({error.strerror}). Give another folder with --out."
        raise bad_input(path, "", message) from None
    with in_use(path):
        yield StudyFolder(path, kind)


def _is_own_output(head: bytes) -> bool:
    return is_own_page(head) or head.partition(b"\n")[0].rstrip().endswith(b",format_version")


def _cell(value: Any) -> Any:
    """As text, a negative number would be marked as no formula."""
    is_negative = isinstance(value, str) and re.fullmatch(r"-[0-9]+(\.[0-9]+)?(e-?[0-9]+)?", value)
    return float(value) if is_negative else value


def write_json(path: Path, entries: dict[str, Any]) -> None:
    replace_text(path, json.dumps({"format_version": FORMAT_VERSION} | entries, indent=1) + "\n")


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.]+", "-", text)[:60].strip("-.")
