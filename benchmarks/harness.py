"""Times whole `sfhcat` commands. Needs Linux."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

SFHCAT = (sys.executable, "-m", "catalog")
CALIFA_BANDS = Path("whole-galaxy", "califa-photometry.csv")  # in the folder of real data
CORES = sorted(os.sched_getaffinity(0))
_STOPWATCH = Path(__file__).with_name("stopwatch.py")


class Timing(NamedTuple):
    seconds: float
    peak_mb: float  # of the command's largest process, the database server aside
    output: str
    cpu_s: float  # of all its processes, and of an embedded server that it started
    total_mb: float  # of those together, at the most; sampled, so a brief peak may be missed


def timed(*arguments: object, n_cores: int = 1, command: tuple[str, ...] = SFHCAT, **options) -> Timing:
    """An embedded server that the command starts is held to the same cores."""
    stopwatch = [sys.executable, "-S", "-P", _STOPWATCH, json.dumps(CORES[:n_cores])]
    report = subprocess.check_output([*stopwatch, *command, *map(str, arguments)], **options)
    code, *timing = json.loads(report)
    if code != 0:
        sys.exit(f"{' '.join(map(str, arguments))} ended with exit code {code}")
    return Timing(*timing)


def ingest_califa(real_data: Path, database: Path, *, bands: bool = False) -> None:
    files = [real_data / "califa" / "spectra", real_data / "califa" / "catalog.csv"]
    files += [real_data / CALIFA_BANDS] * bands
    timed("ingest", *files, "--mag-range", 10, 17.77, "--area", 8000, "--db", database)


def add_bands_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bands", action="store_true", help="with 14 bands, and not only g, r and i")


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")] or [
        platform.machine()
    ]
    return (
        f"{names[0]}, {len(CORES)} cores, load {os.getloadavg()[0]:.1f}, Python {platform.python_version()}"
        + " (PYTHONDONTWRITEBYTECODE is set, which may slow every start)" * sys.dont_write_bytecode
    )


@contextmanager
def explorer_at(folder: Path) -> Iterator[str]:
    """Serves the catalog in that folder on a free port, and gives its address."""
    command = [*SFHCAT, "serve", "--port", "0", "--db", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.findall(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.terminate()
