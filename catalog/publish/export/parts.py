"""Cuts the views of the fits' results into parts, and has the server sum up each part in a digest.

A digest is of the stored values that the part's rows are made from. It rests on no clock, counter or record
of changes, so it holds for a restored or another catalog too, and after any edit by hand.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, text

from catalog.publish.export.parquet import file_fields
from catalog.publish.export.reading import Source

IDS_IN_A_PART = 8192
# A spectrum's rows in these depend on no other spectrum, and on no summary.
RESULT_VIEWS = (
    "galaxy_fits",
    "galaxy_sfh",
    "galaxy_total_sfh",
    "galaxy_photometry",
    "galaxy_metallicity_pdf",
    "galaxy_posterior",
    "galaxy_library_fits",
)

# How the row of each table follows from a task. Not joins, which would carry whole rows through a hash table.
_ROW_OF_TASK = {
    "task": "id = own.id",
    "run": "id = (SELECT id FROM sfhcat.run WHERE name = %(run)s)",
    "spectrum": "id = own.spectrum_id",
    "fit": "task_id = own.id",
    "fit_posterior": "task_id = own.id",
}
_LIBRARIES = "model_library"
_SEED = 0x5F4CA7_9E3779B9  # a float of zero hashes to the seed, and a NULL to 0
# The table is NULL for a function, or for what this role may not read. The column is NULL for a whole row.
_USED_BY_VIEW = text("""
    SELECT relname, attname
    FROM pg_rewrite
    JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = pg_rewrite.oid AND refobjid <> ev_class
    LEFT JOIN pg_class ON refclassid = 'pg_class'::regclass AND pg_class.oid = refobjid
        AND relnamespace = 'sfhcat'::regnamespace AND has_table_privilege(pg_class.oid, 'SELECT')
    LEFT JOIN pg_attribute ON attrelid = pg_class.oid AND attnum = refobjsubid
    WHERE ev_class = CAST(:view AS regclass)
""")

Digests = dict[str, dict[str, str]]  # by run, and then by the part's first id, as JSON has them


class Part(NamedTuple):
    """The rows of one run for a range of spectrum ids. It is one row group of a file."""

    run: str
    first_id: int

    def digest_in(self, digests: Digests) -> str | None:
        return digests.get(self.run, {}).get(str(self.first_id))


class Inputs(NamedTuple):
    """All that the rows of the views of results are made from."""

    columns: dict[str, list[str]]  # by table
    recipes: dict[str, str]  # by view: all that is the same for every part


def find_inputs(connection: Connection, source: Source) -> Inputs:
    """The server says what each view reads. One that reads what no digest covers gets no recipe."""
    columns, definitions = defaultdict[str, set[str]](set), {}
    for name in RESULT_VIEWS:
        view = {"view": f"{source.schema}.{name}"}
        used = connection.execute(_USED_BY_VIEW, view).all()
        if all(table in (*_ROW_OF_TASK, _LIBRARIES) and column for table, column in used):
            definitions[name] = connection.scalar(
                text("SELECT pg_get_viewdef(CAST(:view AS regclass))"), view
            )
            for table, column in used:
                columns[table].add(connection.dialect.identifier_preparer.quote_identifier(column))
    ordered = {table: sorted(columns[table]) for table in (*_ROW_OF_TASK, _LIBRARIES)}
    libraries = f"SELECT ROW({', '.join(ordered[_LIBRARIES])})::text FROM sfhcat.{_LIBRARIES} ORDER BY id"
    shared = [
        version("sfhcat"),
        pa.__version__,
        connection.scalar(text("SHOW server_version")),
        IDS_IN_A_PART,
    ]
    shared += [ordered, connection.exec_driver_sql(libraries).scalars().all()]
    recipes = {
        name: json.dumps([*shared, definition, source.views[name].key, repr(file_fields(source.views[name]))])
        for name, definition in definitions.items()
    }
    return Inputs(ordered, recipes)


def read_digests(connection: Connection, source: Source, inputs: Inputs) -> Digests:
    """Of each part in which a spectrum has a task."""
    hashes = ", ".join(
        f"(SELECT hash_record_extended(ROW({', '.join(inputs.columns[table])}), {_SEED}) "
        f"FROM sfhcat.{table} WHERE {condition})"
        for table, condition in _ROW_OF_TASK.items()
        if inputs.columns[table]
    )
    query = f"""
        SELECT (spectrum_id / {IDS_IN_A_PART} * {IDS_IN_A_PART})::text, encode(
            sha256(string_agg(array_send(ARRAY[spectrum_id, {hashes}]), '' ORDER BY spectrum_id)), 'hex'
        )
        FROM sfhcat.task AS own
        WHERE run_id = (SELECT id FROM sfhcat.run WHERE name = %(run)s) AND spectrum_id IS NOT NULL
            AND (%(ids)s IS NULL OR spectrum_id = ANY (%(ids)s::bigint[]))
        GROUP BY spectrum_id / {IDS_IN_A_PART} ORDER BY spectrum_id / {IDS_IN_A_PART}
    """
    return {
        run: dict(connection.exec_driver_sql(query, {"run": run, "ids": source.spectrum_ids}).all())
        for run in source.runs
    }


def first_part(table: pa.Table) -> Part:
    return Part(table["run"][0].as_py(), table["spectrum_id"][0].as_py() // IDS_IN_A_PART * IDS_IN_A_PART)


def whole_parts(tables: Iterable[pa.Table]) -> Iterator[tuple[Part, pa.Table]]:
    """From rows that are sorted by id within each run, and tables that have one run each."""

    def pieces() -> Iterator[pa.Table]:
        for table in tables:
            numbers = pc.divide(table["spectrum_id"], IDS_IN_A_PART).to_numpy()
            edges = [*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(table)]
            yield from (table.slice(start, end - start) for start, end in pairwise(edges))

    for part, of_part in groupby(pieces(), first_part):
        yield part, pa.concat_tables(of_part).combine_chunks()


def id_ranges(parts: Iterable[Part], run: str) -> list[range]:
    """The ids of that run's parts, in as few ranges as will hold them."""
    ranges: list[range] = []
    for first in sorted(part.first_id for part in parts if part.run == run):
        start = ranges.pop().start if ranges and ranges[-1].stop == first else first
        ranges.append(range(start, first + IDS_IN_A_PART))
    return ranges
