"""A catalog's galaxy as the figure takes it. No model spectra are stored, so its fit is repeated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, select

from catalog.db.pixels import unpack_pixels
from catalog.db.tables.inputs import spectrum_pixels
from catalog.errors import CatalogError, UsageError
from catalog.jobs.observations import load_observations
from catalog.jobs.runs import Run, read_fitter
from catalog.method.arrays import Array
from catalog.method.flags import QualityFlag
from catalog.method.results import PERCENTILE_SUFFIXES, QUANTITIES, BandFit, FitDetail
from catalog.method.settings import METHOD_VERSION
from catalog.method.spectrum.wavelengths import vacuum_to_air
from catalog.publish.figures.history import History
from catalog.publish.figures.photometry import WholeGalaxy
from catalog.publish.figures.portrait import Observed, Portrait
from catalog.publish.snapshot import Row, read_rows

if TYPE_CHECKING:  # slow to import, so a report does that while its helpers draw
    from catalog.method.fitter import Fitter

_SHORTEST_AIR_AA = 2000
_BY_NUMBER = (
    "spectrum_id = :value",
    "specobjid = :value",
    "targetid = :value AND is_primary",
    "targetid = :value",
)
_OF_THIS_FIT = "WHERE spectrum_id = :id AND run = :run"


def galaxy_name(row: Row) -> str:
    if None not in (row["plate"], row["mjd"], row["fiber"]):  # SDSS-V has no fibre
        return f"{row['plate']:04d}-{row['mjd']}-{row['fiber']:04d}"
    return row["name"] or str(row.get("targetid") or f"spectrum {row['spectrum_id']}")


def find_galaxy(connection: Connection, name: str) -> int:
    """By spectrum_id, PLATE-MJD-FIBER, specObjID, TARGETID or a plain spectrum's name."""
    parts = name.split("-")
    numbers = [int(part) for part in parts] if all(p.isdecimal() and len(p) < 40 for p in parts) else []
    searches: list[tuple[str, Any]] = [("name = :value", name)]
    if len(numbers) == 1:
        searches[:0] = [(condition, numbers[0]) for condition in _BY_NUMBER]
    elif len(numbers) == 3:
        searches[:0] = [("(plate, mjd, fiber) = :value", tuple(numbers))]
    for condition, value in searches:
        query = f"SELECT spectrum_id FROM public.galaxies WHERE {condition} ORDER BY 1 LIMIT 5"
        ids = [row["spectrum_id"] for row in read_rows(connection, query, value=value)]
        if len(ids) > 1:
            raise UsageError(f"several spectra are named {name!r}; give one's spectrum_id, such as {ids[0]}")
        if ids:
            return ids[0]
    raise UsageError(
        f"there is no spectrum {name!r}; give its spectrum_id, specObjID, TARGETID or PLATE-MJD-FIBER"
    )


def read_galaxy(connection: Connection, run: Run, spectrum_id: int) -> Row:
    """Its rows of `galaxies` and `galaxy_fits` in one; "sfh", "libraries" and "bands" are lists of rows."""
    key = {"id": spectrum_id, "run": run.name}
    (galaxy,) = read_rows(connection, "SELECT * FROM public.galaxies WHERE spectrum_id = :id", **key)
    (fit,) = read_rows(connection, f"SELECT * FROM public.galaxy_fits {_OF_THIS_FIT}", **key)
    sfh = read_rows(connection, f"SELECT * FROM public.galaxy_sfh {_OF_THIS_FIT} ORDER BY bin", **key)
    own = read_rows(connection, f"SELECT * FROM public.galaxy_library_fits {_OF_THIS_FIT}", **key)
    own.sort(key=lambda row: run.library_names.index(row["library"]))
    bands = read_rows(
        connection, f"SELECT * FROM public.galaxy_photometry {_OF_THIS_FIT} ORDER BY wavelength_aa", **key
    )
    return galaxy | fit | {"sfh": sfh, "libraries": own, "bands": bands}


def galaxy_title(galaxy: Row) -> str:
    return f"{galaxy_name(galaxy)}, z = {galaxy['z']:.4f}"


def fitter_for(connection: Connection, run: Run) -> "Fitter | None":
    """None for a run of another method version, whose fits cannot be repeated."""
    return read_fitter(connection, run) if run.method_version == METHOD_VERSION else None


def read_spectra(connection: Connection, galaxy: Row, fitter: "Fitter | None") -> FitDetail | Observed:
    """Its fit again if that can be had, else its pixels alone."""
    key = galaxy["spectrum_id"]
    if fitter and galaxy["status"] == "done":
        return fitter.fit_in_detail(load_observations(connection, [key])[key])
    blob = connection.scalar(select(spectrum_pixels.c.blob).where(spectrum_pixels.c.spectrum_id == key))
    pixels, stretch = unpack_pixels(blob or b""), 1 + (galaxy["z"] or 0)
    vacuum_aa, used = 10**pixels.loglam / stretch, pixels.ivar > 0
    air_aa = vacuum_to_air(np.maximum(vacuum_aa, _SHORTEST_AIR_AA))
    error = stretch * np.where(used, pixels.ivar, np.nan) ** -0.5
    return Observed(np.minimum(vacuum_aa, air_aa), stretch * pixels.flux.astype(float), error, used)


def read_portrait(connection: Connection, galaxy: Row, spectra: FitDetail | Observed) -> Portrait:
    """With the stored PDFs and percentiles, since another machine may round its way to other draws."""
    require_fit(galaxy)
    cells = _read(connection, galaxy, "galaxy_sfh_pdf(:id, :run)")
    metallicities = _read(connection, galaxy, f"galaxy_metallicity_pdf {_OF_THIS_FIT} ORDER BY z_solar")
    return Portrait(
        spectra=spectra,
        percentiles={name: _percentiles([galaxy], name)[0] for name in QUANTITIES},
        flags=QualityFlag(galaxy["flags"]),
        chi2_reduced=galaxy["chi2_reduced"],
        sigma_v_kms=galaxy["sigma_v_used"],
        history=history_of(galaxy, spectra),
        frac_pdf=_column(cells, "probability").reshape(len(galaxy["sfh"]), -1),
        metallicity_solar=[row["z_solar"] for row in metallicities],
        metallicity_pdf=_column(metallicities, "probability"),
        whole_galaxy=read_whole_galaxy(connection, galaxy, spectra),
    )


def read_whole_galaxy(
    connection: Connection, galaxy: Row, spectra: FitDetail | Observed
) -> WholeGalaxy | None:
    if not (rows := galaxy["bands"]):
        return None
    bands = BandFit(
        names=tuple(row["band"] for row in rows),
        wavelength_aa=_column(rows, "wavelength_aa"),
        flux_nmgy=_column(rows, "flux_nmgy"),
        error_nmgy=_column(rows, "flux_err_nmgy"),
        is_used=_column(rows, "is_used") > 0,
        model_mag=_percentiles(rows, "model_mag"),
        fiber_mag=_column(rows, "model_fiber_mag"),
    )
    history = _history(_read(connection, galaxy, f"galaxy_total_sfh {_OF_THIS_FIT} ORDER BY bin"))
    return WholeGalaxy(
        bands=bands, history=history, sed=spectra.sed if isinstance(spectra, FitDetail) else None
    )


def history_of(galaxy: Row, spectra: FitDetail | Observed) -> History:
    history = _history(galaxy["sfh"])
    if isinstance(spectra, FitDetail):
        return replace(history, prior_frac=spectra.prior_frac, prior_cum_frac=spectra.prior_cum_frac)
    return history


def _history(bins: list[Row]) -> History:
    return History(
        edges_gyr=np.append(bins[0]["age_hi_gyr"], _column(bins, "age_lo_gyr")),
        frac=_percentiles(bins, "frac"),
        cum_frac=_percentiles(bins, "cum_frac"),
    )


def read_samples(connection: Connection, galaxy: Row, spectra: FitDetail | Observed) -> dict[str, Array]:
    """The fit's, else the few draws that are stored."""
    if isinstance(spectra, FitDetail):
        return spectra.samples
    draws, n_bins = _read(connection, galaxy, "galaxy_sfh_draws(:id, :run)"), len(galaxy["sfh"])
    return {
        "frac": _column(draws, "frac").reshape(-1, n_bins),
        "log_mass": _column(draws[::n_bins], "log_mass"),
    }


def require_fit(galaxy: Row) -> None:
    if galaxy["status"] != "done":
        reason = f": {galaxy['reason']}" if galaxy["reason"] else ""
        raise CatalogError(f"{galaxy_name(galaxy)} has no fit to draw ({galaxy['status']}{reason})")


def _read(connection: Connection, galaxy: Row, source: str) -> list[Row]:
    return read_rows(
        connection, f"SELECT * FROM public.{source}", id=galaxy["spectrum_id"], run=galaxy["run"]
    )


def _column(rows: Sequence[Row], name: str) -> Array:
    return np.array([row[name] for row in rows], float)


def _percentiles(rows: list[Row], quantity: str) -> Array:
    return np.array([[row[f"{quantity}_{suffix}"] for suffix in PERCENTILE_SUFFIXES] for row in rows], float)
