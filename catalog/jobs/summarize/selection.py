"""What SQL cannot do for a selection: learn its own prior, and stack its spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, RowMapping

from catalog.db import summary_rows
from catalog.db.member_terms import Chosen, list_members, member_batches, read_training_set
from catalog.db.stacks import read_stack_members
from catalog.jobs.runs import Run
from catalog.jobs.summarize.light import stack_light
from catalog.method.fitter import Fitter
from catalog.method.observation import Observation
from catalog.method.summaries.population.learned_prior import (
    BATCH_GALAXIES,
    LARGEST_TRAINING_SET,
    LearnedPrior,
)
from catalog.method.summaries.population.run_prior import run_weights
from catalog.method.summaries.sums import CellSums, weighted_moments


def relearned_history(connection: Connection, run: Run, chosen: Chosen) -> Sequence[RowMapping]:
    """Rows of type_sfh under the selection's own prior, or none if its galaxies have no terms.

    It starts from the prior that the rest of the sample teaches. So a small selection is taken to be like
    its peers until it shows otherwise, and no galaxy is counted twice.
    """
    if (training_set := read_training_set(connection, chosen, LARGEST_TRAINING_SET)) is None:
        return []
    ids = list_members(connection, chosen)
    rest = np.setdiff1d(list_members(connection, Chosen(run.id)), ids).tolist()
    others = read_training_set(connection, Chosen(run.id, rest), LARGEST_TRAINING_SET)
    learned = LearnedPrior(
        run_weights(run.settings, run.method_version), len(run.libraries), training_set, others
    )
    sums = CellSums(summary_rows.read_edges_gyr(connection, run.id)[0])
    library_mass, shifts = np.zeros(1), np.zeros(1)
    for batch in member_batches(connection, chosen, ids, BATCH_GALAXIES):
        if (has_weight := batch.galaxies.weight > 0).any():
            found = learned.reweigh(batch.members)
            bin_mass, covariance = (
                found.library_mass.mean(axis=1),
                found.covariance.reshape(len(has_weight), -1),
            )
            moments = weighted_moments(batch.galaxies, bin_mass.sum(axis=1), bin_mass, covariance)
            sums.add(batch.galaxies.part(has_weight), moments[has_weight])
            library_mass = library_mass + np.tensordot(batch.galaxies.weight, found.library_mass, 1)
            shifts = shifts + np.tensordot(batch.galaxies.weight, found.shifts, 1)
    shared: dict[str, Any] = {"library_mass": library_mass, "shifts": shifts}
    total = sums.total()
    assert total  # the training set has weights
    parameters = total.to_lists() | {name: one.ravel().tolist() for name, one in shared.items()}
    return summary_rows.learned_type_rows(connection, run.id, parameters)


def stack_members(connection: Connection, chosen: Chosen, fitter: Fitter) -> Observation | None:
    """Of every one of them. None if they have no light in common."""
    light = stack_light(connection, chosen.run_id, read_stack_members(connection, chosen), fitter)
    return light.observation if light else None
