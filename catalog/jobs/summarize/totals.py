"""Sums each sample's galaxies by the three methods, and stores the rows of the two histories."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from catalog.db import stacks, summary_rows
from catalog.db.member_terms import Chosen, list_members, own_posteriors
from catalog.jobs.progress import Progress
from catalog.method.arrays import Array
from catalog.method.summaries.combine import HistorySum, add_sums, with_stack_history
from catalog.method.summaries.samples import COSMIC, Sample
from catalog.method.summaries.sums import CellSums, Galaxies, weighted_moments

_BATCH_GALAXIES = 8192


class SampleTotal:
    """One sample's running sums."""

    def __init__(self, sample: Sample, age_edges_gyr: Array, epoch_edges_gyr: Array) -> None:
        self.sample = sample
        epochs = epoch_edges_gyr if sample.name == COSMIC else None
        self.own, self.learned = CellSums(age_edges_gyr, epochs), CellSums(age_edges_gyr, epochs)
        self.shared: dict[str, Array] = {}  # the arrays of a sfhcat.shared_sum

    def add_learned(self, galaxies: Galaxies, moments: Array, shared: dict[str, Array]) -> None:
        if (rows := self.sample.holds(galaxies)).any():
            self.learned.add(galaxies.part(rows), moments[rows])
            for name, values in shared.items():
                self.shared[name] = self.shared.get(name, 0) + galaxies.weight[rows] @ values[rows]


def start_totals(connection: Connection, run_id: int, samples: Sequence[Sample]) -> list[SampleTotal]:
    return [SampleTotal(sample, *summary_rows.read_edges_gyr(connection, run_id)) for sample in samples]


def add_own_posteriors(
    connection: Connection, run_id: int, totals: Sequence[SampleTotal], progress: Progress
) -> None:
    """Stack by stack, so the stacks must be stored by now."""
    ids, done = list_members(connection, Chosen(run_id)), 0
    stack_of = [stacks.read_membership(connection, run_id, total.sample._asdict()) for total in totals]
    for batch in own_posteriors(connection, run_id, ids, _BATCH_GALAXIES):
        moments = weighted_moments(batch.galaxies, batch.mass_formed, batch.bin_mass, batch.covariance)
        for total, membership in zip(totals, stack_of, strict=True):
            rows = total.sample.holds(batch.galaxies)
            total.own.add(batch.galaxies.part(rows), moments[rows], membership.of(batch.spectrum_id[rows]))
        done += len(batch.spectrum_id)
        progress("Summing", done, len(ids))


def store_histories(connection: Connection, run_id: int, total: SampleTotal, shared: str) -> None:
    """`shared` is the sample's sfhcat.shared_sum, which serves every method."""
    sums = {
        "population": total.learned.total(),
        "galaxies": total.own.total(),
        "stacks": _by_stacks(connection, run_id, total),
    }
    for method, one in sums.items():
        summary_rows.store_history(
            connection, run_id, total.sample._asdict(), method, one.to_lists() if one else None, shared
        )


def _by_stacks(connection: Connection, run_id: int, total: SampleTotal) -> HistorySum | None:
    """A stack without a fit is represented by its members' own fits."""
    of_members, parts = total.own.by_part(), []
    for stack in stacks.read_stack_fits(connection, run_id, total.sample._asdict()):
        part = of_members[stack.id]
        if stack.frac_mean is not None:
            frac_mean = np.array(stack.frac_mean)
            deviations = np.reshape(stack.frac_draws, (-1, len(frac_mean))) - frac_mean
            frac_cov = deviations.T @ deviations / len(deviations)
            part = with_stack_history(part, np.array(stack.member_frac), frac_mean, frac_cov)
        parts.append(part)
    return add_sums(parts) if parts else None
