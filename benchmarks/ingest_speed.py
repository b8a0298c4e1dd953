"""Times `sfhcat ingest` against a loop that only reads the same files with astropy, all on one core.

    python -m benchmarks.ingest_speed SPEC_FILES --files 10000 100000

The files are copied under new ids (17 GB for 100,000), with a table row for each. The copies keep their
positions, so each object has hundreds of repeats: the hardest case for choosing the primary.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits

from benchmarks.harness import CALIFA_BANDS
from ingest.specobjid import encode_specobjid

_PEER_FILES = 100


def write_copies(
    originals: list[Path],
    folder: Path,
    count: int,
    *,
    first: int = 0,
    apart: bool = False,
    bands: bool = False,
) -> list[Path]:
    """With `apart`, each copy is a galaxy of its own on the sky, so that all enter the summaries.

    With `bands`, only galaxies that have 14 bands are copied, and a second table holds those. Spectrum and
    bands are dimmed alike to the copy's own r, so that the fibre keeps its true share of the light.
    """
    table = _bands(originals) if bands else None
    originals = originals if table is None else [*table.index]
    templates = [_template(path) for path in originals[:count]]
    paths, rows = (
        [],
        ["plate,mjd,fiberID,petroMag_g,petroMag_r,petroMag_i,extinction_r,petroR50_r,petroR90_r"],
    )
    photometry = []
    for index in range(first, first + count):
        content, ids, pixels, as_read = templates[index % len(templates)]
        plate, fiber, mjd = 3000 + index // 640, 1 + index % 640, int(ids["MJD"][0])
        ids["PLATE"], ids["FIBERID"], ids["SPECOBJID"] = (
            plate,
            fiber,
            encode_specobjid(plate, mjd, fiber, "26"),
        )
        if apart:
            ids["PLUG_RA"], ids["PLUG_DEC"] = 0.1 * (index % 3600), 0.01 * (index // 3600)
        paths.append(folder / str(plate) / f"spec-{plate}-{mjd}-{fiber:04d}.fits")
        paths[-1].parent.mkdir(parents=True, exist_ok=True)
        r, concentration = 14.7 + 0.001 * (index * 619 % 3000), 2 + 0.01 * (index % 131)
        if table is not None:
            dimming = 10 ** (-0.4 * (r - table["sdss_r"].iloc[index % len(templates)]))
            pixels["flux"], pixels["ivar"] = as_read["flux"] * dimming, as_read["ivar"] / dimming**2
        paths[-1].write_bytes(content)
        rows.append(
            f"{plate},{mjd},{fiber},{r + 0.8:.3f},{r:.3f},{r - 0.4:.3f},0.08,2.5,{2.5 * concentration:.3f}"
        )
        photometry.append((originals[index % len(templates)], plate, mjd, fiber, r))
    (folder / "catalog.csv").write_text("\n".join(rows) + "\n")
    if table is not None:
        _write_bands(photometry, table, folder / "bands.csv")
    os.sync()
    return paths


def _bands(originals: list[Path]) -> pd.DataFrame:
    """The rows of those that have any, indexed by their files."""
    table = pd.read_csv(originals[0].parents[2] / CALIFA_BANDS).query("0 < sdss_r < 30")
    names = (f"spec-{row.plate:04d}-{row.mjd}-{row.fiber:04d}.fits" for row in table.itertuples())
    table.index = pd.Index([originals[0].with_name(name) for name in names])
    return table[table.index.isin(originals)]


def _write_bands(copies: list[tuple[Path, int, int, int, float]], table: pd.DataFrame, path: Path) -> None:
    """A copy is its original, its own plate, MJD and fibre, and its r."""
    rows = table.loc[[original for original, *_ in copies]].reset_index(drop=True)
    rows[["plate", "mjd", "fiber"]] = [copy[1:4] for copy in copies]
    magnitudes = [name for name in table.columns[3:] if not name.endswith("_err")]
    shifts = np.array([copy[4] for copy in copies]) - rows["sdss_r"]
    rows[magnitudes] = rows[magnitudes].where(rows[magnitudes] > 0).add(shifts, axis=0).round(3)
    rows.to_csv(path, index=False)


def _template(path: Path) -> tuple[bytearray, np.ndarray, np.ndarray, np.ndarray]:
    """A file's bytes; its SPECOBJ row and its pixels, as views into them; and a copy of the pixels."""
    content = bytearray(path.read_bytes())
    pixels, ids = (np.frombuffer(content, *layout) for layout in _layouts(path))
    return content, ids, pixels, pixels.copy()


@cache  # it takes as long as writing 80 copies
def _layouts(path: Path) -> list[tuple[np.dtype, int, int]]:
    """The type of a row, the number of rows and their offset, for the pixels and for SPECOBJ."""
    with fits.open(path) as hdus:
        return [(hdus[at].data.dtype, len(hdus[at].data), hdus.fileinfo(at)["datLoc"]) for at in (1, 2)]


def astropy_seconds_per_file(paths: list[Path]) -> float:
    started = time.perf_counter()
    for path in paths:
        with fits.open(path) as hdus:
            _ = np.array(hdus[1].data["flux"]), np.array(hdus[1].data["ivar"]), float(hdus[2].data["Z"][0])
    return (time.perf_counter() - started) / len(paths)


def ingest_seconds(folder: Path, database: Path, *, expected: str) -> float:
    """The whole command, with the start and stop of Python and of the server."""
    command = [sys.executable, "-m", "catalog", "ingest", folder, "--area", "100", "--db", database]
    started = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    if expected not in output:
        sys.exit(f"expected {expected!r} from the command, which said: {output}")
    return time.perf_counter() - started


def measure(originals: list[Path], count: int, scratch: Path) -> None:
    folder, database = scratch / "files", scratch / "db"
    paths = write_copies(originals, folder, count)
    before = astropy_seconds_per_file(paths[:_PEER_FILES])
    first = ingest_seconds(folder, database, expected=f"{count:,} new spectra")
    again = ingest_seconds(folder, database, expected=f"{count + 1:,} unchanged")
    peer = (before + astropy_seconds_per_file(paths[-_PEER_FILES:])) / 2
    print(
        f"{count:,} files: {1e3 * first / count:.2f} ms a file, "
        f"{peer * count / first:.1f} times astropy's rate "
        f"({1e3 * peer:.1f} ms); again in {again:.1f} s, 1/{first / again:.0f} of the first {first:.0f} s",
        flush=True,
    )
    for path in (folder, database):
        shutil.rmtree(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("spec_files", type=Path, help="a folder of spec-*.fits")
    parser.add_argument("--files", type=int, nargs="+", default=[10_000])
    arguments = parser.parse_args()
    originals = sorted(arguments.spec_files.glob("spec-*.fits"))
    if not originals:
        parser.error(f"{arguments.spec_files} holds no spec-*.fits")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # the command and its server inherit it
    with tempfile.TemporaryDirectory() as scratch:
        for count in arguments.files:
            measure(originals, count, Path(scratch))


if __name__ == "__main__":
    main()
