"""Chi-square as a quadratic form: Gram matrices and their triangular factors.

These are kernels and not calls to BLAS, whose sums depend on its number of threads.
"""

import math

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Integers, Table
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, load, padded, spread, store, total

# Pixels summed in float32 before the sum moves to float64; they also fit the first-level cache.
_CHUNK = 128
# At the rounding error of those sums, so that nearly equal templates still give a factor.
RIDGE = 2e-7


def gram_matrix(design: Table) -> Array:
    """`design.T @ design`."""
    shape = (design.shape[1],) * 2
    gram = np.zeros(shape)
    if not math.isfinite(_add_products(design, np.empty(shape, np.float32), gram)):
        raise UnfittableError("the fluxes or their errors are beyond any plausible range")
    return gram


@kernel
def _add_products(design: Table, partial: Table, gram: Array) -> float:
    """Returns the trace."""
    (pixels, size), trace = design.shape, 0.0
    for first in range(0, pixels, _CHUNK):
        last = first + _CHUNK if first + _CHUNK < pixels else pixels
        # Four sums at a time, so that none waits for another. More would not fit AVX2's registers.
        for row in range(0, size, 4):
            for start in range(0, row + 1, WIDTH):
                a = b = c = d = full(0.0)
                for pixel in range(first, last):
                    values = load(design, pixel, start)
                    a = fma(spread(design, pixel, row), values, a)
                    b = fma(spread(design, pixel, row + 1), values, b)
                    c = fma(spread(design, pixel, row + 2), values, c)
                    d = fma(spread(design, pixel, row + 3), values, d)
                store(partial, row, start, a)
                store(partial, row + 1, start, b)
                store(partial, row + 2, start, c)
                store(partial, row + 3, start, d)
        for row in range(size):
            for column in range(row + 1):
                gram[row, column] += partial[row, column]
    for row in range(size):
        trace += gram[row, row]
        for column in range(row):
            gram[column, row] = gram[row, column]
    return trace


def triangle(gram: Array, chosen: Integers) -> Array:
    """The upper triangle R for which R'R is `gram` at the chosen rows and columns: Cholesky's."""
    factor = np.zeros((len(chosen), len(chosen)))
    factorise(gram, chosen, factor)
    return factor


@kernel
def factorise(gram: Array, chosen: Integers, factor: Array) -> None:
    """Writes the result of `triangle` into `factor`."""
    size = len(chosen)
    for row in range(size):
        # Whole rows at a time, so that no sum waits for another. Unsigned indices need no test of sign.
        columns = range(np.uint64(row), np.uint64(size))
        for column in columns:
            factor[row, column] = gram[chosen[row], chosen[column]]
        ridge = RIDGE * factor[row, row]
        for earlier in range(row):
            amount = factor[earlier, row]
            for column in columns:
                factor[row, column] -= amount * factor[earlier, column]
        factor[row, row] += ridge
        # A column that the earlier ones already span gets no row of its own.
        scale = 1 / math.sqrt(factor[row, row]) if factor[row, row] > abs(0.1 * ridge) else 0.0
        for column in columns:
            factor[row, column] *= scale


@kernel
def back_substitute(factor: Array, out: Array) -> None:
    """The amounts that fit best, from the triangle of their columns and, last, the data."""
    last = len(factor) - 1
    for row in range(last - 1, -1, -1):
        rest = factor[row, last]
        for column in range(row + 1, last):
            rest -= factor[row, column] * out[column]
        out[row] = rest / factor[row, row] if factor[row, row] > 0 else 0.0


def mix(columns: Table, amounts: Array) -> Array:
    """`columns @ amounts`, with any further columns left out."""
    row = np.zeros((1, padded(len(amounts))), np.float32)
    row[0, : len(amounts)] = amounts
    spectrum = np.empty(len(columns))
    _mix(columns, row, spectrum)
    return spectrum


@kernel
def _mix(columns: Table, amounts: Table, out: Array) -> None:
    for pixel in range(columns.shape[0]):
        summed = full(0.0)
        for start in range(0, amounts.shape[1], WIDTH):
            summed = fma(load(columns, pixel, start), load(amounts, 0, start), summed)
        out[pixel] = total(summed)
