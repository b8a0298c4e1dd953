"""A table on its way to a file. Headers need its row count and widths, so it waits on disk."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from catalog.db.model import Field, View

_ARROW_TYPES = {
    "boolean": pa.bool_(),
    "smallint": pa.int16(),
    "integer": pa.int32(),
    "bigint": pa.int64(),
    "numeric": pa.string(),  # a specObjID has up to 30 digits, which only text keeps exact in every reader
    "real": pa.float32(),
    "double precision": pa.float64(),
    "text": pa.string(),
    "jsonb": pa.string(),
    "timestamp with time zone": pa.timestamp("us", "UTC"),
}


def arrow_type(field: Field) -> pa.DataType:
    element = _ARROW_TYPES[field.type.removesuffix("[]")]
    return pa.list_(element) if field.type.endswith("[]") else element


def arrow_schema(view: View) -> pa.Schema:
    return pa.schema([(field.name, arrow_type(field)) for field in view.fields])


class Spool:
    """Append within a `with` block, then read as often as needed."""

    def __init__(self, view: View, folder: Path) -> None:
        self.view = view
        self.schema = arrow_schema(view)
        self.n_rows = 0
        self.widths = {field.name: 1 for field in self.schema if field.type == pa.string()}  # in characters
        self.with_nulls: set[str] = set()  # the names of the columns that hold one
        self._path = folder / f"{view.name}.spool"

    def __enter__(self) -> "Spool":
        self._file = pa.OSFile(bytes(self._path), "wb")
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        self._writer = pa.ipc.new_stream(self._file, self.schema, options=options)
        return self

    def __exit__(self, *exception: object) -> None:
        with self._file:
            self._writer.close()

    def append(self, table: pa.Table) -> None:
        self._writer.write_table(table.combine_chunks())
        self.with_nulls.update(name for name in self.schema.names if table[name].null_count)
        self.count(table)

    def count(self, table: pa.Table) -> None:
        """Allows for rows of the file, of which it needs only the columns of text."""
        self.n_rows += len(table)
        for name, width in self.widths.items():
            self.widths[name] = max(width, pc.max(pc.utf8_length(table[name])).as_py() or 0)

    def tables(self, *, min_bytes: int = 0) -> Iterator[pa.Table]:
        """The rows in order, in pieces of at least `min_bytes` but for the last."""
        with pa.OSFile(bytes(self._path)) as file:
            batches, size = [], 0
            for batch in pa.ipc.open_stream(file):
                batches.append(batch)
                size += batch.get_total_buffer_size()
                if size >= min_bytes:
                    yield pa.Table.from_batches(batches)
                    batches, size = [], 0
            if batches:
                yield pa.Table.from_batches(batches)

    def discard(self) -> None:
        self._path.unlink()
