"""The whole galaxy's columns, from its two regions or, in the paper preset, from its light alone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Mask, log10, stacked
from catalog.method.derived.aperture import LARGEST_COLOUR_SHIFT, fiber_deficits_mag
from catalog.method.derived.band_magnitudes import FittedBands, band_magnitudes, fitted_bands
from catalog.method.inference.posterior import Posterior, Stars
from catalog.method.photometry.sed import Totals, totals_of
from catalog.method.photometry.whole_galaxy import REST_BANDS, Regions
from catalog.method.results import BandFit
from catalog.method.settings import FitSettings
from catalog.method.streams import Stream, calibration_errors, generator

_PHOTOMETRY_ERROR_DEX = 0.02
# The spectrum is fainter than the whole galaxy by this many magnitudes, or one of them is wrong.
_PLAUSIBLE_DEFICITS_MAG = (-0.5, 7.0)
_PAPERS_OUTER_SFR_ERROR_DEX = 0.25


class WholeGalaxies(NamedTuple):
    """Of a batch. The arrays are NaN for a galaxy without photometry, and masses are for 10 pc."""

    stars: Stars  # before systematic errors
    disc_mass: Array  # (galaxies, cells): the mean Msun formed in the outskirts' added disc
    log_sfr_over_fiber: Floats  # (galaxies, draws)
    log_infrared_lsun: Floats
    fiber_share: Array  # (galaxies,)
    has_photometry: Mask
    is_plausible: Mask
    bands: list[BandFit | None]
    rest: Array  # as `band_magnitudes` gives it; NaN where there is no BandFit


class _Whole(NamedTuple):
    """Draws of both regions together. Unless noted, each is (draws,)."""

    mass: Floats  # (cells, draws): Msun formed
    disc_mass: Floats  # (cells,)
    sfr_over_fiber: Floats
    surviving_factor: Floats
    totals: Floats  # a row for each of Totals


class TwoRegions:
    """Adds up the regions of each galaxy of a batch."""

    def __init__(self, settings: FitSettings) -> None:
        self._zero_point_errors = calibration_errors(settings.seed, settings.particles)[2]
        self._band_errors = generator(settings.seed, Stream.APERTURE).standard_normal(
            settings.particles, np.float32
        )

    def __call__(self, posterior: Posterior, regions: Sequence[Regions | None]) -> WholeGalaxies:
        """`posterior` has its own draws only. A galaxy's regions are None if it has no photometry."""
        # Galaxies that have the same bands are summarised together.
        groups: dict[object, dict[int, Regions]] = defaultdict(dict)
        for galaxy, one in enumerate(regions):
            if one is not None:
                groups[one.measured.bands.names, posterior.fits[galaxy].observation.filters][galaxy] = one
        bands: dict[int, BandFit] = {}
        rest = np.full((4, len(regions), len(REST_BANDS)), np.nan)
        scale_error, is_plausible = np.zeros(len(regions), np.float32), np.ones(len(regions), bool)
        for group in groups.values():
            galaxies, fitted = [*group], fitted_bands([*group.values()])
            observations = [posterior.fits[galaxy].observation for galaxy in galaxies]
            fits, rest[:, galaxies] = band_magnitudes(observations, fitted, self._band_errors)
            bands.update(zip(galaxies, fits, strict=True))
            scale_error[galaxies], is_plausible[galaxies] = _scale_error_dex(fitted), _is_plausible(fitted)

        nothing = np.full(posterior.draws.frac.shape[1:], np.nan, np.float32)
        unknown = _Whole(nothing, nothing[:, 0], nothing[0], nothing[0], nothing[: len(Totals._fields)])
        whole = stacked([unknown if one is None else _added_up(one) for one in regions])
        totals = Totals(*whole.totals.swapaxes(0, 1))
        formed, error_dex = whole.mass.sum(axis=1), scale_error[:, None] * self._zero_point_errors
        stars = Stars(
            edges_gyr=posterior.sampling.cell_edges_gyr[..., None].astype(np.float32),
            frac=whole.mass / formed[:, None],
            log_mass_formed=log10(formed) + error_dex,
            surviving=totals.surviving_mass * whole.surviving_factor / formed,
            light_age_gyr=totals.visual_age / totals.visual,
            tau_v=np.log(totals.visual / totals.visual_emergent),
        )
        return WholeGalaxies(
            stars=stars,
            disc_mass=whole.disc_mass.astype(float),
            log_sfr_over_fiber=log10(whole.sfr_over_fiber),
            log_infrared_lsun=log10(totals.absorbed_lsun + 1e-6 * formed) + error_dex,
            fiber_share=np.array([np.nan if one is None else one.fiber_share for one in regions]),
            has_photometry=np.array([one is not None for one in regions]),
            is_plausible=is_plausible,
            bands=[*map(bands.get, range(len(regions)))],
            rest=rest,
        )


def scaled_by_light(posterior: Posterior, settings: FitSettings) -> WholeGalaxies:
    """As in the paper, the whole galaxy is its fibre times their ratio in the reddest common band."""
    deficits = np.array(
        [fiber_deficits_mag(fit.observation, fit.prepared.magnitudes) for fit in posterior.fits]
    )
    deficit = deficits[np.arange(len(deficits)), 2 - np.isfinite(deficits[:, ::-1]).argmax(axis=1)]
    log_ratio = (0.4 * deficit[:, None]).astype(np.float32)
    error_dex = _PHOTOMETRY_ERROR_DEX * calibration_errors(settings.seed, settings.particles)[2]
    normal = generator(settings.seed, Stream.APERTURE).standard_normal((2, settings.particles), np.float32)[1]
    # A spectrum, calibrated on stars, can be brighter than the whole galaxy.
    outer_ratio = np.maximum(10**log_ratio - 1, 0) * 10 ** (_PAPERS_OUTER_SFR_ERROR_DEX * normal)
    has_photometry, fiber = np.isfinite(deficit), posterior.stars
    is_implausible = (deficit < _PLAUSIBLE_DEFICITS_MAG[0]) | (deficit > _PLAUSIBLE_DEFICITS_MAG[1])
    return WholeGalaxies(
        stars=fiber._replace(log_mass_formed=fiber.log_mass_formed + log_ratio + error_dex),
        disc_mass=np.zeros(fiber.frac.shape[:2]),
        log_sfr_over_fiber=np.log10(np.minimum(10**log_ratio, 1) + outer_ratio),
        log_infrared_lsun=np.full_like(fiber.tau_v, np.nan),
        fiber_share=np.full(len(deficit), np.nan),
        has_photometry=has_photometry,
        is_plausible=~is_implausible & ~(np.abs(deficits[:, 0] - deficit) > LARGEST_COLOUR_SHIFT),
        bands=[None] * len(deficit),
        rest=np.full((4, len(deficit), len(REST_BANDS)), np.nan),
    )


def _added_up(regions: Regions) -> _Whole:
    in_fiber, mass = regions.fiber.mass, regions.fiber.mass + regions.outskirts.mass
    return _Whole(
        mass=mass * regions.formed_factor,
        disc_mass=regions.disc_mass,
        sfr_over_fiber=(mass[-1] + mass[-2]) / (in_fiber[-1] + in_fiber[-2]),
        surviving_factor=regions.surviving_factor,
        totals=np.array(totals_of(regions.light)),
    )


def _scale_error_dex(bands: FittedBands) -> Array:
    """The error of each galaxy's total flux. The draws lack it, since each was scaled to fit the bands."""
    variances = (bands.error_nmgy / bands.flux_nmgy) ** 2 + bands.error_floor**2
    precision = np.where(bands.is_used & bands.sets_scale, 1 / variances, 0).sum(axis=1)
    return np.hypot(_PHOTOMETRY_ERROR_DEX, precision**-0.5 / math.log(10))


def _is_plausible(bands: FittedBands) -> Mask:
    """Whether the spectrum and the bands can belong to the same galaxy.

    The fibre must hold a believable share of the light, and most bands must have been fitted. Setting a
    band aside is trusted only if three others remain, since with fewer the wrong one cannot be identified.
    """
    deficit_mag, (low, high) = -2.5 * np.log10(bands.fiber_share), _PLAUSIBLE_DEFICITS_MAG
    is_aside = bands.is_usable & ~bands.is_used
    is_doubtful = is_aside.sum(axis=1) > bands.is_usable.sum(axis=1) / 3
    for among in (bands.sets_scale, bands.is_usable):
        is_doubtful |= (is_aside & among).any(axis=1) & ((bands.is_used & among).sum(axis=1) < 3)
    return (low < deficit_mag) & (deficit_mag < high) & ~is_doubtful
