"""The first and last steps of a summary: fixing its galaxies and weights, and storing its rows."""

from collections.abc import Callable

import numpy as np
from sqlalchemy import Connection, delete, func, text, update
from sqlalchemy.dialects.postgresql import insert

from catalog.db import summary_rows
from catalog.db.members import SampleCounts, count_sample, replace_members
from catalog.db.stacks import count_stacks
from catalog.db.tables.summary_tables import stack, summary
from catalog.errors import CatalogError
from catalog.jobs.pool import Pool
from catalog.jobs.progress import Progress
from catalog.jobs.runs import Run
from catalog.jobs.summarize.population import store_population
from catalog.jobs.summarize.totals import add_own_posteriors, start_totals, store_histories
from catalog.jobs.survey import read_settings
from catalog.method.flags import FAILURES
from catalog.method.settings import METHOD_VERSION
from catalog.method.summaries.catalog_settings import CatalogSettings
from catalog.method.summaries.samples import epoch_edges_gyr, summarized_samples
from catalog.method.surveys.description import NO_MAG_LIMITS

_REDSHIFT_STEPS = 4000


def open_summary(connection: Connection, run: Run) -> CatalogSettings:
    """Returns the settings that the summary is for. The old rows stay in the views, marked as stale."""
    # Read first, so that whatever changes from here on makes the summary stale.
    inputs = text("SELECT revision, n_finished FROM sfhcat.summary_inputs WHERE run_id = :run_id")
    counters = connection.execute(inputs, {"run_id": run.id}).mappings().one()
    settings = read_settings(connection)
    counts = count_sample(connection, run.id, FAILURES)

    highest_z = max(counts.highest_z or 0.0, settings.z_range[1])
    redshifts, z_step = np.linspace(0, highest_z, _REDSHIFT_STEPS + 1, retstep=True)
    n_fitted, total_weight = replace_members(
        connection,
        run.id,
        lookbacks_gyr=settings.cosmology.lookback_gyr(redshifts).tolist(),
        z_step=float(z_step),
        failures=FAILURES,
    )
    edges_gyr = epoch_edges_gyr(settings, run.settings.age_edges_gyr)
    edges_z = settings.cosmology.redshift_at_lookback(edges_gyr[1:-1]).tolist()

    connection.execute(delete(stack).where(stack.c.run_id == run.id))
    values = {
        **counters,
        **dict.fromkeys(("summarized_at", "n_stacks", "n_stacks_fitted")),
        "n_sample": max(
            counts.galaxies, n_fitted + counts.flagged
        ),  # an ingest may have added some meanwhile
        "n_fitted": n_fitted,
        "n_flagged": counts.flagged,
        "failure_flags": int(FAILURES),
        "has_densities": _has_densities(counts),
        "total_weight": total_weight,
        "note": " ".join(_notes(run, counts, n_fitted, settings)) or None,
        "epoch_edges_gyr": edges_gyr,
        "epoch_edges_z": [None, *edges_z, 0.0],
    }
    # The other columns go with the learned prior, which stays until close_summary replaces it.
    row = insert(summary).values(run_id=run.id, **values)
    connection.execute(row.on_conflict_do_update(index_elements=["run_id"], set_=values))
    return settings


def close_summary(
    connection: Connection,
    run: Run,
    settings: CatalogSettings,
    progress: Progress,
    pool: Pool,
    await_stacks: Callable[[], object] = lambda: None,
    await_fits: Callable[[], object] = lambda: None,
) -> None:
    """Replaces the views' rows, and marks the summary as finished. It waits for the stacks last."""
    summary_rows.delete_rows(connection, run.id)
    totals = start_totals(connection, run.id, summarized_samples(settings))
    store_population(connection, run, totals, progress, pool)
    summary_rows.store_mass_function(connection, run.id)
    shared = [summary_rows.shared_sum(connection, run.id, one.sample._asdict(), one.shared) for one in totals]
    await_stacks()
    add_own_posteriors(connection, run.id, totals, progress)
    await_fits()
    stacks = count_stacks(connection, run.id)
    if stacks.waiting:
        raise CatalogError(f"stopped with {stacks.waiting} stacks unfitted; run `sfhcat summarize` again")
    for total, its_shared in zip(totals, shared, strict=True):
        store_histories(connection, run.id, total, its_shared)
    connection.execute(
        update(summary)
        .where(summary.c.run_id == run.id)
        .values(summarized_at=func.clock_timestamp(), n_stacks=stacks.total, n_stacks_fitted=stacks.fitted)
    )


def _has_densities(counts: SampleCounts) -> bool:
    """Without an area, a table's own volumes will do if they are there for most of the sample."""
    return 2 * counts.with_vmax > counts.galaxies


def _notes(run: Run, counts: SampleCounts, n_fitted: int, settings: CatalogSettings) -> list[str]:
    if counts.galaxies == 0 and settings.mag_range == NO_MAG_LIMITS:
        return [
            "Nothing is summed, because the survey has no selection. Give its file a [selection] with "
            "mag_range and z_range, or use `sfhcat settings --mag-range --z-range`, or a table with Vmax."
        ]
    if counts.galaxies == 0:
        (bright, faint), (near, far) = settings.mag_range, settings.z_range
        return [
            f"No galaxy is in the sample, which needs a table's Petrosian r within {bright:g} to {faint:g} "
            f"(--mag-range) and z within {near:g} to {far:g}; `galaxies.exclusion` gives each one's reason."
        ]
    notes = []
    if counts.waiting:
        notes.append(
            f"{counts.waiting} of the sample's {counts.galaxies} galaxies were waiting for `sfhcat work`."
        )
    if n_fitted == 0:
        unflagged = " and no flag of failure" if counts.flagged else ""
        notes.append(f"No galaxy of the sample has a fit with a mass{unflagged}.")
    elif run.method_version < METHOD_VERSION:
        notes.append("The method 'stacks' is empty, because this sfhcat cannot fit as the run did.")
    if not _has_densities(counts):
        notes.append("Densities are NULL because the survey's area is not known: give it with --area.")
    elif missing := counts.galaxies - counts.with_vmax:
        notes.append(
            f"{missing} galaxies have no Vmax, so theirs is for the area that the others' values imply."
        )
    return notes
