"""The prior that a set of galaxies learns, and any galaxy's posterior under it."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats
from catalog.method.derived.marginals import percentiles
from catalog.method.summaries.population.batch import Batch, Members, unpack_batch
from catalog.method.summaries.population.field import PATTERNS, patterns, trends, typical_place
from catalog.method.summaries.population.learning import Data, Mode, component_priors, find_mode, tempering

BATCH_GALAXIES = 512
LARGEST_TRAINING_SET = 5000  # with more, the error of learning is a tenth of the libraries' disagreement
QUANTITIES = ("log_age", "log_z", "log_mass_formed")
_MOST_SHIFTS, _LEAST_SHIFT = 16, 0.02  # the second is a share of a bin's mass
_DRAWS = 80


class Reweighed(NamedTuple):
    """Posteriors under the learned prior, a row for each galaxy.

    Masses are of the stars that the whole galaxy formed, in Msun. Ages, metallicities and fractions are the
    fibre's.
    """

    library_mass: Array  # (galaxies, libraries, bins): the mean by each library
    covariance: Array  # (galaxies, bins, bins), within a library
    shifts: Array  # (galaxies, shifts, bins): of the mean, by each independent error of the learning
    components: Floats  # (galaxies, libraries, COMPONENTS): their probabilities
    frac_mean: Floats  # (galaxies, bins)
    percentiles: Array  # (galaxies, rows, 5), for QUANTITIES, each bin's fraction and each running sum


class LearnedPrior:
    """One for each library, since learning magnifies a library's bias, and their spread is to show it.

    The training set has no weights here: given type, luminosity and redshift, a survey is a fair sample.
    The learning starts from what the `others` teach, and without them from the run's prior.
    """

    def __init__(
        self, run_weights: Array, libraries: int, training_set: Members, others: Members | None = None
    ) -> None:
        self.run_weights = run_weights
        self._log_weights = np.log(self.run_weights + 1e-300).astype(np.float32)
        groups = [training_set] if others is None else [others, training_set]
        self._libraries, self._centre = libraries, typical_place(max(groups, key=lambda group: len(group.z)))
        self._modes: list[Mode] = []
        for group in groups:
            self._modes = self._learn(group)
        self._errors = self._main_errors(training_set.part(slice(BATCH_GALAXIES)))

    def reweigh(self, members: Members) -> Reweighed:
        """The posteriors of these galaxies under the learned prior."""
        batch, own_trends = unpack_batch(members.terms, self._libraries), trends(members, self._centre)
        posterior = self._posterior(batch, own_trends)
        mean, covariance, slopes = _moments(batch, posterior)
        changes = np.tensordot(own_trends, self._errors, (1, 1))  # (galaxies, libraries, shifts, PATTERNS)
        frac_sums = np.add.reduceat(posterior.take(batch.places) * batch.frac, batch.first_terms, axis=1)
        unit = 10 ** members.log_mass_formed[:, None, None]
        return Reweighed(
            library_mass=unit * mean,
            covariance=unit**2 * covariance.mean(axis=1),
            shifts=unit * (changes @ slopes).mean(axis=1),
            components=posterior,
            frac_mean=np.divide(frac_sums.T, self._libraries),
            percentiles=_percentiles(batch, posterior, members.log_mass_formed),
        )

    def _learn(self, training_set: Members) -> list[Mode]:
        own_trends = trends(training_set, self._centre)
        likelihoods = np.hstack(
            [
                unpack_batch(
                    training_set.terms[first : first + BATCH_GALAXIES], self._libraries
                ).likelihood.swapaxes(0, 1)
                for first in range(0, len(own_trends), BATCH_GALAXIES)
            ]
        )
        power = tempering(len(own_trends))
        nothing = [np.zeros((own_trends.shape[1], PATTERNS))] * self._libraries
        expected = [mode.coefficients for mode in self._modes] or nothing
        return [
            find_mode(Data(np.ascontiguousarray(likelihood), self._log_weights, own_trends, mean, power))
            for likelihood, mean in zip(likelihoods, expected, strict=True)
        ]

    def _posterior(self, batch: Batch, own_trends: Floats) -> Floats:
        priors = [component_priors(self._log_weights, own_trends, mode.coefficients) for mode in self._modes]
        joint = np.stack(priors, axis=1) * batch.likelihood
        return joint / joint.sum(axis=2, keepdims=True)

    def _main_errors(self, members: Members) -> Floats:
        """The few errors of the coefficients that move sums most; (libraries, trends, shifts, PATTERNS).

        The libraries learn from the same galaxies, so their errors are taken to go together.
        """
        batch, own_trends = unpack_batch(members.terms, self._libraries), trends(members, self._centre)
        mean, _, slopes = _moments(batch, self._posterior(batch, own_trends))
        kind, is_bright = members.morphology, members.log_luminosity > self._centre.log_luminosity
        groups = np.array([kind > 0, kind < 0, is_bright, ~is_bright], float)
        weights = groups[groups.any(axis=1)] * members.weight * 10**members.log_mass_formed
        sums = weights @ mean.sum(axis=1)
        jacobian = np.tensordot(weights[:, None] * own_trends.T, slopes, 1).transpose(2, 0, 4, 1, 3)
        jacobian /= np.maximum(sums, 1e-6 * sums.sum(axis=1, keepdims=True))[:, :, None, None]
        roots = np.array([mode.root_covariance for mode in self._modes])
        effects = (jacobian.reshape(self._libraries, sums.size, -1) @ roots).sum(axis=0)
        _, sizes, directions = np.linalg.svd(effects, full_matrices=False)
        kept = directions[: np.clip(np.sum(sizes > _LEAST_SHIFT), 1, _MOST_SHIFTS)]
        errors = (kept @ roots).reshape(self._libraries, len(kept), -1, PATTERNS)
        return errors.swapaxes(1, 2).astype(np.float32)


def _moments(batch: Batch, posterior: Floats) -> tuple[Floats, Floats, Floats]:
    """By galaxy and library: the bins' mean, their covariance, and the mean's derivatives by the patterns."""
    weighted = posterior[..., None] * batch.bin_mass
    mean = (posterior[:, :, None] @ batch.bin_mass)[:, :, 0]
    covariance = weighted.swapaxes(2, 3) @ batch.bin_mass - mean[..., None] * mean[:, :, None]
    slopes = patterns().T @ weighted - (posterior @ patterns())[..., None] * mean[:, :, None]
    return mean, covariance, slopes


def _percentiles(batch: Batch, posterior: Floats, log_mass_formed: Array) -> Array:
    """Of evenly spaced draws from the libraries' mixture."""
    count = len(posterior)
    running = posterior.reshape(count, -1).cumsum(axis=1, dtype=float)
    reached = np.floor(_DRAWS * running / running[:, -1:] + 0.5).astype(int)
    drawn = np.repeat(np.arange(posterior.size), np.diff(reached, prepend=0).ravel())
    term_at = np.empty(posterior.size, np.int32)
    term_at[batch.places] = np.arange(len(batch.places))
    terms = term_at.take(drawn)
    frac = batch.frac.take(terms, axis=1)
    formed = np.array([*accumulate(frac)])  # np.cumsum is slow along a short axis
    mass = batch.bin_mass.reshape(posterior.size, -1).take(drawn, 0) @ np.ones(len(frac), np.float32)
    rows: list[np.ndarray] = [
        batch.log_age.take(terms),
        batch.log_z.take(terms),
        np.log10(mass) + log_mass_formed.repeat(_DRAWS),
    ]
    table = np.vstack([*rows, frac / formed[-1], formed / formed[-1]], dtype=np.float32)
    ordered = table.reshape(-1, _DRAWS)
    ordered.sort()
    found = percentiles(ordered)
    return found.reshape(len(table), count, -1).swapaxes(0, 1)
