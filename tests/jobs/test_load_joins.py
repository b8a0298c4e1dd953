"""Spectra and table rows find one another, whatever comes first."""

from itertools import permutations

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from catalog.errors import UsageError
from ingest.specobjid import encode_specobjid
from tests.fixtures.input_files import spec_bytes

ARCSEC = 1 / 3600
EVERYTHING = "SELECT to_jsonb(g) - 'spectrum_id' FROM galaxies g ORDER BY plate, mjd, fiber"


def test_the_order_of_arrival_does_not_matter(inbox):
    inbox.spectrum(1, name="new/a.fits", run2d="v5_13_2", z=0.06, sn_median_all=5.0)
    inbox.spectrum(1, name="old/a.fits")
    inbox.spectrum(1, name="old/repeat.fits", mjd=52001, sn_median_all=9.0)
    inbox.table("old/first.csv", "petroMag_r,petroR50_r,extinction_r", "1,17.0,2.0,0.1")
    inbox.write("ids.csv", f"specObjID,petroMag_r,bptclass\n{encode_specobjid(300, 52000, 1, '26')},16.5,4\n")
    inbox.write("places.csv", "ra,dec,petroR90_r,petroMag_r\n10.1,5.0001,6.0,15.0\n")
    outcomes = []
    for order in list(permutations(["new", "old", "ids.csv", "places.csv"]))[::3]:
        inbox.empty()
        for name in order:
            inbox.ingest(inbox.folder / name, match_by_position=True, area_deg2=10, dust_map="none")
        outcomes.append(inbox.rows(EVERYTHING))
    assert all(outcome == outcomes[0] for outcome in outcomes)
    values = "run2d, z, petro_mag_r, extinction_r, concentration, morphology, is_agn, is_primary"
    assert inbox.rows(f"SELECT {values} FROM galaxies ORDER BY mjd") == [
        ("v5_13_2", 0.06, 16.5, 0.1, 3.0, "early", True, False),
        ("26", 0.05, 15.0, None, None, None, None, True),
    ]


def test_a_later_copy_of_a_file_wins_in_any_order(inbox):
    paths = [
        inbox.spectrum(1, name=f"{name}.fits", z=z) for name, z in zip("abc", (0.05, 0.06, 0.05), strict=True)
    ]
    for at in (2, 0, 1):
        inbox.ingest(paths[at])
    assert inbox.column("z") == [0.05]


def test_the_report_counts_rows_matched_to_spectra_of_the_same_job(inbox):
    inbox.table("t.csv", "petroMag_r,colour", "1,17,red", "2,17,blue", "3,17,red")
    inbox.spectrum(1)
    inbox.spectrum(9)
    [table] = inbox.ingest().tables
    assert (table.n_rows, table.n_matched_rows, table.n_matched_spectra) == (3, 1, 1)
    assert (table.columns["petro_mag_r"], table.ignored_columns) == ("petroMag_r", ["colour"])
    assert inbox.pending_fibers() == [1, 9]


def test_conflicting_duplicates_are_rejected_and_identical_ones_are_not(inbox):
    inbox.spectrum(1)
    inbox.spectrum(2)
    inbox.table(
        "t.csv", "petroMag_r,extinction_r", "1,17,0.1", "2,16,0.2", "1,17,0.1", "2,15,0.2", "1,17,null"
    )
    report = inbox.ingest()
    assert inbox.rows("SELECT petro_mag_r, extinction_r FROM galaxies ORDER BY fiber") == [
        (17, 0.1),
        (None, 0.2),
    ]
    assert [reject.row_number for reject in report.rejects] == [3, 5]
    assert "conflict in petro_mag_r," in report.rejects[0].reason


def test_a_row_for_the_spectrums_own_reduction_is_preferred(inbox):
    inbox.spectrum(1, run2d="103", vdisp=0.0)
    inbox.table("t.csv", "run2d,velDisp", "1,26,100", "1,103,120")
    assert inbox.ingest().n_new_rejects == 0
    assert inbox.column("sigma_v") == [120]


def test_the_newer_table_wins_and_the_user_is_told(inbox):
    inbox.spectrum(1)
    older = inbox.table("b.csv", "petroMag_r,petroR50_r,petroR90_r", "1,17,2,6")
    inbox.table("a.csv", "petroMag_r,petroR50_r", "1,16,3")
    notes = inbox.ingest().notes
    assert any("b.csv: petro_mag_r differs for 1 spectrum" in note and "a.csv" in note for note in notes)
    inbox.touch(older)
    inbox.ingest(area_deg2=1)
    assert inbox.rows("SELECT petro_mag_r, concentration FROM galaxies") == [(16, 2)]


def test_a_disagreement_is_counted_once_however_many_tables_follow(inbox):
    inbox.spectrum(1)
    inbox.ingest()
    for name, magnitude in ("a.csv", 15), ("b.csv", 16), ("c.csv", 17):
        inbox.table(name, "petroMag_r", f"1,{magnitude}")
    inbox.table("d.csv", "petroR50_r", "1,3")
    notes = [note for note in inbox.ingest().notes if "differs" in note]
    assert notes
    assert all("differs for 1 spectrum" in note for note in notes)


def test_a_tables_redshift_replaces_the_files_only_when_asked(inbox):
    inbox.spectrum(1)
    inbox.spectrum(2, zwarning=4)
    inbox.spectrum(3, zwarning=4)
    inbox.table("t.csv", "redshift", "1,0.07", "2,0.08", "3,0.05")
    assert "--column z=" in " ".join(inbox.ingest().notes)
    assert (inbox.column("z"), inbox.pending_fibers()) == ([0.05] * 3, [1])
    inbox.ingest(columns={"z": "redshift"})
    assert (inbox.column("z"), inbox.pending_fibers()) == ([0.07, 0.08, 0.05], [1, 2])


def test_a_misspelt_column_is_an_error_until_it_is_put_right(inbox):
    inbox.spectrum(1)
    inbox.table("t.csv", "petroMag_r,mine", "1,17,16")
    for _ in range(2):
        with pytest.raises(UsageError, match="none of the files has a column 'myne'"):
            inbox.ingest(columns={"petro_mag_r": "myne"})
    inbox.ingest(columns={"petro_mag_r": "mine"})
    assert inbox.column("petro_mag_r") == [16]


def test_a_column_that_only_a_rejected_file_has_leads_to_that_file(inbox):
    inbox.table("t.csv", "petroMag_r", "1,17")
    inbox.write("places.csv", "ra,dec,mine\n1,1,16\n")
    with pytest.raises(UsageError, match=r"places\.csv.*--match-by-position"):
        inbox.ingest(columns={"petro_mag_r": "mine"})


def test_positions_join_only_when_asked_and_to_the_nearest_row(inbox):
    inbox.spectrum(1, plug_ra=359.9999, plug_dec=0.0)
    inbox.spectrum(2, plug_ra=10.0, plug_dec=80.0)
    inbox.spectrum(3, plug_ra=20.0, plug_dec=0.0)
    rows = [
        (0.0001, 0, 15),
        (359.9999, 1.5 * ARCSEC, 14),
        (10 + 10 * ARCSEC, 80, 16),
        (20 + 3 * ARCSEC, 0, 17),
    ]
    inbox.write("t.csv", "ra,dec,petroMag_r\n" + "".join(f"{ra},{dec},{mag}\n" for ra, dec, mag in rows))
    assert "--match-by-position" in inbox.ingest().rejects[0].reason
    report = inbox.ingest(match_by_position=True)
    assert (inbox.column("petro_mag_r"), report.tables[0].n_matched_rows, report.n_rejects) == (
        [15, 16, None],
        2,
        0,
    )
    inbox.ingest(match_radius_arcsec=4)
    assert inbox.column("petro_mag_r") == [15, 16, 17]


def test_a_short_table_of_positions_finds_every_spectrum_around_its_rows(inbox):
    for fiber, ra in enumerate([360 - ARCSEC, 1.99 * ARCSEC, 2.01 * ARCSEC, 30], 1):
        inbox.spectrum(fiber, plug_ra=ra, plug_dec=1.0)
    inbox.ingest()
    inbox.write("t.csv", "ra,dec,petroMag_r\n0,1,15\n")
    [table] = inbox.ingest(match_by_position=True).tables
    assert inbox.column("petro_mag_r") == [15, 15, None, None]
    assert (table.n_matched_rows, table.n_matched_spectra) == (1, 2)


def test_plain_spectra_take_a_redshift_from_an_option_or_a_table(inbox):
    inbox.ingest(inbox.plain_spectrum("one.csv"), redshift=0.03)
    inbox.plain_spectrum("two.csv")
    inbox.ingest()
    assert inbox.column("status", "galaxy_fits") == ["pending", "skipped"]
    inbox.plain_spectrum("one.csv", flux=11)
    inbox.write("t.csv", "file,redshift\ntwo.csv,0.04\n")
    inbox.ingest()
    assert (inbox.column("z"), inbox.column("plate")) == ([0.03, 0.04], [None, None])
    assert inbox.column("status", "galaxy_fits") == ["pending", "pending"]


def test_a_moved_plain_spectrum_is_not_doubled_and_a_namesake_is_not_lost(inbox):
    first = inbox.plain_spectrum("a/spectrum.csv")
    inbox.plain_spectrum("b/spectrum.csv", flux=20)
    inbox.ingest(redshift=0.03)
    first.parent.rename(inbox.folder / "0")
    inbox.ingest(redshift=0.03)
    inbox.plain_spectrum("0/spectrum.csv", flux=30)
    inbox.ingest(redshift=0.03)
    assert inbox.column("source") == [str(inbox.folder / name / "spectrum.csv") for name in "0b"]


def test_the_user_is_told_when_a_row_names_several_plain_spectra(inbox):
    inbox.plain_spectrum("a/one.csv")
    inbox.write("t.csv", "file,redshift\na/one.csv,0.04\n")
    assert not any("named" in note for note in inbox.ingest().notes)
    inbox.plain_spectrum("b/one.csv", flux=20)
    assert any("2 spectra are named 'one'" in note for note in inbox.ingest().notes)


def test_what_cannot_be_fitted_is_skipped_with_its_reason(inbox):
    for fiber, cells in enumerate(
        [{"class": "STAR"}, {"class": "QSO"}, {"zwarning": 4}, {"z": 0.2}, {"zwarning": 16}], 1
    ):
        inbox.spectrum(fiber, **cells)
    inbox.ingest()
    assert inbox.column("reason", "galaxy_fits") == [
        "a star (class STAR)",
        "a quasar (class QSO)",
        "bad redshift (ZWARNING 4)",
        "redshift outside 0.005 < z < 0.2",
        None,
    ]


def test_the_primary_is_usable_then_has_photometry_then_has_the_highest_snr(inbox):
    place = {"plug_ra": 50.0, "plug_dec": 5.0}
    inbox.spectrum(1, sn_median_all=40.0, zwarning=4, **place)
    inbox.spectrum(2, sn_median_all=30.0, ivar=0.0, **place)
    inbox.spectrum(3, sn_median_all=20.0, **place)
    inbox.spectrum(4, sn_median_all=10.0, **place)
    inbox.ingest()
    assert inbox.column("is_primary") == [False, False, True, False]
    inbox.table("t.csv", "petroMag_r", "4,17")
    inbox.ingest()
    assert inbox.column("is_primary") == inbox.column("in_sample") == [False, False, False, True]


def test_primaries_equal_a_search_of_all_pairs_as_spectra_come_and_change(inbox):
    random = np.random.default_rng(5)
    state = {}
    for _ in range(8):
        for fiber in random.choice(np.arange(1, 25), 6, replace=False).tolist():
            ra, dec = random.uniform(-8, 8) * ARCSEC % 360, 60 + random.uniform(-4, 4) * ARCSEC
            place = state[fiber][:2] if fiber in state and random.random() < 0.5 else (ra, dec)
            state[fiber] = (*place, random.uniform(5, 50))
            inbox.spectrum(fiber, plug_ra=place[0], plug_dec=place[1], sn_median_all=state[fiber][2])
        inbox.ingest()
        ras, decs, snr = np.array([state[fiber] for fiber in sorted(state)]).T
        sky = SkyCoord(ras, decs, unit="deg")
        beaten = (sky[:, None].separation(sky[None]).arcsec <= 2) & (snr[None] > snr[:, None])
        assert inbox.column("is_primary") == (~beaten.any(axis=1)).tolist()
    assert 3 < sum(inbox.column("is_primary")) < len(state) - 3


def test_an_id_that_holds_no_plate_joins_with_all_its_digits(inbox):
    specobjid = 123456789_0015000_59200_00_060103
    inbox.spectrum(1, specobjid=str(specobjid), run2d="v6_1_3")
    inbox.write("t.csv", f"specObjID,petroMag_r\n{specobjid + 1},15\n{specobjid},16\n")
    inbox.ingest()
    assert inbox.rows("SELECT specobjid, petro_mag_r FROM galaxies") == [(specobjid, 16)]


def test_a_backslash_is_part_of_a_name_or_ends_a_folder(inbox):
    for name in ("a\\one.csv", "one.csv", "two.csv"):
        inbox.plain_spectrum(name)
    inbox.write("t.csv", "file,redshift\na\\one.csv,0.01\none.csv,0.02\nspectra\\two.csv,0.03\n")
    inbox.ingest()
    assert inbox.rows("SELECT name, z FROM galaxies ORDER BY z") == [
        ("a\\one", 0.01),
        ("one", 0.02),
        ("two", 0.03),
    ]


def sdss_v(inbox, catalogid, *, has_specobjid, folder="."):
    ids = {"FIELD": 101077, "MJD": 59999, "CATALOGID": catalogid, "TARGET_INDEX": 42, "RUN2D": "v6_1_3"}
    ids |= {
        "PLATE": None,
        "FIBERID": None,
        "SPECOBJID": f"{catalogid}01010775999900060103" if has_specobjid else None,
    }
    return inbox.write(f"{folder}/spec-101077-59999-{catalogid}.fits", spec_bytes(**ids))


@pytest.mark.parametrize("has_specobjid", [True, False])
def test_sdss_v_objects_of_one_target_index_stay_apart_and_join_by_file(inbox, has_specobjid):
    paths = [sdss_v(inbox, catalogid, has_specobjid=has_specobjid) for catalogid in (70000001, 70000002)]
    inbox.ingest(paths[0])
    # As release 0.1.0 stored it.
    inbox.execute("UPDATE sfhcat.spectrum SET fiber = 42, name = NULL, name_is_id = false")
    inbox.execute("UPDATE sfhcat.source_file SET reader_version = 0")
    inbox.write("t.csv", f"file,petroMag_r\n{paths[0].name},15\n{paths[1].name},16\n")
    inbox.ingest()
    sdss_v(inbox, 70000002, has_specobjid=has_specobjid, folder="again")
    inbox.ingest()
    assert inbox.rows("SELECT spectrum_id, fiber, petro_mag_r FROM galaxies ORDER BY 1") == [
        (1, None, 15),
        (2, None, 16),
    ]


def test_objid_is_the_files_else_a_tables_and_never_rejects_a_row(inbox):
    own, other = 1237648720693755918, 587722984435351614
    inbox.spectrum(1, bestobjid=str(own))
    inbox.spectrum(2)
    inbox.table("t.csv", "objID,petroMag_r", f"1,{other},17", f"1,{other + 1},17", f"2,{other},16")
    assert (inbox.ingest().n_rejects, inbox.column("objid")) == (0, [own, other])


@pytest.mark.parametrize("name", ["table_ipac.tbl", "table_mrt.txt", "plateID_long.csv", "imaging_mjd.csv"])
def test_awkward_real_tables_join(inbox, real_data, name):
    spectra = [
        real_data / f"califa/spectra/spec-{key}.fits"
        for key in ("0352-51789-0208", "0354-51792-0273", "0355-51788-0532")
    ]
    assert inbox.ingest(real_data / "awkward" / name, *spectra).n_rejects == 0
    assert inbox.column("petro_mag_r") == pytest.approx([14.263, 12.679, 13.857], abs=1e-3)
