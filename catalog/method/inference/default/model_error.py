"""The allowance for model error: a white term and a correlated one, both of a size that follows wavelength.

Residuals show only the error that the fit cannot absorb. The part that looks like another age or
metallicity is absorbed, and that is the part that does harm. So the allowance is not read off the residuals.
It is the least at which intervals hold when one shipped library's mocks are fitted with the others, shared
out by where real spectra depart from all of them.

The correlation is exponential, so a Kalman (1960) filter gives the exact likelihood in one pass.
"""

import math
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Table
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, least_of, load, log, sqrt, store, total
from catalog.method.spectrum.grid import RestGrid

CORRELATION_PIXELS = 40.0
# The white error of a 3 A pixel, as a fraction of the continuum, by rest wavelength in A. Hot old stars,
# carbon and nitrogen spoil the blue, and TiO the red. Past MILES's end, all shipped libraries are BC03.
_WHITE_ERROR = {
    3850: 0.17,
    4000: 0.08,
    4650: 0.055,
    4800: 0.012,
    5500: 0.012,
    5700: 0.02,
    6500: 0.03,
    7150: 0.03,
    7300: 0.1,
}
_SODIUM_AA = (5875.0, 5912.0)  # gas absorbs here too, with a profile of its own
_CORRELATED_SHARE = 0.15  # of the white error
# Widths and velocities need narrow features only, and can trust those more.
_KINEMATICS_SHARES = (0.3, 0.5)
_USUAL_RMS = 0.012
_MEMORY = math.exp(-1 / CORRELATION_PIXELS)
# The likelihood is found for 16 amplitudes at once, and interpolated between them.
_TRIAL_LOG_RMS, _FINE_LOG_RMS = (np.linspace(math.log(1e-4), math.log(0.2), count) for count in (WIDTH, 151))
_TRIAL_VARIANCES = np.exp(2 * _TRIAL_LOG_RMS, dtype=np.float32)[None]
_FINE_RMS = np.exp(_FINE_LOG_RMS)
# A noisy spectrum cannot show its model error, and is then given the 1% that is usual for
# good ones. The flat part lets a good spectrum show any other value.
_RMS_PRIOR = 0.85 * np.exp(-2 * (_FINE_LOG_RMS - math.log(0.01)) ** 2) / math.sqrt(
    math.pi / 2
) + 0.15 / np.ptp(_FINE_LOG_RMS)


def _spline_basis(x: Array) -> Array:
    """Of not-a-knot cubic splines through the trials. Importing scipy's would cost each worker a second."""
    beyond_knots = np.maximum(np.subtract.outer(x, _TRIAL_LOG_RMS[2:-2]), 0)
    return np.hstack([np.vander(x, 4), beyond_knots**3])


_TO_FINE = (_spline_basis(_FINE_LOG_RMS) @ np.linalg.inv(_spline_basis(_TRIAL_LOG_RMS))).astype(np.float32)


class Residuals(NamedTuple):
    rms: float  # of the correlated residuals, as a fraction of the continuum
    noise_factor: float  # by which the pixels' variances are too small; never under 1


class Allowance(NamedTuple):
    """The errors of a pixel besides its noise, as multiples of `profile` times the continuum."""

    profile: Array
    white: float
    correlated: float
    noise_factor: float


class ModelError:
    def __init__(self, grid: RestGrid, *, is_allowed: bool) -> None:
        self.profile = np.interp(grid.wavelength_aa, list(_WHITE_ERROR), list(_WHITE_ERROR.values()))
        self.profile[grid.touches([_SODIUM_AA])] = max(_WHITE_ERROR.values())
        self._is_allowed = is_allowed
        self.for_kinematics = Allowance(self.profile, *_KINEMATICS_SHARES, 1.0)

    def allowance(self, residuals: Residuals) -> Allowance:
        """It grows for a spectrum that the models fit worse than they do most."""
        if not self._is_allowed:
            return Allowance(self.profile, 0.0, 0.0, 1.0)
        scale = max(1.0, residuals.rms / _USUAL_RMS)
        return Allowance(self.profile, scale, scale * _CORRELATED_SHARE, residuals.noise_factor)


def measure(residual: Array, ivar: Array, level: Array) -> Residuals:
    """The posterior mean of the rms. `level` is the continuum."""
    noise_factor = max(1.0, _neighbour_scatter(residual, ivar))
    deviances = np.empty((1, WIDTH), np.float32)
    _deviances(residual, ivar, 1 / noise_factor, level, _TRIAL_VARIANCES, deviances)
    return Residuals(_mean_rms(deviances, np.empty(len(_FINE_RMS))), noise_factor)


def whiten(columns: Table, ivar: Array, level: Array, allowance: Allowance) -> Table:
    """So that products of columns are taken with the inverse of the whole covariance.

    Overwrites `columns`, and returns the part that holds a row for each pixel with an `ivar`.
    """
    profile, white, correlated, noise_factor = allowance
    states = np.zeros((1, columns.shape[1]), np.float32)
    return columns[: _whiten(columns, ivar, level * profile, noise_factor, white**2, correlated**2, states)]


@kernel
def _mean_rms(deviances: Table, fine: Array) -> float:
    """`fine` is scratch. The spline is through roots, since on one side the deviance rises too steeply."""
    least, least_fine = least_of(load(deviances, 0, 0)), np.inf
    roots = sqrt(load(deviances, 0, 0) - least + 100.0)
    for place in range(len(fine)):
        fine[place] = np.float64(total(load(_TO_FINE, place, 0) * roots)) ** 2
        least_fine = fine[place] if fine[place] < least_fine else least_fine
    whole = summed = 0.0
    for place in range(len(fine)):
        weight = math.exp(0.5 * (least_fine - fine[place])) * _RMS_PRIOR[place]
        whole, summed = whole + weight, summed + weight * _FINE_RMS[place]
    return summed / whole


@kernel
def _neighbour_scatter(residual: Array, ivar: Array) -> float:
    """The variance of neighbours' differences, which correlated errors hardly touch, over the noise's."""
    summed = count = 0.0
    for pixel in range(1, len(residual)):
        if ivar[pixel] > 0 and ivar[pixel - 1] > 0:
            difference = residual[pixel] - residual[pixel - 1]
            summed += difference * difference / (1 / ivar[pixel] + 1 / ivar[pixel - 1])
            count += 1
    return summed / (count + 1)


@kernel
def _deviances(
    residual: Array, ivar: Array, ivar_scale: float, level: Array, variances: Table, out: Table
) -> None:
    """-2 ln(likelihood), up to a constant, for the variance in each lane."""
    state_variance = load(variances, 0, 0)
    renewal = state_variance * (1 - _MEMORY**2)
    state, deviance, determinant = full(0.0), full(0.0), full(1.0)
    for pixel in range(len(residual)):
        weight = ivar[pixel] * ivar_scale
        variance = fma(state_variance, weight * level[pixel] * level[pixel], 1.0)
        innovation = fma(state, -level[pixel], residual[pixel])
        state_variance = state_variance / variance
        deviance, determinant = (
            fma(innovation * weight, innovation / variance, deviance),
            determinant * variance,
        )
        if pixel % 4 == 3:
            deviance, determinant = deviance + log(determinant), full(1.0)
        state = fma(state_variance * (weight * level[pixel]), innovation, state) * _MEMORY
        state_variance = fma(state_variance, _MEMORY**2, renewal)
    store(out, 0, 0, deviance + log(determinant))


@kernel
def _whiten(
    columns: Table,
    ivar: Array,
    level: Array,
    noise_factor: float,
    white: float,
    correlated: float,
    states: Table,
) -> int:
    """The state's variance is kept as a fraction, so that no pixel waits for the last one's division."""
    above, below, row = correlated, 1.0, 0
    for pixel in range(len(ivar)):
        height = level[pixel]
        weight = ivar[pixel] / (noise_factor + white * (height * height * ivar[pixel]))
        after = below + above * (height * height * weight)
        share = weight / after
        gain, root = above * height * share, math.sqrt(below * share)
        for start in range(0, columns.shape[1], WIDTH):
            state = load(states, 0, start)
            innovation = fma(state, -height, load(columns, pixel, start))
            store(columns, row, start, innovation * root)
            store(states, 0, start, fma(innovation, gain, state) * _MEMORY)
        above, below = above * _MEMORY**2 + after * (correlated * (1 - _MEMORY**2)), after
        if below > 1e30:
            above, below = above / below, 1.0
        row += weight > 0
    return row
