"""Writes a release as a folder for an archive such as Zenodo or the CDS."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import yaml

from catalog.db.connection import Database
from catalog.db.model.page import frozen_model_page
from catalog.db.releases import Release, find_release
from catalog.errors import UsageError
from catalog.jobs.pool import Pool
from catalog.jobs.progress import Progress, no_progress
from catalog.publish.export import ExportReport, export, export_report
from catalog.publish.export.manifest import as_json, checksum_of_file
from catalog.publish.export.reading import Source
from catalog.publish.export.tables import write_tables
from catalog.publish.export.wide import wide_view
from catalog.publish.folder import (
    CHECKSUMS,
    MANIFEST,
    MARK,
    RELEASE_PAGES,
    WIDE_TABLE,
    check_folder,
    export_names,
    staging_in,
)
from catalog.publish.snapshot import snapshot

# They tell of the machine and its users, and nothing of the galaxies.
_LOGS = ("ingest_jobs", "ingest_rejects")
# The folders of a text that is a path, and of a path within a sentence or JSON.
_FOLDERS = (r"(?s)^()/.*/", r"""(["'])/[^"'\n]*/""", r"([\s=(])/(?:[^\s/*]+/)+")


@dataclass(frozen=True, kw_only=True)
class Credit:
    """What the user says of a release when it is published."""

    title: str | None = None
    authors: Sequence[str] = ()  # each "Family, Given", or the name of a team
    license: str | None = None  # an SPDX identifier
    doi: str | None = None

    def __post_init__(self) -> None:
        if self.doi is not None:
            object.__setattr__(
                self, "doi", re.sub(r"^(https?://(dx\.)?doi\.org/|doi:)", "", self.doi.strip())
            )
            if not re.fullmatch(r"10\.\d{4,9}(\.\d+)?/[\w:/.;()\[\]\\-]+", self.doi, re.ASCII):
                raise UsageError(f"{self.doi!r} is no DOI; one looks like 10.5281/zenodo.1234567")
        if self.license is not None and not re.fullmatch(r"[A-Za-z0-9.+-]+", self.license):
            raise UsageError(
                f"give the licence by its SPDX identifier, as in CC-BY-4.0, not {self.license!r}"
            )
        for words in self.authors if self.title is None else (self.title, *self.authors):
            if not (words.strip(", ") and words.isprintable()):
                raise UsageError(f"a title or an author's name is one line of text, not {words!r}")


def export_live_or_release(
    database: Database,
    folder: Path,
    release: str | None,
    credit: Credit,
    *,
    run: str | None,
    where: str | None,
    **options: Any,
) -> ExportReport:
    if release is None:
        if any(asdict(credit).values()):
            raise UsageError(
                "a title, authors, a licence and a DOI belong to a release; name it with --release"
            )
        return export(database, folder, run=run, where=where, **options)
    if run is not None or where is not None:
        raise UsageError("a release is exported whole, so --release goes with neither --run nor --where")
    return export_release(database, folder, release, credit, **options)


def export_release(
    database: Database,
    folder: Path,
    name: str,
    credit: Credit,
    *,
    fits: bool = True,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> ExportReport:
    """All that is written follows from the release and `credit`, so a second export has the same bytes."""
    pool, names = Pool(workers), [*export_names(), *RELEASE_PAGES]
    check_folder(folder, [each for each in names if fits or not each.endswith(".fits")])
    with staging_in(folder, progress) as staging, snapshot(database) as connection:
        release = find_release(connection, name)
        source = Source(
            schema=release.name,
            views={name: view for name, view in release.views.items() if name not in _LOGS},
            runs=[release.run],
            age_edges_gyr=release.provenance["runs"][0]["settings"]["age_edges_gyr"],
            edit=_without_folders,
        )
        suffixes = ("parquet", "fits") if fits else ("parquet",)
        files = write_tables(
            database, connection, staging, source, suffixes, threads=pool.size, progress=progress
        ).files
        manifest = _manifest(release, credit, files)
        views = [*source.views.values(), wide_view(source)]
        pages = {
            "README.md": _readme(manifest),
            "data-model.md": f"<!-- {MARK} -->\n{frozen_model_page(views, manifest['flags'])}",
            "CITATION.cff": _citation_file(manifest["release"]),
            MANIFEST: as_json(manifest),
        }
        checksums = {name: about["sha256"] for name, about in files.items()}
        for name, words in pages.items():
            (path := staging.path(name)).write_text(words, encoding="utf-8")
            checksums[name] = checksum_of_file(path)
        lines = [f"# {MARK}", *(f"{checksum}  {name}" for name, checksum in sorted(checksums.items()))]
        staging.path(CHECKSUMS).write_text("\n".join(lines) + "\n")
        staging.publish(superseded=names)
    lacking = [f"--{name.removesuffix('s')}" for name, value in asdict(credit).items() if not value]
    notes = [f"Before you publish it, export it again with {', '.join(lacking)}."] if lacking else []
    return export_report(folder, files, notes, fits=fits)


def _without_folders(table: pa.Table) -> pa.Table:
    """Cuts each absolute path down to its file's name."""
    columns = [_cut_paths(column) if column.type == pa.string() else column for column in table.columns]
    return pa.table(columns, schema=table.schema)


def _cut_paths(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    if pc.any(pc.match_substring(texts, "/")).as_py():
        for folders in _FOLDERS:
            texts = pc.replace_substring_regex(texts, folders, r"\1")
    return texts


def _portable(value: Any) -> Any:
    """JSON's values, with their paths cut in the same way."""
    if isinstance(value, dict):
        return {name: _portable(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_portable(each) for each in value]
    return _cut_paths(pa.chunked_array([[value]]))[0].as_py() if isinstance(value, str) else value


def _manifest(release: Release, credit: Credit, files: dict[str, dict[str, Any]]) -> dict[str, Any]:
    about = {
        "name": release.name,
        "run": release.run,
        "date": release.created_at.astimezone(UTC).date().isoformat(),
        **asdict(credit),
        "title": credit.title or f"Star formation histories of galaxies, release {release.name}",
    }
    return {"origin": MARK, "release": about, **_portable(release.provenance), "files": files}


def _readme(manifest: dict[str, Any]) -> str:
    about = manifest["release"]
    facts = {
        "Authors": "; ".join(about["authors"]),
        "Release": f"{about['name']}, frozen on {about['date']}",
        "Licence": about["license"],
        "DOI": about["doi"] and f"https://doi.org/{about['doi']}",
        "Fits": ", ".join(f"{count:,} {status}" for status, count in manifest["fits"].items()),
    }
    lines = [
        f"<!-- {MARK} -->\n# {about['title']}\n",
        *(f"- {label}: {fact}" for label, fact in facts.items() if fact),
        f"\n## Methods\n\n{manifest['methods']}\n\n## Files\n",
        f"Start with `{WIDE_TABLE}`, which has one row for each spectrum. astropy, pandas and TOPCAT read "
        "the tables, and so does `sfhcat.open_release`. `data-model.md` describes every column, and "
        f"`{MANIFEST}` holds every setting. `sha256sum -c {CHECKSUMS}` checks the files.\n",
        "| file | rows | holds |\n|---|---|---|",
        *(f"| `{name}` | {f['rows']:,} | {f['description']} |" for name, f in manifest["files"].items()),
        "\n## What to cite\n\nCite this release as `CITATION.cff` says, and these papers:\n",
        *(f"- {paper['reference']}, for {paper['for']}" for paper in manifest["cite"]),
    ]
    return "\n".join(lines) + "\n"


def _citation_file(about: dict[str, Any]) -> str:
    """In the Citation File Format 1.2.0, which demands an author."""

    def author(name: str) -> dict[str, str]:
        family, _, given = (part.strip() for part in name.partition(","))
        return {"family-names": family, "given-names": given} if given else {"name": family}

    citation = {
        "cff-version": "1.2.0",
        "message": "If you use these data, cite them as below, and the papers that README.md lists.",
        "type": "dataset",
        "title": about["title"],
        "authors": [author(name) for name in about["authors"] or ["anonymous"]],
        "version": about["name"],
        "date-released": about["date"],
        **{name: about[name] for name in ("license", "doi") if about[name]},
    }
    return f"# {MARK}\n{yaml.safe_dump(citation, sort_keys=False, allow_unicode=True, width=110)}"
