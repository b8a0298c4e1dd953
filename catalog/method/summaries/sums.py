"""The weighted sum of galaxies' posteriors, gathered batch by batch.

It gives what the SQL function sfhcat.sum_histories gives, in a tenth of the time and in one pass for every
sample. That function serves the selections, explains each step, and is the reference in the tests.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Integers
from catalog.method.summaries.combine import HistorySum

_LOOKBACK_STEP_GYR = 0.1
_ENOUGH_GALAXIES = 10  # of one luminosity that see an epoch, to speak alone for those that do not
_LEAST_SHARE = 1e-12  # so that an empty bin still shows where its mass would go
_PART, _LUMINOSITY, _EPOCHS_SEEN = 0, 1, 2  # the first of a cell's keys
_SCALARS = 5  # the moments that come before the bins' own


class Galaxies(NamedTuple):
    """What a sum needs of each galaxy besides its posterior; (galaxies,)."""

    weight: Array
    log_mass: Array
    type_sign: Array  # 1 for an early type, -1 for a late one, and 0 for any other or the host of an AGN
    luminosity_class: Array
    lookback_gyr: Array
    oldest_age_gyr: Array

    def part(self, rows: np.ndarray) -> "Galaxies":
        """Those galaxies alone."""
        return Galaxies._make(values[rows] for values in self)


def weighted_moments(galaxies: Galaxies, mass_formed: Array, bin_mass: Array, covariance: Array) -> Array:
    """What each galaxy adds to a sum; (galaxies, moments).

    Args:
        mass_formed: in Msun; (galaxies,).
        bin_mass: the posterior's mean, in Msun; (galaxies, bins).
        covariance: of `bin_mass`; (galaxies, bins * bins).
    """
    weight, bins = galaxies.weight[:, None], bin_mass.shape[1]
    low, high = np.triu_indices(bins)
    mass, mean, pairs = galaxies.weight * mass_formed, weight * bin_mass, covariance[:, low * bins + high]
    scalars = [np.ones(len(mass)), galaxies.weight, mass]
    scalars += [galaxies.weight * galaxies.lookback_gyr, mass * galaxies.oldest_age_gyr]
    seconds = [mean[:, low] * mean[:, high], weight**2 * pairs, weight / mass_formed[:, None] * pairs]
    return np.column_stack([*scalars, mean, *seconds])


class CellSums:
    """Running sums over cells, whose galaxies can be shifted in time together.

    Args:
        age_edges_gyr: of the bins, oldest first.
        epoch_edges_gyr: look-back times from today, oldest first. Without them the sum is by age.
    """

    def __init__(self, age_edges_gyr: Array, epoch_edges_gyr: Array | None = None) -> None:
        self._ages, self._is_cosmic = age_edges_gyr, epoch_edges_gyr is not None
        self._epochs = age_edges_gyr if epoch_edges_gyr is None else epoch_edges_gyr
        bins = len(age_edges_gyr) - 1
        self._keys = np.zeros((0, 4))
        self._moments = np.zeros((0, _SCALARS + bins + 3 * bins * (bins + 1) // 2))

    def add(self, galaxies: Galaxies, moments: Array, parts: Integers | int = 0) -> None:
        """`moments` are their `weighted_moments`, and `parts` say which sum of `by_part` each goes to."""
        lookback_gyr = galaxies.lookback_gyr * self._is_cosmic
        keys = np.broadcast_arrays(
            parts,
            galaxies.luminosity_class * self._is_cosmic,
            len(self._epochs) - np.searchsorted(self._epochs[::-1], lookback_gyr, side="right"),
            np.floor(lookback_gyr / _LOOKBACK_STEP_GYR),
        )
        self._keys, self._moments = _merged(
            np.vstack([self._keys, np.column_stack(keys)]), np.vstack([self._moments, moments])
        )

    def total(self) -> HistorySum | None:
        """Of all the parts together. None without galaxies."""
        keys = self._keys.copy()
        keys[:, _PART] = 0
        return self._histories(*_merged(keys, self._moments)).get(0)

    def by_part(self) -> dict[int, HistorySum]:
        """The galaxies of one part may stand in for those of another."""
        return self._histories(self._keys, self._moments)

    def _histories(self, keys: Array, moments: Array) -> dict[int, HistorySum]:
        count, weight, mass, lookbacks, oldest_ages = moments[:, :_SCALARS].T
        mean, pairs = np.split(moments[:, _SCALARS:], [len(self._ages) - 1], axis=1)
        mean = np.maximum(mean, _LEAST_SHARE * mass[:, None])
        sample, noise, spread = map(_symmetric, np.split(pairs, 3, axis=1))
        lookback_gyr = self._is_cosmic * lookbacks / weight
        seen, boost, carried = self._visibility(keys[:, _LUMINOSITY], count, weight, lookback_gyr)
        shift = self._overlaps(lookback_gyr, oldest_ages / mass) * (boost * (seen > 0))[..., None]
        shift[..., -1] += carried
        shows = np.arange(len(self._epochs) - 1) < keys[:, _EPOCHS_SEEN, None]
        by_cell = {
            "n_galaxies": count.astype(int)[:, None] * shows,
            "bin_mass": mean,
            "response": shift * mean[:, None],
            "extrapolated": carried * mean[:, -1:],
            "sample_cov": shift @ sample @ shift.swapaxes(1, 2),
            "noise_cov": shift @ noise @ shift.swapaxes(1, 2),
            "spread": spread,
        }
        cells_of = {int(part): keys[:, _PART] == part for part in np.unique(keys[:, _PART])}
        return {
            part: HistorySum(
                oldest_age_gyr=float(oldest_ages[cells].sum() / mass[cells].sum()),
                **{name: values[cells].sum(axis=0) for name, values in by_cell.items()},
            )
            for part, cells in cells_of.items()
        }

    def _visibility(
        self, luminosity_class: Array, count: Array, weight: Array, lookback_gyr: Array
    ) -> tuple[Array, Array, Array]:
        """By cell and epoch: the share of the epoch that the cell shows, the factor by which it stands in for
        peers that show less, and the share of its youngest bin's mass that is carried forward to there."""
        old, young = self._epochs[:-1], self._epochs[1:]
        seen = _share_within(young, old, lookback_gyr[:, None], np.inf)
        classes, own_class = np.unique(luminosity_class, return_inverse=True)
        peers = own_class == np.arange(len(classes))[:, None]
        seen_by_peers = ((peers * weight) @ seen / (peers @ weight)[:, None])[own_class]
        trust = np.minimum(1, (peers * count) @ seen / _ENOUGH_GALAXIES)[own_class]
        boost = 1 + trust * (1 / np.where(seen > 0, seen_by_peers, 1) - 1)
        return seen, boost, (1 - trust) * (1 - seen) * (old - young) / self._ages[-2]

    def _overlaps(self, lookback_gyr: Array, oldest_age_gyr: Array) -> Array:
        """The share of each bin that falls in each epoch; (cells, epochs, bins)."""
        oldest_gyr = oldest_age_gyr[:, None, None] if self._is_cosmic else np.inf
        then = lookback_gyr[:, None, None]
        high = np.minimum(then + np.minimum(self._ages[:-1], oldest_gyr), self._epochs[0])
        low = np.minimum(then + self._ages[1:], high - 1e-6)
        return _share_within(low, high, self._epochs[1:, None], self._epochs[:-1, None])


def _merged(keys: Array, moments: Array) -> tuple[Array, Array]:
    """Adds up the rows that have the same keys."""
    order = np.lexsort(keys.T)
    starts = np.flatnonzero((np.diff(keys[order], axis=0, prepend=np.nan) != 0).any(axis=1))
    return keys[order[starts]], np.add.reduceat(moments[order], starts)


def _symmetric(pairs: Array) -> Array:
    """From the upper triangles of matrices; (cells, bins, bins)."""
    bins = isqrt(2 * pairs.shape[1])
    low, high = np.triu_indices(bins)
    matrices = np.empty((len(pairs), bins, bins))
    matrices[:, low, high] = matrices[:, high, low] = pairs
    return matrices


def _share_within(low: Array, high: Array, epoch_low: Array, epoch_high: Array | float) -> Array:
    return np.maximum(0, np.minimum(high, epoch_high) - np.maximum(low, epoch_low)) / (high - low)
