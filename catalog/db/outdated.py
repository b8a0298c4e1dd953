"""Results whose inputs have changed. They stay until they are replaced, and return if their inputs do.

An outdated result keeps its task and its rows, but they name no spectrum, so no query for a galaxy's
current result can meet them. The table outdated_result says whose it is, and what it was fitted to.
"""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from catalog.db.bulk import array_literal
from catalog.db.tables.galaxies import FIT_INPUTS

ResultKey = tuple[int, int]  # a run's id and a spectrum's

# Statistics know nothing of rows that this transaction has just changed, and a join planned from them can
# take quadratic time. OFFSET 0 holds the planner to one look-up for each row.
_OF_THE_GALAXY = ", ".join(f"'{name}', g.{name}" for name in FIT_INPUTS)
# Without NULLs, so that a column which a later release adds changes nothing.
_PRESENT_INPUTS = f"""
    SELECT g.spectrum_id, jsonb_strip_nulls(jsonb_build_object(
        {_OF_THE_GALAXY}, 'imaging', s.imaging, 'pixels', encode(s.pixel_digest, 'hex'), 'h0', c.h0,
        'omega_m', c.omega_m, 'survey_file', encode(sha256(convert_to(
            c.surveys -> g.survey ->> 'text', 'UTF8'
        )), 'hex')
    )) AS inputs
    FROM sfhcat.galaxy AS g, LATERAL (SELECT * FROM sfhcat.spectrum WHERE id = g.spectrum_id OFFSET 0) AS s,
        sfhcat.catalog_settings AS c
    WHERE g.spectrum_id = ANY (CAST(:ids AS bigint[]))
"""
_NOTED = """
    CREATE TEMPORARY TABLE IF NOT EXISTS noted_inputs (spectrum_id bigint PRIMARY KEY, inputs jsonb)
    ON COMMIT DELETE ROWS;
"""
_CHOSEN = """
    spectrum_id = ANY (CAST(:ids AS bigint[]))
    AND run_id IN (SELECT id FROM sfhcat.run WHERE method_version >= :since)
"""
_CURRENT = f"SELECT run_id, spectrum_id FROM sfhcat.task WHERE {_CHOSEN} AND status = 'done'"
_SET_ASIDE = f"""
    WITH chosen AS (SELECT id, run_id, spectrum_id FROM sfhcat.task WHERE {_CHOSEN} AND status = 'done'),
    tasks AS (
        UPDATE sfhcat.task SET status = 'outdated', spectrum_id = NULL
        WHERE id = ANY (ARRAY(SELECT id FROM chosen))
    ),
    fits AS (UPDATE sfhcat.fit SET spectrum_id = NULL WHERE task_id = ANY (ARRAY(SELECT id FROM chosen)))
    INSERT INTO sfhcat.outdated_result (task_id, run_id, spectrum_id, plate, mjd, fiber, source_id, inputs)
    SELECT t.id, t.run_id, t.spectrum_id, s.plate, s.mjd, s.fiber, s.source_id,
        (SELECT inputs FROM noted_inputs WHERE spectrum_id = t.spectrum_id)
    FROM chosen AS t, LATERAL (SELECT * FROM sfhcat.spectrum WHERE id = t.spectrum_id OFFSET 0) AS s
"""
# A galaxy takes its own result, or else one whose spectrum left the catalog and has come back as this one.
_RETURNING = f"""
    SELECT t.id AS waiting_id, o.task_id, t.run_id, t.spectrum_id
    FROM ({_PRESENT_INPUTS} OFFSET 0) AS present,
        LATERAL (SELECT * FROM sfhcat.outdated_result WHERE inputs = present.inputs OFFSET 0) AS o,
        LATERAL (
            SELECT * FROM sfhcat.task WHERE (spectrum_id, run_id) = (present.spectrum_id, o.run_id) OFFSET 0
        ) AS t
    WHERE t.status = 'pending' AND (
        o.spectrum_id = t.spectrum_id OR NOT EXISTS (SELECT FROM sfhcat.spectrum WHERE id = o.spectrum_id)
    )
    ORDER BY o.spectrum_id <> t.spectrum_id, t.id, o.task_id
"""
_BRING_BACK = """
    DELETE FROM sfhcat.task WHERE id = ANY (:waiting_ids);
    DELETE FROM sfhcat.outdated_result WHERE task_id = ANY (:task_ids);
    UPDATE sfhcat.task SET status = 'done', spectrum_id = back.spectrum_id, finished_at = now()
    FROM unnest(:task_ids, :ids) AS back (task_id, spectrum_id) WHERE id = back.task_id;
    UPDATE sfhcat.fit AS f SET spectrum_id = back.spectrum_id
    FROM unnest(:task_ids, :ids) AS back (task_id, spectrum_id) WHERE f.task_id = back.task_id;
    DELETE FROM sfhcat.task
    WHERE id = ANY (ARRAY(SELECT task_id FROM sfhcat.replaced_result WHERE spectrum_id = ANY (:ids)))
"""
_DISCARD = """
    DELETE FROM sfhcat.task WHERE id IN (
        SELECT task_id FROM sfhcat.outdated_result AS o
        WHERE NOT EXISTS (SELECT FROM sfhcat.spectrum WHERE id = o.spectrum_id) AND (
            spectrum_id = ANY (CAST(:ids AS bigint[]))
            OR (SELECT path FROM sfhcat.source_file WHERE id = o.source_id) = ANY (CAST(:paths AS text[]))
        )
    )
"""


def note_inputs(connection: Connection, spectrum_ids: Sequence[int]) -> None:
    """Call it before changing anything that these galaxies' fits used, in the transaction that requeues them.

    A result whose inputs were not noted is still kept, but cannot become current again.
    """
    if spectrum_ids:
        statement = f"{_NOTED} INSERT INTO noted_inputs {_PRESENT_INPUTS} ON CONFLICT DO NOTHING"
        connection.execute(text(statement), {"ids": array_literal(spectrum_ids)})


def current_results(connection: Connection, ids: Sequence[int], *, since_method: int = 0) -> set[ResultKey]:
    rows = connection.execute(text(_CURRENT), {"ids": array_literal(ids), "since": since_method})
    return {(run_id, spectrum_id) for run_id, spectrum_id in rows}


def set_aside(connection: Connection, ids: Sequence[int], *, since_method: int = 0) -> set[ResultKey]:
    """Marks the galaxies' results as outdated. Those galaxies are left without a task."""
    chosen = {"ids": array_literal(ids), "since": since_method}
    # First, so that the next statements see a result that was being stored, and no other can be.
    lock = f"SELECT count(*) FROM (SELECT FROM sfhcat.task WHERE {_CHOSEN} FOR UPDATE) AS locked"
    has_tasks = connection.scalar(text(lock), chosen)
    results = current_results(connection, ids, since_method=since_method) if has_tasks else set()
    if results:
        connection.execute(text(_NOTED + _SET_ASIDE), chosen)
    return results


def bring_back(connection: Connection, ids: Sequence[int]) -> set[ResultKey]:
    """Gives pending galaxies the outdated results that were fitted to their present inputs."""
    if not connection.scalar(text("SELECT EXISTS (SELECT FROM sfhcat.outdated_result)")):
        return set()
    pairs, used_tasks = [], set[int]()
    for pair in connection.execute(text(_RETURNING), {"ids": array_literal(ids)}):
        if used_tasks.isdisjoint(tasks := {pair.waiting_id, pair.task_id}):
            pairs.append(pair)
            used_tasks |= tasks
    if pairs:
        waiting_ids, task_ids, _, spectrum_ids = map(list, zip(*pairs, strict=True))
        values = {"waiting_ids": waiting_ids, "task_ids": task_ids, "ids": spectrum_ids}
        connection.execute(text(_BRING_BACK), values)
    return {(pair.run_id, pair.spectrum_id) for pair in pairs}


def discard_removed(connection: Connection, spectrum_ids: Sequence[int], paths: Sequence[str]) -> None:
    """Deletes the outdated results of spectra that have left the catalog: these, and those of these files."""
    connection.execute(text(_DISCARD), {"ids": list(spectrum_ids), "paths": list(paths)})
