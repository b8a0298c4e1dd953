"""Times a whole build against pPXF, and then its steps one by one.

    python -m benchmarks.build_speed $SFHCAT_REAL_DATA --spectra 20000

The CALIFA files are copied under new ids and positions (3.4 GB for 20,000), with a table. Each time is
the whole command's, with the start and stop of Python and of the server, whose work falls on the same cores.
"""

import argparse
import shutil
import tempfile
from itertools import cycle, islice
from pathlib import Path
from statistics import mean

from sqlalchemy import text
from threadpoolctl import threadpool_limits

from benchmarks.harness import SFHCAT, Timing, add_bands_option, hardware, timed
from benchmarks.ingest_speed import write_copies
from benchmarks.ppxf_peer import Peer
from catalog.db.connection import open_database
from catalog.method.observation import Observation
from ingest.files import read_file
from ingest.records import SpectrumFile

_PEER_SPECTRA = 8
_HOLDINGS = """
    SELECT pg_database_size(current_database()), (SELECT count(*) FROM galaxies), n_sample, n_fitted, is_stale
    FROM summaries
"""


class Bench:
    """pPXF makes `peer_fits` fits before and after each command, since a shared machine's speed drifts."""

    def __init__(
        self,
        real_data: Path,
        scratch: Path,
        n_cores: int,
        *,
        python: str | None = None,
        peer_fits: int = _PEER_SPECTRA,
    ) -> None:
        self.originals = sorted((real_data / "califa" / "spectra").glob("spec-*.fits"))
        self.n_cores, self.python = n_cores, python
        self.files, self.database, self.out = (scratch / name for name in ("files", "db", "out"))
        self._scratch, self._peer, self._peer_fits = scratch, Peer(), peer_fits
        sample = self.originals[:: len(self.originals) // _PEER_SPECTRA][:_PEER_SPECTRA]
        self._sample = cycle(map(_observation, sample))
        self._peer_s = self._time_peer()

    def _time_peer(self) -> float:
        return mean(map(self._peer.seconds, islice(self._sample, self._peer_fits)))

    def sfhcat(self, *arguments: object, through: tuple[str, ...] = ()) -> Timing:
        """`through` is a command that gets sfhcat's command line as its arguments."""
        command = (self.python, "-P", "-m", "catalog") if self.python else SFHCAT
        arguments = (*arguments, "--db", self.database)
        return timed(*arguments, command=(*through, *command), n_cores=self.n_cores, cwd=self._scratch)

    def rate(self, name: str, count: int, timing: Timing) -> float:
        """Prints and returns the time a galaxy of the command that has just ended, as a share of pPXF's."""
        before, self._peer_s = self._peer_s, self._time_peer()
        peer_s = (before + self._peer_s) / 2
        print(
            f"  {name}: {describe(timing)}; {1e3 * timing.seconds / count:.2f} ms a galaxy, "
            f"{peer_s * count / timing.seconds:.0f} times pPXF's rate ({peer_s:.2f} s)",
            flush=True,
        )
        return timing.seconds / count / peer_s

    def steps(self, files: Path) -> dict[str, tuple[object, ...]]:
        ingest = (files, "--area", 100)
        return {"ingest": ingest, "work": (), "summarize": (), "export": (self.out,), "report": (self.out,)}

    def compile_kernels(self, *, bands: bool) -> None:
        write_copies(self.originals, self.files, len(self.originals), apart=True, bands=bands)
        for name, rest in list(self.steps(self.files).items())[:3]:
            self.sfhcat(name, *rest)
        shutil.rmtree(self.files)
        self.start_afresh()

    def check(self, count: int) -> None:
        if self.python:
            return
        with open_database(self.database) as database, database.engine.connect() as connection:
            size, n_galaxies, n_sample, n_fitted, is_stale = connection.execute(text(_HOLDINGS)).one()
        print(
            f"  database: {size / count / 1e3:.1f} kB a galaxy; {n_galaxies:,} galaxies, "
            f"of which the summary holds {n_fitted:,}",
            flush=True,
        )
        if is_stale or n_galaxies != count or not 0.95 * count < n_fitted <= n_sample:
            raise SystemExit(f"some of the {count:,} galaxies are missing, or the summary is stale")

    def start_afresh(self) -> None:
        for folder in (self.database, self.out):
            shutil.rmtree(folder, ignore_errors=True)


def _observation(path: Path) -> Observation:
    file = read_file(path)
    assert isinstance(file, SpectrumFile)
    [record] = file.spectra
    return Observation(loglam=record.loglam, flux=record.flux, ivar=record.ivar, z=record.z or 0.0)


def describe(timing: Timing) -> str:
    return (
        f"{timing.seconds:.1f} s, {timing.cpu_s:.1f} s of CPU, "
        f"{timing.peak_mb:.0f} MB in the largest process and {timing.total_mb:.0f} MB in all"
    )


def measure(bench: Bench, count: int, skipped: list[str], *, bands: bool) -> None:
    print(f"{count:,} spectra", flush=True)
    write_copies(bench.originals, bench.files, count, apart=True, bands=bands)
    steps = bench.steps(bench.files)
    if "build" not in skipped:
        bench.start_afresh()
        bench.rate("build", count, bench.sfhcat("build", *steps["ingest"], "--out", bench.out))
    if "steps" not in skipped:
        bench.start_afresh()
        shares = {name: bench.rate(name, count, bench.sfhcat(name, *rest)) for name, rest in steps.items()}
        print(f"  all but work: {1 / (sum(shares.values()) - shares['work']):.0f} times pPXF's rate")
    bench.check(count)
    shutil.rmtree(bench.files)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("real_data", type=Path)
    parser.add_argument("--spectra", type=int, nargs="+", default=[20_000])
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--skip", nargs="+", default=[], choices=["build", "steps"])
    parser.add_argument("--python", help="of another installation of sfhcat, to time that one")
    add_bands_option(parser)
    arguments = parser.parse_args()
    print(hardware(), flush=True)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        bench = Bench(arguments.real_data, Path(scratch), arguments.cores, python=arguments.python)
        bench.compile_kernels(bands=arguments.bands)
        for count in arguments.spectra:
            measure(bench, count, arguments.skip, bands=arguments.bands)


if __name__ == "__main__":
    main()
