"""The non-empty rows of a CSV or xlsx file, as trimmed text."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from gridparley.errors import bad_input, choices
from gridparley.textfiles import read_bytes, read_text

MOST_ROWS = 5_000_000
_MOST_LINE_CHARACTERS = 5_000_000
_MOST_UNPACKED_MB = 2000
_DELIMITERS = "\t;|,"


@dataclass(frozen=True, slots=True)
class Row:
    number: int
    """As an editor or a spreadsheet counts."""
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    path: Path
    rows: Iterator[Row]
    """They can be gone through once."""
    points_are_decimal: bool
    """Whether the format makes 1.234 a decimal fraction, as in xlsx and comma-separated files."""


def fold(name: str) -> str:
    """A name without the differences that people do not see: case, spacing and Unicode form."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


def read_sheet(path: Path, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    if path.suffix.lower() in (".xls", ".ods"):
        raise bad_input(path, "", "is in a format that cannot be read. Save it as .xlsx or CSV.")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return Sheet(path, _tidy(path, _workbook_rows(path, sheet)), True)
    text = _without_invisibles(read_text(path, encoding=encoding))
    if text.count("\n") > MOST_ROWS:
        raise _too_long(path)
    delimiter = _find_delimiter(text)
    return Sheet(path, _tidy(path, _text_rows(path, text, delimiter)), delimiter == ",")


def open_workbook(path: Path) -> io.BytesIO:
    """The file's content, once its unpacked size is known to be within the limit."""
    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            unpacked_mb = sum(member.file_size for member in archive.infolist()) / 1e6
    except zipfile.BadZipFile:
        raise bad_input(path, "", "is not an xlsx workbook. Save it again as .xlsx.") from None
    if unpacked_mb > _MOST_UNPACKED_MB:
        size = f"unpacks to {unpacked_mb:,.0f} MB, over the limit of {_MOST_UNPACKED_MB} MB"
        raise bad_input(path, "", f"{size}. Cut it down to what the study needs.")
    return content


def _without_invisibles(text: str) -> str:
    return text.replace("\u200b", "").replace("\ufeff", "")


def _too_long(path: Path) -> Exception:
    return bad_input(path, "", f"has over {MOST_ROWS:,} rows. Cut it down to what the study needs.")


def _find_delimiter(text: str) -> str:
    """The one that splits the most lines alike. A comma comes last, as it may be a decimal mark."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    lines = [line for line in text[:100_000].split("\n")[:60] if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(len(next(csv.reader([line], delimiter=delimiter))) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    return next((each for each in _DELIMITERS if agreement(each) * 2 > len(lines)), ",")


def _lines(path: Path, text: str) -> Iterator[str]:
    """One at a time: a stream over the text would take four times its memory."""
    for number, line in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if line.end() - line.start() > _MOST_LINE_CHARACTERS:
            fault = f"has over {_MOST_LINE_CHARACTERS:,} characters"
            raise bad_input(path, f"row {number}", f"{fault}. Split the table into several files.")
        yield line[0]


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(path, text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        message = f"is not CSV ({error}). Look for a quote that is not closed."
        raise bad_input(path, f"row {reader.line_num}", message) from None


def _workbook_rows(path: Path, name: str | None) -> Iterator[tuple[int, list[str]]]:
    import openpyxl

    content = open_workbook(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no error type for a damaged file.
        raise bad_input(path, "", f"cannot be opened ({error}). Save it again.") from None
    filled = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        if any(any(row) for row in itertools.islice(sheet.values, 100)):
            filled[sheet.title] = sheet
    matching = [
        sheet for title, sheet in filled.items() if name is None or fold(title) == fold(name)
    ]
    if len(matching) != 1:
        raise bad_input(path, "", f"say which sheet to read, with `sheet`. {choices(name, filled)}")
    for number, cells in enumerate(matching[0].iter_rows(), start=1):
        yield number, [_percent_text(cell) or _cell_text(cell.value) for cell in cells]


def _percent_text(cell: Any) -> str | None:
    """A cell that shows 45% holds 0.45."""
    shows_percent = isinstance(cell.value, int | float) and re.search(
        r'(?<![\\"])%', cell.number_format or ""
    )
    return f"{cell.value * 100:.15g}%" if shows_percent else None


def _cell_text(value: Any) -> str:
    # Spreadsheets keep times as fractions of a day, which end a hair off the second.
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, datetime) and value.year <= 1900:
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else _without_invisibles(str(value))


def _tidy(path: Path, numbered: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    is_empty = True
    for number, raw in numbered:
        cells = list(map(str.strip, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("sep="):
            is_empty = False
            yield Row(number, cells)
        if number > MOST_ROWS:
            raise _too_long(path)
    if is_empty:
        raise bad_input(path, "", "is empty. Give a header row, and data below it.")
