"""Writes the public views as Parquet files, with one wide table and a manifest."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from catalog.db.connection import Database
from catalog.db.extras import catalog_views
from catalog.db.releases import LIVE_SCHEMA
from catalog.jobs.load.guard import refuse_ingested
from catalog.jobs.pool import Pool
from catalog.jobs.progress import Progress, no_progress
from catalog.jobs.runs import DEFAULT_RUN
from catalog.jobs.wording import counted
from catalog.publish.export.earlier import EarlierExport
from catalog.publish.export.fits import MOST_COLUMNS
from catalog.publish.export.manifest import as_json, describe_catalog
from catalog.publish.export.reading import Source, select_spectra
from catalog.publish.export.tables import write_tables
from catalog.publish.folder import MANIFEST, RELEASE_PAGES, WIDE_TABLE, check_folder, export_names, staging_in
from catalog.publish.snapshot import read_runs, snapshot


@dataclass(frozen=True, kw_only=True)
class ExportReport:
    """The files of an export, and what its user should know, such as that a summary is stale."""

    folder: Path
    rows: dict[str, int]  # by file name
    notes: list[str]
    n_bytes: int = 0  # of all the tables
    kept_bytes: int = 0  # those that were copied from an earlier export in the folder

    @property
    def n_spectra(self) -> int:
        return self.rows[f"{WIDE_TABLE}.parquet"]


def export(
    database: Database,
    folder: Path,
    *,
    run: str | None = None,
    where: str | None = None,
    fits: bool = True,
    wide_run: str = DEFAULT_RUN,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> ExportReport:
    """Every run unless `run` names one. The wide table is of that run, else of `wide_run`.

    `where` is an SQL condition on the columns of `galaxies` and of that run's `galaxy_fits`.
    Results that an earlier export in `folder` holds are copied from it, if they have not changed.
    """
    pool = Pool(workers)
    check_folder(folder, [name for name in export_names() if fits or not name.endswith(".fits")])
    refuse_ingested(database, (folder / name for name in export_names()))
    with staging_in(folder, progress) as staging, snapshot(database) as connection:
        runs = read_runs(connection, run, first=wide_run)
        main_name = runs[0].name if runs else None
        ids = None if where is None else select_spectra(database, connection, where, run=main_name)
        manifest = describe_catalog(connection, runs)
        manifest["selection"] = {"run": run, "where": where, "run_of_wide_table": main_name}
        suffixes = ("parquet", "fits") if fits else ("parquet",)
        source = Source(
            schema=LIVE_SCHEMA,
            views=catalog_views(connection),
            runs=[each.name for each in runs],
            age_edges_gyr=runs[0].stored_settings["age_edges_gyr"] if runs else (),
            spectrum_ids=ids,
        )
        written = write_tables(
            database,
            connection,
            staging,
            source,
            suffixes,
            earlier=EarlierExport(folder),
            threads=pool.size,
            progress=progress,
        )
        staging.path(MANIFEST).write_text(
            as_json(manifest | {"files": written.files, "parts": written.parts})
        )
        staging.publish(superseded=[*export_names(), *RELEASE_PAGES])
    notes = _notes(manifest, written.files["galaxies.parquet"]["rows"])
    return export_report(folder, written.files, notes, fits=fits, kept_bytes=written.kept_bytes)


def export_report(
    folder: Path, files: dict[str, Any], notes: list[str], *, fits: bool, kept_bytes: int = 0
) -> ExportReport:
    rows = {name: about["rows"] for name, about in files.items()}
    if fits and f"{WIDE_TABLE}.fits" not in rows:
        notes.append(f"The wide table has no FITS copy, since FITS holds at most {MOST_COLUMNS} columns.")
    n_bytes = sum(about["bytes"] for about in files.values())
    return ExportReport(folder=folder, rows=rows, notes=notes, n_bytes=n_bytes, kept_bytes=kept_bytes)


def _notes(manifest: dict[str, Any], n_spectra: int) -> list[str]:
    notes = [
        f"Run {run['name']}: {run['summary']['note']}"
        for run in manifest["runs"]
        if run["summary"]["is_stale"]
    ]
    if manifest["selection"]["where"] is not None:
        chosen = counted(n_spectra, "spectrum", "spectra")
        notes.append(f"--where chose {chosen}. The summaries and weights are still the whole sample's.")
    return notes
