"""An export into the folder of an earlier one, against a fresh export."""

import hashlib
import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sqlalchemy import text

from catalog.db.extras import catalog_views
from catalog.db.queue import requeue
from catalog.publish.export import export, parts, splice
from catalog.publish.export.earlier import EarlierExport, compare_parts
from catalog.publish.export.reading import Source
from tests.fixtures.varied import execute

FIRST_IDS = range(0, 64, 10)
EVERY_PART = {(run, first) for run in ("default", "coarse") for first in FIRST_IDS}
TASK = "(SELECT id FROM sfhcat.task WHERE spectrum_id = 22 AND run_id = 1)"


@pytest.fixture(scope="module", autouse=True)
def small_parts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "IDS_IN_A_PART", FIRST_IDS.step)
        yield


@pytest.fixture(scope="module")
def first(varied, small_parts, tmp_path_factory):
    return export(varied, tmp_path_factory.mktemp("first"), fits=False).folder


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first, tmp_path / "again")


def checksums(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.glob("*.parquet")}


def inputs_of(connection):
    source = Source(
        schema="public", views=catalog_views(connection), runs=["default", "coarse"], age_edges_gyr=()
    )
    inputs = parts.find_inputs(connection, source)
    return inputs.recipes, parts.read_digests(connection, source, inputs)


def test_after_many_changes_the_files_are_those_of_a_fresh_export(varied_catalog, folder, tmp_path):
    with varied_catalog() as database:
        with database.engine.begin() as connection:
            requeue(connection, [21])
        execute(
            database,
            """
            DELETE FROM sfhcat.spectrum WHERE id BETWEEN 10 AND 19 OR id = 30;
            UPDATE sfhcat.task SET reason = 'short' WHERE status = 'failed';
            UPDATE sfhcat.fit SET d4000 = 9 WHERE spectrum_id = 45 AND run_id = 2;
            UPDATE sfhcat.galaxy SET vmax = 2 * vmax, is_agn = true;
            UPDATE sfhcat.summary_member SET weight = 2 * weight;
            UPDATE sfhcat.population_member SET log_age = log_z
            """,
        )
        options = {"where": "spectrum_id <> 50", "wide_run": "coarse", "fits": False}
        again, fresh = (export(database, into, **options) for into in (folder, tmp_path / "fresh"))
    assert checksums(folder) == checksums(fresh.folder)
    assert again.rows == fresh.rows
    assert fresh.kept_bytes == 0 < 0.02 * again.n_bytes < again.kept_bytes


def test_a_damaged_file_is_written_anew_even_if_the_manifest_agrees_with_it(varied, first, folder):
    edited, cut = folder / "galaxy_fits.parquet", folder / "galaxy_sfh.parquet"
    for path, place in ((edited, 200), (cut, 20_000)):
        content = path.read_bytes()
        path.write_bytes(content[:place] + b"damage" * (path == edited) + content[place + 6 :])
    (folder / "galaxy_posterior.parquet").unlink()
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["files"][edited.name]["sha256"] = hashlib.sha256(edited.read_bytes()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert export(varied, folder, fits=False).kept_bytes > 0
    assert checksums(folder) == checksums(first)


def test_nothing_is_kept_of_another_version_or_by_an_edited_manifest(varied, folder, monkeypatch):
    def is_believed():
        with varied.engine.connect() as connection:
            recipe = inputs_of(connection)[0]["galaxy_fits"]
        with EarlierExport(folder).open("galaxy_fits.parquet", recipe) as file:
            return file is not None

    assert is_believed()
    with monkeypatch.context() as patch:
        patch.setattr(parts, "version", lambda _: "99")
        assert not is_believed()
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["parts"]["digests"]["default"]["10"] = "0"
    for content in (manifest, manifest | {"parts": [1]}, {}):
        (folder / "manifest.json").write_text(json.dumps(content))
        assert not is_believed()


def test_a_change_shows_in_just_the_parts_that_it_touches(varied_catalog):
    own = {("default", 20)}
    changes = {
        f"UPDATE sfhcat.fit SET d4000 = d4000 * (1 + 2e-7) WHERE task_id = {TASK}": own,
        f"UPDATE sfhcat.fit SET log_mass_p50 = log_mass_p16 WHERE task_id = {TASK}": own,
        f"UPDATE sfhcat.fit_posterior SET band_fiber_mag[4] = NULL WHERE task_id = {TASK}": own,
        f"UPDATE sfhcat.task SET status = 'failed', reason = '' WHERE id = {TASK}": own,
        f"DELETE FROM sfhcat.fit_posterior WHERE task_id = {TASK}": own,
        f"DELETE FROM sfhcat.task WHERE id = {TASK}": own,
        "UPDATE sfhcat.spectrum SET mjd = 51999 WHERE id = 22": own | {("coarse", 20)},
        "UPDATE sfhcat.run SET age_edges_gyr[2] = 6 WHERE name = 'coarse'": {
            ("coarse", n) for n in FIRST_IDS
        },
        "UPDATE sfhcat.model_library SET name = name || '2'": EVERY_PART,
        "UPDATE sfhcat.galaxy SET is_agn = true": set(),
    }
    with varied_catalog() as database, database.engine.connect() as connection:
        recipes, digests = inputs_of(connection)
        assert tuple(recipes) == parts.RESULT_VIEWS
        for change, expected in changes.items():
            connection.execute(text(change))
            new_recipes, new_digests = inputs_of(connection)
            changed = compare_parts(digests, new_digests)[1] if new_recipes == recipes else EVERY_PART
            assert changed == expected, change
            connection.rollback()

        # A view that comes to read another table is no longer kept.
        old = connection.scalar(text("SELECT pg_get_viewdef('galaxy_posterior')")).rstrip(";")
        new = f"{old} AND f.spectrum_id IN (SELECT spectrum_id FROM sfhcat.galaxy WHERE is_agn)"
        connection.exec_driver_sql(f"CREATE OR REPLACE VIEW public.galaxy_posterior AS {new}")
        assert set(recipes) - set(inputs_of(connection)[0]) == {"galaxy_posterior"}


@pytest.mark.parametrize("order", [[], [3], [*range(19, -1, -1)]])
def test_spliced_row_groups_are_as_pyarrow_writes_them(tmp_path, order):
    def write(name, numbers):
        schema = pa.schema({"id": pa.int64(), "word": pa.string(), "values": pa.list_(pa.float32())})
        with pq.ParquetWriter(tmp_path / name, schema, write_page_index=False) as writer:
            for n in numbers:
                writer.write_table(
                    pa.table([[-n, n], ["é" * 20 * n, None], [[0.5] * n, None]], schema=schema)
                )
        return tmp_path / name

    with write("all", range(20)).open("rb") as file:
        footer = splice.read_footer(file)
        splice.splice(tmp_path / "spliced", footer, [footer.groups[n] for n in order])
    assert pq.read_table(tmp_path / "spliced") == pq.read_table(write("plain", order))
