"""Narrow D4000 (Balogh et al. 1999) and Lick indices (Worthey & Ottaviani 1997; Trager et al. 1998)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from catalog.method.arrays import Array, Floats
from catalog.method.column_kinds import UNKNOWN, Estimate
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.inference.posterior import Solution
from catalog.method.kernels.compiled import kernel
from catalog.method.models.library import StellarLibrary
from catalog.method.settings import Interval
from catalog.method.spectrum.grid import PIXEL_AA, RestGrid


class LickIndex(NamedTuple):
    """Air wavelengths in A."""

    blue: Interval
    feature: Interval
    red: Interval
    in_magnitudes: bool = False


LICK_INDICES = {
    "h_delta_a": LickIndex((4041.600, 4079.750), (4083.500, 4122.250), (4128.500, 4161.000)),
    "h_gamma_a": LickIndex((4283.500, 4319.750), (4319.750, 4363.500), (4367.250, 4419.750)),
    "h_beta": LickIndex((4827.875, 4847.875), (4847.875, 4876.625), (4876.625, 4891.625)),
    "mg_b": LickIndex((5142.625, 5161.375), (5160.125, 5192.625), (5191.375, 5206.375)),
    "fe5270": LickIndex((5233.150, 5248.150), (5245.650, 5285.650), (5285.650, 5318.150)),
    "fe5335": LickIndex((5304.625, 5315.875), (5312.125, 5352.125), (5353.375, 5363.375)),
    "cn1": LickIndex((4080.125, 4117.625), (4142.125, 4177.125), (4244.125, 4284.125), True),
    "cn2": LickIndex((4083.875, 4096.375), (4142.125, 4177.125), (4244.125, 4284.125), True),
    "na_d": LickIndex((5860.625, 5875.625), (5876.875, 5909.375), (5922.125, 5948.125)),
}
REFERENCE_FWHM_AA = 2.5  # that of MILES
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_BREAK_BANDS_AA = ((3850.0, 3950.0), (4000.0, 4100.0))
_LEAST_COVERAGE = 0.8
_LEAST_FEATURE_COVERAGE, _FILLING_ERROR = 0.5, 0.02  # where the model fills the gaps
_EMISSION_ERROR = 0.1  # of what was subtracted
_SPIKE_SIGMAS, _SPIKE_HEIGHT = 5.0, 0.3  # over the model, in errors and as a share of it
_GIVEN_SIGMA_ERROR_KMS = 10.0
_STEP_KMS, _STEPS = 25.0, 24  # of the tabulated corrections, in the total dispersion
_CORRECTION_AGES_GYR = (0.2, 14.0)
_MAGNITUDES_PER_LOG = 2.5 / math.log(10)


class Indices:
    """Measured with the emission lines subtracted."""

    def __init__(self, grid: RestGrid, library: StellarLibrary) -> None:
        self._wavelength_aa = grid.wavelength_aa
        bands_aa = np.array([index[:3] for index in LICK_INDICES.values()])
        self._bands = (bands_aa - grid.edges_aa[0]) / PIXEL_AA  # in pixels
        self._break_bands = (np.array(_BREAK_BANDS_AA) - grid.edges_aa[0]) / PIXEL_AA
        self._in_magnitudes = np.array([index.in_magnitudes for index in LICK_INDICES.values()])
        self._corrections = np.array([_corrections(index, grid, library) for index in LICK_INDICES.values()])

    def as_observed(self, flux: Array, ivar: Array) -> tuple[Estimate, Estimate]:
        """D4000 and H-delta A, at the spectrum's own resolution and over its good pixels."""
        values = _break_and_h_delta(flux, ivar, self._wavelength_aa, self._break_bands, self._bands[0])
        return Estimate(*values[:2]), Estimate(*values[2:])

    def lick(self, solution: Solution, ivar: Array) -> dict[str, tuple[float, float]]:
        """Each index and its error, at no velocity dispersion and REFERENCE_FWHM_AA."""
        stellar, kinematics = solution.continuum.filter, solution.kinematics
        sigma_error_kms = kinematics.sigma_v_fit_err_kms
        values, errors = np.empty(len(self._bands)), np.empty(len(self._bands))
        _fill_lick(
            stellar.pixels.flux,
            ivar,
            stellar.model,
            solution.continuum.lines.model,
            solution.prepared.sigma_inst_kms,
            float(kinematics.sigma_v_kms),
            float(sigma_error_kms) if sigma_error_kms > 0 else _GIVEN_SIGMA_ERROR_KMS,
            self._bands,
            self._in_magnitudes,
            self._corrections,
            values,
            errors,
        )
        lick = dict(zip(LICK_INDICES, zip(values.tolist(), errors.tolist(), strict=True), strict=True))
        lick["mgfe_prime"] = _mgfe_prime(*lick["mg_b"], *lick["fe5270"], *lick["fe5335"])
        return lick


def ivar_without_spikes(solution: Solution) -> Array:
    """Less the cosmic rays that the fit masked. Dips stay, since they may be real, as Na D's often are."""
    stellar, ivar = solution.continuum.filter, solution.prepared.ivar.copy()
    _mask_spikes(stellar.pixels.ivar, stellar.model, stellar.residual, ivar)
    return ivar


@kernel
def _mask_spikes(fitted_ivar: Array, model: Array, excess: Array, ivar: Array) -> None:
    for pixel in range(len(ivar)):
        is_high = fitted_ivar[pixel] == 0 and excess[pixel] > _SPIKE_HEIGHT * model[pixel] > 0
        if is_high and excess[pixel] * math.sqrt(ivar[pixel]) > _SPIKE_SIGMAS:
            ivar[pixel] = 0.0


def _mgfe_prime(
    mg_b: float, mg_b_error: float, fe5270: float, fe5270_error: float, fe5335: float, fe5335_error: float
) -> Estimate:
    """Thomas, Maraston & Bender's (2003) measure of metallicity, which [alpha/Fe] hardly moves."""
    iron, iron_error = 0.72 * fe5270 + 0.28 * fe5335, math.hypot(0.72 * fe5270_error, 0.28 * fe5335_error)
    if not (mg_b > 0 and iron > 0):
        return UNKNOWN
    value = math.sqrt(mg_b * iron)
    return Estimate(value, value / 2 * math.hypot(mg_b_error / mg_b, iron_error / iron))


def _corrections(index: LickIndex, grid: RestGrid, library: StellarLibrary) -> Array:
    """The line that takes a measured index to the reference, fitted over the library's populations.

    A row for each step in dispersion: its intercept, its slope and the scatter about it.
    """
    near = (library.wavelength_aa > index.blue[0] - 60) & (library.wavelength_aa < index.red[1] + 60)
    if not grid.edges_aa[0] < index.blue[0] < index.red[1] < grid.edges_aa[-1] or not near.any():
        return np.full((_STEPS, 3), np.nan)
    young, old = np.searchsorted(library.age_edges_gyr, _CORRECTION_AGES_GYR)
    wavelength_aa = library.wavelength_aa[near]
    spectra = library.luminosity[:, young:old, near].reshape(-1, len(wavelength_aa)) * np.gradient(
        wavelength_aa
    )
    # What the library's own pixels blur stays in its spectra, and so is part of every result.
    own_variance = (library.fwhm_aa[near].mean() / _FWHM_PER_SIGMA) ** 2
    centres_aa = np.mean(index[:3], axis=1)

    def measure(variances_aa2: Array, on_grid: bool) -> Array:
        means = []
        for band in index[:3]:
            # A band is a sum of steps: its two edges, or those of the pixels that it overlaps.
            heights = np.diff(grid.overlap(band), prepend=0, append=0) if on_grid else np.array([1.0, -1.0])
            edges_aa = (grid.edges_aa if on_grid else np.array(band))[heights != 0]
            window = _blurred(wavelength_aa, edges_aa, heights[heights != 0], variances_aa2 - own_variance)
            means.append(np.einsum("sw,pw->sp", window, spectra) / (band[1] - band[0]))
        ratio = means[1] / (means[0] + (means[2] - means[0]) * np.diff(centres_aa)[0] / np.ptp(centres_aa))
        return -2.5 * np.log10(ratio) if index.in_magnitudes else np.ptp(index.feature) * (1 - ratio)

    reference = measure(np.array([(REFERENCE_FWHM_AA / _FWHM_PER_SIGMA) ** 2]), on_grid=False)[0]
    measured = measure(
        (np.arange(_STEPS) * _STEP_KMS / SPEED_OF_LIGHT_KMS * centres_aa[1]) ** 2, on_grid=True
    )
    offsets = measured - measured.mean(axis=1, keepdims=True)
    slope = (offsets * reference).sum(axis=1) / (offsets * offsets).sum(axis=1)
    scatter = (reference - slope[:, None] * offsets).std(axis=1)
    return np.column_stack([reference.mean() - slope * measured.mean(axis=1), slope, scatter])


def _blurred(wavelength_aa: Array, edges_aa: Array, heights: Array, variances_aa2: Array) -> Array:
    """A sum of steps through Gaussians, a row for each variance. Below a pixel's own, it is extrapolated."""
    least = np.diff(wavelength_aa).mean() ** 2 / 12

    def through(variances: Array) -> Array:
        distances = (wavelength_aa[:, None] - edges_aa) / np.sqrt(variances)[:, None, None]
        return (ndtr(distances) * heights).sum(axis=-1)

    blurred = through(least + np.abs(variances_aa2))
    return np.where(variances_aa2[:, None] < 0, 2 * through(np.array([least])) - blurred, blurred)


@kernel
def _overlap(pixel: int, band: Array) -> float:
    return min(pixel + 1.0, band[1]) - max(float(pixel), band[0])


@kernel
def _mean_of_good(
    flux: Array, ivar: Array, wavelength_aa: Array, band: Array, per_hz: bool
) -> tuple[float, float]:
    covered = summed = variance = 0.0
    for pixel in range(max(int(band[0]), 0), min(math.ceil(band[1]), len(flux))):
        if ivar[pixel] > 0:
            weight = _overlap(pixel, band) * (wavelength_aa[pixel] * wavelength_aa[pixel] if per_hz else 1.0)
            covered += _overlap(pixel, band)
            summed += weight * flux[pixel]
            variance += weight * weight / ivar[pixel]
    covered = covered if covered >= _LEAST_COVERAGE * (band[1] - band[0]) else np.nan
    return summed / covered, math.sqrt(variance) / covered


@kernel
def _over_sides(
    blue: tuple[float, float], feature: tuple[float, float], red: tuple[float, float], bands: Array
) -> tuple[float, float]:
    """The feature's mean over the line through the sides' means. Each pair is a value and its error."""
    first = bands[0, 0] + bands[0, 1]
    red_share = (bands[1, 0] + bands[1, 1] - first) / (bands[2, 0] + bands[2, 1] - first)
    level = (1 - red_share) * blue[0] + red_share * red[0]
    level = level if level > 0 else np.nan
    level_error = math.hypot((1 - red_share) * blue[1], red_share * red[1])
    return feature[0] / level, math.hypot(feature[1], level_error * feature[0] / level) / level


@kernel
def _break_and_h_delta(
    flux: Array, ivar: Array, wavelength_aa: Array, break_bands: Array, bands: Array
) -> tuple[float, float, float, float]:
    blue, blue_error = _mean_of_good(flux, ivar, wavelength_aa, break_bands[0], True)
    red, red_error = _mean_of_good(flux, ivar, wavelength_aa, break_bands[1], True)
    d4000 = red / blue if blue > 0 and red > 0 else np.nan
    ratio, error = _over_sides(
        _mean_of_good(flux, ivar, wavelength_aa, bands[0], False),
        _mean_of_good(flux, ivar, wavelength_aa, bands[1], False),
        _mean_of_good(flux, ivar, wavelength_aa, bands[2], False),
        bands,
    )
    width_aa = (bands[1, 1] - bands[1, 0]) * PIXEL_AA
    return d4000, math.hypot(red_error, d4000 * blue_error) / blue, width_aa * (1 - ratio), width_aa * error


@kernel
def _filled_mean(
    flux: Array, ivar: Array, model: Array, lines: Floats, band: Array, least_coverage: float
) -> tuple[float, float]:
    """With the model in the gaps, since a missing pixel of a feature is not like the rest of it."""
    covered = summed = filled = variance = emission = 0.0
    for pixel in range(max(int(band[0]), 0), min(math.ceil(band[1]), len(flux))):
        weight = _overlap(pixel, band)
        if ivar[pixel] > 0:
            covered += weight
            summed += weight * flux[pixel]
            variance += weight * weight / ivar[pixel]
            emission += weight * lines[pixel]
        else:
            filled += weight * model[pixel] if model[pixel] else np.nan
    width = band[1] - band[0]
    width = width if covered >= least_coverage * width and band[0] >= 0 and band[1] <= len(flux) else np.nan
    variance += (_EMISSION_ERROR * emission) ** 2 + (_FILLING_ERROR * filled) ** 2
    return (summed + filled) / width, math.sqrt(variance) / width


@kernel
def _fill_lick(
    flux: Array,
    ivar: Array,
    model: Array,
    lines: Floats,
    sigma_inst_kms: Array,
    sigma_v_kms: float,
    sigma_v_error_kms: float,
    all_bands: Array,
    in_magnitudes: Array,
    corrections: Array,
    values: Array,
    errors: Array,
) -> None:
    for index in range(len(all_bands)):
        bands, table = all_bands[index], corrections[index]
        ratio, error = _over_sides(
            _filled_mean(flux, ivar, model, lines, bands[0], 0.0),
            _filled_mean(flux, ivar, model, lines, bands[1], _LEAST_FEATURE_COVERAGE),
            _filled_mean(flux, ivar, model, lines, bands[2], 0.0),
            bands,
        )
        if in_magnitudes[index]:
            ratio = ratio if ratio > 0 else np.nan
            value, error = -_MAGNITUDES_PER_LOG * math.log(ratio), _MAGNITUDES_PER_LOG * error / ratio
        else:
            width_aa = (bands[1, 1] - bands[1, 0]) * PIXEL_AA
            value, error = width_aa * (1 - ratio), width_aa * error
        total_kms = math.hypot(sigma_v_kms, sigma_inst_kms[min(max(int(bands[1, 0]), 0), len(flux) - 1)])
        step = min(int(total_kms / _STEP_KMS), _STEPS - 2)
        sharper = table[step, 0] + table[step, 1] * value
        per_kms = (table[step + 1, 0] + table[step + 1, 1] * value - sharper) / _STEP_KMS
        values[index] = sharper + per_kms * (total_kms - step * _STEP_KMS)
        systematic = math.hypot(table[step, 2], per_kms * sigma_v_error_kms)
        errors[index] = math.hypot(table[step, 1] * error, systematic)
