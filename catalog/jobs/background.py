"""Runs tasks in turn in one other thread, while the caller goes on with its own step."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from catalog.jobs.progress import Progress

Result = TypeVar("Result")

_RELAY_S = 0.1


class Background:
    """Its tasks' progress is passed on in the caller's thread, so a callback need not be thread-safe."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._untold: dict[str, tuple[int, int | None]] = {}
        self._is_left = False

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, *exception: object) -> None:
        self._is_left = True
        self._thread.shutdown(cancel_futures=True)

    def submit(self, task: Callable[..., Result], *arguments: Any, **options: Any) -> Future[Result]:
        return self._thread.submit(task, *arguments, **options)

    def tell(self, stage: str, done: int, total: int | None) -> None:
        """The tasks' progress callback."""
        self._untold[stage] = done, total

    def tell_or_stop(self, stage: str, done: int, total: int | None) -> None:
        """Like `tell`, but it ends the task once the caller has left the block."""
        if self._is_left:
            raise CancelledError
        self.tell(stage, done, total)

    def beside(self, progress: Progress) -> Progress:
        """A callback for the caller's own step, which shows the tasks' progress too."""

        def both(stage: str, done: int, total: int | None) -> None:
            progress(stage, done, total)
            self._relay(progress)

        return both

    def finish(self, task: Future[Result], progress: Progress) -> Result:
        while wait([task], _RELAY_S).not_done:
            self._relay(progress)
        self._relay(progress)
        return task.result()

    def _relay(self, progress: Progress) -> None:
        for stage in list(self._untold):
            progress(stage, *self._untold.pop(stage))
