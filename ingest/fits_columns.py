"""The columns of a FITS table: numpy views by a layout that is parsed once, and astropy for the rest."""

import io
import re
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import parsing
from ingest.fits import CARD, Hdu, Value, card_value, rescale

_FORMAT = re.compile(r"(\d{0,9})([LXBIJKAEDCMPQ])")
_TYPES = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_STRUCTS = {"B": "B", "I": ">h", "J": ">i", "K": ">q", "E": ">f", "D": ">d"}
_OPAQUE_BYTES = {"C": 8, "M": 16, "P": 8, "Q": 16}


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    description: str
    code: str
    count: int  # values per row; a string is one value
    offset: int
    dtype: np.dtype[Any]
    scale: Value
    zero: Value
    null: Value

    def read(self, buffer: bytes, *, start: int, rows: int, row_bytes: int) -> NDArray[Any]:
        """Shape (rows,), or (rows, count) for a vector. A masked array if the column declares nulls."""
        shape, strides = (rows, self.count), (row_bytes, self.dtype.itemsize)
        stored = np.ndarray(shape, self.dtype, buffer, start + self.offset if rows else 0, strides)
        stored = stored[:, 0] if self.count == 1 else stored
        if self.code == "L":
            return np.ma.MaskedArray(stored == b"T", (stored != b"T") & (stored != b"F"))
        if self.dtype.kind not in "iuf":
            return stored
        values = rescale(stored, self.scale, self.zero)
        if not isinstance(self.null, int):
            return values
        # The standard compares TNULL with the stored integer, and astropy writes the scaled one.
        return np.ma.MaskedArray(values, (stored == self.null) | (values == self.null))

    def read_plain_cell(self, buffer: bytes, row_start: int) -> Value:
        """Ten times quicker than going through an array."""
        at = row_start + self.offset
        if self.code == "A":
            return _text(buffer[at : at + self.dtype.itemsize])
        return struct.unpack_from(_STRUCTS[self.code], buffer, at)[0]

    @cached_property
    def has_plain_cells(self) -> bool:
        is_scaled = (self.scale, self.zero, self.null) != (None, None, None)
        return self.count == 1 and (self.code in _STRUCTS or self.code == "A") and not is_scaled


def _text(cell: bytes) -> str:
    return cell.partition(b"\0")[0].decode("latin-1").strip()


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]
    by_name: Mapping[str, Column]  # upper case
    is_plain: bool  # False if only astropy can read it: an ASCII table, or variable-length arrays


@lru_cache(maxsize=4)  # each table of a file is asked about more than once
def table_layout(hdu: Hdu) -> Layout:
    # Files of one kind differ only in the row count, which the standard puts on the fifth card.
    return _parse_layout(hdu.header[5 * CARD :], hdu.shape[1], hdu.kind == "BINTABLE")


@lru_cache(maxsize=32)
def _parse_layout(header: bytes, row_bytes: int, binary: bool) -> Layout:
    lines = (header[at : at + CARD] for at in range(0, len(header), CARD))
    cards = {card[:8].rstrip().decode("latin-1"): card for card in lines if card[:1] == b"T"}
    keys = {key: card_value(card) for key, card in cards.items()}
    remarks = {key: card.partition(b" /")[2].decode("latin-1").strip() for key, card in cards.items()}
    fields = keys.get("TFIELDS")
    if not isinstance(fields, int) or not 0 <= fields <= 999:
        raise ValueError(f"the FITS table's header is damaged: TFIELDS is {fields}")
    columns, offset = [], 0
    for number in range(1, fields + 1):
        code, count, dtype = _parse_format(keys.get(f"TFORM{number}") if binary else "A")
        name, unit = str(keys.get(f"TTYPE{number}") or f"col{number}"), str(keys.get(f"TUNIT{number}") or "")
        said = [keys.get(f"{keyword}{number}") for keyword in ("TUCD", "TCOMM", "TCTYP")]
        description = " ".join(map(str, filter(None, [*said, remarks.get(f"TTYPE{number}")])))
        scale, zero, null = (keys.get(f"{keyword}{number}") for keyword in ("TSCAL", "TZERO", "TNULL"))
        columns.append(Column(name, unit, description, code, count, offset, dtype, scale, zero, null))
        offset += count * dtype.itemsize
    if binary and offset != row_bytes:
        raise ValueError(
            f"the FITS table's header is damaged: its columns fill {offset} of {row_bytes} bytes"
        )
    is_plain = binary and not any(column.code in "PQ" for column in columns)
    return Layout(tuple(columns), {column.name.upper(): column for column in reversed(columns)}, is_plain)


def _parse_format(tform: Value) -> tuple[str, int, np.dtype[Any]]:
    match = _FORMAT.match(str(tform).upper())
    if match is None:
        raise ValueError(f"the FITS table's header is damaged: {tform!r} is no column format")
    repeat, code = int(match[1] or 1), match[2]
    if code in _TYPES:
        return code, repeat, np.dtype(_TYPES[code])
    if code == "A":
        return code, min(repeat, 1), np.dtype(f"S{max(repeat, 1)}")
    if code == "X":
        return code, -(-repeat // 8), np.dtype("V1")
    return code, repeat, np.dtype(f"V{_OPAQUE_BYTES[code]}")


class FitsColumns:
    """A table that is in memory. Names are upper case."""

    def __init__(self, hdu: Hdu, content: bytes) -> None:
        self.layout = table_layout(hdu)
        self.rows, self._row_bytes = hdu.shape
        self._content, self._start = content, hdu.offset
        self._fallback = None if self.layout.is_plain else _read_with_astropy(hdu, content)

    def __contains__(self, name: str) -> bool:
        return name in self.layout.by_name

    def __getitem__(self, name: str) -> NDArray[Any]:
        if self._fallback is not None:
            return self._fallback[name]
        column = self.layout.by_name[name]
        return column.read(self._content, start=self._start, rows=self.rows, row_bytes=self._row_bytes)

    def cell(self, name: str, row: int = 0) -> Value:
        """None if there is no such column, or the cell is null or not a single value."""
        column = self.layout.by_name.get(name)
        if column is None or row >= self.rows:
            return None
        if column.has_plain_cells and self._fallback is None:
            return column.read_plain_cell(self._content, self._start + row * self._row_bytes)
        cell = self[name][row]
        if cell is np.ma.masked or np.ndim(cell):
            return None
        if isinstance(cell, bytes):
            return _text(cell)
        return cell.strip() if isinstance(cell, str) else cell.item()


def _read_with_astropy(hdu: Hdu, content: bytes) -> dict[str, NDArray[Any]]:
    from astropy.io import fits
    from astropy.table import Table

    with parsing("FITS"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(io.BytesIO(content)) as hdus:
            table = Table.read(hdus[hdu.index], unit_parse_strict="silent")
        return {name.upper(): _stacked(table[name].data) for name in reversed(table.colnames)}


def _stacked(column: NDArray[Any]) -> NDArray[Any]:
    """Variable-length arrays that all have one length are an ordinary vector column."""
    same_length = column.dtype == object and len({len(cell) for cell in column}) == 1
    return np.stack(list(column)) if same_length else column
