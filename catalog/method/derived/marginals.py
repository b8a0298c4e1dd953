"""Percentiles, PDFs and moments of equally weighted draws, which lie along the last axis."""

from itertools import pairwise

import numpy as np

from catalog.method.arrays import Array, Floats
from catalog.method.results import PERCENTILES

_PROBABILITIES = np.array(PERCENTILES) / 100


def percentiles(ordered: Floats) -> Array:
    """The five PERCENTILES of sorted draws, each of which stands at the middle of its own probability."""
    below, share = np.divmod(_PROBABILITIES * ordered.shape[-1] - 0.5, 1)
    low, high = (ordered.take(below.astype(int) + step, axis=-1) for step in (0, 1))
    return low + share * (high - low)


def histograms(ordered: Floats, edges: Array) -> Array:
    """The share of sorted draws between each two `edges`. The outer cells take what lies beyond them."""
    *leading, count = ordered.shape
    inner, rows = edges[1:-1].astype(ordered.dtype), ordered.reshape(-1, count)
    ranks = np.zeros((len(rows), len(edges)), int)
    ranks[:, 1:-1], ranks[:, -1] = [row.searchsorted(inner) for row in rows], count
    return (ranks[:, 1:] - ranks[:, :-1]).reshape(*leading, -1) / count


def medians_of_parts(draws: Floats, parts: int) -> Array:
    """The median of each of that many consecutive parts of the draws, along a new last axis."""
    medians = []
    for start, stop in pairwise(round(draws.shape[-1] * part / parts) for part in range(parts + 1)):
        ordered, count = np.sort(draws[..., start:stop]), stop - start
        medians.append((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)
    return np.stack(medians, axis=-1, dtype=float)


def mass_moments(frac: Floats, log_mass: Floats) -> tuple[Array, Array]:
    """The mean and the covariance of the mass in each bin.

    Args:
        frac: (galaxies, bins, draws).
        log_mass: (galaxies, draws).
    """
    mass = frac * np.exp(np.log(10) * log_mass[:, None], dtype=float)
    mean = mass.mean(axis=2)
    deviations = mass - mean[..., None]
    return mean, deviations @ deviations.swapaxes(1, 2) / (mass.shape[2] - 1)
