"""`sfhcat export` and `sfhcat report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from catalog.cli.options import DbOption, RunOption, WorkersOption
from catalog.cli.terminal import note, progress_bars, say
from catalog.jobs.wording import counted

if TYPE_CHECKING:
    from catalog.publish.export import ExportReport

Folder = Annotated[
    Path, typer.Argument(metavar="DIR", help="Made if need be. Your own files there are kept.")
]


def export(
    folder: Folder,
    run: Annotated[str | None, typer.Option(metavar="NAME", help="Only this run. Default: all.")] = None,
    where: Annotated[
        str | None,
        typer.Option(
            metavar="CONDITION",
            help="Only the spectra that meet this SQL condition on the columns of galaxies and galaxy_fits.",
        ),
    ] = None,
    fits: Annotated[bool, typer.Option(help="Write the wide table as FITS too.")] = True,
    workers: WorkersOption = None,
    db: DbOption = None,
    release: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write this release, ready for an archive.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The release's title.")] = None,
    author: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="'Family, Given', or a team. Repeatable.")
    ] = None,
    license: Annotated[
        str | None, typer.Option("--license", "--licence", metavar="SPDX", help="Such as CC-BY-4.0.")
    ] = None,
    doi: Annotated[str | None, typer.Option("--doi", metavar="DOI", help="The release's DOI.")] = None,
) -> None:
    """Write every view as DIR/<view>.parquet, with one wide table of the galaxies and manifest.json."""
    from catalog.db.connection import open_database
    from catalog.publish.release.archive import Credit, export_live_or_release

    credit = Credit(title=title, authors=author or (), license=license, doi=doi)
    with open_database(db, create=False) as database, progress_bars() as progress:
        done = export_live_or_release(
            database,
            folder,
            release,
            credit,
            run=run,
            where=where,
            fits=fits,
            workers=workers,
            progress=progress,
        )
    print_export_report(done)


def report(
    folder: Folder,
    run: RunOption = "default",
    sheets: Annotated[
        int, typer.Option(min=0, max=1000, metavar="N", help="Galaxies that get a sheet of their own.")
    ] = 12,
    workers: WorkersOption = None,
    db: DbOption = None,
) -> None:
    """Write DIR/index.html: the sample, the fits' quality and the histories, to read offline."""
    from catalog.db.connection import open_database
    from catalog.publish.report import write_report

    with open_database(db, create=False) as database, progress_bars() as progress:
        page = write_report(database, folder, run=run, sheets=sheets, workers=workers, progress=progress)
    print_page(page)


def print_export_report(done: "ExportReport") -> None:
    from catalog.publish.folder import WIDE_TABLE

    spectra = counted(done.n_spectra, "spectrum", "spectra")
    say(f"Exported {spectra} to {done.folder}. Start with {WIDE_TABLE}.parquet, which has a row for each.")
    if done.kept_bytes:
        sizes = f"{done.kept_bytes / 1e6:,.1f} of its {done.n_bytes / 1e6:,.1f} MB"
        say(f"{sizes} are unchanged results, which were kept from the earlier export.")
    for text in done.notes:
        note(text)


def print_page(page: Path) -> None:
    say(f"Report: {page}")
