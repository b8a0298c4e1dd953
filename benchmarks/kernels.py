"""Does each kernel pay? The time of the main ones against plain numpy that does the same sums.

python -m benchmarks.kernels
"""

import timeit

import numpy as np
from scipy.ndimage import uniform_filter1d
from threadpoolctl import threadpool_limits

from benchmarks.accuracy_mocks import make_fitter
from benchmarks.harness import hardware
from catalog.method.inference import model_error
from catalog.method.inference.default import prior, sampler
from catalog.method.inference.default.cells import cells_of
from catalog.method.inference.default.likelihood import likelihood_of, spectrum_term
from catalog.method.inference.histories import binned_fractions
from catalog.method.inference.paper import moped
from catalog.method.kernels import quadratic, weights
from catalog.method.kernels.combine import combine_cells
from catalog.method.photometry.regions import Reshaping, outskirts_mass
from catalog.method.spectrum import line_scan
from catalog.mock import MockSurvey
from ingest.models import default_library


def cases():
    """Each is a name, the kernel's way and the plain way."""
    fitter, rng = make_fitter(), np.random.default_rng(0)
    fit = fitter.preset.best_fit(MockSurvey(default_library(), 1).observation(0))
    ratio, templates, ivar = fit.continuum.filter, fit.templates, np.ones(len(fit.templates))
    yield "Gram matrix", lambda: quadratic.gram_matrix(templates), lambda: plain_gram_matrix(templates)
    yield (
        "high-pass filter",
        lambda: ratio.design(templates, templates.shape[1], ivar),
        lambda: templates - uniform_filter1d(templates, 167, 0),
    )
    yield (
        "Kalman filters",
        lambda: model_error.measure(ratio.residual, ivar, ratio.low_pass),
        lambda: plain_deviances(ratio.residual, ratio.low_pass, model_error._TRIAL_VARIANCES[0]),
    )
    scan, sigmas = line_scan.LineScan(fitter.grid.wavelength_aa), ratio.residual
    yield "scan for lines", lambda: scan(sigmas), lambda: plain_scan(scan, sigmas)
    membership = fitter._dust._segment == np.arange(13)[:, None]
    yield (
        "low-pass segments",
        lambda: fitter._dust.segments(fit.prepared, fit.continuum, templates),
        lambda: (membership * ratio.pixels.filter_weights) @ np.hstack([templates, fitter._dust._curves]),
    )

    cells, histories = cells_of(fitter.preset.basis, prior.CELL_EDGES_GYR, 0.0), prior.histories("default", 0)
    yield (
        "factorisation",
        lambda: likelihood_of([spectrum_term], fit, None, cells),
        lambda: np.linalg.qr(spectrum_term(fit, None, cells)[0].rows.T, mode="r"),
    )
    likelihood, chi2 = likelihood_of([spectrum_term], fit, None, cells), rng.random((400, 32), np.float32)
    vectors = likelihood.vectors[: prior.METALLICITIES].reshape(prior.METALLICITIES, -1, prior.CELLS)
    rates = histories.rates[:, : prior.CLASSES * prior.BLOCK].copy()
    weights_of_z = prior.metallicity_weights("default", prior.metallicity_grid((0.2, 2.5)))
    draw = sampler.Sampler(histories, weights_of_z, 1, may_temper=False)

    def plain_trials():
        """Of one block in each stratum, which is fewer than the sampler tries."""
        values = vectors @ rates
        return np.exp(-0.5 * (values[:, :-1] ** 2).sum(axis=1) / values[:, -1] ** 2)

    yield "sampler", lambda: draw(likelihood, 170, 0), plain_trials
    yield "weights", lambda: weights.weigh(chi2, 0.0, np.empty(400)), lambda: np.exp(-0.5 * chi2).sum(axis=1)
    drawn, populations = rates[:, :512].copy(), rng.integers(0, 48, 512)
    yield (
        "sums over cells",
        lambda: combine_cells(drawn, populations, cells.spectra),
        lambda: np.einsum("cd,cqd->qd", drawn, cells.spectra[..., populations]),
    )
    edges_gyr = (prior.CELL_EDGES_GYR[:, None] * rng.uniform(0.8, 1, (16, 1, 512))).astype(np.float32)
    frac, bins_gyr = rng.random((16, prior.CELLS, 512), np.float32), np.array(fitter.settings.age_edges_gyr)
    yield (
        "age bins",
        lambda: binned_fractions(edges_gyr, frac, bins_gyr),
        lambda: plain_younger_than(edges_gyr, frac, bins_gyr[1:-1].tolist()),
    )
    outskirts = edges_gyr[0, :, :1, None], frac[0, :, None], Reshaping(*rng.random((5, 12, 512), np.float32))
    yield "outskirts", lambda: outskirts_mass(*outskirts), lambda: plain_outskirts_mass(*outskirts)
    halves = rng.random((2, 7, 224), np.float32)
    yield (
        "MOPED's grid",
        lambda: moped._pair_chi_square(*halves, np.empty((224, 224), np.float32)),
        lambda: ((halves[0][:, :, None] + halves[1][:, None]) ** 2).sum(axis=0),
    )


def plain_gram_matrix(design):
    """In double precision, which the kernel keeps by summing short runs of pixels."""
    design = design.astype(float)
    return design.T @ design


def plain_scan(scan, sigmas):
    seen = np.add.reduceat(sigmas[scan._pixels] * scan._weights, line_scan._FIRST_TAPS[:-1], axis=1)
    return np.square(seen.clip(0)).sum(axis=1).argmax()


def plain_younger_than(edges_gyr, frac, ages_gyr):
    old, young = edges_gyr[:, :-1], edges_gyr[:, 1:]
    return [(frac * ((age_gyr - young) / (old - young)).clip(0, 1)).sum(axis=1) for age_gyr in ages_gyr]


def plain_outskirts_mass(edges_gyr, frac, change):
    old, young, oldest = edges_gyr[:-1], edges_gyr[1:], edges_gyr[0]
    mass = frac * np.exp((1 - (old + young) / (2 * oldest)) * change.age_tilt)
    mass[-5:] *= change.young_factor
    disc = (np.minimum(change.disc_age * oldest, old) - young).clip(0, np.inf)
    disc *= change.disc_birthrate * mass.sum(axis=0) / oldest
    disc[-3:] *= change.disc_recent_factor
    return mass + disc, disc


def plain_deviances(residual, low_pass, variances):
    state, state_variance, deviances = 0 * variances, variances, 0 * variances
    for value, scale in zip(residual, low_pass, strict=True):
        variance, innovation = 1 + state_variance * scale**2, value - state * scale
        deviances = deviances + innovation**2 / variance + np.log(variance)
        state = 0.975 * (state + state_variance / variance * scale * innovation)
        state_variance = 0.95 * state_variance / variance + 0.05 * variances
    return deviances


def main() -> None:
    print(hardware())
    with threadpool_limits(1):
        for name, *ways in cases():
            ours, plain = (min(timeit.repeat(way, number=5, repeat=8)) * 2e5 for way in ways)
            print(f"{name:18} {ours:5.0f} us, plain {plain:6.0f} us: {plain / ours:.1f} times")


if __name__ == "__main__":
    main()
