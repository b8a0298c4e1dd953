"""Reads files ahead of the loader, on a pool whose processes also store the pixels of new files."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice, tee
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy.exc import DBAPIError

from catalog.db.pixel_store import PixelStore
from catalog.errors import CatalogError
from catalog.jobs.load.disk import stamp_at
from catalog.jobs.load.options import Options
from catalog.jobs.load.reading import Reading, read_found
from catalog.jobs.load.spectra import Packed, packed
from catalog.jobs.load.walk import Found
from catalog.jobs.pool import Pool
from ingest.errors import InputError
from ingest.files import open_source
from ingest.records import SpectrumFile

logger = logging.getLogger(__name__)

# Between chunks, a helper waits some milliseconds for the loader's thread, and a Dask worker connects.
_CHUNK_BYTES = 48 << 20
_CHUNK_FILES = 256
_FILES_OPEN_AT_ONCE = 32
_LARGEST_IN_MEMORY_BYTES = 128 << 20  # a larger file is streamed to the database
_BYTES_WORTH_A_HELPER = 200 << 20  # about a second of reading
_UNSEEN = "Dask's workers do not see some files at the same paths, so those are read here"
_UNREACHED = "Dask's workers cannot store in the database, so all pixels are stored from here"


class _Job(NamedTuple):
    found: Found
    earlier: Any  # the stored version that the file stems from, or None


class _Chunk(NamedTuple):
    readings: list[Reading | None]
    warnings: set[str]


@contextmanager
def reading_ahead(
    files: Sequence[Found], origins: Iterable[Any], given: Options, pool: Pool, store: PixelStore | None
) -> Iterator[Iterator[tuple[Any, Reading | None]]]:
    """Each file's origin and reading, in order. None leaves a file to the loader, as it does any table."""
    origins, sent = tee(origins)
    chunks = _chunks(map(_Job, files, sent))
    worth = sum(found.size_bytes for found in files if _suits(found)) // _BYTES_WORTH_A_HELPER
    store = store if pool.spreads(worth) else None
    with ExitStack() as stack:
        if store is not None and pool.dask is None:
            store = stack.enter_context(store.staying_connected())
        task = partial(_read_chunk, given=given, store=store)
        results = stack.enter_context(pool.map(task, chunks, worth=worth))
        yield zip(origins, chain.from_iterable(_with_warnings(results, pool)), strict=True)


def _is_large(found: Found) -> bool:
    return found.size_bytes > _LARGEST_IN_MEMORY_BYTES


def _suits(found: Found) -> bool:
    """Any other large file is likely a table, which would be read for nothing."""
    return not found.problem and (not _is_large(found) or Path(found.path).name.startswith("coadd"))


def _chunks(jobs: Iterable[_Job]) -> Iterator[list[_Job]]:
    chunk, size = [], 0
    for job in jobs:
        chunk.append(job)
        size += job.found.size_bytes
        if size >= _CHUNK_BYTES or len(chunk) >= _CHUNK_FILES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _read_chunk(jobs: list[_Job], given: Options, store: PixelStore | None) -> _Chunk:
    # Another machine may have other files at these paths.
    suited = {at: job for at, job in enumerate(jobs) if _suits(job.found) and _is_as_found(job.found)}
    warnings = {_UNSEEN} if len(suited) < sum(_suits(job.found) for job in jobs) else set()
    readings: dict[int, Reading] = {}
    # A known file's pixels are most likely stored already.
    if store is not None and (new := {at: job for at, job in suited.items() if job.earlier is None}):
        try:
            readings = _read_and_store(new, given, store)
            suited = {at: job for at, job in suited.items() if at not in new}
        except (DBAPIError, CatalogError):
            warnings.add(_UNREACHED)
    small = {at: job for at, job in suited.items() if not _is_large(job.found)}
    for at, reading, file in _opened(small, given):
        with suppress(InputError):
            readings[at] = Reading(
                replace(file, spectra=()), reading.options, list(map(packed, file.spectra))
            )
    return _Chunk([readings.get(at) for at in range(len(jobs))], warnings)


def _is_as_found(found: Found) -> bool:
    return (stamp_at(found.key) or ())[:2] == (found.size_bytes, found.mtime_ns)


def _opened(jobs: dict[int, _Job], given: Options) -> list[tuple[int, Reading, SpectrumFile]]:
    """The files of spectra. The loader meets the others' errors again, and reports them.

    Opening, parsing and packing are each done for many files in a row, which keeps their code in the cache.
    """
    opened, waiting = [], iter(jobs.items())
    while group := list(islice(waiting, _FILES_OPEN_AT_ONCE)):
        sources = {}
        for at, job in group:
            with suppress(InputError):
                sources[at] = open_source(job.found.path)
        for at, source in sources.items():
            with suppress(InputError):
                reading = read_found(*jobs[at], given, source)
                if isinstance(reading.file, SpectrumFile):
                    opened.append((at, reading, reading.file))
    return opened


def _read_and_store(jobs: dict[int, _Job], given: Options, store: PixelStore) -> dict[int, Reading]:
    whole: dict[int, tuple[Reading, range]] = {}  # each with its places in `rows`
    rows: list[dict[str, Any]] = []

    def blobs() -> Iterator[Any]:
        for at, reading, file in _opened(jobs, given):
            first = len(rows)
            with suppress(InputError):
                for row, blob in map(packed, file.spectra):
                    rows.append(row)
                    yield blob
                whole[at] = reading._replace(file=replace(file, spectra=())), range(first, len(rows))

    tickets = store.store(blobs())
    spectra = list(map(Packed, rows, tickets))
    return {
        at: reading._replace(spectra=[spectra[each] for each in places])
        for at, (reading, places) in whole.items()
    }


def _with_warnings(results: Iterable[_Chunk], pool: Pool) -> Iterator[list[Reading | None]]:
    warned: set[str] = set()
    for readings, warnings in results:
        for warning in warnings - warned if pool.dask else ():
            logger.warning(warning)
        warned |= warnings
        yield readings
