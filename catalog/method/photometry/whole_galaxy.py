"""The whole galaxy as two regions: the fibre, which the spectrum has measured, and the rest of the light.

Each trial is a draw of the fibre with a draw of the outskirts from their prior, and is weighed by the bands
(importance sampling). Where the spectrum holds nearly all the light there are no outskirts, and the bands
weigh the fibre's own draws.
"""

import math
import statistics
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Floats, Integers, Mask, Table, indexed
from catalog.method.inference.default import prior
from catalog.method.inference.posterior import LOG_LSUN_PER_FLUX_AT_10_PC, Posterior
from catalog.method.models.attenuation import Attenuation
from catalog.method.models.broadband import broadband
from catalog.method.photometry.bands import USUAL_BANDS
from catalog.method.photometry.likelihood import Target, Trials, Weighed, resample, target_of, weigh
from catalog.method.photometry.measurements import Measurements
from catalog.method.photometry.regions import Fibers, RegionPriors
from catalog.method.photometry.sed import (
    BandTables,
    CellLight,
    Region,
    band_tables,
    cell_light,
    filter_response,
    own_bins_response,
    region_light,
    totals_of,
)
from catalog.method.results import Sed
from catalog.method.settings import FitSettings
from catalog.method.surveys.filters import Filter

REST_BANDS = ("u", "g", "r", "i")
POOL_FACTOR = 12  # how many times more draws of the fibre there are, where the bands are to weigh them
_WHOLE_SHARE = 0.8  # of the light: a spectrum that holds more is of the whole galaxy
_SPECTRUM_AA = (3400.0, 9500.0)  # bands within this say little that the spectrum has not
_FIRST_TRIALS, _MOST_TRIALS, _EFFECTIVE_TRIALS = 512, 6144, 100
# Models are tabulated at these steps in ln(1 + z), and in the oldest age.
_REDSHIFT_STEP, _AGE_STEP_GYR = 0.002, 0.25


class Regions(NamedTuple):
    """Equally weighted draws of one galaxy. Masses and fluxes are for a distance of 10 pc."""

    measured: Measurements
    is_used: Mask  # for each of the measured bands
    fiber_share: float  # of the light
    parents: Integers  # which of the fibre's draws each one descends from
    fiber: Region
    outskirts: Region
    light: Table  # of both, free of Galactic dust: in each band, then in REST_BANDS, and its totals
    fiber_light: Floats  # the mean row of the fibre's own table
    # From the broadband models' masses to those of the run's libraries, for the same light.
    formed_factor: Floats
    surviving_factor: Floats
    disc_mass: Floats  # (cells,): the mean that formed in the added disc, with that factor


class _Amounts(NamedTuple):
    """Of each of the fibre's draws, by the run's libraries."""

    visual: Floats  # dust-free light in V, in Lsun/A
    formed: Floats
    surviving: Floats


class _Outskirts(NamedTuple):
    """Trials of one galaxy's, of any total mass."""

    region: Region
    disc_mass: Floats  # (cells, trials): the part of the mass that formed in the added disc
    light: Table


class WholeGalaxyFitter:
    """Fits the photometry of the galaxies of one run."""

    def __init__(self, settings: FitSettings, libraries: int, attenuation: Attenuation) -> None:
        self._draws, self._libraries, self._attenuation = settings.particles, libraries, attenuation
        self._most_generations = math.ceil(_MOST_TRIALS / self._draws)
        generations = max(POOL_FACTOR, self._most_generations)
        self._priors = RegionPriors(attenuation, settings.seed, self._draws, generations)
        self._tabulated = lru_cache(maxsize=1024)(self._tabulate)

    def fit(
        self, posterior: Posterior, measurements: Sequence[Measurements | None], count: int
    ) -> list[Regions | None]:
        """For each galaxy of a batch that has measurements, from the first `count` of its draws.

        If those are a pool, the bands choose among them, and there are no outskirts.
        """
        measured = {galaxy: one for galaxy, one in enumerate(measurements) if one is not None}
        regions: list[Regions | None] = [None] * len(measurements)
        if not measured:
            return regions
        fibers, amounts = _fibers_of(posterior, [*measured], count)
        inside = self._priors.fiber(fibers)
        # Most galaxies need only the first generation of trials, so it is drawn for all at once.
        outside = None if count > self._draws else self._priors.outskirts(fibers, slice(1))
        for row, (galaxy, bands) in enumerate(measured.items()):
            own = np.s_[..., row, :]
            regions[galaxy] = self._fit_galaxy(
                bands,
                self._models(posterior, galaxy, bands)[1],
                indexed(fibers, np.s_[..., row : row + 1, :]),
                indexed(amounts, own),
                indexed(inside, own),
                None if outside is None else (indexed(outside[0], own), outside[1][own]),
            )
        return regions

    def needs_pool(self, regions: Regions) -> bool:
        """Whether the bands measure the fibre itself, and say more of it than the spectrum has."""
        wavelength_aa = regions.measured.bands.wavelength_aa[regions.measured.is_usable]
        return regions.fiber_share > _WHOLE_SHARE and bool(
            wavelength_aa.min() < _SPECTRUM_AA[0] or wavelength_aa.max() > _SPECTRUM_AA[1]
        )

    def sed(self, posterior: Posterior, regions: Regions) -> Sed:
        """The median spectrum of each region, for a batch of one."""
        z = posterior.fits[0].observation.z
        light, _ = self._models(posterior, 0, regions.measured)
        tables, wavelength_aa = (
            band_tables(light, own_bins_response(z), self._attenuation),
            broadband().wavelength_aa,
        )
        bands = regions.measured.bands
        order = np.argsort(bands.wavelength_aa)
        seen_aa = wavelength_aa * (1 + z)
        transmission = np.interp(seen_aa, bands.wavelength_aa[order], regions.measured.transmission[order])
        fiber, outskirts = (
            region_light(tables, region)[:, : len(seen_aa)] * transmission
            for region in (regions.fiber, regions.outskirts)
        )
        whole, fiber, outskirts = (np.median(flux, axis=0) for flux in (fiber + outskirts, fiber, outskirts))
        return Sed(seen_aa, whole, fiber, outskirts.clip(min=0))

    def _fit_galaxy(
        self,
        measured: Measurements,
        tables: BandTables,
        alone: Fibers,
        amounts: _Amounts,
        fiber: Region,
        first_trials: tuple[Region, Floats] | None,
    ) -> Regions:
        """`fiber` has one Msun in each draw, and a pool has no trials of the outskirts."""
        light_per_msun = region_light(tables, fiber)
        mass = amounts.visual / totals_of(light_per_msun).visual
        light = light_per_msun * mass[:, None]
        count, share, target = len(light), _fiber_share(light, measured), target_of(measured)

        if first_trials is None or share > _WHOLE_SHARE:
            weighed = weigh(Trials(np.zeros_like(light[:1]), light), target)
            is_pool = count > self._draws
            chosen = resample(weighed, count, self._draws, self._libraries) if is_pool else np.arange(count)
            # What little light the spectrum lacks is like the rest. It may also have too much.
            trials = _Outskirts(fiber, np.zeros_like(fiber.mass), light_per_msun)
            scale = (weighed.scale[chosen] - 1) * mass[chosen]
        else:
            trials = _Outskirts(*first_trials, region_light(tables, first_trials[0]))
            trials, weighed = self._weigh_outskirts(trials, alone, light, tables, target)
            chosen = resample(weighed, count, count, self._libraries)
            scale = weighed.scale[chosen]

        parents = chosen % count
        light, mass = light.take(parents, 0), mass[parents]
        formed_factor = amounts.formed[parents] / mass
        return Regions(
            measured=measured,
            is_used=weighed.is_used[: len(measured.is_usable)],
            fiber_share=share,
            parents=parents,
            fiber=_chosen(fiber, parents, mass),
            outskirts=_chosen(trials.region, chosen, scale),
            light=light + trials.light.take(chosen, 0) * scale[:, None],
            fiber_light=_mean_row(light),
            formed_factor=formed_factor,
            surviving_factor=amounts.surviving[parents] / totals_of(light).surviving_mass,
            disc_mass=trials.disc_mass.take(chosen, 1) @ (scale * formed_factor) / len(chosen),
        )

    def _weigh_outskirts(
        self,
        trials: _Outskirts,
        alone: Fibers,
        fiber_light: Table,
        tables: BandTables,
        target: Target,
    ) -> tuple[_Outskirts, Weighed]:
        """Tries more generations than the first, until enough of the trials fit."""
        done, wanted = 1, math.ceil(_FIRST_TRIALS / self._draws)
        while True:
            if wanted > done:
                region, disc_mass = self._priors.outskirts(alone, slice(wanted))
                region = Region._make(values.reshape(*values.shape[:-2], -1) for values in region)
                trials = _Outskirts(
                    region, disc_mass.reshape(region.mass.shape), region_light(tables, region)
                )
            weighed = weigh(Trials(fiber_light, trials.light), target)
            effective = weighed.effective_trials
            if not effective < _EFFECTIVE_TRIALS or wanted == self._most_generations:
                return trials, weighed
            done = wanted
            wanted = min(math.ceil(1.3 * done * _EFFECTIVE_TRIALS / effective), self._most_generations)

    def _models(
        self, posterior: Posterior, galaxy: int, measured: Measurements
    ) -> tuple[CellLight, BandTables]:
        z, oldest_gyr = posterior.fits[galaxy].observation.z, posterior.sampling.cell_edges_gyr[galaxy, 0]
        steps = round(math.log1p(z) / _REDSHIFT_STEP), max(round(oldest_gyr / _AGE_STEP_GYR), 1)
        return self._tabulated(measured.bands.filters, *steps)

    def _tabulate(
        self, filters: tuple[Filter, ...], redshift_step: int, age_step: int
    ) -> tuple[CellLight, BandTables]:
        z = math.expm1(redshift_step * _REDSHIFT_STEP)
        light = cell_light(tuple(prior.cell_edges_gyr(age_step * _AGE_STEP_GYR).tolist()))
        at_rest = (filter_response(USUAL_BANDS[f"sdss_{band}"], 0.0) for band in REST_BANDS)
        responses = np.array([*(filter_response(band, z) for band in filters), *at_rest])
        return light, band_tables(light, responses, self._attenuation)


def _fibers_of(posterior: Posterior, galaxies: list[int], count: int) -> tuple[Fibers, _Amounts]:
    """The first `count` draws of these galaxies."""
    draws, sampling, own = posterior.draws, posterior.sampling, np.s_[galaxies, ..., :count]
    tau_v, column = posterior.dust.tau_v[own], np.s_[galaxies, None]
    fibers = Fibers(
        cell_edges_gyr=sampling.cell_edges_gyr[galaxies].T[..., None].astype(np.float32, order="C"),
        frac=np.ascontiguousarray(draws.frac[own].swapaxes(0, 1)),
        log_z=draws.log_z[own],
        tau_v=np.maximum(tau_v, 0),
        curve=posterior.dust.curve[own],
        birth_cloud_tau_v=np.asarray(sampling.birth_cloud_tau_v, np.float32)[column],
        sigma_v_kms=np.array([fit.kinematics.sigma_v_kms for fit in posterior.fits], np.float32)[column],
    )
    formed = np.exp(posterior.dust.log_scale[own] + math.log(10) * LOG_LSUN_PER_FLUX_AT_10_PC)
    # Negative dust is an error of calibration, and has no part in the other bands.
    visual = formed * draws.visual[own] * np.exp(fibers.tau_v - tau_v)
    return fibers, _Amounts(visual, formed, formed * draws.surviving[own])


def _fiber_share(light: Table, measured: Measurements) -> float:
    """The median over the bands that set the scale."""
    shares = _mean_row(light)[: len(measured.flux_nmgy)] * measured.transmission / measured.flux_nmgy
    return statistics.median(shares[measured.sets_scale].tolist())


def _mean_row(light: Table) -> Floats:
    """`light.mean(axis=0)`, which is several times slower for short rows."""
    return np.full(len(light), 1 / len(light), np.float32) @ light


def _chosen(region: Region, draws: Integers, scale: Floats) -> Region:
    """These draws, each with its stars multiplied by a scale."""
    chosen = Region._make(values.take(draws, -1) for values in region)
    return chosen._replace(mass=chosen.mass * scale, hot_stars_lsun=chosen.hot_stars_lsun * scale)
