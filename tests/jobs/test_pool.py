"""The pool, and that each step gives the same on it as in one process."""

import os
import time
from dataclasses import replace

import pytest

from catalog.db.connection import open_database
from catalog.db.loading import loading_connection
from catalog.db.pixel_store import PixelStore
from catalog.db.summary_rows import delete_rows
from catalog.jobs import pool, warm_up
from catalog.jobs.grant import grant
from catalog.jobs.load import ahead, ingest_paths, spectra
from catalog.jobs.load.walk import walk
from catalog.jobs.progress import no_progress
from catalog.jobs.runs import get_run
from catalog.jobs.summarize.population import store_population
from catalog.jobs.work.alongside import fitting_alongside
from catalog.publish.report import write_report
from tests.fixtures.coadds import coadd_bytes
from tests.fixtures.inbox import Inbox
from tests.fixtures.work import counts, query, wait_until


@pytest.fixture
def helpers_do_all(monkeypatch):
    """However small the job, and with no second try in this process."""
    worth = pool.Pool.map
    monkeypatch.setattr(pool.Pool, "map", lambda *given, **_: worth(*given, worth=1))
    monkeypatch.setattr(pool, "_shared", lambda _, items, submit, ahead: (submit(i).result() for i in items))


def test_results_keep_their_order_and_a_dead_helpers_items_are_done_here():
    pid = "__import__('time').sleep(0.01) or __import__('os').getpid()"
    dies_elsewhere = f"__import__('os').getpid() == {os.getpid()} or __import__('os')._exit(1)"
    pids = set()

    def items():
        deadline = time.monotonic() + 60
        while len(pids) < 2 and time.monotonic() < deadline:
            yield pid
        yield from [dies_elsewhere, pid] * 20
        yield from map(str, range(-50, 0))

    with pool.Pool(workers=2).map(eval, items(), worth=5) as results:
        found = [pids.add(result) or result for result in results]
    assert found[-50:] == list(range(-50, 0)) and found.count(True) == 20
    [helper] = {pid for pid in pids if pid > 1} - {os.getpid()}
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)


def test_a_tasks_error_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError), pool.Pool(workers=2).map(eval, ["1", "1/0"], worth=1) as results:
        list(results)


@pytest.fixture(params=["helpers", "dask"])
def spread(request, helpers_do_all, tmp_path):
    """The options that have others read and store: a helper, or three threads of Dask side by side."""
    if request.param == "helpers":
        yield {"workers": 2}
        return
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=3,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path,
    ) as cluster:
        yield {"dask": cluster.scheduler_address}


def test_several_processes_store_the_same_catalog_as_one(inbox, new_catalog, spread, role_name, monkeypatch):
    monkeypatch.setattr(ahead, "_BYTES_WORTH_A_HELPER", 1)
    monkeypatch.setattr(ahead, "_CHUNK_FILES", 3)
    claimed, give_pixels = [], spectra.give_pixels

    def watched(connection, pixels, **options):
        claimed.extend(not isinstance(each, bytes) for each in pixels.values())
        give_pixels(connection, pixels, **options)

    monkeypatch.setattr(spectra, "give_pixels", watched)
    state = """
        SELECT to_jsonb(g), to_jsonb(s), md5(blob), ticket, status,
            ARRAY(SELECT source_id FROM sfhcat.holding WHERE spectrum_id = s.id ORDER BY 1)
        FROM galaxies AS g FULL JOIN sfhcat.spectrum_pixels USING (spectrum_id)
            FULL JOIN sfhcat.task USING (spectrum_id) FULL JOIN sfhcat.spectrum AS s ON s.id = spectrum_id
        ORDER BY spectrum_id
    """
    with (
        new_catalog() as other,
        open_database(grant(other, role_name(), kind="ingester", timeout_s=60).url) as role,
    ):
        get_run(other)
        for run2d in ("26", "103"):  # the second reduction replaces the first one's pixels
            for fiber in range(1, 5):  # and the copy of fibre 1 is passed over
                inbox.spectrum(
                    max(fiber - 1, 1), name=f"{run2d}/spec-{fiber}.fits", flux=fiber + int(run2d), run2d=run2d
                )
            inbox.write(f"{run2d}/coadd-a.fits", coadd_bytes(3, ivar=int(run2d)))
            inbox.write(f"{run2d}/coadd-cut.fits", coadd_bytes(3, program="dark")[:-5000])
            inbox.ingest(workers=1)
            assert claimed == [False] * 6
            Inbox(inbox.folder, role).ingest(**spread)
            assert claimed[6:] == [True] * 6
            assert query(other, state) == inbox.rows(state)
            claimed.clear()


@pytest.mark.parametrize("is_reached", [True, False])
def test_a_large_coadd_is_streamed_by_a_helper_or_else_by_the_loader(inbox, monkeypatch, is_reached):
    monkeypatch.setattr(ahead, "_LARGEST_IN_MEMORY_BYTES", 0)
    inbox.write("coadd-a.fits", coadd_bytes(3))
    jobs = [ahead._Job(found, None) for found in walk([inbox.folder], exclude=(), ignore=None)]
    with loading_connection(inbox.database, on_wait=pytest.fail) as loading:
        store = PixelStore.beside(inbox.database, loading)
        [reading], warnings = ahead._read_chunk(
            jobs, {}, store if is_reached else replace(store, loader_pid=0)
        )
    assert (
        (len(reading.spectra), warnings) == (3, set())
        if is_reached
        else (reading, len(warnings)) == (None, 1)
    )
    stored = "SELECT count(*), count(spectrum_id) FROM sfhcat.spectrum_pixels"
    assert inbox.rows(stored) == [(3 * is_reached, 0)]  # as a killed job would leave them
    inbox.ingest()
    assert inbox.rows(stored) == [(3, 3)]


def test_pictures_do_not_depend_on_who_draws_them(varied, tmp_path, helpers_do_all, monkeypatch):
    monkeypatch.setattr("catalog.publish.report.kinds_of", lambda _: ["mass-function"])
    pictures = []
    for workers in (1, 2):
        write_report(varied, tmp_path, sheets=1, workers=workers)
        pictures.append({path.name: path.read_bytes() for path in tmp_path.rglob("*.png")})
    assert len(pictures[0]) == 3 and pictures[0] == pictures[1]


def test_fitting_goes_on_while_the_queue_is_filled(database, few_files):
    stages = set()
    with fitting_alongside(database, workers=1) as fitting:
        first, *rest = sorted(few_files.table.parent.rglob("spec-*"))
        ingest_paths(database, [few_files.table, first], demo=True)
        wait_until(lambda: counts(database) == {"done": 1})
        ingest_paths(database, rest, demo=True)
        report = fitting.finish(lambda stage, *_: stages.add(stage))
    assert report.n_done == report.totals["done"] == 8 and "Fitting galaxies" in stages


def test_the_learned_prior_is_applied_alike_on_helpers(fitted_catalog, helpers_do_all):
    stored = "SELECT * FROM sfhcat.population_member ORDER BY spectrum_id"
    with fitted_catalog() as database:
        alone = query(database, stored)
        with database.engine.begin() as connection:
            delete_rows(connection, get_run(database).id)
            store_population(connection, get_run(database), [], no_progress, pool.Pool(workers=2))
        assert query(database, stored) == alone and alone


def test_the_kernels_that_are_compiled_ahead_exist():
    """If not, run `python -m benchmarks.kernel_types`."""
    lines = warm_up.KERNEL_TYPES.read_text().splitlines()
    assert len(lines) > 20
    for kernel, signature in map(warm_up.parse_line, lines):
        assert len(signature) == kernel.py_func.__code__.co_argcount
