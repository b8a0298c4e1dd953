"""From observed pixels to the rest-frame grid: Galactic dust, sky lines, redshift and rebinning."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Floats, Mask
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.kernels.compiled import kernel
from catalog.method.observation import Observation
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.hot_pixels import repair_hot_pixels
from catalog.method.spectrum.photometry import AB_ZERO_FLUX_AA2, band_response
from catalog.method.spectrum.reddening import extinctions_of, galactic_extinction_mag, in_sdss_r
from catalog.method.surveys import Imaging, Survey

_LEAST_PIXEL_COVERAGE = 0.7
_LEAST_BAND_COVERAGE = 0.7
# Of a band, within the spectrum's ends. DESI's spectra stop a tenth short of the z band's.
_LEAST_BAND_SHARE = {"g": 0.9, "r": 0.9, "i": 0.9, "z": 0.85}
_LONGEST_GAP_DEX = 19.5e-4  # that still counts as covered
_GAP_STEPS = 1.75  # a step this many times the usual has rows missing
# A pixel with under this share of the spectrum's typical weight holds a number but no measurement,
# unless it has this S/N: the peak of a starburst's line has that little weight by its own photon noise.
_LEAST_RELATIVE_IVAR, _SURE_SNR = 1e-3, 10.0
# A line in a sky window is still measured. Its pixels' errors grow by this factor, for the airglow that was
# subtracted, and by this share of the flux, for the telluric absorption that was divided out.
_SKY_ERROR_FACTOR, _TELLURIC_ERROR = 1.5, 0.05

_TABLE_FIRST_LOGLAM, _TABLE_STEP, _TABLE_SIZE = 3.4, 1e-4, 8000
_I_BAND_WIDTH_DEX = 0.07
# The columns of Observed.sources. A pixel that is not good has no flux and no variance.
_LOW_EDGE, _IS_GOOD, _FLUX, _VARIANCE = range(4)


@dataclass(frozen=True, eq=False)
class Prepared:
    """A dereddened spectrum on the rest-frame grid, per rest-frame A.

    Pixels without data, and those in the survey's sky windows, are all zero.
    """

    flux: Array
    # Neighbours share observed pixels. These weights count each observed pixel once, as a fit needs.
    ivar: Array
    pixel_ivar: Array  # of each pixel by itself
    sigma_inst_kms: Array
    i_response: Array  # of the observer's i band and the survey's reddest, about 1 at their peaks
    # Of the spectrum as given, in the survey's bands; NaN where it does not cover one.
    magnitudes: list[float]
    # Gives `flux` and `ivar` with the sky windows filled in, for the emission lines.
    with_sky_windows: Callable[[], tuple[Array, Array]]


class Observed(NamedTuple):
    """Checked pixels, ready for any rest frame."""

    sources: Array
    sources_with_sky: Array
    sigma_inst_kms: Floats  # of each source; 0 where `typical_sigma_inst_kms` stands for it
    typical_sigma_inst_kms: float
    dereddening: Floats  # these two are factors, for each row of the table
    anchor: Floats
    z: float
    magnitudes: list[float]


class _Table(NamedTuple):
    """What depends on the observed wavelength alone, on SDSS's own pixels."""

    extinction: Floats  # in e-folds, for a magnitude in SDSS's r
    is_sky: Mask
    anchor: Floats
    responses: Floats  # (rows, bands), per unit of loglam
    maggies_per_flux: Floats


class Preparer:
    """Puts spectra on one rest-frame grid."""

    def __init__(self, grid: RestGrid) -> None:
        self._grid = grid

    def __call__(self, observation: Observation, v_offset_kms: float = 0.0) -> Prepared:
        """`observed` and then `at_rest`."""
        return self.at_rest(self.observed(observation), v_offset_kms)

    def observed(self, observation: Observation) -> Observed:
        """Checks the pixels and repairs hot ones. Raises UnfittableError if they cannot be used."""
        loglam = _writable(observation.loglam, np.float64)
        flux, ivar = _writable(observation.flux, np.float32), _writable(observation.ivar, np.float32)
        given = observation.sigma_inst_kms
        sigma_inst_kms = np.zeros_like(flux) if given is None else _writable(given, np.float32)
        if not (loglam.ndim == 1 and loglam.shape == flux.shape == ivar.shape == sigma_inst_kms.shape):
            raise UnfittableError("wavelengths, fluxes and errors differ in length")
        steps = loglam[1:] - loglam[:-1]
        if len(loglam) < 2 or not (narrowest := steps.min()) > 0:
            raise UnfittableError("the wavelengths do not increase")
        if steps.max() > _GAP_STEPS * narrowest:
            loglam, flux, ivar, sigma_inst_kms = _with_gaps_marked(loglam, flux, ivar, sigma_inst_kms)
        least_ivar = _least_ivar(flux, ivar)
        if math.isnan(least_ivar):
            raise UnfittableError("every pixel is masked")
        survey, imaging = observation.survey, observation.filters
        repair_hot_pixels(loglam, flux, ivar, sigma_inst_kms, float(survey.sigma_inst_kms))
        table, band_sums = _table(survey, imaging), np.zeros((len(imaging.bands), 3))
        _sum_bands(loglam, flux, ivar, least_ivar, table.responses, table.maggies_per_flux, band_sums)
        extinctions = extinctions_of(observation)
        extinction_r = 0.0 if extinctions is None or observation.flux_is_dereddened else extinctions[1]
        magnitudes = [
            _magnitude(band.name, *sums) for band, sums in zip(imaging.bands, band_sums.tolist(), strict=True)
        ]
        sources = np.empty((2, len(loglam) + 2, _VARIANCE + 1))
        _fill_sources(loglam, flux, ivar, least_ivar, table.is_sky, sources[0], sources[1])
        return Observed(
            sources=sources[0],
            sources_with_sky=sources[1],
            sigma_inst_kms=sigma_inst_kms,
            typical_sigma_inst_kms=float(survey.sigma_inst_kms),
            dereddening=np.exp(in_sdss_r(float(extinction_r), imaging) * table.extinction),
            anchor=table.anchor,
            z=observation.z,
            magnitudes=magnitudes,
        )

    def at_rest(self, observed: Observed, v_offset_kms: float) -> Prepared:
        """In the frame that recedes by `v_offset_kms` more than the given redshift says."""
        stretch = (1 + observed.z) * (1 + v_offset_kms / SPEED_OF_LIGHT_KMS)
        out = self._rebinned(observed.sources, observed, stretch)

        def with_sky_windows() -> tuple[Array, Array]:
            with_sky = self._rebinned(observed.sources_with_sky, observed, stretch)
            return with_sky[0], with_sky[1]

        return Prepared(out[0], out[1], out[2], out[3], out[4], observed.magnitudes, with_sky_windows)

    def _rebinned(self, sources: Array, observed: Observed, stretch: float) -> Array:
        out = np.empty((5, len(self._grid)))
        widths_kms = observed.sigma_inst_kms, observed.typical_sigma_inst_kms
        factors = observed.dereddening, observed.anchor
        _rebin(sources, *widths_kms, *factors, self._grid.log_vacuum_edges, stretch, out)
        return out


@lru_cache(maxsize=16)
def _table(survey: Survey, imaging: Imaging) -> _Table:
    wavelength_aa = 10 ** (_TABLE_FIRST_LOGLAM + _TABLE_STEP * np.arange(_TABLE_SIZE))
    filters = ("i", *(band.filter for band in imaging.bands))
    responses = np.array([band_response(wavelength_aa, each) for each in filters])
    responses = responses / responses.sum(axis=1, keepdims=True) / _TABLE_STEP
    is_sky = np.zeros(_TABLE_SIZE, bool)
    for low, high in survey.sky_windows_aa:
        is_sky |= (wavelength_aa > low) & (wavelength_aa < high)
    extinction = 0.4 * np.log(10) * galactic_extinction_mag(wavelength_aa, 1.0)
    # The z band alone would lie beyond the libraries for a nearby galaxy.
    anchor = np.maximum(responses[0], responses[-1]) * _I_BAND_WIDTH_DEX
    return _Table(
        extinction.astype(np.float32),
        is_sky,
        anchor.astype(np.float32),
        np.ascontiguousarray(responses[1:].T, np.float32),
        (wavelength_aa**2 / AB_ZERO_FLUX_AA2).astype(np.float32),
    )


def _with_gaps_marked(loglam: Array, *values: Floats) -> tuple[Any, ...]:
    """Missing rows are a gap, so an empty pixel at each of its ends stops the neighbours from bridging it."""
    steps = np.diff(loglam)
    if ((steps[1:] < _GAP_STEPS * steps[:-1]) & (steps[:-1] < _GAP_STEPS * steps[1:])).all():
        return loglam, *values
    usual = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 4, "reflect"), 9), axis=1)
    gaps = np.flatnonzero(steps > _GAP_STEPS * usual)
    inside = np.minimum(usual[gaps], 0.49 * steps[gaps])
    ends = np.column_stack([loglam[gaps] + inside, loglam[gaps + 1] - inside]).ravel()
    places = np.repeat(gaps + 1, 2)
    return np.insert(loglam, places, ends), *(np.insert(column, places, 0) for column in values)


def _magnitude(band: str, whole: float, measured: float, maggies: float) -> float:
    is_covered = measured > _LEAST_BAND_COVERAGE and whole > _LEAST_BAND_SHARE[band] and maggies > 0
    return -2.5 * math.log10(maggies / whole) if is_covered else math.nan


def _writable(values: NDArray[np.floating], dtype: type) -> NDArray[Any]:
    """numba would compile again for each kind of array: read-only, strided or big-endian."""
    return np.array(values, dtype=dtype, order="C")


@kernel
def _least_ivar(flux: Floats, ivar: Floats) -> float:
    """Also takes the weight from pixels that hold no number. NaN if none is left."""
    roots = count = 0.0
    for pixel in range(len(flux)):
        if 0 < ivar[pixel] < np.inf and abs(flux[pixel]) < np.inf:
            roots += math.sqrt(math.sqrt(ivar[pixel]))
            count += 1
        else:
            ivar[pixel] = 0
    # A mean of fourth roots, which a few wild weights hardly move.
    root = roots / count
    return root * root * root * root * _LEAST_RELATIVE_IVAR


@kernel
def _is_measured(flux: float, ivar: float, least_ivar: float) -> bool:
    return ivar > least_ivar or flux * math.sqrt(ivar) > _SURE_SNR


@kernel
def _table_row(loglam: float) -> np.uint32:
    row = int((loglam - _TABLE_FIRST_LOGLAM) * (1 / _TABLE_STEP) + 0.5)
    return np.uint32(0 if row < 0 else row if row < _TABLE_SIZE else _TABLE_SIZE - 1)


@kernel
def _fill_sources(
    loglam: Array, flux: Floats, ivar: Floats, least_ivar: float, is_sky: Mask, out: Array, with_sky: Array
) -> None:
    """Two rows follow the last pixel's: an empty pixel that reaches past any grid, and its upper edge."""
    last = len(loglam) - 1
    below = 2 * loglam[0] - loglam[1]
    for pixel in range(len(out)):
        edge, is_good, value, variance, is_clear = 1e300, 0.0, 0.0, 0.0, 1.0
        if pixel <= last:
            edge, below = 0.5 * (below + loglam[pixel]), loglam[pixel]
            if _is_measured(flux[pixel], ivar[pixel], least_ivar):
                is_good, value, variance = 1.0, flux[pixel], 1 / ivar[pixel]
                if is_sky[_table_row(loglam[pixel])]:
                    variance = _SKY_ERROR_FACTOR**2 * variance + (_TELLURIC_ERROR * value) ** 2
                    is_clear = 0.0
        elif pixel == last + 1:
            edge = 2 * loglam[last] - out[last, _LOW_EDGE]
        out[pixel, _LOW_EDGE] = with_sky[pixel, _LOW_EDGE] = edge
        out[pixel, _IS_GOOD], with_sky[pixel, _IS_GOOD] = is_clear * is_good, is_good
        out[pixel, _FLUX], with_sky[pixel, _FLUX] = is_clear * value, value
        out[pixel, _VARIANCE], with_sky[pixel, _VARIANCE] = is_clear * variance, variance


@kernel
def _rebin(
    sources: Array,
    sigma_inst_kms: Floats,
    typical_sigma_kms: float,
    dereddening: Floats,
    anchor: Floats,
    rest_edges: Array,
    stretch: float,
    out: Array,
) -> None:
    """Conserves flux: each new pixel is the mean of the good observed ones, by their overlap with it."""
    shift, last, one = math.log10(stretch), np.uint64(len(sigma_inst_kms) - 1), np.uint64(1)
    source, right = np.uint64(0), rest_edges[0] + shift
    while sources[source + one, _LOW_EDGE] <= right:
        source += one
    for pixel in range(len(rest_edges) - 1):
        left, right = right, rest_edges[pixel + 1] + shift
        covered = summed = shared_variance = own_variance = 0.0
        low = sources[source, _LOW_EDGE]
        start = low if low > left else left
        while True:
            high = sources[source + one, _LOW_EDGE]
            overlap = (high if high < right else right) - start
            overlap = overlap if overlap > 0 else 0.0
            variance = overlap * sources[source, _VARIANCE]
            covered += overlap * sources[source, _IS_GOOD]
            summed += overlap * sources[source, _FLUX]
            own_variance += overlap * variance
            shared_variance += (high - low) * variance
            if not high <= right:
                break
            source, low, start = source + one, high, high
        row, sigma_kms = _table_row(0.5 * (left + right)), sigma_inst_kms[min(source, last)]
        out[3, pixel] = sigma_kms if 0 < sigma_kms < 1e4 else typical_sigma_kms
        out[4, pixel] = anchor[row]
        out[0, pixel] = out[1, pixel] = out[2, pixel] = 0.0
        if covered >= _LEAST_PIXEL_COVERAGE * (right - left):
            scale = stretch * dereddening[row] / covered
            out[0, pixel] = scale * summed
            out[1, pixel] = 1 / (scale * scale * shared_variance)
            out[2, pixel] = 1 / (scale * scale * own_variance)


@kernel
def _sum_bands(
    loglam: Array,
    flux: Floats,
    ivar: Floats,
    least_ivar: float,
    responses: Floats,
    maggies_per_flux: Floats,
    sums: Array,
) -> None:
    """For each band: its share within the spectrum, its share outside long gaps, and the flux in maggies.

    Gaps take the flux at their two ends.
    """
    last_loglam = last_flux = np.nan
    for pixel in range(len(loglam)):
        if _is_measured(flux[pixel], ivar[pixel], least_ivar):
            step = loglam[pixel] - last_loglam
            if step > 0:
                row = _table_row(0.5 * (loglam[pixel] + last_loglam))
                maggies = 0.5 * (flux[pixel] + last_flux) * maggies_per_flux[row]
                for band in range(len(sums)):
                    if responses[row, band] > 0:
                        weight = responses[row, band] * step
                        sums[band, 0] += weight
                        sums[band, 1] += weight if step < _LONGEST_GAP_DEX else 0.0
                        sums[band, 2] += weight * maggies
            last_loglam, last_flux = loglam[pixel], flux[pixel]
