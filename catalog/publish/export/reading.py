"""Streams a view out of PostgreSQL. COPY's CSV is exact, and Arrow parses it with no Python per value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, cast

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv
from sqlalchemy import Connection

from catalog.db.bulk import run_copy
from catalog.db.connection import Database
from catalog.db.extras import kept_fields
from catalog.db.model import View, public_views
from catalog.db.query import read_only_query
from catalog.db.releases import quoted_name
from catalog.errors import UsageError
from catalog.publish.export.spool import Spool, arrow_schema

_BATCH_BYTES = 4 << 20


@dataclass(frozen=True, kw_only=True)
class Source:
    """What an export reads: the live views, or a release's tables."""

    schema: str
    views: Mapping[str, View]
    runs: Sequence[str]  # the first has the wide table
    age_edges_gyr: Sequence[float]  # of that run
    spectrum_ids: str | None = None  # as `select_spectra` gives them
    edit: Callable[[pa.Table], pa.Table] = lambda table: table


def copy_view(
    connection: Connection,
    spool: Spool,
    source: Source,
    *,
    on_batch: Callable[[], None],
    id_ranges: Callable[[str], Sequence[range]] | None = None,
) -> None:
    """Run by run, and in the order of the view's key, whatever the server's locale.

    `id_ranges` gives the spectra to read of a run, if not all.
    """
    view = spool.view
    conditions = ["run = %(run)s" if "run" in view.names else "true"]
    if source.spectrum_ids is not None and is_per_spectrum(view):
        conditions.append("spectrum_id = ANY (%(ids)s::bigint[])")
    if id_ranges:
        conditions.append("spectrum_id >= %(start)s AND spectrum_id < %(stop)s")
    keys = [f'"{name}"' + ' COLLATE "C"' * (view[name].type == "text") for name in view.key if name != "run"]
    columns = ", ".join(f'"{name}"' for name in view.names)
    query = f"SELECT {columns} FROM {quoted_name(source.schema, view.name)} WHERE {' AND '.join(conditions)}"
    query += f" ORDER BY {', '.join(keys)}" * bool(keys)

    def take(table: pa.Table) -> None:
        spool.append(source.edit(table))
        on_batch()

    for run in source.runs if "run" in view.names else [""]:
        for ids in id_ranges(run) if id_ranges else [range(0)]:
            parameters = {"run": run, "ids": source.spectrum_ids, "start": ids.start, "stop": ids.stop}
            copy_query(connection, query, parameters, spool.schema, take)


def copy_query(
    connection: Connection, query: str, parameters: Any, schema: pa.Schema, take: Callable[[pa.Table], None]
) -> None:
    """Hands the rows to `take`, a few megabytes at a time."""
    sink = _CsvSink(schema, take)
    run_copy(connection, f"COPY ({query}) TO STDOUT (FORMAT csv)", cast(IO[bytes], sink), parameters)
    sink.flush()


def read_query(connection: Connection, query: str, parameters: Any, view: View) -> pa.Table:
    """All the rows of a query that gives the columns of `view`."""
    tables = [arrow_schema(view).empty_table()]
    copy_query(connection, query, parameters, arrow_schema(view), tables.append)
    return pa.concat_tables(tables)


def is_per_spectrum(view: View) -> bool:
    return "spectrum_id" in view.key


def select_spectra(database: Database, connection: Connection, where: str, *, run: str | None) -> str:
    """The spectra that meet a user's condition in `connection`'s snapshot, as an array literal."""
    if not where.strip():
        raise UsageError("--where is empty; give a condition such as 'log_mass_p50 > 11'")
    views = public_views()
    theirs = [field.name for field in kept_fields(connection)]  # which go before ours of the same name
    of_galaxies = [name for name in views["galaxies"].names if name not in theirs]
    own = ", ".join(name for name in views["galaxy_fits"].names if name not in (*of_galaxies, *theirs))
    kept = "".join(f', "{name}"' for name in theirs)
    # The line breaks end any comment that the condition closes with.
    query = f"""
        SELECT spectrum_id::bigint FROM (SELECT {", ".join(of_galaxies)} FROM public.galaxies) AS galaxies
        LEFT JOIN (SELECT spectrum_id, {own} FROM public.galaxy_fits WHERE run = %(run)s) AS galaxy_fits
            USING (spectrum_id)
        LEFT JOIN (SELECT spectrum_id{kept} FROM public.galaxy_extras) AS galaxy_extras USING (spectrum_id)
        WHERE (\n{where.replace("%", "%%")}\n)
    """
    shared = connection.exec_driver_sql("SELECT pg_export_snapshot()").scalar_one()
    with read_only_query(database, query, {"run": run}, snapshot=shared) as result:
        return "{" + ",".join(",".join(str(row[0]) for row in rows) for rows in result.batches) + "}"


class _CsvSink:
    """The server sends whole rows, one a call."""

    def __init__(self, schema: pa.Schema, take: Callable[[pa.Table], None]) -> None:
        self._schema, self._take, self._text = schema, take, bytearray()

    def write(self, row: bytes) -> None:
        self._text += row
        if len(self._text) >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._text:
            self._take(parse_csv(self._text, self._schema))
            self._text = bytearray()


def parse_csv(text: bytes | bytearray, schema: pa.Schema) -> pa.Table:
    lists = [field.name for field in schema if pa.types.is_list(field.type)]
    table = csv.read_csv(
        pa.BufferReader(pa.py_buffer(text)),
        csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=len(text) + 1),
        csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types={field.name: pa.string() if field.name in lists else field.type for field in schema},
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
            true_values=["t"],
            false_values=["f"],
        ),
    )
    columns = [_parse_list(table[name]) if name in lists else table[name] for name in schema.names]
    return pa.table(columns, names=schema.names).cast(schema)


def _parse_list(column: pa.ChunkedArray) -> pa.Array:
    """From PostgreSQL's {1,NULL,3}, leaving the elements as text."""
    lists = pc.split_pattern(pc.utf8_trim(column.combine_chunks(), "{}"), ",")
    elements = pc.if_else(pc.equal(lists.values, "NULL"), None, lists.values)
    return pa.ListArray.from_arrays(lists.offsets, elements, mask=lists.is_null())
