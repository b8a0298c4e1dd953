"""The magnitudes that the two regions give to whole galaxies, as observed and in the rest frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Mask, log10
from catalog.method.derived.marginals import percentiles
from catalog.method.derived.rest_frame import LONGEST_REACH, in_rest_order
from catalog.method.observation import Observation
from catalog.method.photometry.bands import AB_MAG_OF_ONE_NMGY, ab_magnitudes
from catalog.method.photometry.measurements import petrosian_places
from catalog.method.photometry.whole_galaxy import REST_BANDS, Regions
from catalog.method.results import BandFit

_LEAST_MAGNITUDE_ERROR, _LEAST_K_ERROR = 0.03, 0.01
_EXTRAPOLATION_ERROR_MAG = 0.2  # per e-fold in wavelength beyond the measured bands
_MODELS_SHARE_OF_FLOOR = 0.6  # a band that was not fitted is predicted with this much of its error floor
_REST_WAVELENGTHS_AA = np.array([3560.0, 4720.0, 6190.0, 7500.0])


class FittedBands(NamedTuple):
    """Of galaxies that have the same bands. Unless noted, each is (galaxies, bands), as in Measurements."""

    names: tuple[str, ...]  # (bands,)
    wavelength_aa: Array
    error_floor: Array
    flux_nmgy: Array
    error_nmgy: Array
    transmission: Array
    is_usable: Mask
    sets_scale: Mask
    is_used: Mask
    fiber_share: Array  # (galaxies,)
    fiber_nmgy: Floats  # the model's, free of Galactic dust, like the next
    drawn_nmgy: Floats  # (galaxies, bands and then REST_BANDS, draws)


def fitted_bands(regions: Sequence[Regions]) -> FittedBands:
    """Gathers galaxies that have the same bands."""
    measured, names = [one.measured for one in regions], regions[0].measured.bands.names
    return FittedBands(
        names=names,
        wavelength_aa=np.array([one.bands.wavelength_aa for one in measured]),
        error_floor=np.array([one.bands.error_floor for one in measured]),
        flux_nmgy=np.array([one.flux_nmgy for one in measured]),
        error_nmgy=np.array([one.error_nmgy for one in measured]),
        transmission=np.array([one.transmission for one in measured]),
        is_usable=np.array([one.is_usable for one in measured]),
        sets_scale=np.array([one.sets_scale for one in measured]),
        is_used=np.array([one.is_used for one in regions]),
        fiber_share=np.array([one.fiber_share for one in regions]),
        fiber_nmgy=np.array([one.fiber_light[: len(names)] for one in regions]),
        drawn_nmgy=np.array([one.light[:, : len(names) + len(REST_BANDS)].T for one in regions]),
    )


def band_magnitudes(
    observations: Sequence[Observation], bands: FittedBands, model_errors: Floats
) -> tuple[list[BandFit], Array]:
    """The fit of each galaxy's bands, and its rest frame.

    Args:
        observations: whose images have the same filters.
        model_errors: a standard normal number for each draw.

    Returns:
        The second result holds the rest-frame magnitudes, their errors, the K-corrections and their errors;
        shape (4, galaxies, REST_BANDS).
    """
    count, extinction_mag = len(bands.names), -2.5 * np.log10(bands.transmission)
    seen = petrosian_places(bands.names, observations[0].filters)
    drawn = AB_MAG_OF_ONE_NMGY - 2.5 * log10(bands.drawn_nmgy)
    k_scatter = (drawn.take(seen, 1) - drawn[:, count + 1 :]).std(axis=2)
    model_error = (_MODELS_SHARE_OF_FLOOR * bands.error_floor * ~bands.is_used).astype(np.float32)
    drawn[:, :count] += model_error[..., None] * model_errors
    drawn.sort()
    spread = percentiles(drawn)
    at_rest, model_mag = spread[:, count:], spread[:, :count] + extinction_mag[..., None]
    fiber_mag = AB_MAG_OF_ONE_NMGY - 2.5 * np.log10(bands.fiber_nmgy) + extinction_mag
    fits = [
        BandFit(
            names=bands.names,
            wavelength_aa=bands.wavelength_aa[galaxy],
            flux_nmgy=bands.flux_nmgy[galaxy],
            error_nmgy=bands.error_nmgy[galaxy],
            is_used=bands.is_used[galaxy],
            model_mag=model_mag[galaxy],
            fiber_mag=fiber_mag[galaxy],
        )
        for galaxy in range(len(observations))
    ]

    # The model only carries the measured magnitudes to other wavelengths (Hogg et al. 2002).
    z, last_loglam = np.array([(one.z, one.loglam[-1]) for one in observations], float).T[..., None]
    rest_aa = _REST_WAVELENGTHS_AA * (1 + z)
    near_aa = np.where(bands.is_used & bands.sets_scale, bands.wavelength_aa, np.nan)
    residual = ab_magnitudes(bands.flux_nmgy) - model_mag[..., 2]
    offsets = _interpolated(np.hstack([bands.wavelength_aa[:, seen], rest_aa]), near_aa, residual)
    bluest_aa, reddest_aa = (extreme.reduce(near_aa, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    is_reached = rest_aa < LONGEST_REACH * np.maximum(reddest_aa, 10**last_loglam)
    apparent = np.where(is_reached, at_rest[..., 2] + offsets[:, 3:], np.nan)
    beyond = _EXTRAPOLATION_ERROR_MAG * np.log(rest_aa / rest_aa.clip(bluest_aa, reddest_aa))
    error = np.sqrt(((at_rest[..., 3] - at_rest[..., 1]) / 2) ** 2 + _LEAST_MAGNITUDE_ERROR**2 + beyond**2)
    observed = in_rest_order(observations, spread[:, seen, 2] + offsets[:, :3])
    k_error = np.sqrt(in_rest_order(observations, k_scatter) ** 2 + _LEAST_K_ERROR**2 + beyond**2)
    return fits, np.where(np.isnan(apparent), np.nan, [apparent, error, observed - apparent, k_error])


def _interpolated(wanted: Array, x: Array, y: Array) -> Array:
    """Row by row, through the points whose x is not NaN."""
    order, counts = x.argsort(axis=1), np.isfinite(x).sum(axis=1).tolist()
    rows = zip(wanted, np.take_along_axis(x, order, 1), np.take_along_axis(y, order, 1), counts, strict=True)
    return np.array([np.interp(at, xs[:count], ys[:count]) for at, xs, ys, count in rows])
