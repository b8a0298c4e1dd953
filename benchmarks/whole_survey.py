"""Builds a whole survey with 14 bands, a part at a time, and then adds to it as a nightly job would.

    python -m benchmarks.whole_survey $SFHCAT_REAL_DATA --spectra 250000 --part 25000

Each part's files are written, ingested and fitted, and then deleted, as on a disk that cannot hold them all.
The summary, the export and the report are made once, at the end. Writing and deleting the files is not timed.
A part takes 170 kB for each spectrum, and the database and the export about 50 kB for each of the survey's.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.build_speed import Bench, describe
from benchmarks.harness import CORES, Timing, hardware
from benchmarks.ingest_speed import write_copies
from catalog.publish.folder import INDEX_PAGE, REPORT_FOLDER

_MOST_SPECTRA = 326_400  # later copies would get the plate numbers of BOSS
_PEER_FITS = 4
_WHILE_FITTING = (sys.executable, "-P", str(Path(__file__).with_name("ingest_while_fitting.py")))


@contextmanager
def copies(bench: Bench, parent: Path | None, first: int, count: int) -> Iterator[Path]:
    """A folder of new spectra and their tables, which every core helps to write. It is deleted afterwards."""
    with tempfile.TemporaryDirectory(dir=parent) as name:
        folder, edges = Path(name).resolve(), np.linspace(first, first + count, len(CORES) + 1, dtype=int)
        options = {"apart": True, "bands": True}
        # Forked, so that the writers know the originals' layouts from `compile_kernels`.
        with ProcessPoolExecutor(len(CORES), get_context("fork")) as pool:
            jobs = [
                pool.submit(
                    write_copies, bench.originals, folder / str(start), end - start, first=start, **options
                )
                for start, end in pairwise(np.unique(edges).tolist())
            ]
        for job in jobs:
            job.result()
        yield folder


def together(timings: list[Timing]) -> Timing:
    """Of commands that ran one after another."""
    return Timing(
        seconds=sum(one.seconds for one in timings),
        cpu_s=sum(one.cpu_s for one in timings),
        peak_mb=max(one.peak_mb for one in timings),
        total_mb=max(one.total_mb for one in timings),
        output="".join(one.output for one in timings),
    )


def exported_bytes(out: Path) -> int:
    return sum(path.stat().st_size for path in out.iterdir() if path.name not in (INDEX_PAGE, REPORT_FOLDER))


def build(bench: Bench, files_in: Path | None, count: int, part: int) -> None:
    print(f"{count:,} spectra, in parts of {part:,}", flush=True)
    timings, peer_fits = [], []  # the second holds each command's time, in units of pPXF's for one fit

    def record(name: str, size: int, timing: Timing) -> None:
        timings.append(timing)
        peer_fits.append(size * bench.rate(name, size, timing))

    for first in range(0, count, part):
        size = min(part, count - first)
        with copies(bench, files_in, first, size) as folder:
            ingest = bench.steps(folder)["ingest"]
            timing = bench.sfhcat("ingest", *ingest, through=_WHILE_FITTING)
            record(f"ingest and work, to {first + size:,}", size, timing)
    for name, rest in list(bench.steps(bench.files).items())[2:]:
        record(name, count, bench.sfhcat(name, *rest))
    print(
        f"  the whole build: {describe(together(timings))}; {count / sum(peer_fits):.0f} times pPXF's rate\n"
        f"  export: {exported_bytes(bench.out) / count / 1e3:.1f} kB a galaxy",
        flush=True,
    )
    bench.check(count)


def add(bench: Bench, files_in: Path | None, first: int, count: int) -> None:
    """The steps of a nightly `build`, each as a command of its own so that it can be timed."""
    print(f"{count:,} more", flush=True)
    timings = []
    with copies(bench, files_in, first, count) as folder:
        for name, rest in bench.steps(folder).items():
            timings.append(bench.sfhcat(name, *rest))
            print(f"  {name}: {describe(timings[-1])}", flush=True)
            if name == "summarize":
                print(f"  from ingest to the refreshed summaries: {describe(together(timings))}", flush=True)
            if name == "export":
                print("    " + "\n    ".join(timings[-1].output.splitlines()), flush=True)  # what it kept
    bench.check(first + count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("real_data", type=Path)
    parser.add_argument("--spectra", type=int, default=250_000)
    parser.add_argument("--part", type=int, default=25_000, help="how many files exist at a time")
    parser.add_argument("--added", type=int, default=1000, help="how many the nightly job adds")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument(
        "--keep", type=Path, help="a new folder, in which to leave the database and the export"
    )
    parser.add_argument("--files-in", type=Path, help="where to write a part's files; /dev/shm is quickest")
    arguments = parser.parse_args()
    if arguments.spectra + arguments.added > _MOST_SPECTRA:
        parser.error(f"there are ids for {_MOST_SPECTRA:,} copies")
    if arguments.keep and arguments.keep.exists():
        parser.error(f"{arguments.keep} exists already")
    print(hardware(), flush=True)
    started = time.perf_counter()
    place = nullcontext(arguments.keep) if arguments.keep else tempfile.TemporaryDirectory()
    with place as name, threadpool_limits(1):
        scratch = Path(name).resolve()
        scratch.mkdir(parents=True, exist_ok=True)
        bench = Bench(arguments.real_data, scratch, arguments.cores, peer_fits=_PEER_FITS)
        bench.compile_kernels(bands=True)
        build(bench, arguments.files_in, arguments.spectra, arguments.part)
        add(bench, arguments.files_in, arguments.spectra, arguments.added)
    print(f"The benchmark took {time.perf_counter() - started:,.0f} s, with what is not timed.")


if __name__ == "__main__":
    main()
