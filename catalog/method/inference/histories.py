"""Formulas on star formation histories whose rate is constant within each age cell.

Throughout, `edges_gyr` is (galaxies, cells + 1, draws or 1), oldest first, and `frac` is the share of the
mass formed in each cell, (galaxies, cells, draws).
"""

from itertools import pairwise

import numpy as np

from catalog.method.arrays import Array, Floats


def mean_age_gyr(edges_gyr: Floats, frac: Floats) -> Floats:
    """Weighted by mass formed; (galaxies, draws)."""
    return (frac * (edges_gyr[:, :-1] + edges_gyr[:, 1:])).sum(axis=1) / 2


def fraction_younger_than(edges_gyr: Floats, frac: Floats, age_gyr: float) -> Floats:
    """The share of the mass that formed since that age; (galaxies, draws)."""
    return binned_fractions(edges_gyr, frac, np.array([age_gyr, 0]))[:, 0]


def binned_fractions(edges_gyr: Floats, frac: Floats, bin_edges_gyr: Array) -> Floats:
    """The share of the mass in each bin; (galaxies, bins, draws). The bins' edges run oldest first."""
    binned = np.empty((len(frac), len(bin_edges_gyr) - 1, frac.shape[2]), np.float32)
    inner_gyr = edges_gyr[:, 1:-1]
    least_gyr, most_gyr = inner_gyr.min(axis=(0, 2)), inner_gyr.max(axis=(0, 2))
    for index, (old_gyr, young_gyr) in enumerate(pairwise(bin_edges_gyr.tolist())):
        # Only these cells reach into the bin, in any draw.
        first, last = np.count_nonzero(least_gyr >= old_gyr), np.count_nonzero(most_gyr > young_gyr)
        edges = edges_gyr[:, first : last + 2]
        within = edges.clip(young_gyr, old_gyr)
        shares = (within[:, :-1] - within[:, 1:]) / (edges[:, :-1] - edges[:, 1:])
        (shares * frac[:, first : last + 1]).sum(axis=1, out=binned[:, index])
    return binned.clip(0, 1, out=binned)


def formation_ages_gyr(edges_gyr: Floats, frac: Floats, shares: tuple[float, ...]) -> list[Floats]:
    """For each of `shares`, the age by which that much of the mass had formed; each (galaxies, draws)."""
    formed, lengths_gyr, divisor = running_sum(frac), edges_gyr[:, :-1] - edges_gyr[:, 1:], frac + 1e-12
    ages_gyr = []
    for share in shares:
        # Each cell adds the part of its length that came after that share was reached.
        after = formed - share
        after /= divisor
        after.clip(0, 1, out=after)
        after *= lengths_gyr
        ages_gyr.append(after.sum(axis=1))
    return ages_gyr


def running_sum(values: Floats) -> Floats:
    """`values.cumsum(axis=1)`, which numpy does far more slowly for a middle axis."""
    sums = values.copy()
    for index in range(1, values.shape[1]):
        sums[:, index] += sums[:, index - 1]
    return sums
