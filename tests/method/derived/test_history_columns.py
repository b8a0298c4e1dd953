"""What follows from the draws, against plain numpy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from catalog.method.derived.fit_summary import cumulative_fractions
from catalog.method.derived.marginals import histograms, mass_moments, medians_of_parts, percentiles
from catalog.method.inference.histories import (
    binned_fractions,
    formation_ages_gyr,
    fraction_younger_than,
    mean_age_gyr,
)
from catalog.method.results import PERCENTILES, QUANTITIES


@pytest.mark.parametrize("edges_gyr", [(12, 10, 8, 4, 1, 0.1, 0.01, 0), (7, 6, 5, 4, 1, 0.5, 0.25, 0)])
def test_bins_recent_mass_and_formation_times(edges_gyr):
    edges_gyr, bins_gyr = np.array(edges_gyr, float), np.array([13.5, 8, 4, 1, 0])
    frac = np.random.default_rng(0).dirichlet(np.full(7, 0.3), 50).T.astype(np.float32, order="C")
    frac[:, 0] = [0, 0, 1, 0, 0, 0, 0]
    cells = edges_gyr[None, :, None].astype(np.float32), frac[None]
    binned, recent = binned_fractions(*cells, bins_gyr), fraction_younger_than(*cells, 0.1)
    times_gyr = np.array(formation_ages_gyr(*cells, (0.5, 0.9)))
    for draw, shares in enumerate(frac.T):
        formed = np.append(0, np.cumsum(shares, dtype=float))
        by_bin_edges = np.interp(-bins_gyr, -edges_gyr, formed)
        assert_allclose(cumulative_fractions(binned)[0, :, draw], by_bin_edges[1:], atol=1e-6)
        assert_allclose(binned[0, :, draw], np.diff(by_bin_edges), atol=1e-6)
        assert recent[0, draw] == pytest.approx(1 - np.interp(-0.1, -edges_gyr, formed), abs=1e-6)
        assert_allclose(times_gyr[:, 0, draw], np.interp([0.5, 0.9], formed, edges_gyr), atol=1e-3)
    assert_allclose(mean_age_gyr(*cells)[0], (edges_gyr[1:] + edges_gyr[:-1]) / 2 @ frac, rtol=1e-5)


def test_each_galaxy_and_draw_is_binned_by_its_own_edges():
    rng, bins_gyr = np.random.default_rng(2), np.array([13.5, 8, 4, 1, 0])
    edges_gyr = np.sort(rng.uniform(0, 13.5, (3, 6, 21)).astype(np.float32), axis=1)[:, ::-1]
    frac = rng.random((3, 5, 21), np.float32) / 5
    within = edges_gyr[:, None].clip(bins_gyr[1:, None, None], bins_gyr[:-1, None, None])
    plain = (np.diff(within, axis=2) * (frac / np.diff(edges_gyr, axis=1))[:, None]).sum(axis=2)
    assert_allclose(binned_fractions(edges_gyr, frac, bins_gyr), plain, atol=1e-6)


def test_percentiles_histograms_and_moments():
    rng = np.random.default_rng(7)
    frac = rng.dirichlet(np.ones(3), 256).T.astype(np.float32, order="C")
    log_mass, edges = rng.normal(11, 0.1, 256).astype(np.float32), np.array([0, 0.1, 0.5, 1])
    plain = np.percentile(frac, PERCENTILES, axis=1, method="hazen").T
    assert_allclose(percentiles(np.sort(frac)), plain, rtol=1e-5)
    assert_allclose(histograms(np.sort(frac), edges), [np.histogram(row, edges)[0] / 256 for row in frac])
    (mean,), (covariance,) = mass_moments(frac[None], log_mass[None])
    mass = frac * 10 ** log_mass.astype(float)
    assert_allclose(mean, mass.mean(axis=1), rtol=1e-5)
    assert_allclose(covariance, np.cov(mass), rtol=1e-4)


def test_each_librarys_medians():
    samples = np.random.default_rng(1).normal(size=(4, 101)).astype(np.float32)
    plain = [np.median(part, axis=1) for part in np.split(samples, [34, 67], axis=1)]
    assert_allclose(medians_of_parts(samples, 3), np.transpose(plain), rtol=1e-6)


def test_rates_follow_from_the_youngest_bin_and_the_masses(default_fitter, paper_fitter, mock_survey):
    observation = mock_survey.observation(int(np.argmax(mock_survey.truth.is_star_forming)))
    samples = paper_fitter.fit_in_detail(observation).samples
    log_formed = samples["log_mass_fiber"] + samples["log_mass_formed"] - samples["log_mass"]
    assert_allclose(
        samples["log_sfr_fiber"], log_formed + np.log10(samples["frac"][:, -1].clip(1e-7) / 1e8), atol=1e-4
    )
    samples = default_fitter.fit_in_detail(observation).samples
    assert_allclose(samples["log_ssfr"], samples["log_sfr"] - samples["log_mass"], atol=1e-4)

    bare = default_fitter.fit(replace(observation, petrosian_mag=[np.nan] * 3))
    medians = dict(zip(QUANTITIES, bare.percentiles[:, 2], strict=True))
    assert np.isnan([medians["log_sfr"], bare.abs_mag_r, bare.log_sfr_h_alpha]).all()
    in_fiber = np.median(samples["log_sfr_fiber"] - samples["log_mass_fiber"])
    assert medians["log_ssfr"] == pytest.approx(in_fiber, abs=0.01)
