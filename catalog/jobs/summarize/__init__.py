"""Stacks a run's galaxies, has the stacks fitted, and stores the summaries."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection, func, select, text
from threadpoolctl import threadpool_limits

from catalog.db.connection import Database
from catalog.db.stacks import count_stacks
from catalog.jobs.background import Background
from catalog.jobs.pool import Pool
from catalog.jobs.progress import Progress, no_progress
from catalog.jobs.runs import Run, get_run, make_fitter
from catalog.jobs.summarize.stacks import build_stacks
from catalog.jobs.summarize.steps import close_summary, open_summary
from catalog.jobs.work.alongside import fitting_alongside
from catalog.method.settings import METHOD_VERSION
from catalog.method.summaries.catalog_settings import CatalogSettings
from catalog.method.summaries.samples import stacked_samples

__all__ = ["SummaryReport", "summarize"]

_LOCK_CLASS = int.from_bytes(b"summ")


@dataclass(frozen=True, kw_only=True)
class SummaryReport:
    """The run's row of the view `summaries`."""

    run: str
    n_sample: int
    n_fitted: int
    n_unfitted: int
    n_flagged: int = 0
    n_stacks: int
    n_stacks_fitted: int
    note: str | None
    refreshed: bool  # False if nothing had changed since the last time


def summarize(
    db: Database,
    *,
    run: str = "default",
    workers: int | None = None,
    dask: str | None = None,
    progress: Progress = no_progress,
) -> SummaryReport:
    """Until it is done, and if it is interrupted, the views keep their old rows and call them stale."""
    pool, chosen = Pool(workers, dask), get_run(db, run)
    # The matrices are small, so more threads would only spin on the cores that the other processes need.
    with _one_at_a_time(db, chosen), threadpool_limits(1):
        with db.engine.connect() as connection:
            if _is_current(connection, chosen):
                return _report(connection, chosen, refreshed=False)
        if chosen.method_version > METHOD_VERSION:
            chosen.require_current_method()
        if chosen.method_version < METHOD_VERSION:  # its fits can be summed, but no stack can be fitted alike
            settings = _open(db, chosen)
            with db.engine.begin() as connection:
                close_summary(connection, chosen, settings, progress, pool)
        else:
            _summarize_with_stacks(db, chosen, progress, pool)
        with db.engine.connect() as connection:
            return _report(connection, chosen, refreshed=True)


def _summarize_with_stacks(db: Database, run: Run, progress: Progress, pool: Pool) -> None:
    """The stacks are built in a thread, since the other steps mostly wait for the server."""
    # There are few stacks, so one worker will do. It starts while they are built.
    with (
        fitting_alongside(db, run=run.name, workers=1, stacks_only=True) as fitting,
        Background() as background,
    ):
        fitter = background.submit(make_fitter, db, run)
        settings = _open(db, run)
        samples = stacked_samples(settings)
        built = background.submit(
            lambda: build_stacks(db, run, samples, fitter=fitter.result(), progress=background.tell_or_stop)
        )
        with db.engine.begin() as connection:
            close_summary(
                connection,
                run,
                settings,
                background.beside(fitting.beside(progress)),
                pool,
                await_stacks=lambda: background.finish(built, progress),
                await_fits=lambda: fitting.finish(progress),
            )


def _open(db: Database, run: Run) -> CatalogSettings:
    with db.engine.begin() as connection:
        return open_summary(connection, run)


@contextmanager
def _one_at_a_time(db: Database, run: Run) -> Iterator[None]:
    with db.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(select(func.pg_advisory_lock(_LOCK_CLASS, run.id)))
        try:
            yield
        finally:
            connection.invalidate()  # closing it frees the lock, and works if the server has restarted


def _is_current(connection: Connection, run: Run) -> bool:
    query = text("SELECT n_stacks_fitted FROM public.summaries WHERE run = :run AND NOT is_stale")
    # `run retry` may have given a failed stack its fit since.
    return bool(connection.scalar(query, {"run": run.name}) == count_stacks(connection, run.id).fitted)


def _report(connection: Connection, run: Run, *, refreshed: bool) -> SummaryReport:
    query = text("""
        SELECT run, n_sample, n_fitted, n_unfitted, n_flagged, n_stacks, n_stacks_fitted, note
        FROM public.summaries WHERE run = :run
    """)
    return SummaryReport(**connection.execute(query, {"run": run.name}).mappings().one(), refreshed=refreshed)
