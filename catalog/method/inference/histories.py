"""Formulas on star formation histories whose rate is constant within each age cell.

Throughout, `edges_gyr` is (galaxies, cells + 1, draws or 1), oldest first, and `frac` is the share of the
mass formed in each cell, (galaxies, cells, draws).
"""

import numpy as np

from catalog.method.arrays import Array, Floats, Table
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, load, maximum, minimum, padded, store


def mean_age_gyr(edges_gyr: Floats, frac: Floats) -> Floats:
    """Weighted by mass formed; (galaxies, draws)."""
    return (frac * (edges_gyr[:, :-1] + edges_gyr[:, 1:])).sum(axis=1) / 2


def fraction_younger_than(edges_gyr: Floats, frac: Floats, age_gyr: float) -> Floats:
    """The share of the mass that formed since that age; (galaxies, draws)."""
    return binned_fractions(edges_gyr, frac, np.array([age_gyr, 0]))[:, 0]


def binned_fractions(edges_gyr: Floats, frac: Floats, bin_edges_gyr: Array) -> Floats:
    """The share of the mass in each bin; (galaxies, bins, draws). The bins' edges run oldest first."""
    galaxies, _, draws = frac.shape

    def as_table(values: Floats) -> Table:
        table = values
        if values.shape[2] != padded(draws):
            table = np.zeros((*values.shape[:2], padded(draws)), np.float32)
            table[..., :draws] = values
        return np.ascontiguousarray(table, np.float32).reshape(-1, padded(draws))

    binned = np.zeros((galaxies * (len(bin_edges_gyr) - 1), padded(draws)), np.float32)
    _add_to_bins(as_table(edges_gyr), as_table(frac), bin_edges_gyr.astype(np.float32), binned)
    return binned.reshape(galaxies, -1, padded(draws))[..., :draws].clip(0, 1)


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


@kernel
def _add_to_bins(edges_gyr: Table, frac: Table, bin_edges_gyr: Floats, binned: Table) -> None:
    """Each table has the rows of one galaxy after another."""
    galaxies = len(edges_gyr) - len(frac)  # each has one more edge than it has cells
    cells, bins = len(frac) // galaxies, len(bin_edges_gyr) - 1
    for row in range(len(frac)):
        galaxy = row // cells
        for start in range(0, frac.shape[1], WIDTH):
            old, young = load(edges_gyr, row + galaxy, start), load(edges_gyr, row + galaxy + 1, start)
            rate = load(frac, row, start) / (old - young)
            for place in range(bins):
                overlap = minimum(old, bin_edges_gyr[place]) - maximum(young, bin_edges_gyr[place + 1])
                out = galaxy * bins + place
                store(binned, out, start, fma(maximum(overlap, 0.0), rate, load(binned, out, start)))
