"""How many spectra a second one server can take, however many cores or machines read the files.

    python -m benchmarks.ingest_serial SPEC_FILES COADD

A helper reads every file and stores its pixels. What is left cannot be spread: the loader and its server
process take turns, so the sum of their CPU times bounds the rate. The spec files and the coadd's first target
are copied under new ids.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from astropy.io import fits
from sqlalchemy import text
from threadpoolctl import threadpool_limits

from benchmarks.ingest_speed import write_copies
from catalog.db.connection import Database, open_database
from catalog.jobs import pool
from catalog.jobs.load import ahead, ingest_paths, job
from catalog.jobs.runs import ensure_a_run


def write_coadds(original: Path, folder: Path, *, files: int, targets: int) -> None:
    folder.mkdir()
    redrock = original.with_name(original.name.replace("coadd", "redrock"))
    for number in range(files):
        for kind, path in (("coadd", original), ("redrock", redrock)):
            with fits.open(path) as hdus:
                for hdu in hdus[1:]:
                    if not hdu.name.endswith("WAVELENGTH"):
                        hdu.data = hdu.data[np.zeros(targets, int)]
                    if hdu.name in ("FIBERMAP", "REDSHIFTS"):
                        hdu.data["TARGETID"] += number * targets + np.arange(targets)
                    if hdu.name == "FIBERMAP":
                        hdu.data["TARGET_DEC"] = 1e-3 * (number * targets + np.arange(targets))
                hdus.writeto(folder / f"{kind}-{number}.fits")


class Cost(NamedTuple):
    """For each spectrum."""

    loader_ms: float
    backend_ms: float  # the loader's process in the server
    server_ms: float  # all of the server's processes, until the data are on disk
    log_kb: float

    def __str__(self) -> str:
        return (
            f"at most {1e3 / (self.loader_ms + self.backend_ms):,.0f} spectra a second: "
            f"{self.loader_ms:.2f} ms in the loader and {self.backend_ms:.2f} ms in its server process. "
            f"The whole server spends {self.server_ms:.2f} ms, and writes {self.log_kb:.0f} kB of log"
        )


def cpu_s(pid: int | str) -> float:
    """With that of its children that have ended."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def server_totals(database: Database) -> np.ndarray:
    """Seconds of CPU and bytes of log."""
    with database.engine.connect() as connection:
        connection.execute(text("CHECKPOINT"))
        log_bytes = connection.scalar(text("SELECT (pg_current_wal_lsn() - '0/0')::float8"))
    database.engine.dispose()
    time.sleep(0.5)  # until the processes that ended are in their parent's account
    assert database.server
    parent = (database.server.data / "postmaster.pid").read_text().split()[0]
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    return np.array([sum(map(cpu_s, [parent, *children])), log_bytes])


def measure(folder: Path, database_folder: Path) -> Cost:
    backend_s, complete_report = [], job._complete_report

    def read_backend_clock(loader: job.Loader, **options: bool) -> None:
        complete_report(loader, **options)
        backend_s.append(cpu_s(loader.connection.scalar(text("SELECT pg_backend_pid()"))))

    with (
        open_database(database_folder) as database,
        mock.patch.object(job, "_complete_report", read_backend_clock),
        mock.patch.object(ahead, "_BYTES_WORTH_A_HELPER", 1),
        mock.patch.object(
            pool, "_shared", lambda _, items, submit, ahead: (submit(i).result() for i in items)
        ),
    ):
        ensure_a_run(database)
        before, started = server_totals(database), time.process_time()
        count = ingest_paths(database, folder, area_deg2=100, workers=2).n_new_spectra
        loader_s = time.process_time() - started
        server_s, log_bytes = server_totals(database) - before
    return Cost(*np.array([1e3 * loader_s, 1e3 * backend_s[0], 1e3 * server_s, log_bytes / 1e3]) / count)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("spec_files", type=Path, help="a folder of spec-*.fits")
    parser.add_argument("coadd", type=Path, help="a coadd with its redrock file beside it")
    parser.add_argument("--spectra", type=int, default=5000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        scratch = Path(name)
        originals = sorted(arguments.spec_files.glob("spec-*.fits"))
        write_copies(originals, scratch / "SDSS", arguments.spectra, apart=True)
        write_coadds(arguments.coadd, scratch / "DESI", files=arguments.spectra // 500, targets=500)
        for survey in ("SDSS", "DESI"):
            print(f"{survey}: {measure(scratch / survey, scratch / f'{survey}-db')}", flush=True)


if __name__ == "__main__":
    main()
