"""Sorts a summary's members into stacks, and reads what their light is weighed by."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Row, select, text

from catalog.db.bulk import copy_out
from catalog.db.member_terms import Chosen
from catalog.db.tables.results import fit_posterior
from catalog.db.tables.runs import task
from catalog.db.tables.summary_tables import stack
from catalog.method.arrays import Array, Integers

# The members that belong to the sample :name, :log_mass_lo, :log_mass_hi.
IN_SAMPLE = """
    run_id = :run_id AND weight IS NOT NULL AND log_mass >= :log_mass_lo AND log_mass < :log_mass_hi
    AND (:name = 'cosmic' OR morphology = :name)
"""

# Each axis is cut at its quantiles within the cell of the axes before it. Fixed edges would leave most
# cells of a small sample empty; now a cell is empty only when there are fewer galaxies than cells.
_PLAN_STACKS = text(f"""
    WITH by_dispersion AS (
        SELECT
            spectrum_id, d4000, lookback_gyr,
            ntile(:sigma_v_bins) OVER (ORDER BY sigma_v, lookback_gyr, d4000) AS i
        FROM sfhcat.summary_member
        WHERE {IN_SAMPLE}
    ),
    by_break AS (
        SELECT *, ntile(:d4000_bins) OVER (PARTITION BY i ORDER BY d4000, lookback_gyr) AS j
        FROM by_dispersion
    ),
    by_redshift AS (
        SELECT *, ntile(:z_bins) OVER (PARTITION BY i, j ORDER BY lookback_gyr, d4000) AS k
        FROM by_break
    )
    INSERT INTO sfhcat.stack (
        run_id, sample, log_mass_lo, log_mass_hi, sigma_v_bin, d4000_bin, z_bin, spectrum_ids
    )
    SELECT :run_id, :name, :log_mass_lo, :log_mass_hi, i, j, k, array_agg(spectrum_id ORDER BY spectrum_id)
    FROM by_redshift
    GROUP BY i, j, k
    ORDER BY i, j, k
    RETURNING id, spectrum_ids
""")

# In an order that puts like galaxies together, and follows from the fits alone.
_STACK_MEMBERS = text("""
    SELECT array_agg(spectrum_id), array_agg(weight), array_agg(mass_formed) FROM (
        SELECT spectrum_id, CASE WHEN :equally THEN 1 ELSE weight END AS weight, mass_formed
        FROM sfhcat.summary_member
        WHERE run_id = :run_id AND spectrum_id = ANY (CAST(:spectrum_ids AS bigint[]))
            AND (:equally OR weight IS NOT NULL)
        ORDER BY d4000, mass_formed
    ) AS member
""")
_FITTED_VALUES = text("""
    SELECT spectrum_id, sigma_v_used::float8, 10 ^ (log_mass_p50 - log_mass_fiber_p50),
        (SELECT frac_mean FROM sfhcat.fit_posterior WHERE task_id = fit.task_id)
    FROM sfhcat.fit
    WHERE run_id = :run_id AND spectrum_id = ANY (CAST(:ids AS bigint[]))
""")

_COUNT_STACKS = text("""
    SELECT
        count(*) AS total,
        count(*) FILTER (WHERE task.status = 'done') AS fitted,
        count(*) FILTER (WHERE task.status IN ('pending', 'running')) AS waiting
    FROM sfhcat.stack
    LEFT JOIN sfhcat.task ON task.stack_id = stack.id
    WHERE stack.run_id = :run_id
""")


class StackMembers(NamedTuple):
    """A value for each galaxy."""

    spectrum_id: Integers
    weight: Array
    mass_formed: Array

    def part(self, rows: Any) -> "StackMembers":
        return StackMembers._make(values[rows] for values in self)


class Membership(NamedTuple):
    """A sample's stacked galaxies in order, and each one's stack."""

    spectrum_id: Integers
    stack_id: Integers

    def of(self, spectrum_ids: Integers) -> Integers | int:
        """The stacks of some of those galaxies, or 0 if the sample has none."""
        return self.stack_id[self.spectrum_id.searchsorted(spectrum_ids)] if len(self.stack_id) else 0


class FittedValues(NamedTuple):
    sigma_v_kms: float
    mass_over_fiber: float  # the whole galaxy's
    frac_mean: Sequence[float]  # the fibre's


def plan_stacks(
    connection: Connection, run_id: int, sample: dict[str, Any], bins: tuple[int, int, int]
) -> dict[int, list[int]]:
    """Adds the sample's stacks, still without spectra. Returns each one's members, by its id."""
    counts = dict(zip(("sigma_v_bins", "d4000_bins", "z_bins"), bins, strict=True))
    return dict(connection.execute(_PLAN_STACKS, {"run_id": run_id, **sample, **counts}).all())


def read_stack_members(connection: Connection, chosen: Chosen) -> StackMembers:
    listed = "{" + ",".join(map(str, chosen.spectrum_ids or ())) + "}"
    columns = connection.execute(_STACK_MEMBERS, chosen._asdict() | {"spectrum_ids": listed}).one()
    return StackMembers._make(np.array(values or []) for values in columns)


def read_fitted_values(
    connection: Connection, run_id: int, spectrum_ids: list[int]
) -> dict[int, FittedValues]:
    rows = connection.execute(_FITTED_VALUES, {"run_id": run_id, "ids": spectrum_ids})
    return {key: FittedValues(*values) for key, *values in rows}


def read_membership(connection: Connection, run_id: int, sample: Mapping[str, Any]) -> Membership:
    rows = copy_out(connection, select(stack.c.spectrum_ids, stack.c.id).where(_of_sample(run_id, sample)))
    ids = np.concatenate([np.zeros(0, np.int64), *(members for members, _ in rows)])
    order = ids.argsort()
    return Membership(ids[order], np.repeat([key for _, key in rows], [len(one) for one, _ in rows])[order])


def read_stack_fits(connection: Connection, run_id: int, sample: Mapping[str, Any]) -> Sequence[Any]:
    """For each stack of the sample, its fibres' own history and that of its fit, which may be NULL."""
    query = select(stack.c.id, stack.c.member_frac, fit_posterior.c.frac_mean, fit_posterior.c.frac_draws)
    fitted = stack.outerjoin(task).outerjoin(fit_posterior, fit_posterior.c.task_id == task.c.id)
    return connection.execute(
        query.select_from(fitted).where(_of_sample(run_id, sample)).order_by(stack.c.id)
    ).all()


def _of_sample(run_id: int, sample: Mapping[str, Any]) -> ColumnElement[bool]:
    """The stacks that together make it up."""
    has_masses = (stack.c.log_mass_lo >= sample["log_mass_lo"]) & (
        stack.c.log_mass_hi <= sample["log_mass_hi"]
    )
    return (stack.c.run_id == run_id) & (stack.c.sample == sample["name"]) & has_masses


def count_stacks(connection: Connection, run_id: int) -> Row[Any]:
    return connection.execute(_COUNT_STACKS, {"run_id": run_id}).one()
