"""The high-pass filters. Data and templates pass through the same mask and the same top hat."""

import math
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Table
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, load, store


class Pixels(NamedTuple):
    """Stellar flux and its weights, ready for the filter."""

    flux: Array
    ivar: Array
    filter_weights: Array  # 1 for a clean pixel, 0 for a masked one
    half_width: int  # of the top hat, in pixels


class RatioFilter:
    """The paper's equation 2, F / low_pass(F), made linear in the light fractions about one model.

    Both sides are multiplied by low_pass(F), so nothing is ever divided by noisy data. Where the top hat
    holds no clean pixel, the low-pass spectrum and the model are 0.
    """

    def __init__(self, pixels: Pixels, model: Array) -> None:
        self.pixels = pixels
        parts = np.empty((5, len(model)))
        _ratio_parts(pixels.flux, pixels.filter_weights, pixels.half_width, model, parts)
        self.low_pass = parts[0]  # low_pass(F), the paper's equation 1
        self.scale = parts[1]  # low_pass(F) / low_pass(model), which holds all the dust and calibration
        self.shape = parts[2]  # model / low_pass(model)
        self.model = parts[3]  # scaled to the data
        self.residual = parts[4]

    def design(self, columns: Table, width: int, ivar: Array) -> Table:
        """The model's derivative by each column's coefficient, and in the last column the residual."""
        return high_pass_columns(columns, width, self.pixels, self.shape, self.scale, self.residual, ivar)


def high_pass_columns(
    columns: Table, width: int, pixels: Pixels, shape: Array, scale: Array, last: Array, ivar: Array
) -> Table:
    """`scale * (column - shape * low_pass(column))` for the first `width` columns, but `last` for the last.

    There is a row for each pixel with an `ivar`, in units of its noise. A shape of 1 gives the paper's
    subtractive filter, and a model over its own low-pass the derivative of the ratio filter at that model.
    """
    out = np.empty((len(ivar) + 1, width), np.float32)
    return out[: _high_pass(columns, pixels.filter_weights, pixels.half_width, shape, scale, last, ivar, out)]


@kernel
def _ratio_parts(flux: Array, weights: Array, half_width: int, model: Array, out: Array) -> None:
    flux_sum = model_sum = weight = 0.0
    for pixel in range(-half_width, len(flux)):
        entering, leaving = pixel + half_width, pixel - half_width - 1
        if entering < len(flux):
            gained = weights[entering]
            flux_sum += gained * flux[entering]
            model_sum += gained * model[entering]
            weight += gained
        if leaving >= 0:
            lost = weights[leaving]
            flux_sum -= lost * flux[leaving]
            model_sum -= lost * model[leaving]
            weight -= lost
        if pixel >= 0 and weight > 1e-3 and model_sum > 0:
            inverse = 1 / model_sum
            share = model[pixel] * inverse
            out[0, pixel] = flux_sum / weight
            out[1, pixel] = flux_sum * inverse
            out[2, pixel] = share * weight
            out[3, pixel] = share * flux_sum
            out[4, pixel] = flux[pixel] - share * flux_sum
        elif pixel >= 0:
            for part in range(len(out)):
                out[part, pixel] = 0.0


@kernel
def _high_pass(
    columns: Table,
    weights: Array,
    half_width: int,
    shape: Array,
    scale: Array,
    last: Array,
    ivar: Array,
    out: Table,
) -> int:
    """Returns the number of rows. The row of `out` after the pixels' holds the top hat's running sums."""
    pixels, width = len(weights), out.shape[1]
    for start in range(0, width, WIDTH):
        store(out, pixels, start, 0.0)
    weight, row = 0.0, 0
    for pixel in range(-half_width, pixels):
        entering, leaving = pixel + half_width, pixel - half_width - 1
        entering, gained = (entering, weights[entering]) if entering < pixels else (0, 0.0)
        leaving, lost = (leaving, weights[leaving]) if leaving >= 0 else (0, 0.0)
        weight += gained - lost
        gain, loss = full(gained), full(-lost)
        for start in range(0, width, WIDTH):
            change = fma(load(columns, entering, start), gain, load(columns, leaving, start) * loss)
            store(out, pixels, start, load(out, pixels, start) + change)
        if pixel >= 0 and ivar[pixel] > 0:
            root = math.sqrt(ivar[pixel])
            size, factor = full(scale[pixel] * root), full(-shape[pixel] / weight if weight > 1e-3 else 0.0)
            for start in range(0, width, WIDTH):
                filtered = fma(load(out, pixels, start), factor, load(columns, pixel, start))
                store(out, row, start, filtered * size)
            out[row, width - 1] = last[pixel] * root
            row += 1
    return row
