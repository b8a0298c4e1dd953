"""The progress of a run, counting the work of every machine."""

import time
from collections.abc import Sequence

from sqlalchemy import Connection

from catalog.db import leases
from catalog.jobs.progress import Progress, no_progress
from catalog.jobs.work.process import WorkerProcess

COMPILING_STAGE = "Compiling the fit, once"
_SHORTEST_PAUSE_S = 0.5
_COUNTING_SHARE = 0.005  # of the time, since a count of millions of tasks takes a while


class Meter:
    def __init__(self, progress: Progress, run_id: int, *, stacks_only: bool) -> None:
        self._progress, self._run_id, self._stacks_only = progress, run_id, stacks_only
        self._stage = "Fitting stacks" if stacks_only else "Fitting galaxies"
        self._total = self._left = 0
        self._next_count = 0.0
        self._compiled: tuple[int, int | None] = (0, None)

    def show_compiling(self, processes: Sequence[WorkerProcess]) -> None:
        """Counts kernels. How many a run needs is known only when its first batch is done."""
        count = max([self._compiled[0], *(process.n_compiled for process in processes)])
        is_over = self._compiled[1] is not None or any(process.has_worked for process in processes)
        if count and (state := (count, count if is_over else None)) != self._compiled:
            self._compiled = state
            self._progress(COMPILING_STAGE, *state)

    def update(self, connection: Connection, *, is_last: bool = False) -> None:
        started = time.monotonic()
        if self._progress is no_progress or (started < self._next_count and not is_last):
            return
        left = leases.count_unfinished(connection, self._run_id, stacks_only=self._stacks_only)
        self._next_count = started + max((time.monotonic() - started) / _COUNTING_SHARE, _SHORTEST_PAUSE_S)
        self._total += max(left - self._left, 0)
        self._left = left
        if self._total:
            self._progress(self._stage, self._total - left, self._total)
