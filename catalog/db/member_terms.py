"""Reads a summary's members with their posteriors or the terms of their fits, in bounded memory."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Double,
    Integer,
    LargeBinary,
    Select,
    any_,
    case,
    cast,
    func,
    literal,
    select,
)
from sqlalchemy.dialects.postgresql import ARRAY

from catalog.db.bulk import copy_out
from catalog.db.tables.results import fit, fit_posterior
from catalog.db.tables.summary_tables import summary_member
from catalog.method.arrays import Array, Integers
from catalog.method.summaries.population.batch import Members
from catalog.method.summaries.sums import Galaxies

_MEMBER = summary_member.c
# Not a join: just after a run, the planner knows too little of these tables, and scans them for each batch.
_TERMS = (
    select(fit_posterior.c.component_terms)
    .select_from(fit.join(fit_posterior))
    .where(fit.c.run_id == _MEMBER.run_id, fit.c.spectrum_id == _MEMBER.spectrum_id)
    .scalar_subquery()
)
_NO_LUMINOSITY = 1 << 15  # a class of their own


class Chosen(NamedTuple):
    """Which of a run's members to read."""

    run_id: int
    spectrum_ids: Sequence[int] | None = None  # None for all
    equally: bool = False  # each has a weight of 1. If not, one outside the sample has none.


class MemberBatch(NamedTuple):
    """The members that have terms, in the order in which they were asked for."""

    spectrum_id: Integers
    galaxies: Galaxies
    members: Members


class PosteriorBatch(NamedTuple):
    """The members' own posteriors, as `weighted_moments` takes them."""

    spectrum_id: Integers
    galaxies: Galaxies
    mass_formed: Array
    bin_mass: Array
    covariance: Array


def list_members(connection: Connection, chosen: Chosen) -> Integers:
    [(ids,)] = copy_out(connection, _among(select(_all_of(_MEMBER.spectrum_id)), chosen))
    return np.zeros(0, np.int64) if ids is None else np.sort(ids)


def read_training_set(connection: Connection, chosen: Chosen, most: int) -> Members | None:
    """Those to learn from, in an order that is random but follows from the fits alone.

    The luminosities take turns, so that the rare ones, which can weigh most in a sum, are all there.
    """
    lot = func.md5(func.float8send(_MEMBER.mass_formed))
    turn = func.row_number().over(partition_by=_MEMBER.luminosity_class, order_by=lot)
    query = _among(select(_MEMBER.spectrum_id), chosen).order_by(turn, lot).limit(most)
    ids = connection.scalars(query if chosen.equally else query.where(_MEMBER.weight.is_not(None))).all()
    batch = _read(connection, chosen._replace(spectrum_ids=ids))
    return batch.members if batch else None


def member_batches(connection: Connection, chosen: Chosen, ids: Integers, size: int) -> Iterator[MemberBatch]:
    for first in range(0, len(ids), size):
        if batch := _read(connection, chosen._replace(spectrum_ids=ids[first : first + size].tolist())):
            yield batch


def own_posteriors(connection: Connection, run_id: int, ids: Integers, size: int) -> Iterator[PosteriorBatch]:
    """`ids` are those of all the members, in order."""
    columns = [_MEMBER[name] for name in ("spectrum_id", "mass_formed", "bin_mass", "bin_mass_cov")]
    query = select(*map(_all_of, [*columns, *_galaxy_columns(equally=False)])).where(_MEMBER.run_id == run_id)
    for first in range(0, len(ids), size):
        among = _MEMBER.spectrum_id.between(*ids[first : first + size][[0, -1]].tolist())
        [(found, mass_formed, bin_mass, covariance, *values)] = copy_out(connection, query.where(among))
        yield PosteriorBatch(found, Galaxies._make(values), mass_formed, bin_mass, covariance)


def _among(query: Select[Any], chosen: Chosen) -> Select[Any]:
    query = query.where(_MEMBER.run_id == chosen.run_id)
    if chosen.spectrum_ids is None:
        return query
    listed = "{" + ",".join(map(str, chosen.spectrum_ids)) + "}"
    return query.where(_MEMBER.spectrum_id == any_(cast(literal(listed), ARRAY(BigInteger))))


def _read(connection: Connection, chosen: Chosen) -> MemberBatch | None:
    of_prior = [_MEMBER[name] for name in ("type_sign", "log_luminosity", "z", "sigma_v", "log_mass_formed")]
    numbers = [*_galaxy_columns(equally=chosen.equally), *map(_as_double, of_prior)]
    # The offset keeps the terms from being looked up for each of their uses.
    rows = _among(select(_MEMBER.spectrum_id, _TERMS, *(one.label(None) for one in numbers)), chosen)
    key, terms, *others = rows.offset(0).subquery().columns
    query = select(
        _all_of(key),
        func.string_agg(terms, b"", type_=LargeBinary),
        *map(_all_of, [func.length(terms, type_=Integer), *others]),
    )
    [(ids, packed, sizes, *values)] = copy_out(connection, query.where(terms.is_not(None)))
    if ids is None:
        return None
    place = {one: number for number, one in enumerate(ids.tolist())}
    order = [place[one] for one in chosen.spectrum_ids or () if one in place]
    each = [packed[start:end] for start, end in pairwise([0, *sizes.cumsum().tolist()])]
    *of_sums, sign, log_luminosity, z, sigma_v, log_mass_formed = np.array(values)[:, order]
    galaxies = Galaxies._make(of_sums)
    members = Members(
        sign, log_luminosity, z, sigma_v, galaxies.weight, log_mass_formed, [each[n] for n in order]
    )
    return MemberBatch(ids[order], galaxies, members)


def _galaxy_columns(*, equally: bool) -> list[ColumnElement[Any]]:
    """The fields of Galaxies."""
    columns = [
        literal(1) if equally else func.coalesce(_MEMBER.weight, 0),
        _MEMBER.log_mass,
        case({"early": 1, "late": -1}, value=_MEMBER.morphology, else_=0),
        func.coalesce(cast(_MEMBER.luminosity_class, Integer), _NO_LUMINOSITY),
        _MEMBER.lookback_gyr,
        _MEMBER.oldest_age_gyr,
    ]
    return [_as_double(column) for column in columns]


def _as_double(column: ColumnElement[Any]) -> ColumnElement[Any]:
    """With NaN for NULL, since an array that holds a NULL is slow to read."""
    return func.coalesce(cast(column, Double), float("nan"))


def _all_of(column: ColumnElement[Any]) -> ColumnElement[Any]:
    """A batch's values as one array, which takes no Python for each."""
    return func.array_agg(column)
