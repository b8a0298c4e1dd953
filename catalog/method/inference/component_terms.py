"""What population inference needs of a galaxy, in a few kB.

For each library and each component of the prior that the spectrum allows, that is the component's
likelihood and one draw from the posterior within it. Weighted by likelihood times any weights of the
components, these draws are a sample of the posterior under that other prior.

A term is of the fibre. The whole galaxy's mass in each bin is the term's times a gain, since the outskirts
follow the fibre's pattern, plus the mass of any disc that does not.

The bytes are the number of age bins plus 128, the gains and the disc's masses as half floats, and then a
record of `6 + bins` bytes for each term. Method versions before 4 have neither the 128 nor the half floats.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Integers, log10
from catalog.method.inference.histories import binned_fractions, mean_age_gyr
from catalog.method.inference.posterior import Posterior, Stars

LEAST_LOG_LIKELIHOOD = -9.0  # against the library's best component; the others have no term
_HEAD = 6
_HAS_GAINS = 128
# Each number is stored as a whole multiple of its step, counted from its zero.
_LOG_LIKELIHOOD_STEP, _LOG_FRAC_STEP = -1 / 25, -1 / 50
_DEX_STEP = 0.01
_LOG_MASS_ZERO, _LOG_AGE_ZERO, _LOG_Z_ZERO = -1.28, 7.8, -1.8
_FRACTIONS = np.append(10 ** (_LOG_FRAC_STEP * np.arange(255)), 0).astype(np.float32)


class Terms(NamedTuple):
    """A value, or a row, for each term."""

    library: Integers
    component: Integers
    log_likelihood: Floats  # natural
    log_mass_formed: Floats  # less the median of the galaxy's own posterior
    log_age: Floats
    log_z: Floats
    frac: Floats  # (terms, bins), oldest first


def pack_terms(
    posterior: Posterior, draws: int, whole: Stars, disc_mass: Array, bin_edges_gyr: Array
) -> list[bytes | None]:
    """The bytes of each galaxy of a batch; None where the preset has no components.

    Args:
        draws: how many of the draws are the posterior's own, and so come before the terms.
        whole: draws of the whole galaxy; NaN without photometry.
        disc_mass: the mean of the part of its mass that is the disc's; (galaxies, cells).
        bin_edges_gyr: the run's, oldest first.
    """
    components, stars = posterior.sampling.components, posterior.stars
    if not components.size:
        return [None] * len(components)
    counts = (components >= 0).sum(axis=1)
    used, places = slice(counts.max()), slice(draws, draws + counts.max())
    median = np.partition(stars.log_mass_formed[:, :draws], draws // 2)[:, draws // 2, None]
    frac = stars.frac[..., places]
    head = [
        posterior.draws.library[:, places],
        components[:, used],
        posterior.sampling.component_log_likelihoods[:, used] / _LOG_LIKELIHOOD_STEP,
        (stars.log_mass_formed[:, places] - median - _LOG_MASS_ZERO) / _DEX_STEP,
        (np.log10(mean_age_gyr(stars.edges_gyr, frac)) + 9 - _LOG_AGE_ZERO) / _DEX_STEP,
        (posterior.draws.log_z[:, places] - _LOG_Z_ZERO) / _DEX_STEP,
    ]
    log_frac = log10(binned_fractions(stars.edges_gyr, frac, bin_edges_gyr) + 1e-20)
    steps = np.stack([*head, *(log_frac.swapaxes(0, 1) / _LOG_FRAC_STEP)], axis=2, dtype=np.float32)
    records = (np.nan_to_num(steps).clip(0, 255) + 0.5).astype(np.uint8)

    whole_median = np.partition(whole.log_mass_formed, draws // 2)[:, draws // 2, None]
    cell_mass = [
        of.frac[..., :draws]
        @ np.exp(math.log(10) * (of.log_mass_formed[:, :draws] - middle))[..., None]
        / draws
        for of, middle in ((stars, median), (whole, whole_median))
    ]
    means = np.concatenate([*cell_mass, (disc_mass / 10**whole_median)[..., None]], axis=2, dtype=np.float32)
    total = np.maximum(means.sum(axis=1, keepdims=True), 1e-30)
    bin_mass = binned_fractions(stars.edges_gyr, means / total, bin_edges_gyr) * total
    in_fiber, in_whole, in_disc = bin_mass.astype(float).transpose(2, 0, 1)
    gain = np.nan_to_num((in_whole - in_disc) / in_fiber, nan=1.0).clip(0, 6e4)
    headers = np.hstack([gain, np.nan_to_num(in_disc)]).astype("<f2")
    first = bytes([_HAS_GAINS + len(bin_edges_gyr) - 1])
    return [
        first + header.tobytes() + rows[:count].tobytes()
        for header, rows, count in zip(headers, records, counts, strict=True)
    ]


def split_gains(packed: Sequence[bytes]) -> tuple[Floats, Floats, list[bytes]]:
    """The gains and disc masses of one run's galaxies, each (galaxies, bins), and their records.

    With masses over the median of the galaxy's own mass formed, the whole galaxy's is
    `gain * frac * 10 ** log_mass_formed + disc_mass` for each term.
    """
    has_gains, bins = divmod(packed[0][0], _HAS_GAINS)
    start = 1 + 4 * bins * has_gains
    plain = np.repeat([1, 0], bins).astype("<f2").tobytes()
    headers = np.frombuffer(b"".join(one[1:start] or plain for one in packed), "<f2").astype(np.float32)
    gain, disc_mass = headers.reshape(-1, 2, bins).swapaxes(0, 1)
    return gain, disc_mass, [one[start:] for one in packed]


def unpack_terms(packed: bytes) -> Terms:
    """Reads one galaxy's bytes."""
    gain, _, [records] = split_gains([packed])
    return unpack_records(records, gain.shape[1])


def unpack_records(records: bytes, bins: int) -> Terms:
    """Of any number of galaxies, one after another."""
    rows = np.frombuffer(records, np.uint8).reshape(-1, _HEAD + bins).T.copy()
    log_likelihood, log_mass, log_age, log_z = rows[2:_HEAD].astype(np.float32)
    frac = _FRACTIONS.take(rows[_HEAD:])
    return Terms(
        rows[0].astype(np.int64),
        rows[1].astype(np.int64),
        _LOG_LIKELIHOOD_STEP * log_likelihood,
        _LOG_MASS_ZERO + _DEX_STEP * log_mass,
        _LOG_AGE_ZERO + _DEX_STEP * log_age,
        _LOG_Z_ZERO + _DEX_STEP * log_z,
        (frac / frac.sum(axis=0)).T,
    )
