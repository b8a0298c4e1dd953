"""Builds and stores a run's stacks."""

from collections.abc import Sequence

from sqlalchemy import Connection, update

from catalog.db import queue, stacks
from catalog.db.connection import Database
from catalog.db.member_terms import Chosen
from catalog.db.pixels import pack_pixels
from catalog.db.tables.summary_tables import stack as stack_table
from catalog.jobs.progress import Progress
from catalog.jobs.runs import Run
from catalog.jobs.summarize.light import StackedLight, stack_light
from catalog.method.fitter import Fitter
from catalog.method.summaries.samples import Sample
from catalog.method.summaries.stacking import MOST_STACKED_SPECTRA, sampling_factors


def build_stacks(
    database: Database, run: Run, samples: Sequence[Sample], *, fitter: Fitter, progress: Progress
) -> None:
    """Queues them for the workers. The cost does not grow with the catalog, since each reads a sample."""
    with database.engine.begin() as connection:
        planned: dict[int, list[int]] = {}
        for sample in samples:
            planned |= stacks.plan_stacks(connection, run.id, sample._asdict(), sample.stack_bins)
        stored = []
        for done, (stack_id, spectrum_ids) in enumerate(sorted(planned.items()), 1):
            members = _sampled(stacks.read_stack_members(connection, Chosen(run.id, spectrum_ids)))
            if light := stack_light(connection, run.id, members, fitter):
                _store_light(connection, stack_id, light)
                stored.append(stack_id)
            progress("Stacking", done, len(planned))
        queue.queue_stacks(connection, stored)


def _sampled(members: stacks.StackMembers) -> stacks.StackMembers:
    factors = sampling_factors(members.weight * members.mass_formed, MOST_STACKED_SPECTRA)
    return members._replace(weight=factors * members.weight).part(factors > 0)


def _store_light(connection: Connection, stack_id: int, light: StackedLight) -> None:
    stacked = light.observation
    pixels = pack_pixels(stacked.loglam, stacked.flux, stacked.ivar, stacked.sigma_inst_kms)
    values = {
        "z": stacked.z,
        "sigma_v_kms": stacked.sigma_v_kms,
        "pixels": pixels,
        "member_frac": light.member_frac.tolist(),
    }
    connection.execute(update(stack_table).where(stack_table.c.id == stack_id).values(values))
