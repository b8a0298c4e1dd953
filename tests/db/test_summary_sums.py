"""The sums in SQL, on posteriors whose right answer is known."""

import numpy as np
import pytest
from sqlalchemy.exc import DBAPIError

from catalog.jobs.runs import get_run
from catalog.jobs.summarize import summarize
from catalog.jobs.survey import update_settings
from catalog.method.cosmology import Cosmology
from catalog.method.flags import FAILURES, QualityFlag
from catalog.method.settings import FitSettings

COSMOLOGY = Cosmology()
AGES = np.array(FitSettings().age_edges_gyr)
EPOCHS = np.array([COSMOLOGY.age_gyr(0.0), *AGES[1:]])
HISTORY = 1e11 * np.array([0.5, 0.3, 0.15, 0.04, 0.009, 0.001])
LEVELS = ("p2p5", "p16", "p50", "p84", "p97p5")


def alike(count):
    return np.tile(HISTORY, (count, 1))


def bin_lengths_gyr(z):
    return -np.diff(np.minimum(AGES, COSMOLOGY.age_gyr(z)[:, None]), axis=1)


def varied(count, seed=0):
    """Histories, covariances, redshifts and volumes that all differ."""
    rng = np.random.default_rng(seed)
    mass = HISTORY * rng.lognormal(-1, 0.5, (count, 6))
    roots = 0.1 * mass[:, :, None] * rng.normal(size=(count, 6, 6))
    return mass, roots @ roots.transpose(0, 2, 1), rng.uniform(0.005, 0.2, count), rng.lognormal(13, 1, count)


def width(rows, quantity):
    return (rows[f"{quantity}_p84"] - rows[f"{quantity}_p16"]).to_numpy()


def test_medians_do_not_add(known_fits):
    # Each galaxy most likely has no young stars, but one in ten has a burst: the median is 0, the mean 1%.
    draws = np.tile([1e11, 0, 0, 0, 0, 0], (10, 1))
    draws[0] = [0.9e11, 0, 0, 1e10, 0, 0]
    assert np.median(draws[:, 3]) == 0
    known_fits.add(np.tile(draws.mean(axis=0), (500, 1)), cov=np.cov(draws.T, bias=True))
    burst = known_fits.early_types().iloc[3]
    assert burst.frac_mean == pytest.approx(0.01, rel=1e-4)
    assert burst.frac_p50 == pytest.approx(0.01, rel=0.03)
    alone = known_fits.query("SELECT * FROM selection_sfh(ARRAY[1])").iloc[3]
    assert alone.frac_p50 < 0.5 * alone.frac_mean


def test_density_counts_mass_formed_not_mass_surviving(known_fits):
    known_fits.add(alike(20), z=0.0051, surviving=0.4, vmax=2e6)
    rows = known_fits.cosmic()
    assert rows.formed.sum() == pytest.approx(20 * 1e11 / 2e6, rel=1e-3)
    assert rows.cum_density_p50.iloc[-1] == pytest.approx(rows.formed.sum())
    # The mass ranges do go by what survives: 4e10, though 1e11 formed.
    assert known_fits.cosmic(9, 11).n_galaxies[0] == 20
    assert known_fits.cosmic(11, 13).n_galaxies[0] == 0


def test_age_bins_start_at_the_galaxys_own_time(known_fits):
    # Seen 2.3 Gyr ago, stars aged 0.5 to 1.5 Gyr formed 2.8 to 3.8 Gyr ago.
    z = float(COSMOLOGY.redshift_at_lookback(2.3))
    known_fits.add([[0, 0, 0, 1e11, 0, 0]], z=z)
    rows = known_fits.cosmic()
    assert rows.formed[:2].tolist() == pytest.approx([0, 0], abs=1)
    assert rows.formed[2] == pytest.approx(1e5, rel=0.05)
    assert rows.n_galaxies.tolist() == [1, 1, 1, 0, 0, 0]
    assert rows.sfrd_mean[3:].isna().all() and rows.sfrd_p50[3:].isna().all()
    assert known_fits.early_types().frac_mean[3] == pytest.approx(1)


def test_distant_galaxies_do_not_dilute_the_latest_epochs(known_fits):
    # Every galaxy has always formed 5 Msun a year, and few are near enough to show the latest epochs.
    z = np.append(0.2 * np.random.default_rng(1).random(400) ** (1 / 3), 0.006)
    known_fits.add(5e9 * bin_lengths_gyr(z), z=z)
    rows = known_fits.cosmic()
    assert rows.sfrd_mean.tolist() == pytest.approx([401 * 5 / 1e6] * 6, rel=1e-3)
    assert rows.n_galaxies.tolist() == [np.sum(COSMOLOGY.lookback_gyr(z) < edge) for edge in EPOCHS[:-1]]
    assert rows.extrapolated_frac[0] == 0
    assert rows.extrapolated_frac[5] > 0.9


def test_nearby_galaxies_speak_for_the_distant_ones_of_their_luminosity(known_fits):
    # The rate fell from 6 to 2 Msun a year 0.5 Gyr ago, which the distant galaxies cannot show.
    z = np.repeat([0.00501, 0.1], [20, 180])
    rate = np.where(z[:, None] < 0.01, [6, 6, 6, 6, 2, 2], 6)
    known_fits.add(1e9 * rate * bin_lengths_gyr(z), z=z, petro_mag_r=17.1 + 5 * np.log10(z * (1 + z) / 0.11))
    epoch = known_fits.cosmic().iloc[4]
    assert epoch.sfrd_mean == pytest.approx(200 * 2 / 1e6, rel=0.01)
    assert (epoch.n_galaxies, epoch.extrapolated_frac) == (20, 0)


def test_noise_averages_away_and_the_shared_errors_do_not(known_fits):
    known_fits.add(alike(1000), cov=np.diag((0.5 * HISTORY) ** 2))
    for function, quantity in (("selection_sfh", "frac"), ("selection_cosmic_sfh", "cum_frac")):
        query = f"SELECT * FROM {function}(ARRAY(SELECT generate_series(1, :count)))"
        one, hundreds, thousand = (
            width(known_fits.query(query, count=count), quantity)[0] for count in (1, 200, 1000)
        )
        assert one > 1.1 * hundreds
        assert thousand > 0.97 * hundreds > 0.05


def test_intervals_hold_sample_variance(known_fits):
    # Exact fits, half of them all old and half all young: only the draw of galaxies is uncertain.
    known_fits.add(np.tile([[1e11, 0, 0, 0, 0, 0], [0, 0, 1e11, 0, 0, 0]], (200, 1)))
    query = "SELECT * FROM selection_sfh(ARRAY(SELECT generate_series(1, :count)))"
    few, many = (known_fits.query(query, count=count).iloc[0] for count in (20, 400))

    def variance_of_odds(row):
        return np.expm1((np.log(row.frac_p84 / (1 - row.frac_p84)) / 0.994458) ** 2)

    # Binomial: the log of the odds has the variance 4 / (n - 1) at one half.
    assert variance_of_odds(few) - variance_of_odds(many) == pytest.approx(4 / 19 - 4 / 399, rel=1e-3)


def test_a_mass_limit_on_a_steep_mass_function_widens_the_density(known_fits):
    log_mass = 10 + np.linspace(0, 1, 400, endpoint=False)
    mass = alike(400) * 10 ** (log_mass[:, None] - 11)
    known_fits.add(mass, surviving=1.0, vmax=1e6 * 10 ** (3 * (log_mass - 10)))
    query = """
        SELECT sfhcat.density_gain(array_agg(log_mass), array_agg(weight * mass_formed))
        FROM sfhcat.summary_member WHERE spectrum_id <= :count
    """
    one, all_of_them = (known_fits.query(query, count=count).iloc[0, 0] for count in (1, 400))
    # Mass per dex falls as M^-2, so the density above a limit goes as the cube of the mass scale.
    assert one == pytest.approx(1)
    assert 2.2 < all_of_them <= 3


def test_sums_match_a_plain_loop(known_fits):
    mass, cov, z, vmax = varied(300)
    known_fits.add(mass, cov=cov, z=z, vmax=vmax)
    query = "SELECT * FROM sfhcat.sum_histories(:run, ARRAY(SELECT generate_series(1, 300)), NULL, :cosmic)"
    run = get_run(known_fits.database).id

    by_age = known_fits.query(query, run=run, cosmic=False).iloc[0]
    weighted = mass / vmax[:, None]
    assert by_age.bin_mass == pytest.approx(weighted.sum(axis=0), rel=1e-6)
    assert by_age.sample_cov == pytest.approx((weighted.T @ weighted).ravel(), rel=1e-6)
    assert by_age.noise_cov == pytest.approx(np.tensordot(vmax**-2, cov, 1).ravel(), rel=1e-3)

    # The two oldest epochs, which every galaxy sees in full.
    edges = np.minimum(AGES + COSMOLOGY.lookback_gyr(z)[:, None], EPOCHS[0])[:, None]
    overlap = np.minimum(edges[..., :-1], EPOCHS[:2, None]) - np.maximum(edges[..., 1:], EPOCHS[1:3, None])
    shift = overlap.clip(0) / -np.diff(edges) / vmax[:, None, None]
    formed = np.einsum("geb,gb->ge", shift, mass)
    by_epoch = known_fits.query(query, run=run, cosmic=True).iloc[0]
    assert known_fits.cosmic().formed[:2].tolist() == pytest.approx(formed.sum(axis=0), rel=1e-3)
    assert np.reshape(by_epoch.sample_cov, (6, 6))[:2, :2] == pytest.approx(formed.T @ formed, rel=5e-3)
    noise = np.einsum("geb,gbc,gfc->ef", shift, cov, shift)
    assert np.reshape(by_epoch.noise_cov, (6, 6))[:2, :2] == pytest.approx(noise, rel=0.01)


def test_percentiles_match_drawing_from_the_posteriors(known_fits):
    rng = np.random.default_rng(2)
    draws = (HISTORY * rng.lognormal(0, 0.7, (20_000, 5, 6))).sum(axis=1)
    query = "SELECT sfhcat.span_percentiles(:mass, :cov, :cov, :oldest, :latest, :as_fraction) AS levels"
    moments = {"mass": draws.mean(axis=0).tolist(), "cov": np.cov(draws.T).ravel().tolist()}
    for oldest, latest, as_fraction in ((1, 1, True), (1, 2, True), (4, 4, True), (2, 2, False)):
        drawn = draws[:, oldest - 1 : latest].sum(axis=1) / (draws.sum(axis=1) if as_fraction else 1)
        levels = known_fits.query(query, **moments, oldest=oldest, latest=latest, as_fraction=as_fraction)
        expected = np.percentile(drawn, [2.5, 16, 50, 84, 97.5])
        assert levels.levels[0] == pytest.approx(expected, abs=0.25 * drawn.std())


def test_only_the_sample_enters_and_types_have_their_cuts(known_fits):
    galaxies = {
        "early": {},
        "late": {"concentration": 2.0},
        "intermediate": {"concentration": 2.6},
        "agn by the table": {"is_agn": True},
        "agn by its lines": {"bpt_class": "agn"},
        "early, since the table wins": {"is_agn": False, "bpt_class": "agn"},
        "repeat": {"is_primary": False},
        "too bright": {"failed_cut": "too bright"},
        "dwarf": {},
    }
    usual = {
        "concentration": 3.0,
        "is_agn": None,
        "bpt_class": "unclassified",
        "is_primary": True,
        "failed_cut": None,
    }
    columns = {name: [values.get(name, usual[name]) for values in galaxies.values()] for name in usual}
    mass = alike(len(galaxies))
    mass[-1] /= 100
    known_fits.add(mass, **columns)
    update_settings(known_fits.database, type_log_mass_range=(9.4, 11.5))
    report = summarize(known_fits.database)
    # No stack has a spectrum, so that method falls back on the same fits, with the same counts.
    assert (report.n_stacks, report.n_stacks_fitted) == (3 + 7, 0)
    assert (report.n_sample, report.n_unfitted) == (7, 0)
    types = known_fits.query(
        "SELECT DISTINCT morphology, n_galaxies FROM type_sfh WHERE method <> 'population' ORDER BY 1"
    )
    assert types.to_numpy().tolist() == [["early", 2], ["late", 1]]
    assert [known_fits.cosmic(*masses).n_galaxies[0] for masses in ((7, 9), (9, 11), (7, 13))] == [1, 6, 7]
    everything = known_fits.query("SELECT * FROM selection_sfh(ARRAY(SELECT spectrum_id FROM galaxies))")
    assert everything.n_galaxies[0] == 7


def test_unfitted_galaxies_are_allowed_for_by_their_like(known_fits):
    # The faint half holds a tenth of the mass each, and most of them fail.
    magnitude = np.linspace(15, 17.7, 800)
    faint = magnitude > np.median(magnitude)
    fitted = ~faint | (np.arange(800) % 4 == 0)
    mass = alike(800) * np.where(faint, 0.1, 1)[:, None]
    report = known_fits.add(mass, z=0.0051, petro_mag_r=magnitude, fitted=fitted)
    assert (report.n_sample, report.n_fitted, report.n_unfitted) == (800, 500, 300)
    # One factor for all would give 49% too much.
    assert known_fits.cosmic().formed.sum() == pytest.approx(mass.sum() / 1e6, rel=0.01)
    weights = known_fits.query("SELECT * FROM galaxy_weights")
    assert weights.weight.sum() == pytest.approx(800 / 1e6)
    assert weights.relative_weight.sum() == pytest.approx(1)


def test_failed_fits_are_left_out_counted_and_allowed_for(known_fits):
    mass, flags = alike(40), np.full(40, int(QualityFlag.SIGMA_FITTED))
    mass[:4] *= 50
    flags[:4] |= FAILURES & -FAILURES  # any one of them
    report = known_fits.add(mass, z=0.0051, flags=flags)
    assert (report.n_fitted, report.n_unfitted, report.n_flagged) == (36, 4, 4)
    assert known_fits.cosmic().formed.sum() == pytest.approx(40 * 1e11 / 1e6, rel=0.01)
    for weighting in ("vmax", "equal"):
        left_out = known_fits.query(
            f"SELECT * FROM selection_left_out('{{4, 5}}', weighting => '{weighting}')"
        )
        assert left_out.to_numpy().tolist() == [[4, "flagged as failed"]]


def test_a_galaxy_that_holds_over_a_fifth_of_a_sum_is_named(known_fits):
    report = known_fits.add(alike(21), vmax=np.where(np.arange(1, 22) == 7, 1e6 / 20, 1e6))
    named = "Spectrum 7 holds 50% of the mass formed."
    assert f"In log M 7-13: {named}" in report.note and f"In the early types: {named}" in report.note
    assert {*known_fits.cosmic().note, *known_fits.early_types().note} == {named}
    assert known_fits.cosmic(11, 13).note.isna().all()
    assert "Spectrum 7 holds 50%" in known_fits.query("SELECT note FROM stellar_mass_function").note[0]
    query = "SELECT note FROM selection_sfh(ARRAY(SELECT generate_series(1, 10)), weighting => :way)"
    assert "Spectrum 7 holds 69%" in known_fits.query(query, way="vmax").note[0]
    assert known_fits.query(query, way="equal").note.isna().all()


def test_the_mean_age_and_the_half_mass_time_of_a_steady_rate(known_fits):
    z = np.full(200, 0.1)
    known_fits.add(5e9 * bin_lengths_gyr(z), z=z)
    for rows, span_gyr in (
        (known_fits.early_types(), COSMOLOGY.age_gyr(0.1)),
        (known_fits.cosmic(), EPOCHS[0]),
    ):
        assert len(rows.filter(regex="^log_age|^t50").drop_duplicates()) == 1
        # The mean age takes the rate to have risen from nothing within the oldest bin.
        assert 10 ** (rows.log_age_p50[0] - 9) == pytest.approx(span_gyr / 2, rel=0.03)
        assert rows.t50_gyr_p50[0] == pytest.approx(span_gyr / 2, rel=1e-3)
        assert 0.03 < width(rows, "log_age")[0] / 2 < 0.1


@pytest.mark.parametrize("timescale_gyr", [1.5, 4, 50])
def test_the_mean_age_allows_for_the_slope_within_a_bin(known_fits, timescale_gyr):
    ages_gyr = np.linspace(0, EPOCHS[0], 5000)
    rate = (EPOCHS[0] - ages_gyr) * np.exp(ages_gyr / timescale_gyr)
    mass = np.histogram(ages_gyr, EPOCHS[::-1], weights=rate)[0][::-1]
    query = "SELECT (sfhcat.mean_age_percentiles(:edges, :mass, array_fill(0, '{36}')))[3]"
    found = known_fits.query(query, edges=EPOCHS.tolist(), mass=mass.tolist()).iloc[0, 0]
    assert found == pytest.approx(np.average(ages_gyr, weights=rate), rel=0.045)


def test_the_intervals_of_the_ages_match_drawing_histories(known_fits):
    draws = HISTORY * np.random.default_rng(0).lognormal(0, 0.2, (20_000, 6))
    formed = np.pad(draws.cumsum(axis=1), ((0, 0), (1, 0))) / draws.sum(axis=1, keepdims=True)
    mean_age = np.diff(formed) @ (EPOCHS[1:] + EPOCHS[:-1]) / 2
    t50, levels = [np.interp(0.5, row, EPOCHS) for row in formed], [2.5, 16, 50, 84, 97.5]
    found = known_fits.query(
        "SELECT sfhcat.mean_age_percentiles(:edges, :mass, :cov) AS age, "
        "sfhcat.half_mass_percentiles(:edges, :formed) AS t50",
        edges=EPOCHS.tolist(),
        mass=draws.mean(axis=0).tolist(),
        cov=np.cov(draws.T).ravel().tolist(),
        formed=np.percentile(formed[:, 1:], levels, axis=0).T.ravel().tolist(),
    )
    assert np.divide(found.age[0], found.age[0][2]) == pytest.approx(
        np.percentile(mean_age, levels) / np.median(mean_age), rel=0.01
    )
    assert found.t50[0] == pytest.approx(np.percentile(t50, levels), rel=0.03)


def test_without_an_area_fractions_work_and_the_reason_is_given(known_fits):
    report = known_fits.add(alike(5), vmax=None, z=0.0051)
    rows = known_fits.cosmic()
    assert rows.filter(regex="sfrd|cum_density").isna().all(axis=None)
    assert rows.cum_frac_p50[0] == pytest.approx(0.5, abs=0.02)
    assert known_fits.early_types().frac_p50[0] == pytest.approx(0.5)
    function = known_fits.query("SELECT * FROM stellar_mass_function")
    assert function.n_galaxies.tolist() == [5] and function.phi_p50.isna().all()
    assert "--area" in report.note
    assert {*rows.note, *function.note} == {report.note.partition(" The method")[0]}


def test_an_empty_sample_keeps_its_rows_and_says_why(known_fits):
    report = known_fits.add(alike(2), failed_cut="too bright")
    assert "--mag-range" in report.note
    rows = known_fits.query("SELECT n_galaxies, frac_p50 FROM type_sfh")
    assert len(rows) == 3 * 2 * 6 and not rows.n_galaxies.any() and rows.frac_p50.isna().all()


def test_mass_function(known_fits):
    mass = alike(130) * np.repeat([1, 0.1], [100, 30])[:, None]
    known_fits.add(mass, vmax=np.repeat([1e6, 1e4], [100, 30]))
    rows = known_fits.query("SELECT * FROM stellar_mass_function ORDER BY log_mass_lo")
    assert rows[["log_mass_lo", "log_mass_hi", "n_galaxies"]].to_numpy().tolist() == [
        [9.5, 9.75, 30],
        [10.5, 10.75, 100],
    ]
    assert rows.phi_mean.tolist() == pytest.approx([30 / 1e4 / 0.25, 100 / 1e6 / 0.25])
    assert width(rows, "phi") / rows.phi_p50.to_numpy() / 2 == pytest.approx([30**-0.5, 0.1], rel=0.02)


def test_a_selection_gives_what_the_views_give(known_fits):
    mass, cov, z, vmax = varied(60)
    known_fits.add(mass, cov=cov, z=z, vmax=vmax)
    twice = "ARRAY(SELECT spectrum_id FROM galaxies, generate_series(1, 2))"
    for function, view in (
        ("selection_sfh", known_fits.early_types()),
        ("selection_cosmic_sfh", known_fits.cosmic()),
        (
            "selection_mass_function",
            known_fits.query("SELECT * FROM stellar_mass_function ORDER BY log_mass_lo"),
        ),
    ):
        rows = known_fits.query(f"SELECT * FROM {function}({twice})")
        numbers = [name for name in rows if name.endswith((*LEVELS, "n_galaxies"))]
        np.testing.assert_allclose(rows[numbers].astype(float), view[numbers].astype(float), rtol=1e-9)
    assert known_fits.query("SELECT * FROM selection_sfh('{}')").n_galaxies.tolist() == [0] * 6


def test_a_selection_names_what_is_missing(known_fits):
    with known_fits.database.engine.connect() as connection:
        for run, message in (("default", "sfhcat summarize"), ("other", "no run named 'other'")):
            with pytest.raises(DBAPIError, match=message):
                connection.exec_driver_sql("SELECT * FROM selection_sfh('{1}', %s)", (run,))
            connection.rollback()


def test_epochs_and_cuts_are_settings(known_fits):
    known_fits.add(alike(3), z=0.0051)
    usual = known_fits.cosmic()
    assert usual.lookback_hi_gyr.tolist() == pytest.approx(EPOCHS[:-1])
    assert usual.z_lo.tolist() == pytest.approx(COSMOLOGY.redshift_at_lookback(EPOCHS[1:]), abs=1e-9)
    assert np.isnan(usual.z_hi[0])

    update_settings(
        known_fits.database,
        epoch_edges_gyr=(1, 6),
        cosmic_log_mass_ranges=((10, 12),),
        type_log_mass_range=(11, 12),
    )
    assert known_fits.cosmic().is_stale.all() and "settings" in known_fits.cosmic().note[0]
    summarize(known_fits.database)
    rows = known_fits.cosmic(10, 12)
    assert rows.lookback_lo_gyr.tolist() == [6, 1, 0] and not rows.is_stale.any()
    assert rows.formed.sum() == pytest.approx(usual.formed.sum(), rel=1e-3)
    assert known_fits.cosmic().empty and not known_fits.early_types().n_galaxies.any()
