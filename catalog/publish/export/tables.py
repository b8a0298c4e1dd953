"""Writes an export's tables side by side. Threads will do: the server and Arrow have most of the work."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from catalog.db.connection import Database
from catalog.db.model import View
from catalog.jobs.progress import Progress
from catalog.publish.export.earlier import EarlierExport, compare_parts, seal, take_row_groups, write_parts
from catalog.publish.export.fits import MOST_COLUMNS
from catalog.publish.export.formats import WRITERS
from catalog.publish.export.manifest import describe_file
from catalog.publish.export.parquet import write_parquet
from catalog.publish.export.parts import (
    RESULT_VIEWS,
    Digests,
    Inputs,
    Part,
    find_inputs,
    id_ranges,
    read_digests,
)
from catalog.publish.export.reading import Source, copy_view, is_per_spectrum
from catalog.publish.export.spool import Spool
from catalog.publish.export.wide import SOURCE_VIEWS, wide_rows, wide_view
from catalog.publish.folder import Staging
from catalog.publish.snapshot import snapshot

_STAGE = "Exporting tables"
_SPECTRA_WORTH_A_THREAD = 2000
_MOST_THREADS = 8  # about as many as there are large views


class Written(NamedTuple):
    files: dict[str, dict[str, Any]]  # the manifest's entries
    parts: dict[str, Any]  # what the manifest must hold for a later export to keep any
    kept_bytes: int  # of the earlier export


def write_tables(
    database: Database,
    connection: Connection,
    staging: Staging,
    source: Source,
    wide_suffixes: Sequence[str],
    *,
    earlier: EarlierExport | None = None,
    threads: int,
    progress: Progress,
) -> Written:
    """All from `connection`'s snapshot. `earlier` goes with the live views."""
    views, wide = source.views, wide_view(source)
    paths = {name: staging.path(f"{name}.parquet") for name in views}
    suffixes = [suffix for suffix in wide_suffixes if suffix != "fits" or len(wide.fields) <= MOST_COLUMNS]
    wide_paths = [staging.path(f"{wide.name}.{suffix}") for suffix in suffixes]
    highest_id = (
        connection.exec_driver_sql(f"SELECT max(spectrum_id) FROM {source.schema}.galaxies").scalar() or 0
    )
    threads = min(threads, _MOST_THREADS, 1 + highest_id // _SPECTRA_WORTH_A_THREAD)
    inputs = find_inputs(connection, source) if earlier else Inputs({}, {})
    kept_bytes: list[int] = []

    def digest() -> Digests:
        with team.connection() as own:
            return read_digests(own, source, inputs) if inputs.recipes else {}

    def read(view: View, parts: Collection[Part] | None = None) -> Spool:
        ranges = None if parts is None else partial(id_ranges, parts)
        with Spool(view, staging.scratch) as spool, team.connection() as own:
            copy_view(own, spool, source, on_batch=team.check, id_ranges=ranges)
        return spool

    def describe(spool: Spool, path: Path) -> dict[str, Any]:
        return describe_file(
            spool, path, is_selection=source.spectrum_ids is not None and is_per_spectrum(spool.view)
        )

    def write_results(name: str, earlier: EarlierExport) -> Spool:
        with earlier.open(paths[name].name, inputs.recipes[name]) as file:
            if file is None:
                spool, kept = read(views[name]), {}
            else:
                unchanged, changed = compare_parts(earlier.digests, digests.result())
                spool = read(views[name], changed)
                kept = take_row_groups(file, unchanged, spool)
            write_parts(spool, kept, source.runs, paths[name])
        kept_bytes.extend(len(group.pages) for group in kept.values())
        return spool

    def write_view(name: str) -> dict[str, Any]:
        if earlier and name in inputs.recipes:
            spool = write_results(name, earlier)
        else:
            write_parquet(spool := read(views[name]), paths[name])
        spool.discard()
        return describe(spool, paths[name])

    def merge() -> Spool:
        for name in SOURCE_VIEWS:
            files[paths[name]].result()
        with Spool(wide, staging.scratch) as spool:
            for table in wide_rows(paths, source):
                team.check()
                spool.append(table)
        return spool

    def write_wide(path: Path) -> dict[str, Any]:
        WRITERS[path.suffix[1:]](merged.result(), path)
        return describe(merged.result(), path)

    with _Team(database, connection, threads) as team:
        # A task waits only for those before it, which have begun by then. Some that wait for none stand
        # between, to keep the other threads busy.
        others = [name for name in views if name not in SOURCE_VIEWS]
        others.sort(key=lambda name: (name not in RESULT_VIEWS, not is_per_spectrum(views[name])))
        digests = team.submit(digest)
        first = sorted([*SOURCE_VIEWS, *others[:threads]], key=lambda name: name in RESULT_VIEWS)
        files = {paths[name]: team.submit(write_view, name) for name in first}
        merged = team.submit(merge)
        files |= {paths[name]: team.submit(write_view, name) for name in others[threads : 2 * threads]}
        files |= {path: team.submit(write_wide, path) for path in wide_paths}
        files |= {paths[name]: team.submit(write_view, name) for name in others[2 * threads :]}
        digests.result()
        for done, file in enumerate(files.values()):
            progress(_STAGE, done, len(files))
            file.result()
        progress(_STAGE, len(files), len(files))
    entries = {path.name: files[path].result() for path in [*paths.values(), *wide_paths]}
    seals = {
        paths[name].name: seal(recipe, digests.result(), entries[paths[name].name]["sha256"])
        for name, recipe in inputs.recipes.items()
    }
    return Written(entries, {"digests": digests.result(), "seals": seals}, sum(kept_bytes))


class _Team(ExitStack):
    """Threads, and a connection for each that sees what the first one sees."""

    def __init__(self, database: Database, first: Connection, size: int) -> None:
        super().__init__()
        self._failure: BaseException | None = None
        self._is_stopped, self._idle, self._all = threading.Event(), SimpleQueue[Connection](), [first]
        shared = first.exec_driver_sql("SELECT pg_export_snapshot()").scalar() if size > 1 else None
        with suppress(OperationalError):  # a role may be allowed fewer connections
            for _ in range(size - 1):
                self._all.append(self.enter_context(snapshot(database, same_as=shared)))
        for connection in self._all:
            self._idle.put(connection)
        self._drivers: list[Any] = [connection.connection.driver_connection for connection in self._all]
        self._threads = ThreadPoolExecutor(size)
        self.push(self._stop)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._threads.submit(task, *arguments)

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        connection = self._idle.get()
        try:
            self.check()
            yield connection
        except BaseException as error:
            self._failure = self._failure or error
            self._is_stopped.set()
            raise
        finally:
            self._idle.put(connection)

    def check(self) -> None:
        """Ends a task once another has failed, with that one's error, or once the caller has left."""
        if self._is_stopped.is_set():
            raise self._failure or CancelledError

    def _stop(self, failure: type[BaseException] | None, *_: object) -> None:
        self._is_stopped.set()
        for driver in self._drivers if failure else ():
            with suppress(Exception):  # it may be closed, or its server gone
                driver.cancel()
        self._threads.shutdown(cancel_futures=True)
