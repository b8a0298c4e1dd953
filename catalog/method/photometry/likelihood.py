"""How well trial galaxies fit the bands, and which bands no galaxy can fit."""

from functools import cache
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Floats, Integers, Mask, Table
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, fma, full, load, log, maximum, padded, store, total
from catalog.method.photometry.measurements import Measurements

_DEGREES_OF_FREEDOM = 5.0  # of each band's Student-t distribution
_OUTLIER_SIGMAS = 3.5
_FEWEST_EFFECTIVE_TRIALS = 25.0


class Trials(NamedTuple):
    """A trial galaxy is a known flux plus a flux whose scale is free.

    Each is a table of light, whose first columns are the measured bands. `scalable` has a row for each trial,
    and the rows of `known` repeat as often as needed.
    """

    known: Table
    scalable: Table


class Target(NamedTuple):
    """One galaxy's bands, free of Galactic dust, as the trials are compared with them."""

    per_nmgy: np.float32  # the unit of the rows, in which squares stay within single precision
    # The flux, its variance, the floor's square times the flux, the weight in the scale, and 1 for a band
    # that is used. The columns are the bands, and padding.
    rows: Table


class Weighed(NamedTuple):
    """Each is (trials,), but the last."""

    weights: Floats
    scale: Floats
    is_used: Mask  # (padded bands,): usable, and not set aside

    @property
    def effective_trials(self) -> float:
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))


def target_of(measured: Measurements) -> Target:
    """A band that is not usable has a flux of 0, a variance of 1 and no weight."""
    flux, error = measured.flux_nmgy / measured.transmission, measured.error_nmgy / measured.transmission
    per_nmgy, floor_squared = 1 / max(flux[measured.sets_scale].tolist()), measured.bands.error_floor**2
    flux, variance = flux * per_nmgy, (error * per_nmgy) ** 2
    from_floor = floor_squared * np.maximum(flux, 0)
    scale_weight = measured.sets_scale / (variance + from_floor * flux)
    rows = np.zeros((5, padded(len(flux))), np.float32)
    rows[1] = 1
    values = flux, variance, from_floor, scale_weight, measured.is_usable
    np.copyto(rows[:, : len(flux)], values, where=measured.is_usable)
    return Target(np.float32(per_nmgy), rows)


def weigh(trials: Trials, target: Target) -> Weighed:
    """The likelihood of each trial. The bands that none comes near are set aside, the worst first."""
    rows, count = target.rows.copy(), len(trials.scalable)
    scale_weight, is_used = rows[3], rows[4]
    chi2, scale = np.empty(count, np.float32), np.empty(count, np.float32)
    squares = np.empty((count, rows.shape[1]), np.float32)
    while True:
        _fill_chi2(*trials, target.per_nmgy, rows, scale, squares, chi2)
        weights = np.exp(0.5 * (chi2.min() - chi2))
        misfit = (weights @ squares) * is_used
        worst = misfit.argmax()
        is_last_of_scale = scale_weight[worst] > 0 and np.count_nonzero(scale_weight) == 1
        if not misfit[worst] > _OUTLIER_SIGMAS**2 * weights.sum() or is_last_of_scale:
            return Weighed(weights, scale, is_used > 0)
        scale_weight[worst] = is_used[worst] = 0


def resample(weighed: Weighed, parents: int, count: int, libraries: int) -> Integers:
    """The places of `count` equally weighted trials, in the order of their parents.

    Trial k descends from the fibre's draw k % `parents`. Those come library after library, and each library
    keeps its share. A likelihood that is too sharp for the trials is widened until a few dozen share it.
    """
    while weighed.effective_trials < _FEWEST_EFFECTIVE_TRIALS:
        weighed = weighed._replace(weights=np.sqrt(weighed.weights + 1e-30))
    by_parent = weighed.weights.reshape(-1, parents).T
    running = np.zeros(by_parent.size + 1)
    np.add(by_parent, 1e-12, out=running[1:].reshape(by_parent.shape))
    running.cumsum(out=running)
    ends = running[_parts(parents, libraries) * by_parent.shape[1]]
    # Systematic resampling (Kitagawa 1996).
    chosen = running[1:].searchsorted(np.interp(np.arange(0.5, count), _parts(count, libraries), ends))
    parent, generation = np.divmod(chosen, by_parent.shape[1])
    return generation * parents + parent


@cache
def _parts(count: int, parts: int) -> Integers:
    return np.array([round(count * part / parts) for part in range(parts + 1)])


@kernel
def _fill_chi2(
    known: Table, scalable: Table, per_unit: float, data: Table, scale: Floats, squares: Table, chi2: Floats
) -> None:
    """Fits each trial's scale by least squares, and then writes its squared residuals and -2 ln(likelihood).

    `data` has a Target's rows. The floor multiplies the geometric mean of model and data, which makes it an
    error in magnitudes for a bright band, and leaves a faint band its error in flux.
    """
    parent = -1
    for trial in range(len(scalable)):
        parent = parent + 1 if parent + 1 < len(known) else 0
        products, norms = full(0.0), full(0.0)
        for start in range(0, data.shape[1], WIDTH):
            free = load(scalable, trial, start) * per_unit
            weighted = free * load(data, 3, start)
            products = fma(
                weighted, fma(load(known, parent, start), -per_unit, load(data, 0, start)), products
            )
            norms = fma(weighted, free, norms)
        best = total(products) / total(norms)
        scale[trial] = best if best > 0 else 0.0

    # In a loop of its own, the processor can work on several trials at once.
    parent = -1
    for trial in range(len(scalable)):
        parent = parent + 1 if parent + 1 < len(known) else 0
        logs = full(0.0)
        for start in range(0, data.shape[1], WIDTH):
            model = fma(load(scalable, trial, start), scale[trial], load(known, parent, start)) * per_unit
            residual = model - load(data, 0, start)
            variance = maximum(fma(model, load(data, 2, start), load(data, 1, start)), 1e-20)
            square = residual * residual / variance
            store(squares, trial, start, square)
            logs = fma(log(fma(square, 1 / _DEGREES_OF_FREEDOM, 1.0)), load(data, 4, start), logs)
        chi2[trial] = (_DEGREES_OF_FREEDOM + 1) * total(logs)
