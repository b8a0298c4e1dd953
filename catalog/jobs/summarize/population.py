"""Learns a run's prior, and stores each member's posterior under it. It reads no pixels."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from sqlalchemy import Connection, delete, text, update

from catalog.db.bulk import copy_in, copy_in_columns
from catalog.db.member_terms import Chosen, MemberBatch, list_members, member_batches, read_training_set
from catalog.db.tables.summary_tables import distribution_summary, population_member, summary
from catalog.jobs.pool import Pool
from catalog.jobs.progress import Progress
from catalog.jobs.runs import Run
from catalog.jobs.summarize.totals import SampleTotal
from catalog.method.arrays import Array
from catalog.method.summaries.population.distribution import Distribution
from catalog.method.summaries.population.learned_prior import (
    BATCH_GALAXIES,
    LARGEST_TRAINING_SET,
    QUANTITIES,
    LearnedPrior,
    Reweighed,
)
from catalog.method.summaries.population.run_prior import run_weights
from catalog.method.summaries.shared_errors import shared_errors
from catalog.method.summaries.sums import weighted_moments

_GALAXIES_WORTH_A_HELPER = 30_000  # it must import the method
_POSTERIOR, _SHARED = ("mass_formed", "bin_mass", "bin_mass_cov"), ("library_mass", "shifts")


def learn_prior(connection: Connection, run: Run, chosen: Chosen) -> LearnedPrior | None:
    """None if no chosen galaxy has both a weight and terms."""
    training_set = read_training_set(connection, chosen, LARGEST_TRAINING_SET)
    return (
        None
        if training_set is None
        else LearnedPrior(run_weights(run.settings, run.method_version), len(run.libraries), training_set)
    )


def store_population(
    connection: Connection, run: Run, totals: Sequence[SampleTotal], progress: Progress, pool: Pool
) -> None:
    """Also adds the members to `totals`, and gives the summary the sizes of its shared errors."""
    connection.execute(delete(population_member).where(population_member.c.run_id == run.id))
    # With no sample to learn from, the galaxies outside it serve the selections that are weighted equally.
    learned = learn_prior(connection, run, Chosen(run.id)) or learn_prior(
        connection, run, Chosen(run.id, equally=True)
    )
    masses = None if learned is None else _store_members(connection, run, learned, totals, progress, pool)
    values = shared_errors(masses)._asdict() | {"has_terms": learned is not None}
    connection.execute(update(summary).where(summary.c.run_id == run.id).values(values))


def _store_members(
    connection: Connection,
    run: Run,
    learned: LearnedPrior,
    totals: Sequence[SampleTotal],
    progress: Progress,
    pool: Pool,
) -> Array:
    """Returns the sample's weighted mass by each library."""
    distribution = Distribution(learned.run_weights, run.settings.metallicity_range_solar)
    ids, masses, done = list_members(connection, Chosen(run.id)), np.zeros(len(run.libraries)), 0
    batches = member_batches(connection, Chosen(run.id), ids, BATCH_GALAXIES)
    with pool.map(partial(_reweigh, learned), batches, worth=len(ids) // _GALAXIES_WORTH_A_HELPER) as results:
        for batch, found in results:
            members, stored = batch.members, _columns(run, batch, found)
            copy_in_columns(connection, population_member, stored)
            moments = weighted_moments(batch.galaxies, *(stored[name] for name in _POSTERIOR))
            for total in totals:
                total.add_learned(batch.galaxies, moments, {name: stored[name] for name in _SHARED})
            distribution.add(members.morphology, batch.galaxies.log_mass, members.weight, found.components)
            masses += members.weight @ found.library_mass.sum(axis=2)
            done += len(batch.spectrum_id)
            progress("Applying the learned prior", done, len(ids))
    names = distribution_summary.columns.keys()
    rows = ([run.name, *(row[name] for name in names[1:])] for row in distribution.rows())
    copy_in(connection, distribution_summary, names, rows)
    connection.execute(text("ANALYZE sfhcat.population_member (run_id, spectrum_id)"))
    return masses


def _reweigh(learned: LearnedPrior, batch: MemberBatch) -> tuple[MemberBatch, Reweighed]:
    """The batch comes back without its terms, which are most of its size."""
    return batch._replace(members=batch.members._replace(terms=())), learned.reweigh(batch.members)


def _columns(run: Run, batch: MemberBatch, found: Reweighed) -> dict[str, np.ndarray]:
    count, bin_mass = len(batch.spectrum_id), found.library_mass.mean(axis=1)
    frac, cum_frac = np.split(found.percentiles[:, len(QUANTITIES) :], 2, axis=1)
    arrays = {
        "bin_mass": bin_mass,
        "bin_mass_cov": found.covariance,
        "library_mass": found.library_mass,
        "shifts": found.shifts,
        **{name: found.percentiles[:, row] for row, name in enumerate(QUANTITIES)},
        "frac": frac,
        "cum_frac": cum_frac,
        "frac_mean": found.frac_mean,
    }
    return {
        "spectrum_id": batch.spectrum_id,
        "run_id": np.full(count, run.id, np.int32),
        "mass_formed": bin_mass.sum(axis=1).astype(np.float32),
        **{name: values.reshape(count, -1).astype(np.float32) for name, values in arrays.items()},
    }
