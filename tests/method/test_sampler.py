"""The default preset's prior and sampler, against sums over every model in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from catalog.method.inference.default import prior
from catalog.method.inference.default.cells import cells_of
from catalog.method.inference.default.likelihood import GaussianRows, Ratio, likelihood_of
from catalog.method.inference.default.prior import BLOCK, CELL_EDGES_GYR, CELLS, CLASSES, METALLICITIES
from catalog.method.inference.default.sampler import Sampler
from catalog.method.models.layout import EIGENSPECTRA
from catalog.method.settings import PRIOR_NAMES

LENGTHS_GYR, MIDDLES_GYR = -np.diff(CELL_EDGES_GYR), (CELL_EDGES_GYR[1:] + CELL_EDGES_GYR[:-1]) / 2
COUNT = 512


class Problem:
    """One library's coordinates, measured with white noise."""

    def __init__(self, fitter):
        self.basis, self.histories = fitter.preset.basis, prior.histories("default", 0)
        self.metallicity_weights = prior.metallicity_weights("default", prior.metallicity_grid((0.2, 2.5)))
        self.cells = cells_of(self.basis, CELL_EDGES_GYR, 0.0)
        self.spectra = self.cells.spectra[..., :METALLICITIES]
        self.rates = self.histories.rates
        sizes = BLOCK * np.diff(self.histories.first_blocks)
        self.classes = np.repeat(np.arange(CLASSES), sizes)
        self.weights = np.outer(
            self.histories.weights[self.classes] / sizes[self.classes], self.metallicity_weights
        )
        self.mean_age_gyr = (LENGTHS_GYR * MIDDLES_GYR) @ self.rates / CELL_EDGES_GYR[0]

    def simulate(self, rng, precision):
        """The true history, and terms for its coordinates and, to 0.3 dex, for its youngest stars."""
        history = rng.choice(len(self.weights), p=self.weights.sum(axis=1))
        metallicity = rng.choice(METALLICITIES, p=self.metallicity_weights)
        truth = self.rates[:, history] @ self.spectra[..., metallicity]
        scale = precision * 0.6 ** np.arange(EIGENSPECTRA)
        data = scale * truth[:-1] / truth[-1] + rng.standard_normal(EIGENSPECTRA)
        rows = np.column_stack([np.diag(scale), -data]).astype(np.float32)
        youngest = np.zeros_like(self.cells.light)
        youngest[-1] = 1
        measured = self.rates[-1, history] / truth[-1] * np.exp(0.7 * rng.standard_t(4))
        ratio = Ratio(youngest, measured * self.cells.light, 0.7, 0.7)
        return history, (GaussianRows(rows @ self.cells.spectra), ratio)

    def chi_square(self, parts):
        (rows,), ratio = parts
        rates, own = self.rates, slice(METALLICITIES)
        squares = np.array([((one @ rates) ** 2).sum(axis=0) for one in rows[..., own].T])
        log_ratio = np.log((ratio.model[:, own].T @ rates) / (ratio.data[:, own].T @ rates))
        error = np.where(log_ratio < 0, ratio.error_below, ratio.error_above)
        heavy_tailed = 5 * np.log1p((log_ratio / error) ** 2 / 4)
        return (squares / (self.spectra[:, -1].T @ rates) ** 2 + heavy_tailed).T

    def sample(self, parts, seed):
        likelihood = likelihood_of([lambda *_: parts], None, None, self.cells)
        return Sampler(self.histories, self.metallicity_weights, 1, may_temper=False)(likelihood, COUNT, seed)


@pytest.fixture(scope="module")
def problem(default_fitter):
    return Problem(default_fitter)


@pytest.mark.parametrize("name", PRIOR_NAMES)
def test_each_class_holds_what_its_cuts_say(name):
    _, first_blocks, weights = histories = prior.histories(name, 0)
    rates = histories.rates
    age_class, activity = np.divmod(
        np.repeat(np.arange(CLASSES), BLOCK * np.diff(first_blocks)), len(prior.BIRTHRATE_CUTS) + 1
    )
    mean_age_gyr = (LENGTHS_GYR * MIDDLES_GYR) @ rates / (LENGTHS_GYR @ rates)
    birthrate = LENGTHS_GYR[-2:] @ rates[-2:] / 0.1
    assert np.mean(np.searchsorted(prior.MEAN_AGE_CUTS_GYR, mean_age_gyr) == age_class) > 0.9999
    assert np.mean(np.searchsorted(prior.BIRTHRATE_CUTS, birthrate) == activity) > 0.9999
    assert weights.sum() == pytest.approx(1)
    assert prior.component_weights(name, 0, (0.2, 2.5)).sum() == pytest.approx(1)


def test_the_default_prior_gives_nearly_every_galaxy_old_stars():
    histories = prior.histories("default", 0)
    frac = histories.fractions(CELL_EDGES_GYR)
    assert np.mean(frac[CELL_EDGES_GYR[1:] > 3].sum(axis=0) < 0.1) < 0.06
    assert histories.weights[:: len(prior.BIRTHRATE_CUTS) + 1][2:].min() > 0.002  # passive, over 3 Gyr old
    assert np.mean(frac[-2:].sum(axis=0) / 1e8 < 1e-14) > 0.05


def test_cells_and_their_factor_equal_plain_sums(problem):
    basis, cells = problem.basis, cells_of(problem.basis, CELL_EDGES_GYR, 0.9)
    overlaps = np.diff(np.clip(basis.age_edges_gyr, CELL_EDGES_GYR[1:, None], CELL_EDGES_GYR[:-1, None]))
    plain = np.tensordot(overlaps, basis.steps, 1)
    plain[-1, basis.layout.stars] *= np.exp(-0.9 * (4400 / 5500) ** -1.3)
    assert_allclose(cells.spectra, plain[:, basis.layout.stars], rtol=1e-4, atol=1e-9)
    assert_allclose(np.stack(cells[2:], axis=1), plain[:, -3:], rtol=1e-5)

    gaussian, _ = problem.simulate(np.random.default_rng(0), 30)[1]
    vectors = likelihood_of([lambda *_: [gaussian]], None, None, problem.cells).vectors
    factor, rows = vectors.reshape(-1, CELLS + 1, CELLS)[:, :-1], gaussian.rows.transpose(2, 0, 1)
    assert_allclose(factor.mT @ factor, rows @ rows.mT, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("precision", [3, 40])
def test_the_sample_equals_the_sum_over_every_model(problem, precision):
    rows = problem.simulate(np.random.default_rng(precision + 1), precision)[1]
    rows = rows[0], rows[1]._replace(error_below=3.0)
    log_likelihood, drawn = -0.5 * problem.chi_square(rows), problem.sample(rows, 1)
    log_likelihood -= logsumexp(log_likelihood, b=problem.weights)
    posterior = problem.weights * np.exp(log_likelihood)
    for values, drawn_values in (
        (problem.mean_age_gyr[:, None], problem.mean_age_gyr[drawn.history[:COUNT]]),
        (np.arange(METALLICITIES), drawn.population[:COUNT]),
    ):
        mean = (posterior * values).sum()
        spread = np.sqrt((posterior * (values - mean) ** 2).sum())
        assert drawn_values.mean() == pytest.approx(mean, abs=0.15 * spread)
        assert drawn_values.std() == pytest.approx(spread, rel=0.15)
    assert drawn.information_bits == pytest.approx((posterior * log_likelihood).sum() / np.log(2), abs=0.25)

    part = np.searchsorted(prior.metallicity_cuts(METALLICITIES), np.arange(METALLICITIES), "right") - 1
    component = part * CLASSES + problem.classes[:, None]
    terms = np.flatnonzero(drawn.components >= 0)
    components, log_likelihoods = drawn.components[terms], drawn.log_likelihoods[terms]
    assert component[drawn.history[COUNT + terms], drawn.population[COUNT + terms]].tolist() == [*components]
    shares = prior.component_weights("default", 0, (0.2, 2.5))[components] * np.exp(log_likelihoods)
    assert_allclose(
        shares / shares.sum(), np.bincount(component.ravel(), posterior.ravel())[components], atol=0.04
    )


@pytest.mark.parametrize("precision", [3, 30])
def test_simulation_based_calibration(problem, precision):
    rng, ranks = np.random.default_rng(precision), []
    for seed in range(150):
        history, rows = problem.simulate(rng, precision)
        drawn = problem.sample(rows, seed).history[:COUNT]
        ranks.append(
            [(values[drawn] < values[history]).mean() for values in (problem.mean_age_gyr, problem.rates[-2])]
        )
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.002
