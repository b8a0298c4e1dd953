"""The likelihood of a star formation history: the sum of what each data term says.

A history is a rate in each age cell. A term turns one galaxy's data into rows of numbers, one number for each
cell and population, whose products with the rates are what the model predicts. So the data are met once, and
the cost of trying a history does not depend on how many there are.

    -2 ln L = sum over Gaussian rows of (row . rates / light . rates)^2
            + sum over ratios of (dof + 1) ln(1 + ln(model . rates / data . rates)^2 / (dof error^2))

A new kind of data needs only a new term, added to the list that DefaultPreset is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Table
from catalog.method.inference.default.cells import Cells
from catalog.method.inference.default.spectrum_model import Marginal
from catalog.method.inference.dust import LowPass
from catalog.method.inference.preset import BestFit
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, load, sqrt, store

DEGREES_OF_FREEDOM = 4.0  # of a ratio's Student-t distribution


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearFit(BestFit):
    """The best fit of the eigenspectra, and the likelihood about it."""

    coefficients: Array  # of the templates
    marginal: Marginal


class GaussianRows(NamedTuple):
    """Whitened residuals: model less data, in units of the error, times the model's light."""

    rows: Floats  # (cells, any number of rows, populations)


class Ratio(NamedTuple):
    """A positive measurement with heavy tails. A wide error on one side makes it a limit."""

    model: Floats  # (cells, populations)
    data: Floats  # likewise: the measurement, times whatever scales a model to the data
    error_below: float  # of ln(model / data), where the model is below the data
    error_above: float


DataTerm = Callable[[LinearFit, LowPass, Cells], Sequence[GaussianRows | Ratio]]


class Likelihood(NamedTuple):
    """What the sampler needs of one galaxy."""

    # A row for each population. It holds a vector over the cells for each row of the Gaussian terms'
    # triangular factor, then one for the light, and then two for each ratio.
    vectors: Table
    ratio_precisions: Array  # (ratios, 2): 1 / (dof error^2), below and above
    cells: int


def spectrum_term(fit: LinearFit, low_pass: LowPass, cells: Cells) -> list[GaussianRows]:
    """The high-pass spectrum."""
    return [GaussianRows(fit.marginal.residuals.astype(np.float32) @ cells.spectra)]


def likelihood_of(terms: Sequence[DataTerm], fit: LinearFit, low_pass: LowPass, cells: Cells) -> Likelihood:
    """Sums the terms for one galaxy."""
    parts = [part for term in terms for part in term(fit, low_pass, cells)]
    gaussian = np.concatenate(
        [part.rows for part in parts if isinstance(part, GaussianRows)], axis=1, dtype=np.float32
    )
    ratios = [part for part in parts if isinstance(part, Ratio)]

    count, _, populations = gaussian.shape
    factor = np.zeros((count * count, populations), np.float32)
    _factorise(gaussian.reshape(-1, populations), count, factor)
    vectors = np.concatenate(
        [factor, cells.light, *(side for ratio in ratios for side in ratio[:2])], dtype=np.float32
    )
    errors = np.array([ratio[2:] for ratio in ratios], float).reshape(-1, 2)
    return Likelihood(np.ascontiguousarray(vectors.T), 1 / (DEGREES_OF_FREEDOM * errors**2), count)


@kernel
def _factorise(gaussian: Table, cells: int, factor: Table) -> None:
    """Modified Gram-Schmidt, oldest cell first, as in MOPED. It overwrites `gaussian`."""
    rows = len(gaussian) // cells
    for start in range(0, gaussian.shape[1], WIDTH):
        for cell in range(cells):
            for earlier in range(cell + 1):
                own, other, product = cell * rows, earlier * rows, full(0.0)
                for row in range(rows):
                    product = fma(
                        load(gaussian, own + row, start), load(gaussian, other + row, start), product
                    )
                if earlier == cell:
                    product = sqrt(product + 1e-30)
                store(factor, earlier * cells + cell, start, product)
                for row in range(rows):
                    value = load(gaussian, own + row, start)
                    if earlier == cell:
                        value = value / product
                    else:
                        value = value - product * load(gaussian, other + row, start)
                    store(gaussian, own + row, start, value)
