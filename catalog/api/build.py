"""From files to a finished catalog, with its export and its report."""

import math
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from catalog.api.outputs import is_own_output
from catalog.db.connection import Database
from catalog.errors import UsageError
from catalog.jobs.load import IngestReport, ingest_paths
from catalog.jobs.load.walk import Paths
from catalog.jobs.pool import Pool
from catalog.jobs.progress import Progress
from catalog.jobs.runs import get_run
from catalog.jobs.summarize import SummaryReport, summarize
from catalog.jobs.work import WorkReport
from catalog.jobs.work.alongside import fitting_alongside
from catalog.publish.folder import check_folder

if TYPE_CHECKING:
    from catalog.publish.export import ExportReport

_FITTERS_FED_BY_A_READER = 3  # more readers would only repeat the imports, since the fitters fill the cores


class BuildReport(NamedTuple):
    """The reports of a build's five steps, in their order."""

    ingest: IngestReport
    work: WorkReport
    summary: SummaryReport
    export: "ExportReport"
    report: Path  # of index.html


def check_build(out: Path, workers: int | None) -> None:
    """Now, rather than after hours of fitting."""
    if workers is not None and workers < 1:
        raise UsageError("--workers must be 1 or more")
    check_folder(out)


def build_steps(
    database: Database,
    paths: Paths,
    *,
    out: Path,
    run: str,
    workers: int | None,
    watch: Callable[[], AbstractContextManager[Progress]],
    **options: Any,
) -> Generator[Any, None, None]:
    """Yields each field of BuildReport as its step ends. `watch` gives each step its progress callback."""
    check_build(out, workers)
    get_run(database, run).require_current_method()

    def step(job: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        with watch() as progress:
            return job(database, *arguments, workers=workers, progress=progress, **keywords)

    with fitting_alongside(database, run=run, workers=workers) as fitting:
        with watch() as progress:
            n_readers = math.ceil(Pool(workers).size / _FITTERS_FED_BY_A_READER)
            options |= {"workers": n_readers, "progress": fitting.beside(progress)}
            ingested = ingest_paths(database, paths, ignore=is_own_output, **options)
        yield ingested
        # Slow to import, so now, while the workers are busy.
        import catalog.method.fitter  # noqa: F401
        from catalog.publish.export import export
        from catalog.publish.report import write_report

        with watch() as progress:
            fitted = fitting.finish(progress)
    yield fitted
    yield step(summarize, run=run)
    yield step(export, out, wide_run=run)
    yield step(write_report, out, run=run)
