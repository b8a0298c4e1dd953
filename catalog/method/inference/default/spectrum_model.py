"""The high-pass spectrum as a linear model in the eigenspectra, and its Gaussian likelihood.

The ratio filter is linear about one model, and the errors are Gaussian. So all that the pixels say is in a
small Gram matrix, and velocity, dispersion and abundances are marginalised in closed form.
"""

from typing import NamedTuple

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Table
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.inference.model_error import ErrorBudget, whiten
from catalog.method.inference.preset import Kinematics
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, load, padded, total
from catalog.method.kernels.quadratic import back_substitute, gram_matrix, triangle
from catalog.method.models import abundances
from catalog.method.models.basis import Basis
from catalog.method.models.layout import EIGENSPECTRA
from catalog.method.spectrum.grid import PIXEL_AA, RestGrid
from catalog.method.spectrum.highpass import RatioFilter

_LEADING_EIGENSPECTRA, _ROUGH_ERROR = 15, 0.02  # of the first guess
_UNIT_SIGMAS = np.ones(EIGENSPECTRA)

# Here, Mg b against the iron lines sets [alpha/Fe]. Real galaxies follow the response less well beyond,
# so there it has a coefficient of its own.
_ALPHA_RANGE_AA = (4760.0, 6400.0)
_ALPHA_MEAN, _ALPHA_SIGMA, _OUTER_ALPHA_SIGMA = 0.15, 0.2, 0.2


class Gaussian(NamedTuple):
    mean: float
    sigma: float


class Step(NamedTuple):
    """One Gauss-Newton step."""

    coefficients: Array  # of the templates, after the step
    velocity_kms: Gaussian  # to add
    variance_kms2: Gaussian


class Marginal(NamedTuple):
    """Rows that act on a model's coordinates and a last 1."""

    residuals: Array  # (EIGENSPECTRA, EIGENSPECTRA + 1); their squares add up to chi-square
    alpha_fe: Array  # its mean, given the model
    alpha_fe_error: float


class SpectrumModel:
    """Throughout, `templates` has shape (pixels, layout.width) and `coefficients` (layout.parameters,).

    Attributes:
        typical: the coefficients of an average galaxy, from which a fit starts.
    """

    def __init__(self, basis: Basis, grid: RestGrid) -> None:
        self._layout = layout = basis.layout
        # From the coefficients to the templates' amounts: in the model but for alpha, and in the response.
        to_amounts = np.zeros((2, layout.width, layout.parameters))
        to_amounts[0, : layout.alpha, : layout.alpha] = np.eye(layout.alpha)
        to_amounts[1, layout.alpha_vectors, layout.stars] = basis.alpha_coefficients.T
        self._to_amounts = to_amounts.reshape(-1, layout.parameters)
        self._sets_alpha = grid.overlap(_ALPHA_RANGE_AA)
        self._pixels_per_kms = grid.wavelength_aa / (SPEED_OF_LIGHT_KMS * PIXEL_AA)
        self._unit_ivar = np.ones(len(grid))
        self.typical = np.zeros(layout.parameters)
        self.typical[[layout.mean, layout.alpha, layout.outer_alpha]] = 1.0, _ALPHA_MEAN, _ALPHA_MEAN / 2
        self._sigmas = np.full(layout.parameters, np.inf)
        self._sigmas[layout.features] = [feature.depth for feature in abundances.FREE_FEATURES.values()]
        self._sigmas[[layout.alpha, layout.outer_alpha]] = _ALPHA_SIGMA, _OUTER_ALPHA_SIGMA

        # A triangular factor marginalises its first columns out of its later rows, so the order matters.
        eigenspectra, kinematics = range(EIGENSPECTRA), (layout.velocity, layout.variance)
        nuisances = *range(layout.features.start, layout.features.stop), layout.outer_alpha
        self._kinematics_last = np.r_[eigenspectra, nuisances, layout.alpha, kinematics, layout.residual]
        self._eigenspectra_last = np.r_[nuisances, kinematics, layout.alpha, eigenspectra, layout.residual]
        self._leading = np.r_[range(_LEADING_EIGENSPECTRA), padded(_LEADING_EIGENSPECTRA + 1) - 1]

    def spectrum(self, templates: Table, coefficients: Array) -> Array:
        """The model, of unit light. Also writes the two alpha templates, whose shape follows the stars."""
        amounts = self._to_amounts.dot(coefficients).astype(np.float32).reshape(2, -1)
        places, model = (self._layout.alpha, self._layout.outer_alpha), np.empty(len(templates))
        _mix_with_alpha(templates, amounts, coefficients, self._sets_alpha, *places, model)
        return model

    def first_guess(self, ratio: RatioFilter, templates: Table) -> Array:
        """Rough coefficients, from the leading eigenspectra alone. `ratio` is at the model of `typical`."""
        ivar = ratio.pixels.ivar / (1 + _ROUGH_ERROR**2 * ratio.pixels.ivar * ratio.low_pass**2)
        gram = gram_matrix(ratio.design(templates, padded(_LEADING_EIGENSPECTRA + 1), ivar))
        _add_priors(gram, self.typical[:_LEADING_EIGENSPECTRA], _UNIT_SIGMAS)
        coefficients = self.typical.copy()
        back_substitute(triangle(gram, self._leading), coefficients)
        return coefficients

    def gram(
        self,
        ratio: RatioFilter,
        templates: Table,
        coefficients: Array,
        budget: ErrorBudget,
        velocity_kms: Gaussian,
        variance_kms2: Gaussian,
        doubtful_light: Array | None = None,
    ) -> Array:
        """The Gram matrix of changes to `coefficients`, with every prior but that of the eigenspectra.

        `ratio` is at the model of `coefficients`. The Gaussians are priors on what to add to the kinematics.
        `doubtful_light` is one standard error of a spectrum that was subtracted, and is marginalised.
        """
        layout = self._layout
        design = self._whitened_design(ratio, templates, budget)
        gram = gram_matrix(design)
        if doubtful_light is not None:
            products, square = self._products(design, ratio, budget, doubtful_light)
            gram -= np.outer(products, products) / (square + 1)
        means, sigmas = self.typical - coefficients, self._sigmas.copy()
        means[layout.velocity], sigmas[layout.velocity] = velocity_kms
        means[layout.variance], sigmas[layout.variance] = variance_kms2
        _add_priors(gram, means, sigmas)
        return gram

    def added_light(
        self,
        ratio: RatioFilter,
        templates: Table,
        coefficients: Array,
        budget: ErrorBudget,
        kinematics: Kinematics,
        light: Array,
        prior: Gaussian,
    ) -> tuple[Array, Array, float]:
        """How much of the spectrum `light`, of shape (pixels,), the data hold beside the stars.

        Returns rows like those of Marginal: the residuals, then the amount's mean, and then its error.
        """
        gram = self.gram(ratio, templates, coefficients, budget, *kinematic_priors(kinematics))
        products, square = self._products(
            self._whitened_design(ratio, templates, budget), ratio, budget, light
        )
        products[-1] += prior.mean / prior.sigma**2
        gram[-1, -1] += (prior.mean / prior.sigma) ** 2
        bordered = np.block([[gram, products[:, None]], [products, square + prior.sigma**-2]])
        order = np.insert(self._eigenspectra_last, -EIGENSPECTRA - 1, len(gram))
        return _conditional(triangle(bordered, order), coefficients)

    def _whitened_design(self, ratio: RatioFilter, templates: Table, budget: ErrorBudget) -> Table:
        layout = self._layout
        design = ratio.design(templates, layout.width, self._unit_ivar)
        places = layout.velocity, layout.variance
        _fill_kinematics(design, ratio.shape, ratio.low_pass, self._pixels_per_kms, *places)
        return whiten(design, ratio.pixels.ivar, ratio.low_pass, budget)

    def _products(
        self, design: Table, ratio: RatioFilter, budget: ErrorBudget, light: Array
    ) -> tuple[Array, float]:
        """Of the high-pass `light` with each whitened column of `design`, and with itself."""
        column = np.zeros((len(light), padded(1)), np.float32)
        column[:, 0] = RatioFilter(ratio.pixels._replace(flux=light), ratio.model).residual
        whitened = whiten(column, ratio.pixels.ivar, ratio.low_pass, budget)[:, 0].astype(float)
        return whitened @ design, float(whitened @ whitened)

    def best_step(self, gram: Array, coefficients: Array) -> Step:
        """The step to the best fit, from the result of `gram`, which it overwrites."""
        # Any population is a few sigma from 0 in each coordinate. That is prior enough for a continuum.
        _add_priors(gram, -coefficients[:EIGENSPECTRA], _UNIT_SIGMAS)
        order = self._kinematics_last
        factor, changes = triangle(gram, order), np.empty(len(order) - 1)
        back_substitute(factor, changes)
        after = coefficients.copy()
        after[order[:-3]] += changes[:-2]
        return Step(after, *(Gaussian(float(changes[row + 1]), _error(factor, row)) for row in (-3, -2)))

    def marginal(self, gram: Array, coefficients: Array) -> Marginal:
        """The likelihood of a stellar population, from the result of `gram`."""
        residuals, alpha_fe, error = _conditional(triangle(gram, self._eigenspectra_last), coefficients)
        alpha_fe[-1] += coefficients[self._layout.alpha]
        return Marginal(residuals, alpha_fe, error)


def kinematic_priors(kinematics: Kinematics) -> tuple[Gaussian, Gaussian]:
    """On what to add to the fitted velocity, in km/s, and to the variance, in (km/s)^2."""
    error_kms = kinematics.sigma_v_fit_err_kms
    variance = Gaussian(0.0, error_kms * (2 * kinematics.sigma_v_kms + error_kms))
    return Gaussian(0.0, kinematics.v_offset_err_kms), variance


def _conditional(factor: Array, coefficients: Array) -> tuple[Array, Array, float]:
    """The eigenspectra's rows of residuals, and the change and error of the coefficient just before them."""
    row = len(factor) - EIGENSPECTRA - 2
    rows = factor[row:-1, row + 1 :].copy()
    rows[:, -1] = -rows[:, -1] - rows[:, :-1] @ coefficients[:EIGENSPECTRA]
    error = _error(factor, row)
    return rows[1:], rows[0] * -error, error


def _error(factor: Array, row: int) -> float:
    """Of that row's coefficient, once those of the later rows are given."""
    if not factor[row, row] > 0:
        raise UnfittableError("the fluxes or their errors are beyond any plausible range")
    return 1 / float(factor[row, row])


@kernel
def _mix_with_alpha(
    templates: Table,
    amounts: Table,
    coefficients: Array,
    sets_alpha: Array,
    alpha: int,
    outer_alpha: int,
    model: Array,
) -> None:
    of_inner, of_outer = coefficients[alpha], coefficients[outer_alpha]
    for pixel in range(len(templates)):
        rest = response = full(0.0)
        for start in range(0, templates.shape[1], WIDTH):
            values = load(templates, pixel, start)
            rest = fma(values, load(amounts, 0, start), rest)
            response = fma(values, load(amounts, 1, start), response)
        inner, outer = total(response) * sets_alpha[pixel], total(response) * (1 - sets_alpha[pixel])
        templates[pixel, np.uint32(alpha)], templates[pixel, np.uint32(outer_alpha)] = inner, outer
        model[pixel] = total(rest) + of_inner * inner + of_outer * outer


@kernel
def _fill_kinematics(
    design: Table, shape: Array, low_pass: Array, pixels_per_kms: Array, velocity: int, variance: int
) -> None:
    """The model's derivatives by its velocity and by the variance of its velocities."""
    for pixel in range(len(shape)):
        blue, red = (shape[pixel - 1], shape[pixel + 1]) if 0 < pixel < len(shape) - 1 else (0.0, 0.0)
        scale = 0.5 * pixels_per_kms[pixel] * low_pass[pixel] if blue and red else 0.0
        design[pixel, np.uint32(velocity)] = (blue - red) * scale
        design[pixel, np.uint32(variance)] = (red + blue - 2 * shape[pixel]) * scale * pixels_per_kms[pixel]


@kernel
def _add_priors(gram: Array, means: Array, sigmas: Array) -> None:
    last = len(gram) - 1
    for column in range(len(means)):
        precision = 1 / (sigmas[column] * sigmas[column])
        gram[column, column] += precision
        gram[column, last] += precision * means[column]
        gram[last, column] += precision * means[column]
        gram[last, last] += precision * means[column] * means[column]
