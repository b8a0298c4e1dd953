"""The two-region fit of the photometry: its models against plain sums, and its results against mocks."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import constants, units
from numpy.testing import assert_allclose
from speclite.filters import load_filter

from catalog.method.flags import QualityFlag
from catalog.method.inference.default.prior import CELL_EDGES_GYR, cell_edges_gyr
from catalog.method.models.attenuation import Attenuation, birth_cloud_curve
from catalog.method.models.broadband import broadband
from catalog.method.photometry import regions, sed
from catalog.method.photometry.bands import USUAL_BANDS, measured_photometry
from catalog.method.photometry.likelihood import Trials, target_of, weigh
from catalog.method.photometry.measurements import measurements_of
from catalog.method.results import QUANTITIES
from catalog.method.settings import FitSettings
from catalog.mock import Conditions, MockSurvey
from catalog.mock.foreign import ForeignUniverse
from catalog.mock.recovery import score
from ingest.models import shipped_library

BANDS = list(USUAL_BANDS)


def spread(fit, name):
    return fit.percentiles[QUANTITIES.index(name)]


def median(fit, name):
    return spread(fit, name)[2]


@pytest.fixture(scope="module")
def survey():
    universe = ForeignUniverse(library=shipped_library("fastar"))
    return MockSurvey(universe, 80, seed=5, all_bands=True, conditions=Conditions(snr=12))


@pytest.fixture(scope="module")
def galaxies(survey):
    return [*survey.observations()]


@pytest.fixture(scope="module")
def fits(default_fitter, galaxies):
    return default_fitter.fit_many(galaxies)


@pytest.fixture(scope="module")
def spiral(survey, galaxies, fits):
    """One that forms stars, with every band detected and used."""
    return next(
        galaxy
        for galaxy, fit, is_active in zip(galaxies, fits, survey.truth.is_star_forming, strict=True)
        if is_active and fit.bands.is_used.all() and (fit.bands.flux_nmgy > 4 * fit.bands.error_nmgy).all()
    )


def with_fluxes(galaxy, **factors):
    given = galaxy.photometry
    scale = np.array([factors.get(band, 1.0) for band in given.bands])
    return replace(galaxy, photometry=replace(given, flux_nmgy=given.flux_nmgy * scale))


@pytest.mark.parametrize("z", [0.0, 0.3])
def test_band_fluxes_equal_speclites_and_conserve_energy(z):
    light, models = sed.cell_light(tuple(CELL_EDGES_GYR.tolist())), broadband()
    attenuation, mass = Attenuation(FitSettings()), -np.diff(CELL_EDGES_GYR)
    responses = np.array([sed.filter_response(band, z) for band in USUAL_BANDS.values()])
    one = np.ones(1, np.float32)
    region = sed.Region(
        mass[:, None].astype(np.float32),
        np.array([7]),
        0.4 * one,
        np.array([6]),
        0.8 * one,
        0 * one,
        np.array([40]),
    )
    (flux,) = sed.region_light(sed.band_tables(light, responses, attenuation), region)
    totals = sed.totals_of(flux)
    surviving, visual, visual_age, _ = (mass[:, None] * light.totals[7]).T
    visual_emergent = (visual[:-1].sum() + visual[-1] * np.exp(-0.8)) * np.exp(-0.4)
    assert_allclose(totals[:4], [surviving.sum(), visual.sum(), visual_age.sum(), visual_emergent], rtol=1e-5)

    spectra, wavelength_aa = mass[:, None] * light.spectra[7], models.wavelength_aa
    emergent = spectra[:-1].sum(axis=0) + spectra[-1] * np.exp(-0.8 * birth_cloud_curve(wavelength_aa))
    emergent *= np.exp(-0.4 * attenuation.curves(wavelength_aa)[:, 6])
    taken = spectra.sum() - emergent.sum() + mass[-1] * light.lyman_lines[7, -1]
    assert totals.absorbed_lsun == pytest.approx(taken, rel=0.03)
    per_aa = (emergent + taken * sed._dust_spectra()[40]) / np.diff(models.edges_aa) / (1 + z)
    seen = per_aa * constants.L_sun / units.Angstrom / (4 * np.pi * (10 * units.pc) ** 2)
    seen = seen.to("erg / (s cm2 Angstrom)")
    plain = [
        load_filter(band).get_ab_maggies(
            seen.repeat(2),
            models.edges_aa.repeat(2)[1:-1]
            * (1 + z)
            * units.Angstrom
            * np.tile([1 + 1e-6, 1 - 1e-6], len(seen)),
        )
        for band in ("sdss2010-g", "sdss2010-i", "twomass-Ks", "wise2010-W1")
    ]
    assert_allclose(flux[[3, 5, 9, 10]], 1e9 * np.array(plain), rtol=0.03)


@pytest.mark.parametrize(("oldest_gyr", "rows"), [((13.0, 7.0, 1.5), 3), ((12.0,), 4)])
def test_the_outskirts_masses_equal_plain_ones(oldest_gyr, rows):
    rng = np.random.default_rng(0)
    edges_gyr = np.array([*map(cell_edges_gyr, oldest_gyr)], np.float32).T[..., None]
    frac = rng.random((len(edges_gyr) - 1, len(oldest_gyr), 32), np.float32)
    change = regions.Reshaping(rng.normal(size=(1, 32)), *rng.random((4, rows, 32)))
    mass, disc = regions.outskirts_mass(edges_gyr, frac, change)

    old, young, oldest = edges_gyr[:-1], edges_gyr[1:], edges_gyr[0]
    plain = frac * np.exp((1 - (old + young) / (2 * oldest)) * change.age_tilt)
    plain = plain * np.where(old > 1.1, 1, change.young_factor)
    rate = change.disc_birthrate * plain.sum(axis=0) / oldest
    plain_disc = rate * (np.clip(change.disc_age * oldest, young, old) - young)
    plain_disc[-3:] *= change.disc_recent_factor
    assert_allclose(disc, plain_disc, rtol=1e-5, atol=1e-6)
    assert_allclose(mass, plain + plain_disc, rtol=1e-5, atol=1e-6)


def test_the_likelihood_of_the_bands_equals_a_plain_one(spiral):
    measured, rng = measurements_of(spiral, has_active_nucleus=False), np.random.default_rng(0)
    flux, error = (values / measured.transmission for values in (measured.flux_nmgy, measured.error_nmgy))
    known, free = np.zeros((2, 50, 16), np.float32)
    known[:, :14] = np.tile(rng.uniform(0.2, 0.4, (10, 1)), (5, 1)) * flux
    free[:, :14] = flux * np.exp(rng.normal(0, 0.08, (50, 14)))
    found = weigh(Trials(known[:10], free), target_of(measured))

    floor, known, free = measured.bands.error_floor, known[:, :14], free[:, :14]
    weights = measured.sets_scale / (error**2 + (floor * flux) ** 2)
    scale = (free * (flux - known)) @ weights / (free**2 @ weights)
    model = known + scale[:, None] * free
    likelihood = np.prod((1 + (model - flux) ** 2 / (error**2 + floor**2 * model * flux) / 5) ** -3, axis=1)
    assert_allclose(found.scale, scale, rtol=1e-4)
    assert_allclose(found.weights, likelihood / likelihood.max(), rtol=1e-3)


@pytest.mark.parametrize("all_bands", [False, True])
def test_the_whole_galaxy_is_recovered(default_fitter, survey, galaxies, fits, all_bands):
    if not all_bands:
        fits = default_fitter.fit_many([replace(galaxy, photometry=None) for galaxy in galaxies])
    truth, everyone = survey.truth, np.ones(len(survey), bool)
    is_active = truth.log_sfr - truth.log_mass > -11
    limits = {"log_mass": 0.1, "log_age_total": 0.12, "log_sfr": 0.17 if all_bands else 0.25}
    for name, largest_rms in limits.items():
        chosen = is_active if name == "log_sfr" else everyone
        found = score(getattr(truth, name)[chosen], np.array([spread(fit, name) for fit in fits])[chosen])
        assert found.rms < largest_rms, name
        assert 0.55 < found.inside_68 < 0.93, name
        assert found.inside_95 > 0.87, name


def test_one_bad_band_is_set_aside(default_fitter, spiral):
    clean = default_fitter.fit(spiral)
    for band, factor in {"sdss_r": 3.0, "twomass_h": 0.1, "galex_nuv": 30.0}.items():
        fit = default_fitter.fit(with_fluxes(spiral, **{band: factor}))
        assert [name for name, used in zip(fit.bands.names, fit.bands.is_used, strict=True) if not used] == [
            band
        ]
        assert median(fit, "log_mass") == pytest.approx(median(clean, "log_mass"), abs=0.05)
        assert median(fit, "log_sfr") == pytest.approx(median(clean, "log_sfr"), abs=0.12)
        assert QualityFlag.PHOTOMETRY_MISMATCH not in fit.flags


def test_hot_dust_is_not_taken_for_star_formation(default_fitter, spiral):
    fit = default_fitter.fit(with_fluxes(spiral, wise_w1=2, wise_w2=6, wise_w3=8, wise_w4=8))
    assert not fit.bands.is_used[-4:].any()
    assert median(fit, "log_sfr") == pytest.approx(median(default_fitter.fit(spiral), "log_sfr"), abs=0.15)


def test_limits_and_negative_fluxes_are_data(default_fitter, spiral):
    flux = dict(zip(spiral.photometry.bands, spiral.photometry.flux_nmgy, strict=True))
    optical = {band: (flux[band], 0.0) for band in ("sdss_g", "sdss_r", "sdss_i")}
    dark = {
        band: (sign * 0.1 * flux[band], error * flux[band])
        for band, sign, error in (("galex_nuv", 0, 0.3), ("wise_w3", -1, 0.8))
    }
    free, limited = (
        default_fitter.fit(replace(spiral, photometry=measured_photometry(bands, {})))
        for bands in (optical, optical | dark)
    )
    assert limited.bands.is_used[[1, 12]].all()
    assert median(limited, "log_sfr") < median(free, "log_sfr") - 0.04
    assert limited.bands.model_mag[1, 2] > free.bands.model_mag[1, 2] + 0.04
    assert free.bands.names == tuple(BANDS)
    assert np.isfinite(free.bands.model_mag).all()


def test_the_bands_leave_the_fibre_alone_where_there_are_outskirts(default_fitter, spiral):
    few, many = default_fitter.fit(replace(spiral, photometry=None)), default_fitter.fit(spiral)
    for name in ("log_age", "log_z", "log_mass_fiber", "log_sfr_fiber"):
        assert (spread(few, name) == spread(many, name)).all()


def test_the_bands_measure_a_spectrum_of_the_whole_galaxy(lineless_fitter, spiral):
    fitter = lineless_fitter
    alone = fitter.fit(replace(spiral, photometry=None))
    flux = 10 ** (0.4 * (22.5 - alone.bands.fiber_mag))

    def rate(young_light):
        factors = np.where(np.isin(BANDS, ["galex_fuv", "galex_nuv", "wise_w3", "wise_w4"]), young_light, 1)
        bands = {band: (value, 0.0) for band, value in zip(BANDS, flux * factors, strict=True)}
        fit = fitter.fit(replace(spiral, photometry=measured_photometry(bands, {})))
        assert fit.fiber_light_share == pytest.approx(1, abs=0.05)
        assert median(fit, "log_mass") == pytest.approx(median(fit, "log_mass_fiber"), abs=0.03)
        return spread(fit, "log_sfr_fiber")

    assert rate(2.0)[2] > rate(0.5)[2] + 0.08
    assert np.ptp(rate(1.0)) < 0.9 * np.ptp(spread(alone, "log_sfr_fiber"))


def test_a_blue_disc_around_a_passive_centre_forms_stars(default_fitter, survey, galaxies):
    truth = survey.truth
    passive = galaxies[int(np.argmin(truth.log_sfr - truth.log_mass + 10 * (truth.z > 0.12)))]

    def log_ssfr(*bluer_mag):
        whole = np.subtract(passive.petrosian_mag, bluer_mag) - 1
        return median(default_fitter.fit(replace(passive, photometry=None, petrosian_mag=whole)), "log_ssfr")

    assert log_ssfr(0, 0, 0) < -11.3
    assert -10.8 < log_ssfr(0.4, 0.1, 0) < -9.5


def test_bands_in_the_rest_frame_ultraviolet_do_not_set_the_scale(spiral):
    near, far = (
        measurements_of(replace(spiral, photometry=None, z=z), has_active_nucleus=False) for z in (0.1, 0.9)
    )
    assert near.sets_scale[3:6].all()
    assert far.sets_scale[3:6].tolist() == [False, False, True]
    assert far.bands.error_floor[3] > 3 * near.bands.error_floor[3]
