"""Dust from the low-pass spectrum (the paper's section 2.3.3), and the dust-free i-band light (4.2).

The spectrum is summed over a few wide segments. For each draw of the stars, ln(data / model) in those is then
a constant, which gives the mass, less tau_v times the attenuation curve, plus some of the pattern that all
real spectra leave: a linear regression.
"""

import math
from typing import NamedTuple

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Floats, Integers, Mask, Table
from catalog.method.inference.continuum import Continuum
from catalog.method.kernels.combine import combine_cells
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, load, padded, store
from catalog.method.models.attenuation import Attenuation
from catalog.method.models.residual_pattern import AMPLITUDE_MEAN, AMPLITUDE_SIGMA, residual_pattern
from catalog.method.results import Emission
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.lines import CASE_B_DECREMENT, LINE_NAMES
from catalog.method.spectrum.prepare import Prepared

_FITTED_SEGMENTS = 12  # of equal width across the fitted range; one more is the observer's i band
SEGMENTS = _FITTED_SEGMENTS + 1
_LEAST_SEGMENT_WEIGHT = 10.0  # in pixels
_SEGMENT_CALIBRATION_ERROR = 0.03  # of each segment's flux
_COLOUR_CALIBRATION_ERROR = 0.08  # a tilt of the whole spectrum, as optical depth in V
# Calibration errors are smooth and bend a spectrum as a slope does, so the segments count for less.
_INDEPENDENT_SHARE = 0.25

_H_ALPHA, _H_BETA = LINE_NAMES.index("h_alpha"), LINE_NAMES.index("h_beta")
# The birth clouds' optical depth in V, per e-fold of the Balmer decrement. They hold about half of the gas's
# dust (Calzetti et al. 2000).
_CLOUD_DEPTH_PER_DECREMENT = 1.5
_UNMEASURED_DECREMENT = 4.0


class Segments(NamedTuple):
    """One spectrum's weighted sums over the pixels of each segment."""

    flux: Array  # (segments,)
    variance: Array
    is_detected: Mask
    curves: Floats  # (segments, slopes): the mean of each attenuation curve
    pattern: Array  # (segments,): the mean of the residual pattern
    templates: Floats  # (segments, templates)


class LowPass(NamedTuple):
    """The regression, for one galaxy or a batch. A `log_ratio` is ln(data / model) in each segment."""

    log_flux: Array  # (segments,), less the usual amplitude of the residual pattern
    precision: (
        Array  # (segments, segments): of a log_ratio, whatever the constant and the pattern's amplitude
    )
    pattern: Array  # (segments,)
    pattern_weights: Array  # (segments,): their product with a dust-free log_ratio is the change of amplitude
    curves: Array  # (slopes, segments)
    templates: Floats  # (segments, templates)
    tau_weights: Array  # (slopes, segments): their product with a log_ratio is tau_v
    tau_error: Array  # (slopes,)
    anchor: Array  # (segments,): 1 for the segment that sets the mass, which is i or else the reddest


class Dust(NamedTuple):
    """Each is (galaxies, draws)."""

    tau_v: Floats  # of the diffuse dust; not cut off at 0, so that means stay unbiased
    log_scale: Floats  # ln of the dust-free flux over the model's light
    curve: Integers  # the place among the attenuation's slopes
    pattern_amplitude: Floats  # the same for all of a galaxy's draws


class MassScale(NamedTuple):
    """The dust fit of one galaxy, made linear about one model of its stars."""

    tau_v: float  # of that model
    light_per_flux: Floats  # (templates,): its product with a model's coefficients is exp(-log_scale)


class DustFitter:
    """Fits the diffuse dust on one grid.

    Attributes:
        pattern: the residual pattern at each pixel; 0 where it is not allowed for.
    """

    def __init__(self, grid: RestGrid, attenuation: Attenuation, *, has_pattern: bool) -> None:
        inside = np.cumsum(grid.in_range) - 1
        self._segment = np.clip(inside * _FITTED_SEGMENTS // grid.in_range.sum(), 0, _FITTED_SEGMENTS - 1)
        self._attenuation, self._slopes = attenuation, len(attenuation.slopes)
        self.pattern = has_pattern * residual_pattern(grid.wavelength_aa)
        self._curves = np.zeros((len(grid), padded(self._slopes)), np.float32)
        self._curves[:, : self._slopes] = attenuation.curves(grid.wavelength_aa)

    def segments(self, prepared: Prepared, continuum: Continuum, templates: Table) -> Segments:
        """Sums one spectrum, less its emission lines, and its `templates` of shape (pixels, templates)."""
        pixels = continuum.filter.pixels
        # The i band counts even where it is not fitted, but not on emission lines.
        i_weights = prepared.i_response / (1 + continuum.lines.variance * prepared.ivar)
        sums = np.zeros((4, SEGMENTS))
        curves, summed = (np.zeros((SEGMENTS, of.shape[1]), np.float32) for of in (self._curves, templates))
        weights = pixels.filter_weights, i_weights
        _sum_segments(
            self._segment,
            *weights,
            pixels.flux,
            prepared.ivar,
            self.pattern,
            self._curves,
            templates,
            sums,
            curves,
            summed,
        )
        weight, flux, variance, pattern = sums
        is_detected = (weight > _LEAST_SEGMENT_WEIGHT) & (flux > 3 * np.sqrt(variance))
        if np.count_nonzero(is_detected[:_FITTED_SEGMENTS]) < 2:
            raise UnfittableError("the continuum is detected over too little of the range")
        return Segments(
            flux, variance, is_detected, curves[:, : self._slopes], pattern / (weight + 1e-20), summed
        )

    def regression(self, segments: Segments) -> LowPass:
        """The weighted least squares of a batch, for each slope."""
        flux = np.where(segments.is_detected, segments.flux, 1.0)
        weights = segments.is_detected / (segments.variance / flux**2 + _SEGMENT_CALIBRATION_ERROR**2)
        weights[:, _FITTED_SEGMENTS:] = 0
        # The constant and the pattern's amplitude are marginalised, by Woodbury's identity.
        nuisances = np.stack([np.ones_like(weights), segments.pattern], axis=1)
        weighted = nuisances * weights[:, None]
        gains = np.linalg.solve(weighted @ nuisances.mT + np.diag([0, AMPLITUDE_SIGMA**-2]), weighted)
        precision = weights[:, None] * np.eye(SEGMENTS) - weighted.mT @ gains
        curves = np.ascontiguousarray(segments.curves.mT, float)
        weighted_curves = curves @ precision
        information = (weighted_curves * curves).sum(axis=2)
        last_detected = SEGMENTS - 1 - segments.is_detected[:, ::-1].argmax(axis=1)
        return LowPass(
            log_flux=np.log(flux) - AMPLITUDE_MEAN * segments.pattern,
            precision=precision,
            pattern=segments.pattern,
            pattern_weights=gains[:, 1],
            curves=curves,
            templates=segments.templates,
            tau_weights=-weighted_curves / information[..., None],
            tau_error=np.sqrt(1 / information + _COLOUR_CALIBRATION_ERROR**2),
            anchor=np.eye(SEGMENTS)[last_detected],
        )

    def fit(self, low_pass: LowPass, segment_light: Floats, colour_errors: Floats) -> Dust:
        """Draws the dust of a batch.

        Args:
            segment_light: of each draw of the stars; (galaxies, segments, draws).
            colour_errors: a standard normal number for each of the posterior's own draws, which come first.
        """
        galaxies, _, draws = segment_light.shape
        log_ratio = low_pass.log_flux[..., None].astype(np.float32) - np.log(np.maximum(segment_light, 1e-30))
        mean_log_ratio = log_ratio[..., : len(colour_errors)].mean(axis=2)
        probability, amplitude = self._slopes_and_pattern(low_pass, mean_log_ratio)
        cumulative = probability.cumsum(axis=1)
        quantiles = (np.arange(draws) + 0.5) * math.sqrt(2) % 1  # spread evenly, and in no order
        curve = np.array([row[:-1].searchsorted(quantiles) for row in cumulative])

        galaxy = np.arange(galaxies)[:, None]
        # Not with BLAS, whose rounding follows the number of draws, and so the batch.
        per_galaxy = zip(
            log_ratio, curve, low_pass.tau_weights.mT[:, :, None].astype(np.float32), strict=True
        )
        tau_v = np.array([combine_cells(*each)[0] for each in per_galaxy])
        tau_v += low_pass.tau_error.astype(np.float32)[galaxy, curve] * np.resize(colour_errors, draws)
        anchor = low_pass.anchor.argmax(axis=1)
        anchor_curve = low_pass.curves[galaxy[:, 0], :, anchor].astype(np.float32)[galaxy, curve]
        from_pattern = (amplitude * low_pass.pattern[galaxy[:, 0], anchor]).astype(np.float32)[:, None]
        log_scale = log_ratio[galaxy[:, 0], anchor] - from_pattern + tau_v * anchor_curve
        amplitudes = (AMPLITUDE_MEAN + amplitude).astype(np.float32).repeat(draws).reshape(galaxies, -1)
        return Dust(tau_v, log_scale, curve, amplitudes)

    def _slopes_and_pattern(self, low_pass: LowPass, log_ratio: Floats) -> tuple[Array, Array]:
        """The slopes' probabilities, from their prior and from how well each bends the model; (galaxies,
        slopes). Also the mean change of the pattern's amplitude; (galaxies,)."""
        tau_v = (low_pass.tau_weights * log_ratio[:, None]).sum(axis=2)
        dust_free = log_ratio[:, None] + tau_v[..., None] * low_pass.curves
        chi2 = ((dust_free @ low_pass.precision) * dust_free).sum(axis=2)
        log_probability = self._attenuation.log_prior(tau_v) - 0.5 * _INDEPENDENT_SHARE * chi2
        probability = np.exp(log_probability - log_probability.max(axis=1, keepdims=True))
        probability /= probability.sum(axis=1, keepdims=True)
        amplitudes = (dust_free * low_pass.pattern_weights[:, None]).sum(axis=2)
        return probability, (probability * amplitudes).sum(axis=1)


def mass_scale(low_pass: LowPass, coefficients: Array) -> MassScale:
    """For one galaxy, about the model with these coefficients of its first templates.

    It takes the middle one of the slopes, which is that of thick dust, where the slope matters most.
    """
    slope, anchor = len(low_pass.curves) // 2, int(low_pass.anchor.argmax())
    templates = low_pass.templates[:, : len(coefficients)]
    light = np.maximum(templates @ coefficients, 1e-30)
    log_ratio, tau_weights = low_pass.log_flux - np.log(light), low_pass.tau_weights[slope]
    weights = low_pass.anchor + low_pass.curves[slope, anchor] * tau_weights
    light_per_flux = (weights / light) @ templates * math.exp(-weights @ log_ratio)
    return MassScale(float(tau_weights @ log_ratio), light_per_flux.astype(np.float32))


def birth_cloud_tau_v(emission: Emission) -> float:
    """The birth clouds' optical depth in V, from the Balmer decrement."""
    alpha, beta = emission.flux[_H_ALPHA], emission.flux[_H_BETA]
    decrement = alpha / beta if alpha > 0 and beta > 0 else _UNMEASURED_DECREMENT
    return _CLOUD_DEPTH_PER_DECREMENT * max(math.log(decrement / CASE_B_DECREMENT), 0.0)


@kernel
def _add_row(source: Table, pixel: int, weight: float, out: Table, row: int) -> None:
    for start in range(0, source.shape[1], WIDTH):
        store(out, row, start, fma(load(source, pixel, start), weight, load(out, row, start)))


@kernel
def _sum_segments(
    segment: Integers,
    weights: Array,
    i_weights: Array,
    flux: Array,
    ivar: Array,
    pattern: Array,
    curves: Table,
    templates: Table,
    sums: Array,
    mean_curves: Table,
    summed_templates: Table,
) -> None:
    """The rows of `sums` are the weight, the flux, its variance and the pattern."""
    for pixel in range(len(segment)):
        for is_i in range(2):
            row, weight = (_FITTED_SEGMENTS, i_weights[pixel]) if is_i else (segment[pixel], weights[pixel])
            if weight > 1e-3 and ivar[pixel] > 0:
                sums[0, row] += weight
                sums[1, row] += weight * flux[pixel]
                sums[2, row] += weight * weight / ivar[pixel]
                sums[3, row] += weight * pattern[pixel]
                _add_row(curves, pixel, weight, mean_curves, row)
                _add_row(templates, pixel, weight, summed_templates, row)
    for row in range(SEGMENTS):
        for slope in range(mean_curves.shape[1]):
            mean_curves[row, slope] /= sums[0, row] + 1e-20
