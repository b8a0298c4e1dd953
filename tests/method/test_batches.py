"""A batch gives what its galaxies give alone, and the fit takes new terms and sizes."""

from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy.stats import spearmanr

from catalog.errors import UnfittableError
from catalog.method.flags import QualityFlag
from catalog.method.inference.default import prior
from catalog.method.inference.default.likelihood import GaussianRows, Ratio
from catalog.method.models import abundances
from catalog.method.results import QUANTITIES
from catalog.mock import Conditions


def spread(summary, name):
    return summary.percentiles[QUANTITIES.index(name)]


def contents(summary):
    values = {field.name: getattr(summary, field.name) for field in fields(summary)}
    return {
        name: vars(value) if hasattr(value, "__dataclass_fields__") else value
        for name, value in values.items()
    }


@pytest.fixture(scope="module")
def galaxies(mock_survey):
    return [mock_survey.observation(index) for index in range(20)]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_result_does_not_depend_on_its_batch(request, galaxies, preset, monkeypatch):
    monkeypatch.setattr("catalog.method.fitter._BATCH_GALAXIES", 11)
    fitter = request.getfixturevalue(f"{preset}_fitter")
    mixed = [*galaxies[:17], replace(galaxies[17], photometry=None, petrosian_mag=[np.nan] * 3)]
    for observation, summary in zip(mixed, fitter.fit_many(mixed), strict=True):
        assert_equal(contents(summary), contents(fitter.fit(observation)))


def test_a_bad_spectrum_costs_only_itself(default_fitter, galaxies, monkeypatch):
    def term(fit, low_pass, cells):
        if fit.observation is galaxies[2]:
            raise ZeroDivisionError("in a stage that works on the batch")
        return []

    expected = default_fitter.fit_many(galaxies[:4])
    monkeypatch.setattr(default_fitter.preset, "terms", [*default_fitter.preset.terms, term])
    empty = replace(galaxies[1], ivar=0 * galaxies[1].ivar)
    found = default_fitter.fit_many([galaxies[0], empty, galaxies[2], galaxies[3]])
    assert [type(one) for one in found[1:3]] == [UnfittableError, ZeroDivisionError]
    for place in (0, 3):
        assert_equal(contents(found[place]), contents(expected[place]))


def light_age_term(fit, low_pass, cells):
    """A toy measurement: the stars' mean age by light in V is 3 Gyr, to 5%."""
    return [Ratio(cells.visual_age, 3.0 * cells.visual, 0.05, 0.05)]


def colour_term(fit, low_pass, cells):
    """Another: the dust-free light in V is 0.9 +- 0.005 of that in the reference band."""
    return [GaussianRows(((cells.visual - 0.9 * cells.light) / 0.005)[:, None])]


@pytest.mark.parametrize("term", [light_age_term, colour_term])
def test_a_new_data_term_needs_only_to_be_listed(default_fitter, mock_survey, monkeypatch, term):
    noisy = mock_survey.observation(1, conditions=Conditions(snr=1))
    before = spread(default_fitter.fit(noisy), "log_age_light")
    monkeypatch.setattr(default_fitter.preset, "terms", [*default_fitter.preset.terms, term])
    after = spread(default_fitter.fit(noisy), "log_age_light")
    assert after[4] - after[0] < 0.8 * (before[4] - before[0])
    if term is light_age_term:
        assert after[2] == pytest.approx(np.log10(3e9), abs=0.03)


def assert_much_the_same(fitter, other, galaxies):
    for one, two in zip(fitter.fit_many(galaxies[:6]), other.fit_many(galaxies[:6]), strict=True):
        for name in ("log_age", "log_z", "log_mass_fiber", "tau_v"):
            _, low, median, high, _ = spread(one, name)
            assert spread(two, name)[2] == pytest.approx(median, abs=0.2 * (high - low)), name


def test_one_more_free_feature_is_one_more_line(make_fitter, default_fitter, galaxies, monkeypatch):
    monkeypatch.setitem(abundances.FREE_FEATURES, "toy", abundances.Feature((6150.0, 6200.0, 6250.0), 0.5))
    wider = make_fitter()
    assert wider.preset.basis.layout.width > default_fitter.preset.basis.layout.width
    assert_much_the_same(default_fitter, wider, galaxies)
    galaxy = galaxies[0]
    dip = np.interp(10**galaxy.loglam / (1 + galaxy.z) / 1.00028, (6150, 6200, 6250), (1, 0.6, 1))
    with_dip = replace(galaxy, flux=galaxy.flux * dip)
    assert wider.fit(with_dip).chi2_reduced < default_fitter.fit(with_dip).chi2_reduced - 0.02


def test_the_number_of_metallicities_is_one_value(make_fitter, default_fitter, galaxies, monkeypatch):
    monkeypatch.setattr(prior, "METALLICITIES", 20)
    finer = make_fitter()
    assert finer.preset.basis.steps.shape[2] >= 3 * 20
    assert_much_the_same(default_fitter, finer, galaxies)


def test_independent_errors_are_independent(default_fitter, galaxies):
    samples = [default_fitter.fit_in_detail(galaxy).samples for galaxy in galaxies[:8]]
    for name in ("log_sfr", "log_age", "tau_v", "log_mass"):
        ranks = [spearmanr(one["alpha_fe"], one[name]).statistic for one in samples]
        assert abs(np.mean(ranks)) < 0.2, name


def test_the_misfit_is_measured_even_where_it_is_not_allowed_for(make_fitter, default_fitter, galaxies):
    strict = make_fitter(model_error=False).fit(galaxies[0])
    assert strict.model_error == default_fitter.fit(galaxies[0]).model_error > 0


def test_a_distance_replaces_the_hubble_flow(default_fitter, galaxies):
    galaxy = galaxies[0]
    distance_mpc = float(default_fitter.cosmology.luminosity_distance_mpc(galaxy.z))
    plain, near = (
        default_fitter.fit(galaxy),
        default_fitter.fit(replace(galaxy, distance_mpc=distance_mpc / 10)),
    )
    for name, shift in {
        "log_mass": -2,
        "log_sfr": -2,
        "log_mass_fiber": -2,
        "log_ssfr": 0,
        "log_age": 0,
    }.items():
        assert spread(near, name) == pytest.approx(spread(plain, name) + shift, abs=1e-3), name

    at_rest = replace(galaxy, z=0.0, loglam=galaxy.loglam - np.log10(1 + galaxy.z))
    unplaced = default_fitter.fit(at_rest)
    assert np.isnan([spread(unplaced, name) for name in ("log_mass", "log_mass_fiber", "log_sfr")]).all()
    assert spread(unplaced, "log_age")[2] == pytest.approx(spread(plain, "log_age")[2], abs=0.1)
    assert QualityFlag.NO_PHOTOMETRY not in unplaced.flags
