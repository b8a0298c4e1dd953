"""Makes a Parquet file out of the row groups of others, by copying their bytes."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from catalog.publish.export import thrift

_MAGIC = b"PAR1"
_TAIL_BYTES = 8  # the footer's length, and the magic again
_COPY_BYTES = 4 << 20
# The numbers of the fields, from parquet.thrift in apache/parquet-format.
_FILE_ROWS, _FILE_ROW_GROUPS = 3, 4
_GROUP_COLUMNS, _GROUP_ROWS, _GROUP_OFFSET, _GROUP_ORDINAL = 1, 3, 5, 7
_CHUNK_OFFSET, _CHUNK_METADATA = 2, 3
_PAGE_OFFSETS = (9, 10, 11)  # of the first data page, the index page and the dictionary page


class _Number(NamedTuple):
    """An integer in a footer, and where it stands there."""

    start: int
    value: int
    end: int


class RowGroup(NamedTuple):
    file: BinaryIO
    pages: range  # of bytes in the file
    n_rows: int
    footer: bytes
    described: range  # the bytes of the footer that are about this group
    offsets: list[_Number]  # into the file
    ordinal: _Number | None


class Footer(NamedTuple):
    """Of a file by `write_parquet`, which has nothing between its row groups and its footer."""

    data: bytes
    n_rows: _Number
    listed: range  # the bytes that list the groups
    groups: list[RowGroup]


def read_footer(file: BinaryIO) -> Footer:
    tail = file.seek(-_TAIL_BYTES, os.SEEK_END)
    size = int.from_bytes(file.read(4), "little")
    end_of_pages = file.seek(tail - size)
    reader = thrift.Reader(data := file.read(size))
    for field in reader.fields():
        if field == _FILE_ROWS:
            n_rows = _read_number(reader)
        elif field == _FILE_ROW_GROUPS:
            start = reader.place
            groups = [_read_group(reader, file, data) for _ in range(reader.list_size())]
            listed = range(start, reader.place)
    edges = [*(group.pages.start for group in groups), end_of_pages]
    groups = [group._replace(pages=range(edges[i], edges[i + 1])) for i, group in enumerate(groups)]
    return Footer(data, n_rows, listed, groups)


def splice(path: Path, footer: Footer, groups: Iterable[RowGroup]) -> None:
    """`footer` gives the file's metadata, and its schema, which every group must have."""
    described, n_rows = list[bytes](), 0
    with path.open("wb") as file:
        file.write(_MAGIC)
        for group in groups:
            described.append(_moved(group, to=file.tell(), ordinal=len(described)))
            n_rows += group.n_rows
            group.file.seek(group.pages.start)
            for start in group.pages[::_COPY_BYTES]:
                file.write(group.file.read(min(_COPY_BYTES, group.pages.stop - start)))
        size = file.write(_edited(footer.data, range(footer.listed.start), [(footer.n_rows, n_rows)]))
        size += file.write(thrift.list_of_structs(described) + footer.data[footer.listed.stop :])
        file.write(size.to_bytes(4, "little") + _MAGIC)


def _read_group(reader: thrift.Reader, file: BinaryIO, footer: bytes) -> RowGroup:
    """Where its pages end is not yet known."""
    start, offsets, numbers = reader.place, list[_Number](), {}
    for field in reader.fields():
        if field == _GROUP_COLUMNS:
            for _ in range(reader.list_size()):
                offsets += _read_chunk_offsets(reader)
        elif field in (_GROUP_ROWS, _GROUP_OFFSET, _GROUP_ORDINAL):
            numbers[field] = _read_number(reader)
    first_page = numbers[_GROUP_OFFSET]
    return RowGroup(
        file=file,
        pages=range(first_page.value, first_page.value),
        n_rows=numbers[_GROUP_ROWS].value,
        footer=footer,
        described=range(start, reader.place),
        offsets=[offset for offset in (*offsets, first_page) if offset.value],  # 0 stands for none
        ordinal=numbers.get(_GROUP_ORDINAL),
    )


def _read_chunk_offsets(reader: thrift.Reader) -> Iterator[_Number]:
    for field in reader.fields():
        if field == _CHUNK_OFFSET:
            yield _read_number(reader)
        elif field == _CHUNK_METADATA:
            yield from (_read_number(reader) for inner in reader.fields() if inner in _PAGE_OFFSETS)


def _read_number(reader: thrift.Reader) -> _Number:
    return _Number(reader.place, reader.integer(), reader.place)


def _moved(group: RowGroup, *, to: int, ordinal: int) -> bytes:
    """What a footer says of the group in its new place."""
    changes = [(offset, offset.value - group.pages.start + to) for offset in group.offsets]
    if group.ordinal:
        changes.append((group.ordinal, ordinal))
    return _edited(group.footer, group.described, changes)


def _edited(data: bytes, span: range, changes: list[tuple[_Number, int]]) -> bytes:
    pieces, start = [], span.start
    for old, new in sorted(changes):
        pieces += [data[start : old.start], thrift.encode_count(new)]
        start = old.end
    return b"".join([*pieces, data[start : span.stop]])
