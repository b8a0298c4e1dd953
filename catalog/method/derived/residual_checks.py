"""What a spectrum holds besides the fitted galaxy: another redshift, a star, a step, or no stars at all.

Every galaxy's residuals are cross-correlated on coarse pixels, and only suspects get the full redshift
search. The limits lie just beyond what real spectra without these faults show; see docs/flags.md.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Floats, Mask
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.derived.spectra import Spectra
from catalog.method.flags import QualityFlag
from catalog.method.inference.preset import BestFit
from catalog.method.models.library import StellarLibrary
from catalog.method.observation import Observation
from catalog.method.redshift.correlation import Correlator
from catalog.method.redshift.search import RedshiftFinder, velocity_kms
from catalog.method.redshift.templates import METAL_RICH, OLD, STAR_FORMING, stellar_features, window_sums
from catalog.method.spectrum.grid import RestGrid

_POPULATIONS, _PIXEL_KMS = (OLD, STAR_FORMING), 250.0
_STRETCHES = (0.72, 1.37)  # of a second source's 1 + z over the galaxy's
_MODEL_ERROR, _LARGEST_RESIDUAL_SIGMAS = 0.015, 5.0  # a pixel's, and where its residual is clipped
_LINE_ERROR = 0.3  # of the flux of a subtracted line
_OWN_KMS = 600.0  # what lies this near in velocity is part of the galaxy
_MILKY_WAY_KMS = 500.0  # its stars move no faster

_SUSPECT_SIGMAS, _CLEARLY_BETTER_CHI2 = 5.0, 12.0
# A redshift with this much evidence, and this share of the best one's, is a galaxy's. Noise gives about 20.
_DETECTED_CHI2, _LEAST_SHARE_OF_CHI2 = 30.0, 0.2
_NEARBY_KMS = 2500.0
_SECOND_STARS_SIGMAS, _SECOND_LINES_SIGMAS = 5.5, 6.0
_SECOND_STARS_BESIDE_STEP_SIGMAS = 7.0  # a step looks like another galaxy's 4000 A break

_FOREGROUND_SIGMAS = 5.0
_TIO_FROM_AA = 5950.0
_TIO_ERROR, _TIO_DEPTH = 0.03, 0.25  # a pixel's; against the bands of old metal-rich stars

_FEATURES_SIGMAS = 4.0
_WEAKEST_FEATURES, _WEAK_SIGMAS = 0.28, 2.0  # against a star-forming galaxy's
_FAINT_LINE = 0.03  # of the continuum. A brighter line takes its flux from the model's own absorption.

_STEP_HALF_WIDTH, _STEP_SIGMAS = 10, 3.5  # of the window on either side, in coarse pixels
# The least step, as a fraction of the continuum, up to each rest wavelength in A. The models are poor in
# the ultraviolet and the far red.
_LEAST_STEPS = {4100.0: 0.2, 4450.0: 0.08, 8000.0: 0.035, np.inf: 0.06}
_BUMP_WINDOWS, _BUMP_SHARE = 3, 0.5  # a step that goes back this far, this soon, is the side of a broad line


class Findings(NamedTuple):
    """Each mask is (galaxies,)."""

    raised: dict[QualityFlag, Mask]
    lacks_features: Mask  # they are shown to be absent, and not just lost in the noise


class _Coarse(NamedTuple):
    """The residuals on the correlator's pixels."""

    residual: Floats  # (galaxies, pixels), like the next
    weights: Floats
    cumulative: Array  # (2, galaxies, pixels + 1): the sums of their product, and of the weights


class ResidualChecks:
    """For the spectra of one run. The templates are made from `library`."""

    def __init__(self, grid: RestGrid, library: StellarLibrary) -> None:
        self._library, self._fitted = library, grid.fitted
        fine_edges_aa = 10**grid.log_vacuum_edges
        fine_aa = (fine_edges_aa[1:] + fine_edges_aa[:-1]) / 2
        range_aa = fine_edges_aa[0], fine_edges_aa[-1]
        self._correlator = Correlator(library, _POPULATIONS, range_aa, _STRETCHES, _PIXEL_KMS)
        edges_aa = self._correlator.edges_aa
        coarse_aa = np.sqrt(edges_aa[1:] * edges_aa[:-1])
        self._bounds = np.searchsorted(fine_aa, edges_aa)
        self._velocities_kms = np.log(self._correlator.stretches) * SPEED_OF_LIGHT_KMS
        self._own_features = np.array(
            [np.interp(fine_aa, coarse_aa, each) for each in self._correlator.at_rest], np.float32
        ).T
        # An M dwarf has the bands of titanium oxide that cool giants give to old metal-rich stars.
        tio = stellar_features(library, METAL_RICH, edges_aa, 2 * self._correlator.half_width)
        self._tio = np.pad(tio * (coarse_aa > _TIO_FROM_AA), (0, len(tio))).astype(np.float32)
        step_aa = edges_aa[_STEP_HALF_WIDTH + 1 : -_STEP_HALF_WIDTH - 1]
        self._least_steps = np.array([*_LEAST_STEPS.values()], np.float32)[
            np.searchsorted([*_LEAST_STEPS], step_aa)
        ]

    def __call__(self, fits: Sequence[BestFit], spectra: Spectra) -> Findings:
        """One fault makes others seem present, so a galaxy is flagged for the likeliest cause alone."""
        offsets_kms = np.nan_to_num([fit.kinematics.v_offset_kms for fit in fits])
        z = (1 + np.array([fit.observation.z for fit in fits])) * (1 + offsets_kms / SPEED_OF_LIGHT_KMS) - 1
        recession_kms = velocity_kms(z, 0.0)

        has_model = self._fitted & (spectra.low_pass > 0)
        level: Floats = np.where(has_model, spectra.low_pass, np.inf)
        weights = spectra.ivar * spectra.low_pass**2 * has_model
        weights /= 1 + _MODEL_ERROR**2 * weights
        line_share = np.divide(np.abs(spectra.lines), level)
        # Against all the light, so that a subtracted power law does not make a quasar's features look deep.
        dilution = 1 + np.divide(spectra.featureless, level)
        is_detected, lacks_features = self._own_stars(
            (np.divide(spectra.stellar_flux, level) - 1) / dilution,
            weights * dilution**2 * spectra.weights * (line_share < _FAINT_LINE),
        )
        coarse = self._coarse(np.divide(spectra.residual, level), weights, line_share)
        stars, lines = self._other_sources(coarse, recession_kms)

        is_suspect = ~is_detected | (np.maximum(stars, lines).max(axis=1) > _SUSPECT_SIGMAS)
        better_z = np.full(len(fits), np.nan)
        for galaxy in np.flatnonzero(is_suspect).tolist():
            better_z[galaxy] = self._better_redshift(fits[galaxy].observation, z[galaxy])
        is_wrong = np.isfinite(better_z)

        is_local = np.abs(self._velocities_kms + recession_kms[:, None]) < _MILKY_WAY_KMS
        has_star = (stars * is_local).max(axis=1) > _FOREGROUND_SIGMAS
        has_star |= self._has_tio(coarse, recession_kms) & ~lacks_features
        has_star = np.where(is_wrong, np.abs(velocity_kms(better_z, 0.0)) < _MILKY_WAY_KMS, has_star)
        has_step = self._has_step(coarse)
        least_sigmas = np.where(has_step, _SECOND_STARS_BESIDE_STEP_SIGMAS, _SECOND_STARS_SIGMAS)
        is_second = (stars > least_sigmas[:, None]) | (lines > _SECOND_LINES_SIGMAS)
        has_second = (is_second & ~is_local).any(axis=1) & ~is_wrong
        is_explained = is_wrong | has_star | has_second | lacks_features
        raised = {
            QualityFlag.WRONG_REDSHIFT: is_wrong,
            QualityFlag.FOREGROUND_STAR: has_star,
            QualityFlag.TWO_GALAXIES: has_second,
            QualityFlag.NO_STELLAR_FEATURES: (~is_detected | lacks_features) & ~is_wrong,
            QualityFlag.CONTINUUM_STEP: has_step & ~is_explained,
        }
        return Findings(raised, lacks_features & ~is_wrong)

    @cached_property
    def _finder(self) -> RedshiftFinder:
        return RedshiftFinder(self._library)

    def _own_stars(self, features: Floats, weights: Floats) -> tuple[Mask, Mask]:
        """Whether absorption lines are detected, and whether they are far weaker than any population's.

        The templates are fixed, since the fit's own model has the freedom to follow noise.
        """
        products = ((features * weights)[:, None] @ self._own_features)[:, 0]
        squares = (weights[:, None] @ self._own_features**2)[:, 0]
        sigmas = products / np.sqrt(squares)
        greatest_depth = (sigmas + _WEAK_SIGMAS) / np.sqrt(squares)
        is_weak = greatest_depth[:, _POPULATIONS.index(STAR_FORMING)] < _WEAKEST_FEATURES
        return (sigmas > _FEATURES_SIGMAS).any(axis=1), is_weak

    def _coarse(self, residual: Floats, weights: Floats, line_share: Floats) -> _Coarse:
        """Strong lines have little weight."""
        nearby = line_share.copy()  # a line's profile is least sure in its wings
        for shift in (1, 2):
            np.maximum(nearby[:, shift:], line_share[:, :-shift], out=nearby[:, shift:])
            np.maximum(nearby[:, :-shift], line_share[:, shift:], out=nearby[:, :-shift])
        weights = weights / (1 + weights * (_LINE_ERROR * nearby) ** 2)
        roots = np.sqrt(weights)
        weighted = roots * np.clip(residual * roots, -_LARGEST_RESIDUAL_SIGMAS, _LARGEST_RESIDUAL_SIGMAS)
        sums = np.zeros((2, len(weights), weights.shape[1] + 1))
        np.cumsum([weighted, weights], axis=2, dtype=float, out=sums[..., 1:])
        cumulative = sums.take(self._bounds, 2)
        weighted, weights = np.diff(cumulative).astype(np.float32)
        return _Coarse(weighted / (weights + 1e-9), weights, cumulative)

    def _other_sources(self, coarse: _Coarse, recession_kms: Array) -> tuple[Floats, Floats]:
        """The significance of other stars and of other lines at each velocity; each is (galaxies, shifts)."""
        correlator, (residual, weights, cumulative) = self._correlator, coarse
        weighted, total = window_sums(cumulative, correlator.half_width).astype(np.float32)
        features = residual - weighted / (total + 1e-6)
        is_possible = self._velocities_kms + recession_kms[:, None] > -_MILKY_WAY_KMS
        is_possible &= np.abs(self._velocities_kms) > _OWN_KMS
        stars = correlator.stars(features, weights)
        return stars * is_possible, correlator.lines(features, weights) * is_possible

    def _better_redshift(self, observation: Observation, z: float) -> float:
        """One that fits clearly better than z, at which no galaxy is detected. NaN if there is none."""
        try:
            evidence = self._finder(observation)
        except UnfittableError:
            return np.nan
        gain, is_own = evidence.gain, np.abs(velocity_kms(evidence.z, z)) < _OWN_KMS / 2
        if not is_own.any():  # beyond the redshifts that are searched
            return np.nan
        own, best = gain[is_own].max(), gain.argmax()
        is_better = gain[best] > max(own + _CLEARLY_BETTER_CHI2, _DETECTED_CHI2)
        # Close to the best, the evidence may be only the flank of its peak, or [N II] taken for H-alpha.
        if abs(velocity_kms(evidence.z[best], z)) < _NEARBY_KMS:
            stars = evidence.stars[is_own]
            own = stars.max() if 0 < stars.argmax() < len(stars) - 1 else 0.0
        is_also_there = own > max(_DETECTED_CHI2, _LEAST_SHARE_OF_CHI2 * gain[best])
        return float(evidence.z[best]) if is_better and not is_also_there else np.nan

    def _has_tio(self, coarse: _Coarse, recession_kms: Array) -> Mask:
        """At a redshift of 0. A star's bands are too wide for the correlator."""
        residual, weights, _ = coarse
        pixels = weights.shape[1]
        shifts = np.clip(np.rint(recession_kms / _PIXEL_KMS).astype(int), 0, pixels)
        bands = np.array([self._tio[shift : shift + pixels] for shift in shifts])
        weighted = bands * weights / (1 + _TIO_ERROR**2 * weights)
        products, squares = (weighted * residual).sum(axis=1), (weighted * bands).sum(axis=1)
        least = np.maximum(_FOREGROUND_SIGMAS * np.sqrt(squares), _TIO_DEPTH * squares)
        return (products > least) & (recession_kms > _OWN_KMS + _MILKY_WAY_KMS)

    def _has_step(self, coarse: _Coarse) -> Mask:
        """Compares the mean residuals of two windows that meet, at every pixel."""
        weighted, total = window_sums(coarse.cumulative, _STEP_HALF_WIDTH).astype(np.float32)
        variance, width = 1 / (total + 1e-6), 2 * _STEP_HALF_WIDTH + 1
        mean = weighted * variance
        steps = mean[:, width:] - mean[:, :-width]
        errors = np.sqrt(variance[:, width:] + variance[:, :-width])
        excess = np.abs(steps) - _STEP_SIGMAS * errors - self._least_steps
        has_step = excess.max(axis=1) > 0
        for galaxy in np.flatnonzero(has_step):
            # Many spectra fall off at their ends, where no two cameras meet.
            before = np.cumsum(coarse.weights[galaxy] > 0)
            to_an_end = np.minimum(before, before[-1] - before)[_STEP_HALF_WIDTH : -_STEP_HALF_WIDTH - 1]
            inner_excess = excess[galaxy] * (to_an_end > 2 * width)
            place = inner_excess.argmax()
            nearby = np.s_[galaxy, max(place - _BUMP_WINDOWS * width, 0) : place + _BUMP_WINDOWS * width]
            step = steps[galaxy, place]
            way_back = (-np.sign(step) * steps[nearby] - errors[nearby]).max()
            has_step[galaxy] = inner_excess[place] > 0 and way_back < _BUMP_SHARE * abs(step)
        return has_step
