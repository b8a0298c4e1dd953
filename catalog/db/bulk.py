"""Binary COPY in and out, within the caller's transaction.

None and NaN are written as NULL, inside arrays too. Arrays come back as numpy arrays, with NaN for NULL.
"""

import io
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, pairwise
from typing import IO, Any

import numpy as np
import psycopg2
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, Table
from sqlalchemy.exc import DBAPIError

from catalog.db.binary import LENGTH, NULL, array_header, codec_for, element_oid, fixed_dtype

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_FIELD_COUNT = struct.Struct(">h")
_TRAILER = _FIELD_COUNT.pack(-1)
_STATEMENT_BYTES = 16 << 20
_READ_BYTES = 1 << 18

_Layout = tuple[NDArray[np.uint8], NDArray[np.bool_]]  # for each row, bytes and which of them are sent


def array_literal(numbers: Iterable[int | None]) -> str:
    """Whole numbers as one parameter, which both sides handle ten times as fast as a list."""
    return "{" + ",".join(["NULL" if number is None else str(int(number)) for number in numbers]) + "}"


def copy_in(
    connection: Connection, table: Table, columns: Sequence[str], rows: Iterable[Sequence[Any]]
) -> int:
    """Appends `rows`, whose values follow `columns`, in bounded memory. Returns how many there were."""
    statement = _copy_in_statement(connection, table, columns)
    encoders = [codec_for(table.c[name].type).encode for name in columns]
    row_start = _FIELD_COUNT.pack(len(columns))
    count, size, encoded = 0, 0, []
    for row in chain(rows, [None]):
        if row is not None:
            cells = [
                NULL if cell is None else encode(cell) for encode, cell in zip(encoders, row, strict=True)
            ]
            encoded.append(b"".join([row_start, *cells]))
            count, size = count + 1, size + len(encoded[-1])
        if encoded and (row is None or size >= _STATEMENT_BYTES):
            run_copy(connection, statement, io.BytesIO(b"".join([_HEADER, *encoded, _TRAILER])))
            size, encoded = 0, []
    return count


def copy_in_columns(connection: Connection, table: Table, columns: Mapping[str, NDArray[Any]]) -> None:
    """Like `copy_in` and much quicker, for numbers alone. NaN stays NaN, so that rows have one width.

    Each array has its column's own type, and the shape (rows,) or (rows, elements). Bytes are np.void.
    """
    blanks = [
        codec_for(table.c[name].type).encode(
            bytes(data.itemsize) if data.dtype.kind == "V" else np.zeros_like(data[0])
        )
        for name, data in columns.items()
    ]
    row, count = b"".join([_FIELD_COUNT.pack(len(columns)), *blanks]), len(next(iter(columns.values())))
    buffer, end = bytearray(_HEADER + row * count + _TRAILER), len(_HEADER) + _FIELD_COUNT.size
    for blank, data in zip(blanks, columns.values(), strict=True):
        cells, step = data.reshape(count, -1), LENGTH.size + data.itemsize
        end += len(blank)
        first = end - step * cells.shape[1] + LENGTH.size
        np.ndarray(cells.shape, data.dtype.newbyteorder(">"), buffer, first, (len(row), step))[:] = cells
    run_copy(connection, _copy_in_statement(connection, table, columns), io.BytesIO(buffer))


def copy_in_masked(connection: Connection, table: Table, columns: Mapping[str, np.ma.MaskedArray]) -> None:
    """Like `copy_in` and much quicker, for columns that are masked where they are NULL.

    A column of arrays of numbers has the shape (rows, elements). It is NULL where all are masked.
    """
    count = len(next(iter(columns.values())))
    objects = [name for name, values in columns.items() if values.dtype == object]
    numbers = [name for name in columns if name not in objects]
    cells = [np.full((count, 1), len(columns), ">i2").view(np.uint8)]
    present = [np.ones(cells[0].shape, bool)]
    for name in numbers:
        laid_out = _array_cells if columns[name].ndim == 2 else _number_cells
        its_cells, its_present = laid_out(columns[name], table.c[name].type)
        cells.append(its_cells)
        present.append(its_present)
    kept = np.hstack(present)
    packed, ends = np.hstack(cells)[kept].tobytes(), kept.sum(axis=1).cumsum().tolist()
    parts = [[packed[start:end] for start, end in pairwise([0, *ends])]]
    for name in objects:
        encode = codec_for(table.c[name].type).encode
        parts.append([NULL if cell is None else encode(cell) for cell in columns[name].tolist()])
    content = b"".join([_HEADER, *chain.from_iterable(zip(*parts, strict=True)), _TRAILER])
    run_copy(connection, _copy_in_statement(connection, table, numbers + objects), io.BytesIO(content))


def _number_cells(values: np.ma.MaskedArray, column_type: Any) -> _Layout:
    known = ~np.ma.getmaskarray(values)[:, None]
    cells = values.data.astype(fixed_dtype(column_type))[:, None].view(np.uint8)
    return _with_lengths(cells, np.broadcast_to(known, cells.shape))


def _array_cells(values: np.ma.MaskedArray, column_type: Any) -> _Layout:
    count, length = values.shape
    header = np.frombuffer(array_header(element_oid(column_type.item_type), length), np.uint8)
    cells, present = _number_cells(values.ravel(), column_type.item_type)
    width = length * cells.shape[1]
    cells = np.hstack([np.tile(header, (count, 1)), cells.reshape(count, width)])
    present = np.hstack([np.ones((count, len(header)), bool), present.reshape(count, width)])
    return _with_lengths(cells, present & ~np.ma.getmaskarray(values).all(axis=1, keepdims=True))


def _with_lengths(cells: NDArray[np.uint8], present: NDArray[np.bool_]) -> _Layout:
    sizes = present.sum(axis=1, keepdims=True)
    lengths = np.where(sizes > 0, sizes, -1).astype(">i4").view(np.uint8)
    return np.hstack([lengths, cells]), np.hstack([np.ones(lengths.shape, bool), present])


def _copy_in_statement(connection: Connection, table: Table, columns: Iterable[str]) -> str:
    preparer = connection.dialect.identifier_preparer
    names = ", ".join(map(preparer.quote, columns))
    return f"COPY {preparer.format_table(table)} ({names}) FROM STDIN (FORMAT binary)"


def copy_out(connection: Connection, query: Select[Any]) -> list[tuple[Any, ...]]:
    """All rows of `query`, whose columns' declared types must be the ones that the server sends."""
    compiled = query.compile(dialect=connection.dialect, compile_kwargs={"render_postcompile": True})
    sink = _RowSink([codec_for(column.type).decode for column in query.selected_columns])
    run_copy(connection, f"COPY ({compiled}) TO STDOUT (FORMAT binary)", sink, compiled.params)
    return sink.rows


class _RowSink:
    """The server sends a message for each row, the first behind the header, and then the trailer."""

    def __init__(self, decoders: Sequence[Callable[[memoryview], Any]]) -> None:
        self.rows: list[tuple[Any, ...]] = []
        self._decoders = decoders

    def write(self, message: bytes) -> None:
        data, offset = memoryview(message), _FIELD_COUNT.size + (0 if self.rows else len(_HEADER))
        if offset == len(data):
            return
        row = []
        for decode in self._decoders:
            (size,) = LENGTH.unpack_from(data, offset)
            offset += LENGTH.size
            row.append(None if size < 0 else decode(data[offset : offset + size]))
            offset += max(size, 0)
        self.rows.append(tuple(row))


def run_copy(
    connection: Connection, statement: str, file: IO[bytes] | _RowSink, parameters: Any = None
) -> int:
    """Returns the count of rows. Fails as `connection.execute` would, so callers handle one kind of error."""
    if not connection.in_transaction():
        connection.begin()
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor:
            cursor.copy_expert(cursor.mogrify(statement, parameters), file, _READ_BYTES)
            return cursor.rowcount
    except psycopg2.Error as error:
        if lost := bool(driver.closed):
            connection.invalidate(error)
        raise DBAPIError.instance(
            statement, None, error, psycopg2.Error, connection_invalidated=lost
        ) from error
