"""Stores spectra's pixels, which are nearly all of what an ingest writes.

Any process may store them ahead, under a ticket. The loading connection alone decides which spectrum is
which, and then only claims the ticket. So the catalog does not depend on who stored what, or in what order.
"""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import NewType

from sqlalchemy import Connection, Engine, text

from catalog.db.bulk import array_literal, copy_in
from catalog.db.connection import Database
from catalog.db.tables.inputs import spectrum_pixels
from catalog.errors import CatalogError

Ticket = NewType("Ticket", int)

# The commit of the claim comes later, and waits for the disk.
_SETTINGS = "SET LOCAL synchronous_commit = off; SET LOCAL lock_timeout = '30s'"
_HOLDS_A_LOCK = """
    SELECT EXISTS (
        SELECT FROM pg_locks JOIN pg_database ON pg_database.oid = database
        WHERE pid = :pid AND locktype = 'advisory' AND datname = current_database()
    )
"""
_CLAIM = """
    UPDATE sfhcat.spectrum_pixels SET spectrum_id = claim.id, ticket = NULL
    FROM unnest(CAST(:ids AS bigint[]), CAST(:tickets AS bigint[])) AS claim (id, number)
    WHERE ticket = claim.number AND ticket = ANY (CAST(:tickets AS bigint[]))
"""


@dataclass(frozen=True, repr=False)  # the URL may hold a password
class PixelStore:
    """How another process reaches the catalog of a running ingest."""

    url: str
    loader_pid: int  # the server's process for the loading connection
    stays_connected: bool = False

    @classmethod
    def beside(cls, database: Database, loading: Connection) -> "PixelStore":
        return cls(database.url, loading.execute(text("SELECT pg_backend_pid()")).scalar_one())

    @contextmanager
    def staying_connected(self) -> Iterator["PixelStore"]:
        """For this process and for helpers that end with the block. Each connects once, which is quicker."""
        store = replace(self, stays_connected=True)
        try:
            yield store
        finally:
            if engine := _kept_engines.pop(store, None):
                engine.dispose()

    def store(self, blobs: Iterable[bytes]) -> Iterator[Ticket]:
        """All or none, in bounded memory. Returns their tickets, in order."""
        first = secrets.randbits(62)
        with self._transaction() as connection:
            n_stored = copy_in(connection, spectrum_pixels, ("ticket", "blob"), zip(count(first), blobs))
        return map(Ticket, range(first, first + n_stored))

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        engine = _kept_engines.get(self) or Database(self.url).engine
        if self.stays_connected:
            _kept_engines[self] = engine
        try:
            with engine.begin() as connection:
                # On another machine, a URL such as localhost's may lead to another catalog.
                if not connection.scalar(text(f"{_SETTINGS}; {_HOLDS_A_LOCK}"), {"pid": self.loader_pid}):
                    raise CatalogError("the ingest is not running in the database that its URL leads to")
                yield connection
        finally:
            if not self.stays_connected:
                engine.dispose()


_kept_engines: dict[PixelStore, Engine] = {}


def give_pixels(
    connection: Connection, pixels: Mapping[int, bytes | Ticket], *, replacing: list[int]
) -> None:
    """By spectrum. `replacing` are the spectra that have others so far."""
    if replacing:
        release = "UPDATE sfhcat.spectrum_pixels SET spectrum_id = NULL WHERE spectrum_id = ANY (:ids)"
        connection.execute(text(release), {"ids": replacing})
    blobs = ((key, blob) for key, blob in pixels.items() if isinstance(blob, bytes))
    copy_in(connection, spectrum_pixels, ("spectrum_id", "blob"), blobs)
    if tickets := {key: ticket for key, ticket in pixels.items() if not isinstance(ticket, bytes)}:
        values = {"ids": array_literal(tickets), "tickets": array_literal(tickets.values())}
        claimed = connection.execute(text(_CLAIM), values)
        if claimed.rowcount != len(tickets):
            raise CatalogError("pixels that another process had stored are gone; run the ingest again")


def drop_unclaimed(connection: Connection) -> None:
    """At the end of a job: those that were replaced or passed over, and those that a killed job left."""
    connection.execute(text("DELETE FROM sfhcat.unclaimed_pixels"))
