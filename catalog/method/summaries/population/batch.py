"""The stored terms of many galaxies, as arrays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Integers
from catalog.method.inference.component_terms import split_gains, unpack_records
from catalog.method.inference.default.prior import COMPONENTS


class Members(NamedTuple):
    """A value for each galaxy. The first four are what the prior may depend on."""

    morphology: Array  # 1 for an early type, -1 for a late one, and 0 for one between or unknown
    log_luminosity: Array  # NaN if it is not known
    z: Array
    sigma_v_kms: Array
    weight: Array
    log_mass_formed: Array  # the median of its own posterior
    terms: Sequence[bytes]

    def part(self, rows: slice) -> "Members":
        """Those galaxies alone."""
        return Members._make([values[rows] for values in self])


class Batch(NamedTuple):
    """The first two are zero for a component that has no term. The last three are of the fibre."""

    likelihood: Floats  # (galaxies, libraries, COMPONENTS)
    # The whole galaxy's, over the median of its own posterior; (galaxies, libraries, COMPONENTS, bins).
    bin_mass: Floats
    first_terms: Integers  # of each galaxy, whose terms stand together
    places: Integers  # of each term in the flattened `likelihood`
    frac: Floats  # (bins, terms)
    log_age: Floats  # (terms,)
    log_z: Floats


def unpack_batch(packed: Sequence[bytes], libraries: int) -> Batch:
    """From the stored bytes of each galaxy, in a run with that many libraries."""
    gain, disc_mass, records = split_gains(packed)
    terms = unpack_records(b"".join(records), gain.shape[1])
    sizes = np.array([len(one) for one in records])
    counts = sizes * len(terms.library) // sizes.sum()
    places = (
        np.arange(len(packed)).repeat(counts) * libraries + terms.library
    ) * COMPONENTS + terms.component

    def dense(values: Floats) -> Floats:
        spread = np.zeros((len(packed) * libraries * COMPONENTS, *values.shape[1:]), np.float32)
        spread[places] = values
        return spread.reshape(len(packed), libraries, COMPONENTS, *values.shape[1:])

    frac = terms.frac.T
    in_fiber = frac * np.exp(math.log(10) * terms.log_mass_formed)
    bin_mass = gain.T.repeat(counts, axis=1) * in_fiber + disc_mass.T.repeat(counts, axis=1)
    likelihood, first_terms = dense(np.exp(terms.log_likelihood)), counts.cumsum() - counts
    return Batch(likelihood, dense(bin_mass.T), first_terms, places, frac, terms.log_age, terms.log_z)
