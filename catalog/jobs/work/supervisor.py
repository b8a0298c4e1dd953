"""Keeps a number of worker processes going, renews their leases, and deals with their deaths."""

import logging
import signal
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version

from sqlalchemy.exc import DBAPIError

from catalog.db import claims, leases
from catalog.db.connection import Database
from catalog.errors import CatalogError
from catalog.jobs.progress import Progress
from catalog.jobs.runs import Run
from catalog.jobs.work.link import Link, first_line, is_passing
from catalog.jobs.work.meter import Meter
from catalog.jobs.work.process import Phase, WorkerProcess
from catalog.jobs.work_options import WorkOptions

logger = logging.getLogger(__name__)

_TICK_S = 0.05
_LONGEST_TICK_S = 0.5  # a longer gap means that the supervisor itself was frozen or starved
_BEAT_S = 1.0
_START_PATIENCE_S = 900  # many processes may be compiling the kernels at once, on a busy machine
_QUERY_PATIENCE_S = 30
_MOST_FALSE_STARTS = 10
_LONGEST_PAUSE_S = 30
_TASKS_WORTH_A_PROCESS = 500


class Supervisor:
    def __init__(self, database: Database, run: Run, options: WorkOptions, *, size: int) -> None:
        self._database, self._run, self._options = database, run, options
        self._size, self._largest_size = 0, size
        self._is_filling = False
        self._link = Link(database, waits_for_ever=options.follow)
        self._code_version = version("sfhcat")
        self._working: list[WorkerProcess] = []
        self._ended: list[tuple[int, list[claims.Setback]]] = []  # until the database has been told
        self._worker_ids: list[int] = []
        self._tally = leases.Tally()
        self._false_starts = 0
        self._next_start = self._next_beat = 0.0

    def run(
        self,
        progress: Progress,
        should_stop: Callable[[], bool],
        more_coming: Callable[[], bool] = lambda: False,
    ) -> leases.Tally:
        meter = Meter(progress, self._run.id, stacks_only=self._options.stacks_only)
        try:
            latest = time.monotonic()
            while not should_stop() and not (self._link.is_due and self._tend(meter, more_coming())):
                time.sleep(_TICK_S)
                elapsed_s, latest = time.monotonic() - latest, time.monotonic()
                for process in list(self._working):
                    self._watch(process, min(elapsed_s, _LONGEST_TICK_S))
                meter.show_compiling(self._working)
        finally:
            self._shut_down()
        return self._tally

    def _wanted_size(self) -> int:
        connection, stacks_only = self._link.connection, self._options.stacks_only
        if self._options.follow or (self._options.workers and (stacks_only or not self._is_filling)):
            return self._largest_size
        left = leases.count_unfinished(connection, self._run.id, stacks_only=stacks_only)
        if self._is_filling and not any(process.has_worked for process in self._working):
            return min(left, 1)  # it may have to compile, which more would only repeat, at the caller's cost
        return 1 + left // _TASKS_WORTH_A_PROCESS

    def _tend(self, meter: Meter, is_filling: bool) -> bool:
        """Does the database's side of a tick. True when the work is over."""
        is_beat = time.monotonic() >= self._next_beat or is_filling != self._is_filling
        self._is_filling = is_filling
        is_idle = any(process.phase is Phase.IDLE for process in self._working)
        with self._link.attempt():
            connection = self._link.connection
            if is_beat:
                self._beat()
            if (is_beat or self._size == 0) and self._size < self._largest_size:
                self._size = max(self._size, min(self._wanted_size(), self._largest_size))
            self._settle_ended()
            is_short = len(self._working) < self._size and time.monotonic() >= self._next_start
            may_be_over = (is_beat or is_short or is_idle) and not (self._options.follow or is_filling)
            is_over = may_be_over and not leases.has_unfinished(
                connection, self._run.id, stacks_only=self._options.stacks_only
            )
            meter.update(connection, is_last=is_over)
            while is_short and not is_over and len(self._working) < self._size:
                self._start_process()
            return is_over
        self._next_beat = 0.0
        return False

    def _beat(self) -> None:
        connection, lease_s = self._link.connection, self._options.lease_s
        self._link.require_unchanged(self._run)
        ids = [process.worker_id for process in self._working if process.worker_id is not None]
        leases.renew(connection, ids + [worker_id for worker_id, _ in self._ended], lease_s=lease_s)
        if count := leases.reclaim(connection):
            logger.warning("%d claims of a worker that is gone are back in the queue", count)
        self._next_beat = time.monotonic() + min(_BEAT_S, lease_s / 4)

    def _start_process(self) -> None:
        process = WorkerProcess()
        try:
            worker_id = leases.register(
                self._link.connection,
                self._run.id,
                host=socket.gethostname(),
                pid=process.pid,
                code_version=self._code_version,
                lease_s=self._options.lease_s,
            )
        except BaseException:
            process.close()
            raise
        self._working.append(process)
        self._worker_ids.append(worker_id)
        process.assign(
            worker_id,
            url=self._database.url,
            run_id=self._run.id,
            method_version=self._run.method_version,
            settings=self._run.stored_settings,
            library_names=self._run.library_names,
            stacks_only=self._options.stacks_only,
        )

    def _watch(self, process: WorkerProcess, elapsed_s: float) -> None:
        exit_code = process.exit_code  # before listening, so that its last words are in
        process.listen(elapsed_s)
        patience_s = self._patience_s(process.phase)
        if exit_code is None and process.silent_s <= patience_s:
            return
        error = process.error
        if error is not None and not is_passing(error):
            raise error
        if error is not None:
            cause = f"lost the database ({first_line(error)})"
        elif exit_code is None:
            cause = f"hung for {patience_s:g} s"
        else:
            cause = f"crashed ({process.describe_exit()})"
        is_blamed = process.phase is Phase.FITTING and exit_code != -signal.SIGTERM
        self._end(process, [claims.Setback(process.detail, f"the fit {cause}", True)] if is_blamed else [])
        if exit_code != -signal.SIGTERM:
            logger.warning("the worker with pid %d %s; starting another", process.pid, cause)
        self._pace_restarts(cause, is_false_start=not (process.has_worked or is_blamed))

    def _patience_s(self, phase: Phase) -> float:
        if phase is Phase.FITTING:
            return self._options.fit_timeout_s
        if phase in (Phase.STARTING, Phase.COMPILING):
            return _START_PATIENCE_S
        return max(self._options.lease_s, _QUERY_PATIENCE_S)

    def _pace_restarts(self, cause: str, *, is_false_start: bool) -> None:
        """Backs off while processes die before they achieve anything, and gives up if none ever does."""
        self._false_starts = self._false_starts + 1 if is_false_start else 0
        rounds = self._false_starts // self._size
        if rounds >= _MOST_FALSE_STARTS and not any(process.has_worked for process in self._working):
            raise CatalogError(f"the workers keep failing as they start; the last one {cause}")
        self._next_start = time.monotonic() + min(0.02 * 2 ** min(rounds, 20), _LONGEST_PAUSE_S)

    def _end(self, process: WorkerProcess, setbacks: list[claims.Setback]) -> None:
        self._working.remove(process)
        process.close()
        if process.worker_id is not None:
            self._ended.append((process.worker_id, setbacks))

    def _settle_ended(self) -> None:
        while self._ended:
            worker_id, setbacks = self._ended[-1]
            claims.give_up(self._link.connection, worker_id, setbacks)
            leases.retire(self._link.connection, worker_id)
            self._ended.pop()

    def _shut_down(self) -> None:
        for process in list(self._working):
            self._end(process, [])
        # A signal may have cut the old connection short. If a new one fails too, others will free the claims.
        self._link.close()
        with suppress(DBAPIError, CatalogError):
            self._settle_ended()
            self._tally = leases.tally(self._link.connection, self._run.id, self._worker_ids)
        self._link.close()
