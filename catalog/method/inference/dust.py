"""Dust from the low-pass spectrum (the paper's section 2.3.3), and the dust-free i-band light (4.2).

The diffuse dust's optical depth is tau_v times (wavelength / 5500 A) to a power, the slope.
"""

import math
from typing import NamedTuple

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Floats, Integers, Table
from catalog.method.inference.preset import BestFit
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, load, log, maximum, store, total
from catalog.method.spectrum.grid import RestGrid

_FITTED_BANDS = 12  # of equal width across the fitted range; one more is the observer's i band
BANDS = _FITTED_BANDS + 1
_LEAST_BAND_WEIGHT = 10.0  # in pixels
_BAND_CALIBRATION_ERROR = 0.03  # of each band's flux
_COLOUR_CALIBRATION_ERROR = 0.08  # a tilt of the whole spectrum, as optical depth in V
_SLOPES = -np.geomspace(0.6, 2.4, WIDTH)
# The slope's prior is log-normal. SDSS galaxies' curves are steeper than Calzetti's, and flatten as their
# dust thickens (Salim, Boquien & Lee 2018).
_THIN_SLOPE, _FLATTENING, _SLOPE_SCATTER = -1.5, 0.7, 0.22
# Calibration errors are smooth and bend a spectrum as a slope does, so the bands count for less.
_INDEPENDENT_SHARE = 0.25


class Bands(NamedTuple):
    """Weighted sums over the pixels of each band."""

    weight: Array
    flux: Array
    variance: Array
    curves: Table  # (bands, slopes)
    columns: Table  # (bands, the fit's columns)


class Dust(NamedTuple):
    """Of each draw."""

    tau_v: Floats
    log_scale: Floats  # ln of the dust-free flux over the model's light
    slope: Floats


class DustFitter:
    def __init__(self, grid: RestGrid, slope: float | None) -> None:
        inside = np.cumsum(grid.in_range) - 1
        self._band = np.clip(inside * _FITTED_BANDS // grid.in_range.sum(), 0, _FITTED_BANDS - 1)
        self._slopes = _SLOPES if slope is None else np.array([slope])
        self._relative_wavelength = grid.wavelength_aa / 5500
        self._curves = np.zeros((len(grid), WIDTH), np.float32)
        self._curves[:, : len(self._slopes)] = self._relative_wavelength[:, None] ** self._slopes

    def bands(self, fit: BestFit) -> Bands:
        prepared, pixels = fit.prepared, fit.continuum.filter.pixels
        # The i band counts even where it is not fitted, but not on emission lines.
        i_weights = prepared.i_response / (1 + fit.continuum.lines.variance * prepared.ivar)
        curves, columns = (np.zeros((BANDS, width), np.float32) for width in (WIDTH, fit.columns.shape[1]))
        bands = Bands(np.zeros(BANDS), np.zeros(BANDS), np.zeros(BANDS), curves, columns)
        _sum_bands(
            self._band,
            pixels.filter_weights,
            i_weights,
            pixels.flux,
            prepared.ivar,
            self._curves,
            fit.columns,
            bands,
        )
        return bands

    def fit(self, bands: Bands, model_bands: Table, normal: Floats) -> Dust:
        """`model_bands` has a row for each draw. `normal` has a standard normal number for each of the
        posterior's own draws, which come first."""
        levers, tau_errors = np.zeros((len(self._slopes), WIDTH), np.float32), np.empty(len(self._slopes))
        precisions = np.zeros(BANDS)
        anchor = _regress(bands, precisions, levers, tau_errors)
        if not tau_errors[0] < math.inf:
            raise UnfittableError("the continuum is detected over too little of the range")
        log_ratios, mean = np.empty_like(model_bands), np.zeros((1, WIDTH), np.float32)
        _log_ratios(bands.flux, model_bands, len(normal), log_ratios, mean)
        shares = np.empty(len(self._slopes))
        _weigh_slopes(self._slopes, bands.curves, precisions, levers, mean, shares)
        dust = Dust(*np.empty((3, len(model_bands)), np.float32))
        _apply(self._slopes, shares, bands.curves, anchor, levers, tau_errors, log_ratios, normal, dust)
        return dust

    def dimming(self, tau_v: float, slope: float) -> Array:
        return np.exp(-tau_v * self._relative_wavelength**slope)


@kernel
def _sum_bands(
    band: Integers,
    weights: Array,
    i_weights: Array,
    flux: Array,
    ivar: Array,
    curves: Table,
    columns: Table,
    out: Bands,
) -> None:
    for pixel in range(len(band)):
        for is_i in range(2):
            row, weight = (_FITTED_BANDS, i_weights[pixel]) if is_i else (band[pixel], weights[pixel])
            if weight > 1e-3 and ivar[pixel] > 0:
                out.weight[row] += weight
                out.flux[row] += weight * flux[pixel]
                out.variance[row] += weight * weight / ivar[pixel]
                store(out.curves, row, 0, fma(load(curves, pixel, 0), weight, load(out.curves, row, 0)))
                for start in range(0, columns.shape[1], WIDTH):
                    store(
                        out.columns,
                        row,
                        start,
                        fma(load(columns, pixel, start), weight, load(out.columns, row, start)),
                    )
    for row in range(BANDS):
        store(out.curves, row, 0, load(out.curves, row, 0) / (out.weight[row] + 1e-20))


@kernel
def _regress(bands: Bands, precisions: Array, levers: Table, tau_errors: Array) -> int:
    """For each slope, the weights that turn the bands' ln(flux / model) into tau_v, by least squares.

    Returns the band that anchors the mass, which is i or else the reddest one.
    """
    anchor, used, whole = 0, 0, 0.0
    for band in range(BANDS):
        flux, variance = bands.flux[band], bands.variance[band]
        if bands.weight[band] > _LEAST_BAND_WEIGHT and flux > 3 * math.sqrt(variance):
            anchor = band
            if band < _FITTED_BANDS:
                precisions[band] = 1 / (variance / (flux * flux) + _BAND_CALIBRATION_ERROR**2)
                used, whole = used + 1, whole + precisions[band]
    for slope in range(len(tau_errors)):
        mean_curve = information = 0.0
        for band in range(BANDS):
            mean_curve += precisions[band] * bands.curves[band, slope] / whole
        for band in range(BANDS):
            offset = bands.curves[band, slope] - mean_curve
            information += precisions[band] * offset * offset
        for band in range(BANDS):
            levers[slope, band] = precisions[band] * (mean_curve - bands.curves[band, slope]) / information
        tau_errors[slope] = math.sqrt(1 / information + _COLOUR_CALIBRATION_ERROR**2) if used > 1 else np.inf
    return anchor


@kernel
def _log_ratios(flux: Array, model_bands: Table, averaged: int, out: Table, mean: Table) -> None:
    for band in range(BANDS):
        mean[0, band] = math.log(flux[band]) if flux[band] > 0 else 0.0
    log_flux, summed = load(mean, 0, 0), full(0.0)
    for draw in range(len(out)):
        log_ratio = log_flux - log(maximum(load(model_bands, draw, 0), 1e-30))
        store(out, draw, 0, log_ratio)
        if draw < averaged:
            summed = summed + log_ratio
    store(mean, 0, 0, summed / averaged)


@kernel
def _weigh_slopes(
    slopes: Array, curves: Table, precisions: Array, levers: Table, log_ratio: Table, out: Array
) -> None:
    """The cumulative probability of the slopes: their prior, and how well each bends the mean model."""
    least = np.inf
    for slope in range(len(slopes)):
        tau_v = total(load(levers, slope, 0) * load(log_ratio, 0, 0))
        whole = summed = squares = 0.0
        for band in range(BANDS):
            rest = np.float64(log_ratio[0, band]) + tau_v * curves[band, slope]
            whole, summed = whole + precisions[band], summed + precisions[band] * rest
            squares += precisions[band] * rest * rest
        depth = tau_v if tau_v > 0 else 0.0
        pull = math.log(slopes[slope] / (_THIN_SLOPE + _FLATTENING * depth / (1 + depth))) / _SLOPE_SCATTER
        out[slope] = _INDEPENDENT_SHARE * (squares - summed * summed / whole) + pull * pull
        least = out[slope] if out[slope] < least else least
    whole = 0.0
    for slope in range(len(slopes)):
        whole += math.exp(0.5 * (least - out[slope]))
        out[slope] = whole
    for slope in range(len(slopes)):
        out[slope] /= whole


@kernel
def _apply(
    slopes: Array,
    shares: Array,
    curves: Table,
    anchor: int,
    levers: Table,
    tau_errors: Array,
    log_ratios: Table,
    normal: Floats,
    out: Dust,
) -> None:
    for draw in range(len(log_ratios)):
        slope, turns = 0, (draw + 0.5) * math.sqrt(2)
        for other in range(len(slopes) - 1):
            slope += shares[other] < turns - int(turns)
        tau_v = total(load(levers, slope, 0) * load(log_ratios, draw, 0))
        tau_v += tau_errors[slope] * normal[draw % len(normal)]
        out.tau_v[draw], out.slope[draw] = tau_v, slopes[slope]
        out.log_scale[draw] = log_ratios[draw, anchor] + tau_v * curves[anchor, slope]
