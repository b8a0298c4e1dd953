"""Fits in the background while the caller is still filling the queue."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from catalog.db.connection import Database
from catalog.jobs.background import Background
from catalog.jobs.progress import Progress
from catalog.jobs.work import WorkReport, work


class Fitting:
    """Its progress is passed on in the caller's thread, so a callback need not be thread-safe."""

    def __init__(self, background: Background, database: Database, options: dict[str, Any]) -> None:
        self._is_filled, self._is_stopped = threading.Event(), threading.Event()
        self._background = background
        self._report = background.submit(
            work,
            database,
            progress=background.tell,
            should_stop=self._is_stopped.is_set,
            more_coming=lambda: not self._is_filled.is_set(),
            **options,
        )

    def beside(self, progress: Progress) -> Progress:
        """A callback for the caller's own step, which shows the fitting too."""
        return self._background.beside(progress)

    def finish(self, progress: Progress) -> WorkReport:
        """Says that the queue is complete, and waits until it is empty."""
        self._is_filled.set()
        report = self._background.finish(self._report, progress)
        # A galaxy is fitted twice if its table is read after it.
        return replace(report, n_done=min(report.n_done, report.totals["done"]))

    def stop(self) -> None:
        self._is_stopped.set()


@contextmanager
def fitting_alongside(database: Database, **options: Any) -> Iterator[Fitting]:
    """`options` are those of `work`. Leaving the block stops the workers, and gives their claims back."""
    with Background() as background:
        fitting = Fitting(background, database, options)
        try:
            yield fitting
        finally:
            fitting.stop()
