"""Claims, look-ups, summary views, an export and a report, as a catalog grows to a million galaxies.

    python -m benchmarks.large_catalog $SFHCAT_REAL_DATA --galaxies 10000 1000000

The CALIFA galaxies and their fits are copied under new ids, but not their pixels (6 GB for a million).
So `summarize` sums over all of them, and stacks only the originals; and the report has no sheets.
"""

import argparse
import random
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from sqlalchemy import text

from benchmarks.harness import hardware, ingest_califa, timed
from benchmarks.replicas import replicate
from catalog.db import claims, leases
from catalog.db.connection import Database, open_database
from catalog.jobs.runs import get_run
from catalog.jobs.work.worker import BATCH_SIZE

_ADDED = 1000
_CLAIMS = 30
_LOOK_UPS = 50
_PER_GALAXY_VIEWS = ("galaxies", "galaxy_fits", "galaxy_sfh", "galaxy_metallicity_pdf", "galaxy_posterior")
_SUMMARY_VIEWS = ("type_sfh", "cosmic_sfh", "stellar_mass_function")
_TABLE_BYTES = """
    SELECT relname, pg_total_relation_size(oid) / reltuples FROM pg_class
    WHERE relnamespace = 'sfhcat'::regnamespace
        AND relname IN ('spectrum', 'spectrum_pixels', 'galaxy', 'task', 'fit', 'fit_posterior')
"""


def milliseconds(action: Callable[..., object], *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    action(*arguments, **options)
    return 1e3 * (time.perf_counter() - started)


def claim_ms(database: Database) -> float:
    """With the newest tasks pending behind all the finished ones, and no cursor to start from."""
    newest = f"id > (SELECT max(id) FROM sfhcat.task) - {_CLAIMS * BATCH_SIZE}"
    run_id, connection = get_run(database).id, leases.queue_connection(database.engine)
    worker = leases.register(connection, run_id, host="benchmark", pid=0, code_version="", lease_s=600)
    connection.execute(text(f"UPDATE sfhcat.task SET status = 'pending' WHERE status = 'done' AND {newest}"))
    options = {"run_id": run_id, "size": BATCH_SIZE}
    times = [milliseconds(claims.claim, connection, worker, **options) for _ in range(_CLAIMS)]
    leases.retire(connection, worker)
    connection.execute(text(f"UPDATE sfhcat.task SET status = 'done' WHERE status = 'pending' AND {newest}"))
    connection.invalidate()
    return median(times)


def query_ms(database: Database, queries: list[str]) -> float:
    def fetch(query: str) -> None:
        if not connection.exec_driver_sql(query).all():
            raise SystemExit(f"no rows from {query}")

    with database.engine.connect() as connection:
        return median(milliseconds(fetch, query) for query in queries)


def print_look_ups(database: Database) -> None:
    with database.engine.connect() as connection:
        keys = connection.execute(text("SELECT spectrum_id, plate, mjd, fiber FROM galaxy_posterior")).all()
    chosen = random.Random(0).sample(keys, _LOOK_UPS)
    for view in _PER_GALAXY_VIEWS:
        by_id = [f"SELECT * FROM {view} WHERE spectrum_id = {key[0]}" for key in chosen]
        by_plate = [f"SELECT * FROM {view} WHERE (plate, mjd, fiber) = {tuple(key[1:])}" for key in chosen]
        times = f"{query_ms(database, by_id):.1f} ms by id, {query_ms(database, by_plate):.1f} ms by plate"
        print(f"  one galaxy in {view}: {times}")


def print_timing(folder: Path, *command: object) -> str:
    """Returns what the command said."""
    timing = timed(*command, "--db", folder)
    cost = f"{timing.seconds:.1f} s, {timing.cpu_s:.1f} s of CPU, {timing.peak_mb:.0f} MB"
    print(f"  sfhcat {command[0]}: {cost}", flush=True)
    return timing.output


def measure(folder: Path, n_galaxies: int, out: Path) -> None:
    print(f"{n_galaxies:,} galaxies")
    with open_database(folder) as database:
        replicate(database, n_galaxies, pixels=False, results=True)
        with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("VACUUM ANALYZE"))
            sizes = ", ".join(f"{name} {size:.0f}" for name, size in connection.execute(text(_TABLE_BYTES)))
        print(f"  bytes a row, with indexes: {sizes}")
    shutil.rmtree(out, ignore_errors=True)
    report = ["report", out / "report", "--sheets", 0]
    for command in (["status"], ["summarize"], ["export", out / "export"], report):
        print_timing(folder, *command)
    exported_bytes = sum(path.stat().st_size for path in (out / "export").iterdir())
    print(f"  export: {exported_bytes / n_galaxies:.0f} bytes a galaxy")
    with open_database(folder) as database:
        replicate(database, n_galaxies + _ADDED, pixels=False, results=True)
    print(f"  with {_ADDED:,} more:")
    print_timing(folder, "summarize")
    print("  " + print_timing(folder, "export", out / "export").splitlines()[-1])
    with open_database(folder) as database:
        print(f"  a claim of {BATCH_SIZE}: {claim_ms(database):.1f} ms")
        print_look_ups(database)
        for view in _SUMMARY_VIEWS:
            print(f"  all of {view}: {query_ms(database, [f'SELECT * FROM {view}']):.0f} ms", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("real_data", type=Path)
    parser.add_argument("--galaxies", type=int, nargs="+", default=[10_000, 1_000_000])
    arguments = parser.parse_args()
    print(hardware(), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "db"
        ingest_califa(arguments.real_data, folder)
        timed("work", "--db", folder)
        for n_galaxies in sorted(arguments.galaxies):
            measure(folder, n_galaxies, Path(scratch) / "out")


if __name__ == "__main__":
    main()
