"""Sums of Gaussian emission lines on the rest-frame grid: drawn, and fitted by least squares.

These are kernels because a fit takes about ten small steps, and in numpy those would double a galaxy's cost.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Integers
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.quadratic import back_substitute, factorise
from catalog.method.spectrum.grid import PIXEL_AA, RestGrid

_REACH_SIGMAS, _LEAST_COVERAGE = 4.5, 0.5
_MOST_STEPS, _SETTLED_CHI2 = 30, 0.1
_FIRST_DAMPING, _LARGEST_DAMPING = 1e-3, 1e4

# The normal distribution, and its density, from -6 to 6. A table is several times quicker than math.erf.
_FURTHEST_SIGMAS, _NODES_PER_SIGMA = 6, 32
_NORMAL = np.array(
    [
        (NormalDist().cdf(x), NormalDist().pdf(x))
        for x in np.linspace(-_FURTHEST_SIGMAS, _FURTHEST_SIGMAS, 2 * _FURTHEST_SIGMAS * _NODES_PER_SIGMA + 1)
    ]
)


class Model(NamedTuple):
    """Gaussians whose fluxes, velocities and widths are entries of one vector of parameters."""

    # (gaussians, 3): the wavelength in A, a width in km/s to add in quadrature, and a factor on the flux.
    lines: Array
    places: Integers  # (gaussians, 3): of the flux, the velocity and the width among the parameters


class LinePixels(NamedTuple):
    """What is fitted. Each has shape (pixels,)."""

    wavelength_aa: Array  # increasing
    flux: Array  # above the continuum, in 1e-17 erg/s/cm^2/A
    ivar: Array
    baseline: Integers  # the place among the parameters of a constant that the model adds to this pixel


class LeastSquares(NamedTuple):
    """The best fit."""

    parameters: Array
    gram: Array  # of the derivatives and the residual, so its last entry is chi-square
    residual_sigmas: Array  # (pixels,), over the errors; 0 without data


def draw(gaussians: Array, grid: RestGrid) -> Array:
    """Their sum, averaged over each pixel; shape (pixels,), in the unit of their flux per A.

    Args:
        gaussians: (gaussians, 4): the wavelength at rest in A, the velocity and width in km/s, and the flux.
    """
    spectrum = np.zeros(len(grid))
    _draw(np.ascontiguousarray(gaussians, float), grid.wavelength_aa, spectrum)
    return spectrum


def linear_fluxes(model: Model, pixels: LinePixels, parameters: Array, count: int) -> tuple[Array, Array]:
    """Least squares for the first `count` parameters, which are fluxes of 0, with the others held.

    Returns the fluxes and their errors. A line with under half its flux on good pixels gets 0 and NaN.
    """
    size = len(parameters) + 1
    gram, coverage, sigmas = np.empty((size, size)), np.empty(size), np.empty(len(pixels.flux))
    _fill_gram(*model, *pixels, parameters, *_gram_scratch(pixels, size), coverage, sigmas, gram)
    flux, error = np.zeros((2, count))
    factor, order = np.zeros((count + 1, count + 1)), np.empty(count + 1, np.int64)
    _solve_covered(gram, coverage, factor, order, flux, error)
    return flux, error


def least_squares(model: Model, pixels: LinePixels, start: Array, bounds: Array) -> LeastSquares:
    """The best parameters within their bounds, by Levenberg and Marquardt's (1963) method.

    Args:
        start: (parameters,).
        bounds: (2, parameters): the lowest and highest values.
    """
    size, parameters = len(start) + 1, np.minimum(np.maximum(start, bounds[0]), bounds[1])
    grams, scratch = np.zeros((4, size, size)), (*_gram_scratch(pixels, size), np.empty((3, size)))
    sigmas = np.empty((2, len(pixels.flux)))
    best = _minimise(*model, *pixels, parameters, bounds, np.arange(size), *scratch, sigmas, grams)
    return LeastSquares(parameters, grams[best], sigmas[best])


def _gram_scratch(pixels: LinePixels, size: int) -> tuple[Array, Integers]:
    return np.zeros((len(pixels.flux), size)), np.empty(size, np.int64)


@kernel
def _normal(x: float) -> tuple[float, float]:
    """The standard normal distribution and its density, right to 1e-6: Taylor's series about a node."""
    x = _FURTHEST_SIGMAS if x > _FURTHEST_SIGMAS else x if x > -_FURTHEST_SIGMAS else -_FURTHEST_SIGMAS
    node = np.uint32((x + _FURTHEST_SIGMAS) * _NODES_PER_SIGMA + 0.5)
    at = node * (1 / _NODES_PER_SIGMA) - _FURTHEST_SIGMAS
    step, density = x - at, _NORMAL[node, 1]
    first, second = -at * step, 0.5 * (at * at - 1) * step * step
    gained = density * step * (1 + first * (1 / 2) + second * (1 / 3))
    return _NORMAL[node, 0] + gained, density * (1 + first + second)


@kernel
def _draw(gaussians: Array, wavelength_aa: Array, spectrum: Array) -> None:
    for row in range(len(gaussians)):
        rest_aa, flux = gaussians[row, 0], gaussians[row, 3]
        centre_aa = rest_aa * (1 + gaussians[row, 1] / SPEED_OF_LIGHT_KMS)
        sigma_pixels = rest_aa * gaussians[row, 2] / (SPEED_OF_LIGHT_KMS * PIXEL_AA)
        middle, reach = (centre_aa - wavelength_aa[0]) / PIXEL_AA, _REACH_SIGMAS * sigma_pixels + 0.5
        if flux != 0 and abs(middle) + reach < 1e6:  # and so a number
            first, per_pixel = max(math.ceil(middle - reach), 0), 1 / sigma_pixels
            blue = _normal((first - 0.5 - middle) * per_pixel)[0]
            for pixel in range(first, min(int(middle + reach) + 1, len(spectrum))):
                red = _normal((pixel + 0.5 - middle) * per_pixel)[0]
                spectrum[pixel] += flux * (1 / PIXEL_AA) * (red - blue)
                blue = red


@kernel
def _fill_gram(
    lines: Array,
    places: Integers,
    wavelength_aa: Array,
    flux: Array,
    ivar: Array,
    baseline: Integers,
    parameters: Array,
    design: Array,
    used: Integers,
    coverage: Array,
    residual_sigmas: Array,
    gram: Array,
) -> None:
    """`design` and `used` are scratch; `design` comes, and is left, all zero.

    `coverage` receives the share of each flux that lies on pixels with data.
    """
    last = len(gram) - 1
    for row in range(last + 1):
        coverage[row] = 0.0
        for column in range(last + 1):
            gram[row, column] = 0.0

    # Each line adds its derivatives to the pixels that it reaches, and takes its flux from their residuals.
    for line in range(len(lines)):
        of_flux, of_velocity, of_width = places[line, 0], places[line, 1], places[line, 2]
        ratio, aa_per_kms = lines[line, 2], lines[line, 0] / SPEED_OF_LIGHT_KMS
        centre_aa = lines[line, 0] + parameters[of_velocity] * aa_per_kms
        sigma_kms = math.sqrt(parameters[of_width] ** 2 + lines[line, 1] ** 2)
        per_aa, reach_aa = 1 / (sigma_kms * aa_per_kms), _REACH_SIGMAS * sigma_kms * aa_per_kms + PIXEL_AA / 2
        line_flux = ratio * parameters[of_flux]
        by_velocity = line_flux / (sigma_kms * PIXEL_AA)
        by_width = by_velocity * parameters[of_width] / sigma_kms
        first, end = 0, len(flux)
        while first < end:
            middle = (first + end) >> 1
            first, end = (
                (first, middle) if wavelength_aa[middle] > centre_aa - reach_aa else (middle + 1, end)
            )
        for pixel in range(first, len(flux)):
            offset_aa = wavelength_aa[pixel] - centre_aa
            if not offset_aa < reach_aa:
                break
            if ivar[pixel] > 0:
                blue, red = (offset_aa - PIXEL_AA / 2) * per_aa, (offset_aa + PIXEL_AA / 2) * per_aa
                (to_blue, at_blue), (to_red, at_red) = _normal(blue), _normal(red)
                value = (to_red - to_blue) * (1 / PIXEL_AA)
                design[pixel, baseline[pixel]] = 1.0
                design[pixel, of_flux] += ratio * value
                design[pixel, of_velocity] += by_velocity * (at_blue - at_red)
                design[pixel, of_width] += by_width * (blue * at_blue - red * at_red)
                design[pixel, last] -= line_flux * value
                coverage[of_flux] += ratio * (to_red - to_blue)

    chi2 = 0.0
    for pixel in range(len(flux)):
        weight, constant = ivar[pixel], baseline[pixel]
        if not weight > 0:
            residual_sigmas[pixel] = 0.0
            continue
        residual = flux[pixel] - parameters[constant]
        if design[pixel, constant] == 0:  # most pixels have no line
            gram[constant, constant] += weight
            gram[constant, last] += weight * residual
        else:
            residual += design[pixel, last]
            design[pixel, last], count = 0.0, 0
            for column in range(last):
                used[count] = column
                count += design[pixel, column] != 0
            for place in range(count):
                one = np.uint32(used[place])
                weighted = weight * design[pixel, one]
                for later in range(place, count):
                    other = np.uint32(used[later])
                    gram[one, other] += weighted * design[pixel, other]
                gram[one, last] += weighted * residual
                design[pixel, one] = 0.0
        residual_sigmas[pixel] = residual * math.sqrt(weight)
        chi2 += weight * residual * residual
    gram[last, last] = chi2
    for row in range(last + 1):
        for column in range(row):
            gram[row, column] = gram[column, row]


@kernel
def _solve_covered(
    gram: Array, coverage: Array, factor: Array, order: Integers, flux: Array, error: Array
) -> None:
    count = len(flux)
    for line in range(count):
        order[line] = line
        if not coverage[line] > _LEAST_COVERAGE:
            for other in range(len(gram)):
                gram[line, other] = gram[other, line] = 0.0
    order[count] = len(gram) - 1
    factorise(gram, order, factor)
    back_substitute(factor, flux)
    inverse = coverage  # one row at a time of the factor's inverse, whose length is that line's error
    for line in range(count):
        variance = 0.0
        for column in range(line, count):
            rest = 1.0 if column == line else 0.0
            for earlier in range(line, column):
                rest -= inverse[earlier] * factor[earlier, column]
            inverse[column] = rest / factor[column, column] if factor[column, column] > 0 else 0.0
            variance += inverse[column] ** 2
        error[line] = math.sqrt(variance) if factor[line, line] > 0 else np.nan


@kernel
def _minimise(
    lines: Array,
    places: Integers,
    wavelength_aa: Array,
    flux: Array,
    ivar: Array,
    baseline: Integers,
    parameters: Array,
    bounds: Array,
    order: Integers,
    design: Array,
    used: Integers,
    rows: Array,
    sigmas: Array,
    grams: Array,
) -> int:
    """Moves `parameters`, and returns which of the first two `grams` and `sigmas` are theirs."""
    trial, is_free, coverage, damped, factor = rows[0], rows[1], rows[2], grams[2], grams[3]
    best, last, damping = 0, len(parameters), _FIRST_DAMPING
    problem = lines, places, wavelength_aa, flux, ivar, baseline
    _fill_gram(*problem, parameters, design, used, coverage, sigmas[best], grams[best])
    for step in range(_MOST_STEPS):
        gram, trial_gram = grams[best], grams[1 - best]
        is_free[last] = 1.0
        for row in range(last):  # one that presses against its bound sits this step out
            pull = gram[row, last]
            is_free[row] = parameters[row] < bounds[1, row] if pull > 0 else parameters[row] > bounds[0, row]
        for row in range(last + 1):
            for column in range(last + 1):
                damped[row, column] = gram[row, column] * is_free[row] * is_free[column]
            damped[row, row] *= 1 + damping
        factorise(damped, order, factor)
        back_substitute(factor, trial)
        for row in range(last):
            trial[row] = min(max(parameters[row] + trial[row], bounds[0, row]), bounds[1, row])
        _fill_gram(*problem, trial, design, used, coverage, sigmas[1 - best], trial_gram)
        gain = gram[last, last] - trial_gram[last, last]
        if gain > 0:
            best = 1 - best
            for row in range(last):
                parameters[row] = trial[row]
        damping *= 0.2 if gain > 0 else 10.0
        if (step > 0 and abs(gain) < _SETTLED_CHI2) or damping > _LARGEST_DAMPING:
            break
    return best
