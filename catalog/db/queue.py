"""Puts work into the queue, within the caller's READ COMMITTED transaction."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, text

from catalog.db.bulk import array_literal
from catalog.db.outdated import ResultKey, bring_back, set_aside
from catalog.db.tables.runs import STATUSES

# Without it, a new run and new galaxies that commit side by side would each miss the other.
_RUNS_LOCK = 0x5FCA_7001

# A task that is pending already is updated too: its lock keeps workers off until the new values show.
_QUEUE_GALAXIES = """
    INSERT INTO sfhcat.task (run_id, spectrum_id, status, reason)
    SELECT r.id, g.spectrum_id,
        CASE WHEN g.skip_reason IS NULL THEN 'pending' ELSE 'skipped' END, g.skip_reason
    FROM sfhcat.run r CROSS JOIN sfhcat.galaxy g
    WHERE {chosen}
    ORDER BY r.id, g.spectrum_id
    ON CONFLICT (spectrum_id, run_id) DO UPDATE
    SET status = excluded.status, reason = excluded.reason, worker_id = NULL, attempts = 0, finished_at = NULL
"""


class Requeued(NamedTuple):
    """The results that went out of date, and then those that became current."""

    outdated: set[ResultKey]
    returned: set[ResultKey]


def keep_runs(connection: Connection) -> None:
    """No run is made or dropped until this transaction ends."""
    connection.execute(text(f"SELECT pg_advisory_xact_lock_shared({_RUNS_LOCK})"))


def lock_runs(connection: Connection) -> None:
    """Call before making or dropping a run. Waits for the transactions that have queued galaxies."""
    connection.execute(text(f"SELECT pg_advisory_xact_lock({_RUNS_LOCK})"))


def requeue(
    connection: Connection, spectrum_ids: Iterable[int] | None = None, *, since_method: int = 0
) -> Requeued:
    """Makes galaxies (all, if None) pending or skipped in every run, and marks their results as outdated.

    Call it after their rows are written. A galaxy whose inputs are those of its outdated result gets that
    back. A worker that is fitting one of them loses its claim, and so cannot store a result of the old
    inputs. In runs of a method before `since_method`, galaxies that have a task stay as they are.
    """
    if spectrum_ids is None:
        spectrum_ids = connection.scalars(text("SELECT spectrum_id FROM sfhcat.galaxy"))
    if not (ids := [int(spectrum_id) for spectrum_id in spectrum_ids]):
        return Requeued(set(), set())
    has_task = "EXISTS (SELECT FROM sfhcat.task t WHERE (t.spectrum_id, t.run_id) = (g.spectrum_id, r.id))"
    chosen = "spectrum_id = ANY (CAST(:ids AS bigint[]))"
    if since_method:
        chosen += f" AND (r.method_version >= :since OR NOT {has_task})"
    keep_runs(connection)
    outdated = set_aside(connection, ids, since_method=since_method)
    connection.execute(
        text(_QUEUE_GALAXIES.format(chosen=chosen)), {"ids": array_literal(ids), "since": since_method}
    )
    return Requeued(outdated, bring_back(connection, ids))


def queue_run(connection: Connection, run_id: int) -> None:
    """Gives a new run a task for every galaxy. Needs `lock_runs`."""
    connection.execute(text(_QUEUE_GALAXIES.format(chosen="r.id = :run_id")), {"run_id": run_id})


def queue_stacks(connection: Connection, stack_ids: Iterable[int]) -> None:
    statement = """
        INSERT INTO sfhcat.task (run_id, stack_id)
        SELECT run_id, id FROM sfhcat.stack WHERE id = ANY (CAST(:ids AS bigint[])) ORDER BY id
    """
    connection.execute(text(statement), {"ids": list(stack_ids)})


def count_galaxies(connection: Connection, run_id: int) -> dict[str, int]:
    """By status."""
    query = """
        SELECT status, count(*) FROM sfhcat.task
        WHERE run_id = :run_id AND spectrum_id IS NOT NULL GROUP BY status
    """
    rows = connection.execute(text(query), {"run_id": run_id})
    return dict.fromkeys(STATUSES, 0) | {row.status: row[1] for row in rows}


def requeue_failed(connection: Connection, run_id: int) -> int:
    statement = """
        UPDATE sfhcat.task SET status = 'pending', reason = NULL, attempts = 0, finished_at = NULL
        WHERE run_id = :run_id AND status = 'failed'
    """
    return connection.execute(text(statement), {"run_id": run_id}).rowcount
