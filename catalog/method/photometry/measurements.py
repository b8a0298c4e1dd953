"""From a galaxy's magnitudes as given to the fluxes that are fitted, with their errors."""

import math
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Mask
from catalog.method.observation import Observation
from catalog.method.photometry.bands import AB_MAG_OF_ONE_NMGY, KNOWN_BANDS, USUAL_BANDS
from catalog.method.spectrum.reddening import extinctions_of, galactic_extinction_mag, in_sdss_r
from catalog.method.surveys import Imaging
from catalog.method.surveys.filters import Filter, filter_curve

# The least error of a flux, as a share of it, by wavelength in microns. It allows for the models, and for
# other telescopes' apertures, which seldom hold just the light that the optical ones do.
_ERROR_FLOORS = {
    0.15: 0.25, 0.23: 0.18, 0.36: 0.08, 0.45: 0.04, 0.8: 0.04, 0.92: 0.05,
    1.2: 0.14, 2.2: 0.18, 3.4: 0.25, 4.6: 0.28, 12: 0.4,
}  # fmt: skip
_LOG_FLOOR_AA, _FLOORS = np.log(1e4 * np.array([*_ERROR_FLOORS])), np.array([*_ERROR_FLOORS.values()])
# Two bands in this range give a colour, and so describe the whole galaxy without the Petrosian magnitudes.
_OPTICAL_AA = (4000.0, 8000.0)
_STARLIGHT_AA = (3400.0, 25000.0)
# An active nucleus's hot dust makes W1 - W2 redder than 0.8 in Vega magnitudes (Stern et al. 2012), and
# starbursts seldom pass 0.7. This is that colour as a ratio of fluxes.
_HOT_DUST_W2_OVER_W1 = 1.06
_HOT_DUST_FROM_AA, _WARM_DUST_FROM_AA, _NUCLEAR_DUST_TO_AA = 2.0e4, 4.0e4, 4.0e5


class BandSet(NamedTuple):
    """The usual bands and then a galaxy's others. Each array has an entry for each."""

    names: tuple[str, ...]
    filters: tuple[Filter, ...]
    wavelength_aa: Array  # the mean, in the observer's frame
    error_floor: Array
    extinction: Array  # in magnitudes, per magnitude in SDSS's r


class Measurements(NamedTuple):
    """Each array has an entry for each band of `bands`."""

    bands: BandSet
    flux_nmgy: Array  # as observed; NaN where the band was not given
    error_nmgy: Array
    transmission: Array  # of the Milky Way's dust
    is_usable: Mask
    sets_scale: Mask  # the detected bands of starlight, which say how bright the galaxy is


class _PetrosianFlux(NamedTuple):
    number: int  # among the three bands of the survey's images
    name: str
    filter: Filter
    flux_nmgy: float


def measurements_of(observation: Observation, *, has_active_nucleus: bool) -> Measurements | None:
    """None if no band is detected. The bands where a nucleus may outshine the galaxy are not usable."""
    given, imaging = observation.photometry, observation.filters
    of_imaging = tuple(zip(_petrosian_names(imaging), (band.filter for band in imaging.bands), strict=True))
    others = () if given is None else tuple(zip(given.bands, given.filters, strict=True))
    petrosian = _petrosian_fluxes(observation)
    bands = _band_set((*of_imaging, *others, *((one.name, one.filter) for one in petrosian)))

    flux, error = np.full((2, len(bands.names)), np.nan)
    if given is not None:
        places = [*map(bands.names.index, given.bands)]
        flux[places], error[places] = given.flux_nmgy, given.error_nmgy
    extinctions_mag = extinctions_of(observation) or (0.0, 0.0, 0.0)
    extinction_mag = in_sdss_r(extinctions_mag[1], imaging) * bands.extinction
    places = petrosian_places(bands.names, imaging)
    extinction_mag[places] = extinctions_mag

    is_usable = (flux > 0) | (error > 0)
    if petrosian:  # a given band beside them would mix two apertures in one colour
        is_usable &= ~_within(bands, _OPTICAL_AA)
    for one in petrosian:
        place = bands.names.index(one.name)
        is_usable[places[one.number]] = False
        flux[place], error[place], is_usable[place] = one.flux_nmgy, 0.0, True
        extinction_mag[place] = extinctions_mag[one.number]
    is_detected = flux > 3 * error
    w1, w2 = bands.names.index("wise_w1"), bands.names.index("wise_w2")
    has_hot_dust = is_detected[w1] and flux[w2] - 2 * error[w2] > _HOT_DUST_W2_OVER_W1 * flux[w1]
    if has_hot_dust or has_active_nucleus:
        first_aa = _HOT_DUST_FROM_AA if has_hot_dust else _WARM_DUST_FROM_AA
        is_usable &= ~_within(bands, (first_aa, _NUCLEAR_DUST_TO_AA))
    is_detected &= is_usable
    if not is_detected.any():
        return None
    # A band that the redshift has moved into the ultraviolet has the models' error there.
    rest_aa = bands.wavelength_aa / (1 + observation.z)
    is_ultraviolet = rest_aa < _STARLIGHT_AA[0]
    bands = bands._replace(error_floor=np.maximum(bands.error_floor, is_ultraviolet * _error_floor(rest_aa)))
    is_starlight = is_detected & _within(bands, _STARLIGHT_AA) & ~is_ultraviolet
    sets_scale = is_starlight if is_starlight.any() else is_detected
    return Measurements(bands, flux, error, 10 ** (-0.4 * extinction_mag), is_usable, sets_scale)


def petrosian_places(names: tuple[str, ...], imaging: Imaging) -> list[int]:
    """Where the three bands of a survey's images stand among the names of a set."""
    return [*map(names.index, _petrosian_names(imaging))]


def _petrosian_fluxes(observation: Observation) -> list[_PetrosianFlux]:
    """Those that are known, unless the given bands replace them. One whose band is given is named petro_*."""
    given, imaging = observation.photometry, observation.filters
    if given is not None:
        is_measured = ((given.flux_nmgy > 0) | (given.error_nmgy > 0)).tolist()
        mean_aa = (_mean_wavelength_and_extinction(one)[0] for one in compress(given.filters, is_measured))
        if sum(_OPTICAL_AA[0] < each < _OPTICAL_AA[1] for each in mean_aa) >= 2:
            return []
    each = zip(imaging.bands, _petrosian_names(imaging), observation.petrosian_mag, strict=True)
    return [
        _PetrosianFlux(
            number,
            f"petro_{band.name}" if given is not None and name in given.bands else name,
            band.filter,
            10 ** (0.4 * (AB_MAG_OF_ONE_NMGY - magnitude)),
        )
        for number, (band, name, magnitude) in enumerate(each)
        if not math.isnan(magnitude)
    ]


def _error_floor(wavelength_aa: Array) -> Array:
    return np.interp(np.log(wavelength_aa), _LOG_FLOOR_AA, _FLOORS)


def _within(bands: BandSet, range_aa: tuple[float, float]) -> Mask:
    return (bands.wavelength_aa > range_aa[0]) & (bands.wavelength_aa < range_aa[1])


@lru_cache(maxsize=16)
def _petrosian_names(imaging: Imaging) -> tuple[str, ...]:
    known = {band_filter: name for name, band_filter in KNOWN_BANDS.items()}
    return tuple(known.get(band.filter, f"petro_{band.name}") for band in imaging.bands)


@lru_cache(maxsize=256)
def _band_set(others: tuple[tuple[str, Filter], ...]) -> BandSet:
    filters = USUAL_BANDS | dict(others)
    wavelength_aa, extinction = np.array([*map(_mean_wavelength_and_extinction, filters.values())]).T
    floor = _error_floor(wavelength_aa)
    return BandSet(tuple(filters), tuple(filters.values()), wavelength_aa, floor, extinction)


@lru_cache(maxsize=256)
def _mean_wavelength_and_extinction(band_filter: Filter) -> tuple[float, float]:
    """For a source whose flux per unit frequency is flat."""
    wavelength_aa, response = filter_curve(band_filter)
    weights = response * np.gradient(wavelength_aa) / wavelength_aa
    extinction = galactic_extinction_mag(wavelength_aa.clip(min=1000), 1.0)
    return float(np.average(wavelength_aa, weights=weights)), float(np.average(extinction, weights=weights))
