"""The default preset's basis, likelihood, draws and dust against plain numpy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from catalog.method.arrays import stacked
from catalog.method.inference import dust
from catalog.method.inference.component_terms import unpack_terms
from catalog.method.inference.default import kinematics, prior
from catalog.method.inference.default.spectrum_model import Gaussian
from catalog.method.inference.model_error import CORRELATION_PIXELS, Residuals
from catalog.method.inference.posterior import Stars
from catalog.method.inference.systematics import Systematics
from catalog.method.kernels.quadratic import mix
from catalog.method.models.attenuation import Attenuation
from catalog.method.models.basis import Basis
from catalog.method.models.layout import EIGENSPECTRA
from catalog.method.models.residual_pattern import residual_pattern
from catalog.method.models.templates import Templates
from catalog.method.settings import FitSettings
from catalog.mock import Conditions

LOG_Z = prior.metallicity_grid((0.2, 2.5))


@pytest.fixture(scope="module")
def observation(mock_survey):
    return mock_survey.observation(3, conditions=Conditions(snr=30))


@pytest.fixture(scope="module")
def best(default_fitter, observation):
    return default_fitter.preset.best_fit(observation)


def spectrum_in(basis, member, grid, level):
    """Of stars formed at a constant rate."""
    edges_gyr = basis.age_edges_gyr
    amounts = np.diff(edges_gyr) @ basis.steps[:, basis.layout.stars, member * len(LOG_Z) + level]
    return mix(basis.broadened.at(120.0, np.full(len(grid), 60.0)), amounts) / edges_gyr[-1]


@pytest.mark.parametrize(("member", "level"), [(0, 2), (1, 10), (2, 14)])
def test_the_basis_holds_each_library(default_fitter, member, level):
    grid, library = default_fitter.grid, default_fitter.libraries[member]
    templates = Templates(library, grid, np.array([13.5, 0]), LOG_Z[[level]])
    plain = templates.broadened.at(120.0, np.full(len(grid), 60.0))[:, 0] * templates.per_mass.light[0, 0]
    assert np.std(spectrum_in(default_fitter.preset.basis, member, grid, level) / plain) < 0.003


def test_a_sharper_library_is_smoothed_to_match_a_coarser(default_fitter):
    grid, sharp = default_fitter.grid, default_fitter.libraries[0].with_metallicities((0.008, 0.02))
    added_pixels = np.sqrt(3.8**2 - 2.51**2) / 2.3548 / 0.9
    coarse = replace(
        sharp,
        luminosity=gaussian_filter1d(sharp.luminosity, added_pixels),
        fwhm_aa=np.full_like(sharp.fwhm_aa, 3.8),
    )
    basis = Basis([sharp, coarse], grid, LOG_Z, 13.5, np.full(len(grid), 0.02))
    ratio = spectrum_in(basis, 0, grid, 9) / spectrum_in(basis, 1, grid, 9)
    assert np.std(ratio[grid.wavelength_aa < 7300]) < 0.0005


def test_the_model_is_the_sum_of_its_templates(default_fitter, best):
    templates, shared = best.templates.copy(), default_fitter.preset.basis.layout.shared
    coefficients = best.coefficients + 0.05
    model = default_fitter.preset._model.spectrum(templates, coefficients)
    assert_allclose(model, templates[:, :shared] @ coefficients[:shared], rtol=1e-5)


def test_the_marginal_likelihood_equals_the_dense_one(default_fitter, best):
    preset, ratio, amounts = default_fitter.preset, best.continuum.filter, best.coefficients
    budget, layout, model = preset._error.budget(Residuals(0.02, 1.3)), preset.basis.layout, preset._model
    gram = model.gram(ratio, best.templates, amounts, budget, Gaussian(0, 30), Gaussian(0, 3000))
    fast = model.marginal(gram, amounts)

    response = best.templates[:, layout.alpha_vectors] @ (
        amounts[layout.stars] @ preset.basis.alpha_coefficients
    )
    assert_allclose(best.templates[:, [layout.alpha, layout.outer_alpha]].sum(axis=1), response, atol=1e-5)
    used = np.flatnonzero(ratio.pixels.ivar > 0)
    design = ratio.design(best.templates, layout.width, np.ones(len(ratio.low_pass))).astype(float)
    per_kms, shape = default_fitter.grid.wavelength_aa / 299792.458 / 3, np.pad(ratio.shape, 1)
    scale = ratio.low_pass * (shape[2:] * shape[:-2] != 0)
    design[:, layout.velocity], design[:, layout.variance] = (
        (shape[:-2] - shape[2:]) / 2 * per_kms * scale,
        np.diff(shape, 2) / 2 * per_kms**2 * scale,
    )
    design, height = design[used], (budget.profile * ratio.low_pass)[used]
    correlation = np.exp(-abs(used - used[:, None]) / CORRELATION_PIXELS)
    covariance = np.outer(height, height) * (
        budget.white**2 * np.eye(len(used)) + budget.correlated**2 * correlation
    )
    nuisances, sigmas = (
        design[:, layout.features.start : layout.parameters],
        np.append(model._sigmas[layout.features.start : layout.shared], (30, 3000)),
    )
    covariance += np.diag(1.3 / ratio.pixels.ivar[used]) + (nuisances * sigmas**2) @ nuisances.T
    models = amounts[:EIGENSPECTRA, None] + np.random.default_rng(0).normal(0, 0.05, (EIGENSPECTRA, 6))
    means = (model.typical - amounts)[layout.features.start :]
    misfit = (design[:, -1] - nuisances @ means)[:, None] - design[:, :EIGENSPECTRA] @ (
        models - amounts[:EIGENSPECTRA, None]
    )
    weighted, with_one = np.linalg.solve(covariance, misfit), np.vstack([models, np.ones(6)])
    assert np.ptp((misfit * weighted).sum(axis=0) - ((fast.residuals @ with_one) ** 2).sum(axis=0)) < 0.02
    assert_allclose(fast.alpha_fe @ with_one, 0.15 + 0.2**2 * design[:, layout.alpha] @ weighted, atol=2e-3)


def test_the_search_and_its_mask_equal_plain_ones(default_fitter, best):
    ratio, per_kms = best.continuum.filter, default_fitter.grid.wavelength_aa / 299792.458 / 3
    ivar, index = ratio.pixels.ivar * (abs(np.arange(len(per_kms)) - 500) < 300), np.arange(len(per_kms))
    gains = np.empty(len(kinematics._TRIAL_VELOCITIES_KMS))
    kinematics._correlate(
        ratio.pixels.flux, ivar, ratio.low_pass, ratio.shape, per_kms, np.zeros((2, len(gains))), gains
    )
    features = np.array(
        [np.interp(index - v * per_kms, index, ratio.shape) - 1 for v in kinematics._TRIAL_VELOCITIES_KMS]
    )
    weight = ivar * ratio.low_pass**2 / (1 + 1e-3 * ivar * ratio.low_pass**2)
    products = features @ (weight * (ratio.pixels.flux / (ratio.low_pass + 1e-30) - 1))
    assert_allclose(gains, products.clip(0) ** 2 / (features**2 @ weight), rtol=1e-6)

    residual, weights = np.random.default_rng(0).normal(0, 4, 200), np.ones(200)
    assert (
        kinematics._mask_spikes(residual, np.full(200, 10.0), np.ones(200), weights) == (residual > 6).sum()
    )
    assert_allclose(weights, residual <= 6)


def test_the_age_scale_stretches_ages_and_masses_together():
    edges_gyr, ones = prior.CELL_EDGES_GYR.astype(np.float32)[None, :, None], np.ones((1, 512), np.float32)
    stars = Stars(edges_gyr, np.full((1, 13, 512), 1 / 13, np.float32), 0 * ones, ones, 0.1 * ones, ones)
    true = Systematics(FitSettings())(stars, np.zeros(1))
    excess = edges_gyr[0, -2] / true.edges_gyr[0, -2] - 1
    assert np.log10(1 + excess).std() == pytest.approx(0.1, abs=0.01)
    apparent_gyr = true.edges_gyr * (1 + excess * (1 - true.edges_gyr / 12.5))
    assert_allclose(apparent_gyr, edges_gyr + 0 * excess, rtol=2e-3)
    assert_allclose(10**true.log_mass_formed, true.light_age_gyr / 0.1, rtol=1e-5)
    poorly_fitted = Systematics(FitSettings())(stars, np.array([0.02]))
    assert (poorly_fitted.log_mass_formed - true.log_mass_formed).std() == pytest.approx(0.06, rel=1e-3)
    assert Systematics(FitSettings(model_error=False))(stars, np.array([0.02])) is stars


@pytest.mark.parametrize("slope", [-0.7, None])
def test_dust_equals_a_plain_regression(default_fitter, best, slope):
    attenuation, grid = Attenuation(FitSettings(dust_slope=slope)), default_fitter.grid
    fitter, pixels, true = (
        dust.DustFitter(grid, attenuation, has_pattern=False),
        best.continuum.filter.pixels,
        0 if slope else 8,
    )
    segments = fitter.segments(best.prepared, best.continuum, best.templates)
    weights = (
        (fitter._segment == np.arange(12)[:, None]) * pixels.filter_weights * (pixels.filter_weights > 1e-3)
    )
    assert_allclose(segments.flux[:12], weights @ pixels.flux)
    assert_allclose(segments.templates[:12], weights @ best.templates, atol=2e-3)

    model = (segments.flux * np.exp(0.8 * segments.curves[:, true]) / 5).astype(np.float32)
    light, low_pass = np.tile(model[:, None], (1, 1, 400)), fitter.regression(stacked([segments]))
    found = fitter.fit(low_pass, light, np.zeros(400, np.float32))
    precisions = np.where(
        weights.sum(axis=1) > 10,
        1 / (segments.variance[:12] / (segments.flux[:12] ** 2 + 1e-30) + 0.03**2),
        0,
    )
    log_ratio, chi2 = np.log((segments.flux[:12] + 1e-30) / (model[:12] + 1e-30)), []
    for index, power in enumerate(attenuation.slopes):
        curve = weights @ (grid.wavelength_aa / 5500) ** power / (weights.sum(axis=1) + 1e-30)
        (tau_v, _), rest, *_ = np.polyfit(-curve, log_ratio, 1, w=np.sqrt(precisions), full=True)
        assert_allclose(found.tau_v[found.curve == index], tau_v, rtol=1e-3)
        chi2.append(0.25 * rest.sum() + (np.log(power / (-1.5 + 0.7 * tau_v / (1 + tau_v))) / 0.22) ** 2)
    probability = np.exp(-0.5 * np.array(chi2))
    assert_allclose(
        np.bincount(found.curve[0], minlength=len(chi2)) / 400, probability / probability.sum(), atol=0.01
    )
    assert_allclose(found.log_scale[found.curve == true], np.log(5), atol=1e-3)


def test_the_residual_pattern_is_not_taken_for_dust(default_fitter, observation):
    pattern = np.exp(residual_pattern(10**observation.loglam / (1 + observation.z)))
    plain, real = (
        default_fitter.fit_in_detail(replace(observation, flux=observation.flux * pattern**amplitude))
        for amplitude in (0, 1.2)
    )
    assert real.samples["tau_v"].mean() == pytest.approx(plain.samples["tau_v"].mean(), abs=0.08)
    blue = real.used & (real.wavelength_aa < 3900)
    misfits = [np.median(fit.flux[blue] / fit.physical_model[blue]) for fit in (plain, real)]
    assert np.median(real.flux[blue] / plain.flux[blue]) > 1.08
    assert misfits[1] == pytest.approx(misfits[0], abs=0.04)


def test_the_components_terms_give_the_posterior_back(default_fitter, mock_survey):
    weights, errors = prior.component_weights("default", 0, (0.2, 2.5)), []
    for index in range(30):
        summary = default_fitter.fit(mock_survey.observation(index))
        terms = unpack_terms(summary.component_terms)
        shares = weights[terms.component] * np.exp(terms.log_likelihood)
        shares /= 3 * np.bincount(terms.library, shares)[terms.library]
        errors.append(shares @ terms.frac - summary.frac_mean)
        assert len(summary.component_terms) < 4000
    assert np.abs(np.mean(errors, axis=0)).max() < 0.025
