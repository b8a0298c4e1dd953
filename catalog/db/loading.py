"""The one connection through which a catalog's inputs and settings change, and its bulk writes."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import Any

from sqlalchemy import ARRAY, Column, Connection, MetaData, Table, func, select, text

from catalog.db.bulk import array_literal, copy_in
from catalog.db.connection import Database

_LOADING_LOCK = 0x5F4C4F4144
_POLL_SECONDS = 0.2
_ROWS_WORTH_ANALYZING = 5000


@contextmanager
def loading_connection(database: Database, *, on_wait: Callable[[], None]) -> Iterator[Connection]:
    """Waits until no other is open. The lock is the session's, so it cannot outlive a killed process."""
    database.require_own_sessions()
    with database.engine.connect() as connection:
        try:
            # Polled, because a blocked query would not notice Ctrl-C.
            while not connection.scalar(select(func.pg_try_advisory_lock(_LOADING_LOCK))):
                connection.rollback()
                on_wait()
                time.sleep(_POLL_SECONDS)
            connection.execute(text("SET jit = off; SET extra_float_digits = 1; SET work_mem = '32MB'"))
            connection.commit()
            yield connection
        finally:
            connection.invalidate()  # closed for good, or the pool would keep the lock


def commit_without_waiting(connection: Connection) -> None:
    """A crash of the server may undo it, whole, until any later commit has waited for the disk."""
    connection.execute(text("SET LOCAL synchronous_commit = off"))
    connection.commit()


def analyze(connection: Connection, *tables: Table, n_written: int) -> None:
    """Tells the planner of a large load; an embedded server seldom runs long enough to find out itself."""
    if n_written >= _ROWS_WORTH_ANALYZING:
        for table in tables:
            scalars = ", ".join(column.name for column in table.c if not isinstance(column.type, ARRAY))
            connection.execute(text(f"ANALYZE (SKIP_LOCKED) {table} ({scalars})"))


def reclaim(connection: Connection, table: Table) -> None:
    """Frees the space of rows that were rolled back. For any role but the owner, it is left to the server."""
    with connection.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as other:
        other.execute(text(f"VACUUM (SKIP_LOCKED) {table}"))


def next_id(connection: Connection, table: Table) -> int:
    """Safe on the loading connection only, which has no rival."""
    return connection.execute(select(func.coalesce(func.max(table.c.id), 0) + 1)).scalar_one()


def insert_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Every row has the first one's columns, which are at least two."""
    if rows:
        names = list(rows[0])
        copy_in(connection, table, names, map(itemgetter(*names), rows))


def update_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Like `insert_rows`, for rows whose primary key is there already."""
    if not rows:
        return
    [key] = table.primary_key
    columns = [Column(name, table.c[name].type) for name in rows[0]]
    staged = Table(f"staged_{table.name}", MetaData(), *columns, prefixes=["TEMPORARY"])
    staged.create(connection)
    insert_rows(connection, staged, rows)
    # Naming the keys keeps the planner, which knows nothing of the staged rows, from scanning the table.
    keys = text(f"{table.fullname}.{key.name} = ANY(:keys)").bindparams(
        keys=array_literal(row[key.name] for row in rows)
    )
    values = {column.name: column for column in columns if column.name != key.name}
    connection.execute(table.update().where(key == staged.c[key.name], keys).values(values))
    staged.drop(connection)
