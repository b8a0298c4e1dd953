"""Bagpipes and sfhcat fit the same spectra and bands to posteriors: their CPU times, masses and rates.

    python -m benchmarks.bagpipes_peer $SFHCAT_REAL_DATA --live-points 200 --networks 1

Needs the `bagpipes` extra, and takes minutes for each galaxy. The set-up follows the example for spectra in
Bagpipes's documentation (Carnall et al. 2018, 2019).
"""

import argparse
import io
import tempfile
import time
from contextlib import chdir, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import bagpipes
import numpy as np
import pandas as pd
import spectres
from spectres.spectral_resampling_numba import spectres_numba
from threadpoolctl import threadpool_limits

from benchmarks.accuracy_real import KEY
from benchmarks.harness import CALIFA_BANDS, hardware
from benchmarks.whole_galaxy import FITTER, ingested
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.observation import Observation
from catalog.method.photometry.bands import USUAL_BANDS
from catalog.method.photometry.measurements import Measurements, measurements_of
from catalog.method.results import PERCENTILES, QUANTITIES
from catalog.method.spectrum.lines import LINE_WAVELENGTHS_AA
from catalog.method.spectrum.reddening import extinctions_of, galactic_extinction_mag
from catalog.method.spectrum.wavelengths import vacuum_to_air
from catalog.method.surveys.filters import filter_curve

_NUV_R_EDGES = (0, 3, 4, 5, 9)  # from star-forming to quenched
_REST_RANGE_AA = (3650, 7400)  # beyond which Bagpipes's stars have a low resolution
_BINNING = 2  # to 138 km/s, about the pixel of Bagpipes's models
_LINE_MASK_KMS = 400
_NA_D_AA = 5893.0  # masked too, since gas absorbs there
_MASKED = 9.9e99  # the error with which Bagpipes masks a pixel
_UJY_PER_NMGY = 3.631
_INTERVAL = (16.0, 50.0, 84.0)
_SFHCAT_REPEATS = 100


class Posterior(NamedTuple):
    """The arrays hold the percentiles of _INTERVAL."""

    cpu_s: float
    log_mass: np.ndarray  # of the living stars, for a Kroupa IMF
    log_mass_formed: np.ndarray
    log_sfr: np.ndarray  # over 100 Myr


def fibre_share(observation: Observation) -> float:
    """The spectrum's flux in r, over the whole galaxy's."""
    wavelength_aa, bands = 10**observation.loglam, observation.photometry
    response = np.interp(wavelength_aa, *filter_curve(USUAL_BANDS["sdss_r"]), left=0, right=0)
    flux_ujy = 1e-17 * observation.flux * wavelength_aa**2 / (1e13 * SPEED_OF_LIGHT_KMS) * 1e29
    fibre_ujy = np.average(flux_ujy, weights=response * (observation.ivar > 0))
    return fibre_ujy / _UJY_PER_NMGY / bands.flux_nmgy[bands.bands.index("sdss_r")]


def chosen_galaxies(real_data: Path) -> pd.DataFrame:
    """In each range of NUV - r, the galaxy with all 14 bands whose fibre holds most of its light."""
    califa = real_data / "califa"
    table, observations = ingested([califa / "spectra", califa / "catalog.csv", real_data / CALIFA_BANDS])
    table = table.assign(observation=observations)
    table = table[[bool(one.photometry) and len(one.photometry.bands) == 14 for one in observations]]
    table = table.merge(pd.read_csv(real_data / "whole-galaxy" / "califa-reference.csv"), on=KEY)
    table["fibre_share"] = table.observation.map(fibre_share)
    by_colour = table.groupby(pd.cut(table.nuv_r, _NUV_R_EDGES), observed=True)
    return table.loc[by_colour.fibre_share.idxmax()]


def spectrum_for_bagpipes(observation: Observation) -> np.ndarray:
    """Rows of wavelength, flux and error: free of Galactic dust, binned, and with the lines masked."""
    wavelength_aa = 10**observation.loglam
    rest_aa = vacuum_to_air(wavelength_aa) / (1 + observation.z)
    scale = 1e-17 * 10 ** (0.4 * galactic_extinction_mag(wavelength_aa, extinctions_of(observation)[1]))
    offsets = rest_aa[:, None] / [*LINE_WAVELENGTHS_AA.values(), _NA_D_AA] - 1
    good = (observation.ivar > 0) & (abs(offsets).min(axis=1) * SPEED_OF_LIGHT_KMS > _LINE_MASK_KMS)
    for blue_aa, red_aa in observation.survey.sky_windows_aa:
        good &= (wavelength_aa < blue_aa) | (wavelength_aa > red_aa)

    kept = np.flatnonzero((rest_aa > _REST_RANGE_AA[0]) & (rest_aa < _REST_RANGE_AA[1]))
    bins = kept[: len(kept) // _BINNING * _BINNING].reshape(-1, _BINNING)
    variance = scale**2 / np.where(good, observation.ivar, 1)
    error = np.where(good[bins].all(axis=1), variance[bins].sum(axis=1) ** 0.5 / _BINNING, _MASKED)
    return np.column_stack(
        [wavelength_aa[bins].mean(axis=1), (scale * observation.flux)[bins].mean(axis=1), error]
    )


def bands_for_bagpipes(measured: Measurements) -> tuple[list[str], np.ndarray]:
    """Files of the filters, and rows of flux and error in microjanskys, with sfhcat's error floors."""
    used, files = np.flatnonzero(measured.is_usable), []
    for place in used:
        files.append(f"{measured.bands.names[place]}.txt")
        np.savetxt(files[-1], np.column_stack(filter_curve(measured.bands.filters[place])))
    error_nmgy = np.hypot(measured.error_nmgy, measured.bands.error_floor * measured.flux_nmgy)
    return files, (_UJY_PER_NMGY * np.array([measured.flux_nmgy, error_nmgy]) / measured.transmission).T[used]


def instructions(z: float) -> dict[str, object]:
    """Ten free parameters. Bagpipes's cosmology is fixed, and is sfhcat's default."""
    history = {"massformed": (8.0, 13.0), "tau": (0.1, 15.0)}
    for name, limits in {"alpha": (0.01, 1000.0), "beta": (0.01, 1000.0), "metallicity": (0.2, 2.5)}.items():
        history |= {name: limits, f"{name}_prior": "log_10"}
    slope = {"n": (0.3, 2.5), "n_prior": "Gaussian", "n_prior_mu": 0.7, "n_prior_sigma": 0.3}
    return {
        "redshift": (z - 0.001, z + 0.001),
        "veldisp": (30.0, 400.0),
        "veldisp_prior": "log_10",
        "dblplaw": history,
        "t_bc": 0.01,
        "nebular": {"logU": -3.0},
        "dust": {"type": "CF00", "eta": 2.0, "Av": (0.0, 3.0), **slope},
        # Its scale is free, so the bands alone say how bright the galaxy is.
        "calib": {"type": "polynomial_max_like", "order": 6},
        "noise": {"type": "white_scaled", "scaling": (1.0, 10.0), "scaling_prior": "log_10"},
    }


def fit_with_bagpipes(observation: Observation, *, live_points: int, networks: int) -> Posterior:
    """Bagpipes is charged for the sampling alone, and not for loading its models."""
    bagpipes.config.max_redshift = observation.z + 0.01  # or it computes wavelengths for up to z = 10
    spectres.spectres = spectres_numba  # 2.2.2 fails to choose this, and a likelihood takes six times as long
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), redirect_stdout(io.StringIO()):
        filters, bands = bands_for_bagpipes(measurements_of(observation, has_active_nucleus=False))
        spectrum = spectrum_for_bagpipes(observation)
        galaxy = bagpipes.galaxy("galaxy", lambda _: (spectrum, bands), filt_list=filters)
        fit = bagpipes.fit(galaxy, instructions(observation.z))
        fit.fitted_model.lnlike(np.mean(fit.fitted_model.limits, axis=1))  # which loads them
        started = time.process_time()
        fit.fit(sampler="nautilus", n_live=live_points, n_networks=networks)
        cpu_s = time.process_time() - started
    samples = fit.posterior.samples
    draws = (samples["stellar_mass"], samples["formed_mass"], np.log10(samples["sfr"].clip(min=1e-99)))
    return Posterior(cpu_s, *np.percentile(draws, _INTERVAL, axis=1).T)


def fit_with_sfhcat(observation: Observation) -> tuple[Posterior, float]:
    """Also the median log sSFR of the fibre alone."""
    [fit] = FITTER.fit_many([observation])  # loads the kernels
    started = time.process_time()
    FITTER.fit_many([observation] * _SFHCAT_REPEATS)
    cpu_s = (time.process_time() - started) / _SFHCAT_REPEATS
    values = pd.DataFrame(fit.percentiles.T, PERCENTILES, QUANTITIES).loc[list(_INTERVAL)]
    fibre_log_ssfr = (values.log_sfr_fiber - values.log_mass_fiber)[50.0]
    return Posterior(cpu_s, *(values[name].to_numpy() for name in Posterior._fields[1:])), fibre_log_ssfr


def _describe(posterior: Posterior) -> str:
    mass, formed, rate = (f"{median:.2f} ({low:.2f} to {high:.2f})" for low, median, high in posterior[1:])
    log_ssfr = posterior.log_sfr[1] - posterior.log_mass[1]
    return (
        f"{posterior.cpu_s:.3g} s of CPU, log mass {mass}, formed {formed}, "
        f"log SFR {rate}, log sSFR {log_ssfr:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("real_data", type=Path)
    parser.add_argument("--live-points", type=int, default=400, help="400 is Bagpipes's default")
    parser.add_argument("--networks", type=int, default=4, help="of nautilus; 4 is Bagpipes's default")
    arguments = parser.parse_args()
    print(f"{hardware()}, Bagpipes {version('bagpipes')}, nautilus {version('nautilus-sampler')}", flush=True)
    with threadpool_limits(1):
        for galaxy in chosen_galaxies(arguments.real_data).itertuples():
            print(
                f"{galaxy.plate}-{galaxy.mjd}-{galaxy.fiber}: z {galaxy.observation.z:.4f}, "
                f"NUV - r {galaxy.nuv_r:.1f}, {galaxy.fibre_share:.0%} of the light in the fibre",
                flush=True,
            )
            ours, fibre_log_ssfr = fit_with_sfhcat(galaxy.observation)
            print(f"  sfhcat: {_describe(ours)} ({fibre_log_ssfr:.2f} in the fibre)", flush=True)
            theirs = fit_with_bagpipes(
                galaxy.observation, live_points=arguments.live_points, networks=arguments.networks
            )
            print(f"  Bagpipes: {_describe(theirs)}", flush=True)
            print(f"  Bagpipes took {theirs.cpu_s / ours.cpu_s:,.0f} times as long", flush=True)


if __name__ == "__main__":
    main()
