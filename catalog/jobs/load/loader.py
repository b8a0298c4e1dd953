"""Reads files and writes what they hold. Each transaction leaves a whole, consistent catalog."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence, Set
from contextlib import nullcontext
from itertools import chain, islice
from typing import Any

from sqlalchemy import Connection, select

from catalog.db.extras import update_extras_view
from catalog.db.loading import commit_without_waiting, next_id, reclaim
from catalog.db.outdated import ResultKey, current_results, discard_removed, note_inputs, set_aside
from catalog.db.pixel_store import drop_unclaimed
from catalog.db.queue import keep_runs, requeue
from catalog.db.surveys import read_surveys
from catalog.db.tables.inputs import source_file, spectrum, table_row
from catalog.errors import CatalogError
from catalog.jobs.galaxies.matching import matched_spectra, stored_tables, weighted_kinds
from catalog.jobs.galaxies.merge import Disagreements
from catalog.jobs.galaxies.refresh import mark_changed, refresh_galaxies
from catalog.jobs.load import moves, rejects, sources, withdrawn
from catalog.jobs.load.disk import is_gone, on_disk, stamp_at
from catalog.jobs.load.log import store_counts
from catalog.jobs.load.named import NamedColumns
from catalog.jobs.load.options import Options
from catalog.jobs.load.reading import Reading, read_found
from catalog.jobs.load.report import IngestReport, TableReport
from catalog.jobs.load.sources import Version
from catalog.jobs.load.spectra import Arrival, Packed, StoredSpectra, arrival, packed, store_spectra
from catalog.jobs.load.tables import store_rows
from catalog.jobs.load.walk import Found
from catalog.jobs.progress import Progress, no_progress
from catalog.jobs.survey import sum_survey
from catalog.method.settings import METHOD_VERSION
from catalog.method.summaries.catalog_settings import CatalogSettings
from ingest.errors import InputError, UnrelatedFileError
from ingest.records import SpectrumFile, TableFile

# Batches double from the first size to the second, so that waiting workers soon have something to fit.
_FIRST_BATCH_FILES, _BATCH_FILES = 64, 1024
_BATCH_SPECTRA = 256  # of one file
_BATCH_ROWS = 4096
_BATCH_BYTES = 32 << 20


class Loader:
    def __init__(
        self,
        connection: Connection,
        report: IngestReport,
        *,
        job_id: int,
        settings: CatalogSettings,
        options: Options,
        progress: Progress,
        given_settings: Collection[str] = (),
    ) -> None:
        self.connection, self.report, self.job_id = connection, report, job_id
        self.settings, self.options, self.progress = settings, options, progress
        self.rejected = rejects.rejected_files(connection)
        self.tables: dict[int, TableReport] = {}
        self.notes: defaultdict[str, list[str]] = defaultdict(list)  # the files that each was made about
        self.disagreements = Disagreements()
        self.named = NamedColumns()
        self.stand_ins: list[str] = []  # the files that took over withdrawn spectra
        self._holds_simulated = connection.scalar(select(spectrum.c.is_simulated).limit(1))
        self._given_settings, self._has_survey = given_settings, bool(read_surveys(connection).summed)
        self._weighted = weighted_kinds(connection)
        self._first_new_id: int | None = None
        self._changed: set[int] = set()
        self._fit_changes: Counter[ResultKey] = Counter()
        self._next_source_id = next_id(connection, source_file)
        self._batch_files = _FIRST_BATCH_FILES
        self._start_batch()

    def _start_batch(self) -> None:
        self._versions: list[Version] = []
        self._arrivals: list[Arrival] = []
        self._touched: list[tuple[Found, Any]] = []
        self._bytes = 0

    def needs_reading(self, found: Found, stored: Any) -> bool:
        """A rejected file is always tried again: its permissions or a companion may be what changed."""
        if (
            stored is None
            or stored.path in self.rejected
            or not sources.is_unchanged(found, stored, self.options)
            or sources.is_outdated(stored)
        ):
            return True
        self._count_unchanged(stored)
        return False

    def load(self, found: Found, stored: Any, origin: Any, ahead: Reading | None) -> None:
        """`stored` is the catalog's version of this path, and `origin` the one that it stems from."""
        try:
            reading = ahead or read_found(found, origin, self.options)
            if _is_as_stored(reading.file, stored, reading.options) and not is_gone(origin.path):
                self._touched.append((found, stored))
                self._count_unchanged(stored)
                self._clear_reject(found)
            else:
                self._add(found, reading, stored=stored, origin=origin)
        except InputError as error:
            if isinstance(error, UnrelatedFileError) and not found.was_named and stored is None:
                self.report.unrelated_files.append(found.path)
                self._clear_reject(found)
            else:
                own = error.source == found.path
                rejects.reject_file(
                    self.connection, found, error.reason if own else str(error), job_id=self.job_id
                )
        self._flush_if_full()

    def forget(self, stored: Sequence[Any]) -> None:
        """Follow it with `settle`."""
        affected = sources.retire(self.connection, stored)
        rejects.clear_rejects(self.connection, [old.path for old in stored if old.is_table])
        self.update_galaxies(affected, self.progress)

    def read_without_companions(self, stored: Sequence[Any]) -> None:
        """For files whose companion is gone. One that cannot be read without it stays as it is."""
        for old in stored:
            self._read_again(old)
        self.flush()

    def settle(self, *, removed_paths: Sequence[str] | None = None) -> None:
        """Ends a job, and finishes what a killed one left.

        Spectra that no file holds leave the catalog. Their fits go too only in a job that removes files.
        """
        while heirs := withdrawn.heirs(self.connection):
            read = {stored.id: stored for stored in heirs if stored.is_current and self._read_again(stored)}
            self.stand_ins += [on_disk(stored.path) for stored in read.values()]
            self.flush()
            withdrawn.pass_over(self.connection, [stored for stored in heirs if stored.id not in read])
        removed = withdrawn.unheld(self.connection)
        if removed and removed_paths is None:
            note_inputs(self.connection, removed)
            keep_runs(self.connection)
            self._count_fits(set_aside(self.connection, removed))
        withdrawn.drop_unheld(self.connection)
        drop_unclaimed(self.connection)
        if removed_paths is not None:
            discard_removed(self.connection, removed, removed_paths)
        self.report.n_removed_spectra += len(removed)
        self._changed.difference_update(removed)
        self.report.n_changed_spectra = len(self._changed)
        self.report.n_outdated_fits = len(-self._fit_changes)
        self.report.n_returned_fits = len(+self._fit_changes)
        update_extras_view(self.connection)
        self._commit(Connection.commit)

    def _read_again(self, stored: Any) -> bool:
        if (stamp := stamp_at(stored.path)) is None:
            return False
        found = Found(on_disk(stored.path), *stamp)
        try:
            self._add(found, read_found(found, stored, {}), stored=stored, origin=stored)
        except InputError:
            return False
        self._flush_if_full()
        return True

    def _flush_if_full(self) -> None:
        n_files = len(self._versions) + len(self._touched)
        if n_files >= self._batch_files or len(self._arrivals) >= _BATCH_ROWS or self._bytes >= _BATCH_BYTES:
            self._batch_files = min(2 * self._batch_files, _BATCH_FILES)
            self.flush()

    def flush(self, rest: Iterable[list[Arrival]] = ()) -> None:
        """Writes the spectra that were read since the last time, and the `rest` of a streamed file."""
        versions, arrivals, stored = self._versions, self._arrivals, StoredSpectra()
        sources.store_touches(self.connection, self._touched)
        self._start_batch()
        with self.connection.begin_nested() if rest else nullcontext():  # it may turn out to be damaged
            n_moved = moves.claim_moved(self.connection, versions)
            affected = sources.store_versions(self.connection, versions)
            for batch in filter(None, chain([arrivals], rest)):
                stored.add(store_spectra(self.connection, batch, with_pixels=not self.report.dry_run))
        if arrivals and not self._has_survey:
            self.settings = sum_survey(self.connection, arrivals[0].row["survey"], keep=self._given_settings)
            self._has_survey = True
        affected += stored.new + stored.replaced
        self._first_new_id = self._first_new_id or min(stored.new, default=None)
        self.report.n_moved_files += n_moved
        self.report.n_new_spectra += len(stored.new)
        self.report.n_superseded_spectra += stored.n_superseded
        if refit := stored.with_other_pixels:
            mark_changed(self.connection)
        self._count_changed(refit)
        self.update_galaxies(affected, no_progress, to_refit=refit, reread=stored.reread)

    def _add(self, found: Found, reading: Reading, *, stored: Any, origin: Any) -> None:
        file, options, spectra = reading
        ids = {"source_id": self._next_source_id, "job_id": self.job_id}
        version = sources.new_version(found, file, stored=stored, origin=origin, options=options, **ids)
        self._next_source_id += 1
        if isinstance(file, TableFile):
            self._load_table(file, version)
        else:
            self._add_spectra(file, map(packed, file.spectra) if spectra is None else spectra, version)
            self._clear_reject(found)
        if version.row["options"] is not None:
            self.named.add(options, version.row["named_columns"], version.row["named_kept"])
        for note in file.notes:
            self.notes[note].append(found.path)

    def _add_spectra(self, file: SpectrumFile, spectra: Iterable[Packed], version: Version) -> None:
        stream = (arrival(item, version) for item in spectra)
        if arrivals := list(islice(stream, _BATCH_SPECTRA)):
            self._require_same_kind(file, arrivals[0].row["is_simulated"])
        if is_long := len(arrivals) == _BATCH_SPECTRA:
            self.flush()
        if any(old.is_table for old in version.replaced):
            rejects.settle_rejects(self.connection, version.row["path"], job_id=self.job_id)
        self._versions.append(version)
        self._arrivals += arrivals
        self._bytes += sum(len(item.blob) for item in arrivals if isinstance(item.blob, bytes))
        if is_long:
            self.flush(iter(lambda: list(islice(stream, _BATCH_SPECTRA)), []))

    def _require_same_kind(self, file: SpectrumFile, is_simulated: bool) -> None:
        if self._holds_simulated is None:
            self._holds_simulated = is_simulated
        if is_simulated != self._holds_simulated:
            kinds = ("simulated", "real") if is_simulated else ("real", "simulated")
            raise InputError(file.path, "a {} spectrum, in a catalog of {} ones".format(*kinds))

    def _load_table(self, table: TableFile, version: Version) -> None:
        self.flush()
        n_moved = moves.claim_moved(self.connection, [version])
        try:
            with self.connection.begin_nested():
                affected = sources.store_versions(self.connection, [version])
                n_rows = store_rows(self.connection, table, version)
                update_extras_view(self.connection)
        except CatalogError as error:
            raise InputError(table.path, str(error)) from None
        except InputError:
            reclaim(self.connection, table_row)
            raise
        self.report.n_moved_files += n_moved
        self.tables[version.id] = TableReport(
            path=str(table.path),
            columns=table.columns,
            ignored_columns=table.ignored,
            match_radius_arcsec=version.row["match_radius_arcsec"],
            n_rows=n_rows,
            kept_columns={column["name"]: column["theirs"] for column in version.row["kept"] or ()},
        )
        self.report.tables.append(self.tables[version.id])
        affected += matched_spectra(self.connection, stored_tables(self.connection, [version.id])[version.id])
        self.update_galaxies(affected, self.progress, reread=affected if version.is_reread else ())

    def update_galaxies(
        self,
        ids: Sequence[int],
        progress: Progress,
        *,
        to_refit: Sequence[int] = (),
        reread: Collection[int] = (),
    ) -> None:
        """And commits. Runs of older methods keep their results for `reread`, whose files are the same."""
        if (weighted := weighted_kinds(self.connection)) != self._weighted:
            self._weighted, ids = weighted, self.connection.scalars(select(spectrum.c.id)).all()
        changes = refresh_galaxies(self.connection, sorted(set(ids)), self.settings, progress=progress)
        self.disagreements.update(changes.disagreements)
        self._count_changed(changes.changed)
        outdated = {*changes.to_refit, *to_refit}
        for some, since in (outdated.difference(reread), 0), (outdated.intersection(reread), METHOD_VERSION):
            if self.report.dry_run:  # which must not lock the workers out of their tasks
                self._count_fits(current_results(self.connection, sorted(some), since_method=since))
            else:
                self._count_fits(*requeue(self.connection, sorted(some), since_method=since))
        self._commit(commit_without_waiting)  # `settle` waits for the disk

    def _count_fits(self, outdated: Set[ResultKey], returned: Set[ResultKey] = frozenset()) -> None:
        """A fit that goes and comes back within one job counts as neither."""
        self._fit_changes.update(returned)
        self._fit_changes.subtract(outdated)

    def _commit(self, commit: Callable[[Connection], None]) -> None:
        if not self.report.dry_run:
            store_counts(self.connection, self.job_id, self.report)
            commit(self.connection)

    def _count_changed(self, ids: Sequence[int]) -> None:
        self._changed.update(key for key in ids if key < (self._first_new_id or float("inf")))
        self.report.n_changed_spectra = len(self._changed)

    def _clear_reject(self, found: Found) -> None:
        if found.key in self.rejected:
            rejects.clear_file_rejects(self.connection, [found.key])

    def _count_unchanged(self, stored: Any) -> None:
        self.report.n_unchanged_files += 1
        if stored.options is not None:
            self.named.add(stored.options, stored.named_columns, stored.named_kept)


def _is_as_stored(file: SpectrumFile | TableFile, stored: Any, options: Options) -> bool:
    if stored is None or stored.checksum != file.checksum or sources.is_outdated(stored):
        return False
    return sources.reads_alike(stored, options)
