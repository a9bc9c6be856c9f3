"""Refuses a network file past a limit of size or nesting, before a library unpacks it."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from gridparley.errors import InputError, bad_input

MOST_MB = 200
MOST_SCRIPT_MB = 50
MOST_DEPTH = 50
MOST_VALUES = 20_000_000
MOST_CELLS = 5_000_000
_CUT = "Save only the network in it, without time series or results."
_ROW_NUMBER = re.compile(rb"<(?:\w+:)?row\s[^<>]*?\br=[\"'](\d{1,18})")
_COLUMN_LETTERS = re.compile(rb"\sr=[\"']([A-Za-z]{1,3})\d")
_MAT_HEADER_BYTES = 128
_MAT_ARRAY, _MAT_COMPRESSED = 14, 15
_MAT_CONTAINERS, _MAT_SPARSE = (1, 2, 3, 16, 17), 5
_MOST_MAT_ARRAYS = 1_000_000


def too_deep(path: Path, place: str = "") -> InputError:
    fault = f"is nested deeper than the limit of {MOST_DEPTH} levels, as no network is."
    return bad_input(path, place, f"{fault} Check that it is the right file.")


def too_many(path: Path, most: int, what: str, place: str = "") -> InputError:
    return bad_input(path, place, f"is over the limit of {most:,} {what}. {_CUT}")


def check_json(text: str, path: Path) -> None:
    if sum(map(text.count, ",[{")) > MOST_VALUES:
        raise too_many(path, MOST_VALUES, "values")


def check_workbook(content: io.BytesIO, path: Path) -> None:
    """pandas fills each sheet out to its farthest cell, so that is what counts."""
    with zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_MB * 1e6:
            raise too_many(path, MOST_MB, "MB unpacked")
        cells = 0
        for member in archive.infolist():
            xml = archive.read(member)
            rows = max(map(int, _ROW_NUMBER.findall(xml)), default=0)
            columns = max(map(_column_number, set(_COLUMN_LETTERS.findall(xml))), default=1)
            cells += max(rows * columns, xml.count(b"<c ") + xml.count(b"<c>") + xml.count(b"<c/"))
            if cells > MOST_CELLS:
                raise too_many(path, MOST_CELLS, "cells, counted to the last of each sheet")


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter % 32) for place, letter in enumerate(reversed(letters)))


def check_mat(content: bytes, path: Path) -> None:
    """Walks the arrays of a file of version 5 to 7. scipy would crash on very deep ones."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES])
    if order is None:
        return
    room_bytes, values, arrays = int(MOST_MB * 1e6), 0, 0
    waiting = [(memoryview(content)[_MAT_HEADER_BYTES:], 0)]
    while waiting:
        data, depth = waiting.pop()
        if depth > MOST_DEPTH:
            raise too_deep(path)
        for kind, body in _mat_elements(data, order):
            if (arrays := arrays + 1) > _MOST_MAT_ARRAYS:
                raise too_many(path, _MOST_MAT_ARRAYS, "arrays")
            if kind == _MAT_COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, room_bytes + 1)
                if (room_bytes := room_bytes - len(unpacked)) < 0:
                    raise too_many(path, MOST_MB, "MB unpacked")
                waiting.append((memoryview(unpacked), depth + 1))
            elif kind == _MAT_ARRAY and body:
                parts = _mat_elements(body, order)
                array_class = struct.unpack_from(f"{order}I", next(parts)[1])[0] & 0xFF
                shape_kind, shape = next(parts)
                if array_class != _MAT_SPARSE and shape_kind in (5, 6):
                    values += math.prod(struct.unpack(f"{order}{len(shape) // 4}I", shape[:128]))
                if values > MOST_VALUES:
                    raise too_many(path, MOST_VALUES, "values")
                if array_class in _MAT_CONTAINERS:
                    waiting.append((body, depth + 1))


def _mat_elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:
            # Up to four bytes are packed into the tag itself.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _MAT_COMPRESSED else -size % 8)
