"""The emission lines' kernels against plain numpy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.special import ndtr
from scipy.stats import norm

from catalog.method.results import Emission
from catalog.method.spectrum import gaussians, line_scan
from catalog.method.spectrum.emission import LineFitter
from catalog.method.spectrum.lines import LINE_NAMES, LINE_WAVELENGTHS_AA

C_KMS = 299792.458
SEEN = {"h_alpha": 400, "h_beta": 100, "nii_6584": 150, "nii_6548": 50, "oiii_5007": 60, "neiii_3869": 40}


def profiles(grid, names, velocity_kms, sigma_kms):
    """Each line's exact share of each pixel, per A; (pixels, lines)."""
    rest_aa = np.array([LINE_WAVELENGTHS_AA[name] for name in names])
    offsets_kms = (grid.edges_aa[:, None] / rest_aa - 1) * C_KMS - velocity_kms
    return np.diff(ndtr(offsets_kms / sigma_kms), axis=0) / 3


@pytest.fixture(scope="module")
def case(default_fitter):
    grid, rng = default_fitter.grid, np.random.default_rng(3)
    continuum, ivar = np.full(len(grid), 10.0), rng.uniform(2, 6, len(grid))
    flux = continuum + profiles(grid, SEEN, 70, 160) @ list(SEEN.values()) + rng.normal(0, ivar**-0.5)
    prepared = SimpleNamespace(
        flux=flux, ivar=ivar, with_sky_windows=lambda: (flux, ivar), sigma_inst_kms=np.full(len(grid), 60.0)
    )
    return grid, prepared, LineFitter(grid).fit(prepared, continuum)


def test_the_fit_finds_the_least_squares_velocity_and_width(case):
    grid, prepared, fit = case

    def residuals(values):
        error = np.hypot(prepared.ivar**-0.5, 0.03 * np.maximum(prepared.flux, 10))
        return (prepared.flux - 10 - profiles(grid, SEEN, *values[:2]) @ values[2:]) / error

    best = least_squares(residuals, [0, 130, *SEEN.values()]).x
    assert_allclose([fit.emission.velocity_kms, fit.emission.sigma_kms], best[:2], atol=1)


def test_fluxes_and_errors_are_those_of_linear_least_squares(case):
    grid, prepared, fit = case
    design = (
        profiles(grid, SEEN, fit.emission.velocity_kms, fit.emission.sigma_kms)
        * prepared.ivar[:, None] ** 0.5
    )
    lines = [LINE_NAMES.index(name) for name in SEEN]
    plain = np.linalg.lstsq(design, (prepared.flux - 10) * prepared.ivar**0.5)[0]
    assert_allclose(fit.flux[lines], plain, rtol=2e-3)
    assert_allclose(fit.error[lines], np.linalg.inv(design.T @ design).diagonal() ** 0.5, rtol=2e-3)


def test_tied_lines_follow_case_b_and_the_decrement(case):
    subtracted, fitted = (
        dict(zip(LINE_NAMES, flux, strict=True)) for flux in (case[2].emission.flux, case[2].flux)
    )
    wavenumber = {name: 1 / aa for name, aa in LINE_WAVELENGTHS_AA.items()}
    depth = np.log(fitted["h_alpha"] / fitted["h_beta"] / 2.86) / (
        wavenumber["h_beta"] - wavenumber["h_alpha"]
    )
    for name, ratio in {"h_beta": 1, "h_gamma": 0.468, "h_delta": 0.259}.items():
        dimming = np.exp(-depth * (wavenumber[name] - wavenumber["h_beta"]))
        assert subtracted[name] == pytest.approx(fitted["h_beta"] * ratio * dimming)
    assert subtracted["neiii_3967"] == pytest.approx(0.31 * fitted["neiii_3869"])


def test_the_model_is_the_sum_of_its_lines(case):
    grid, flux = case[0], np.arange(len(LINE_NAMES), dtype=float)  # [O II], a doublet, has none
    model = LineFitter(grid).model(Emission(velocity_kms=-40, sigma_kms=120, flux=flux))
    assert_allclose(model, profiles(grid, LINE_NAMES, -40, 120) @ flux, atol=5e-3)


@pytest.mark.parametrize("velocity_kms", [-300, 0, 200, 1200])
def test_the_scan_equals_plain_matched_filters(case, velocity_kms):
    grid, scan = case[0], line_scan.LineScan(case[0].wavelength_aa)
    noise = np.random.default_rng(1).normal(size=len(grid))
    sigmas = profiles(grid, SEEN, velocity_kms, 130) @ list(SEEN.values()) + noise
    seen = np.add.reduceat(sigmas[scan._pixels] * scan._weights, line_scan._FIRST_TAPS[:-1], axis=1)
    assert scan(sigmas) == line_scan._SCANNED_KMS[(seen.clip(0) ** 2).sum(axis=1).argmax()] == velocity_kms


def test_the_scan_takes_no_lone_distant_line_and_no_constant(case):
    grid, scan = case[0], line_scan.LineScan(case[0].wavelength_aa)
    assert abs(scan(100 * profiles(grid, ["h_beta"], 1200, 130)[:, 0])) < line_scan.LARGEST_OWN_VELOCITY_KMS
    assert scan(np.zeros(len(grid))) == 0


def test_the_table_of_the_normal_distribution_equals_scipys():
    x = np.r_[np.linspace(-7, 7, 1001), -np.inf, np.inf]
    assert_allclose([gaussians._normal(each) for each in x], np.c_[norm.cdf(x), norm.pdf(x)], atol=1e-6)


def test_a_fit_gives_the_residuals_of_its_own_parameters(case):
    grid, prepared, _ = case
    model = gaussians.Model(np.array([[LINE_WAVELENGTHS_AA["h_beta"], 0, 1]]), np.array([[1, 2, 3]]))
    ivar = prepared.ivar * (np.arange(len(grid)) % 9 > 0)
    pixels = gaussians.LinePixels(grid.wavelength_aa, prepared.flux, ivar, np.zeros(len(grid), np.int64))
    bounds = np.array([[-99.0, 0, -300, 50], [99, 1e4, 300, 400]])
    (constant, flux, *shape), gram, sigmas = gaussians.least_squares(model, pixels, bounds.mean(0), bounds)
    plain = (prepared.flux - constant - flux * profiles(grid, ["h_beta"], *shape)[:, 0]) * ivar**0.5
    assert_allclose(sigmas, plain, atol=1e-3)
    assert gram[-1, -1] == pytest.approx(plain @ plain)
