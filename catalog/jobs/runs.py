"""Runs: each is an immutable set of settings, a list of libraries, and the results that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, delete, exists, insert, select, text

from catalog.db import queue
from catalog.db.connection import Database
from catalog.db.tables import runs as tables
from catalog.db.tables.galaxies import catalog_settings
from catalog.errors import CatalogError, UsageError
from catalog.jobs.libraries import (
    LibraryInfo,
    Models,
    choose_libraries,
    find_library_id,
    load_library,
    stored_libraries,
)
from catalog.jobs.names import check_name
from catalog.jobs.run_settings import read_config, settings_for
from catalog.method.cosmology import Cosmology
from catalog.method.imf import imf_of_masses
from catalog.method.results import FRAC_PDF_EDGES
from catalog.method.settings import METHOD_VERSION, FitSettings
from ingest.models import shipped_library

if TYPE_CHECKING:
    from catalog.method.fitter import Fitter

DEFAULT_RUN = "default"


@dataclass(frozen=True, kw_only=True)
class Run:
    """The settings and libraries of a set of fits."""

    id: int
    name: str
    stored_settings: dict[str, Any]  # as written, perhaps by another method version
    libraries: tuple[LibraryInfo, ...]
    method_version: int
    code_version: str
    created_at: datetime

    @property
    def library(self) -> LibraryInfo:
        """The first of `libraries`."""
        return self.libraries[0]

    @property
    def imf(self) -> str:
        """That its masses and rates are for."""
        return imf_of_masses(self.stored_settings.get("imf"), self.library.imf)

    @property
    def library_names(self) -> list[str]:
        return [library.name for library in self.libraries]

    @property
    def settings(self) -> FitSettings:
        return FitSettings.from_dict(self.stored_settings)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "settings": self.stored_settings,
            "library": self.library.to_dict(),
            "libraries": [library.to_dict() for library in self.libraries],
            "method_version": self.method_version,
            "code_version": self.code_version,
            "created_at": self.created_at.isoformat(timespec="seconds"),
        }

    def require_current_method(self) -> None:
        if self.method_version != METHOD_VERSION:
            raise CatalogError(
                f"the run {self.name!r} has method version {self.method_version} and this sfhcat has "
                f"{METHOD_VERSION}, so its numbers would not match. Use sfhcat {self.code_version} for this "
                "run, or start a new one with `sfhcat run create` or `sfhcat db upgrade`"
            )


def create_run(
    database: Database,
    name: str,
    *,
    preset: str | None = None,
    models: Models = None,
    config: str | Path | Mapping[str, Any] | None = None,
) -> Run:
    """Queues every galaxy. `config` is a TOML file or a mapping, of settings that differ from the preset.

    `default` may be made anew for as long as no worker has finished any of it.
    """
    chosen = read_config(config, preset=preset)
    check_name(name, of="run")
    with database.engine.begin() as connection:
        queue.lock_runs(connection)
        if existing := _read_runs(connection).get(name):
            if name != DEFAULT_RUN or _has_results(connection, existing):
                raise UsageError(
                    f"there is a run named {name!r} already, and a run never changes. "
                    f"Choose another name, or delete it and its results with `sfhcat run drop {name}`"
                )
            _delete(connection, existing)
        return _insert(connection, name, chosen, models)


def get_run(database: Database, name: str = DEFAULT_RUN) -> Run:
    """Makes `default` on first use."""
    with database.engine.begin() as connection:
        if name == DEFAULT_RUN and name not in _read_runs(connection):
            queue.lock_runs(connection)
            if name not in _read_runs(connection):
                _insert(connection, name, {}, None)
        return find_run(connection, name)


def ensure_a_run(database: Database) -> None:
    """Makes `default` in a catalog that has no run, so that new galaxies show as pending."""
    if not list_runs(database):
        get_run(database)


def find_run(connection: Connection, name: str) -> Run:
    runs = _read_runs(connection)
    if name not in runs:
        others = f", only {', '.join(runs)}" if runs else ""
        raise UsageError(f"there is no run named {name!r}{others}; `sfhcat run create` makes one")
    return runs[name]


def list_runs(database: Database) -> list[Run]:
    with database.engine.connect() as connection:
        return list(_read_runs(connection).values())


def retry_run(database: Database, name: str = DEFAULT_RUN) -> int:
    """Queues the failed fits again, and returns how many there were."""
    with database.engine.begin() as connection:
        return queue.requeue_failed(connection, find_run(connection, name).id)


def drop_run(database: Database, name: str) -> None:
    """Deletes a run with its results and summaries."""
    with database.engine.begin() as connection:
        queue.lock_runs(connection)
        _delete(connection, find_run(connection, name))


def read_cosmology(connection: Connection) -> Cosmology:
    h0, omega_m = connection.execute(select(catalog_settings.c.h0, catalog_settings.c.omega_m)).one()
    return Cosmology(h0=h0, omega_m=omega_m)


def make_fitter(database: Database, run: Run) -> "Fitter":
    with database.engine.connect() as connection:
        return read_fitter(connection, run)


def read_fitter(connection: Connection, run: Run) -> "Fitter":
    """A fitter that gives the run's own numbers."""
    from catalog.method.fitter import Fitter

    run.require_current_method()
    libraries = [load_library(connection, name) for name in run.library_names]
    return Fitter(run.settings, libraries, read_cosmology(connection))


def _read_runs(connection: Connection) -> dict[str, Run]:
    rows = connection.execute(select(tables.run).order_by(tables.run.c.id)).all()
    library = tables.model_library.c
    names: dict[int, str] = dict(connection.execute(select(library.id, library.name)).all())
    libraries = stored_libraries(connection)
    return {
        row.name: Run(
            id=row.id,
            name=row.name,
            stored_settings=row.settings,
            libraries=tuple(libraries[names[key]] for key in (row.library_id, *row.other_library_ids)),
            method_version=row.method_version,
            code_version=row.code_version,
            created_at=row.created_at,
        )
        for row in rows
    }


def _insert(connection: Connection, name: str, chosen: Mapping[str, Any], models: Models) -> Run:
    names = [str(name) for name in choose_libraries(models, preset=FitSettings.from_dict(chosen).preset)]
    library_id, *other_library_ids = (find_library_id(connection, name) for name in names)
    if not models:
        _require_shipped(names, stored_libraries(connection))
    libraries = [load_library(connection, name) if models else shipped_library(name) for name in names]
    settings = settings_for(libraries, chosen)
    statement = insert(tables.run).values(
        name=name,
        settings=settings.to_dict(),
        library_id=library_id,
        other_library_ids=other_library_ids,
        method_version=METHOD_VERSION,
        code_version=version("sfhcat"),
        age_edges_gyr=settings.age_edges_gyr,
        metallicity_grid_solar=settings.metallicity_grid_solar,
        frac_pdf_edges=FRAC_PDF_EDGES,
    )
    queue.queue_run(connection, connection.execute(statement.returning(tables.run.c.id)).scalar_one())
    return find_run(connection, name)


def _require_shipped(names: list[str], stored: Mapping[str, LibraryInfo]) -> None:
    """A catalog may hold a user's library under a name that was given to a shipped one later."""
    for name in names:
        if stored[name].checksum != shipped_library(name).checksum:
            raise CatalogError(
                f"this catalog's library {name!r} is not the one that sfhcat ships under that name; "
                "choose the run's libraries with `sfhcat run create --models`"
            )


def _has_results(connection: Connection, run: Run) -> bool:
    finished = exists().where(tables.task.c.run_id == run.id, tables.task.c.finished_at.is_not(None))
    return bool(connection.scalar(select(finished)))


def _delete(connection: Connection, run: Run) -> None:
    if connection.scalar(text("SELECT count(*) FROM sfhcat.live_worker WHERE run_id = :id"), {"id": run.id}):
        raise CatalogError(
            f"workers are on the run {run.name!r}; stop them first (`sfhcat status` lists them)"
        )
    # The tasks go first, since they refer to the workers that go with the run.
    connection.execute(delete(tables.task).where(tables.task.c.run_id == run.id))
    connection.execute(delete(tables.run).where(tables.run.c.id == run.id))
