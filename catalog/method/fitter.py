"""From spectra to their posteriors: the stages in order, and what is made once for all galaxies."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from catalog.errors import UnfittableError, UsageError
from catalog.method.arrays import Array, stacked
from catalog.method.cosmology import Cosmology, DistanceModuli
from catalog.method.derived.aperture import light_ratio
from catalog.method.derived.fit_detail import fit_detail
from catalog.method.derived.fit_summary import Summaries, Summarizer
from catalog.method.derived.whole_galaxy import TwoRegions, scaled_by_light
from catalog.method.inference.continuum import LineRemover
from catalog.method.inference.default.h_alpha import has_active_nucleus
from catalog.method.inference.default.preset import DefaultPreset
from catalog.method.inference.dust import DustFitter, Segments
from catalog.method.inference.paper.preset import PaperPreset
from catalog.method.inference.posterior import Posterior
from catalog.method.inference.preset import BestFit, Preset
from catalog.method.models.attenuation import Attenuation
from catalog.method.models.library import StellarLibrary, check_library
from catalog.method.observation import Observation
from catalog.method.photometry.measurements import measurements_of
from catalog.method.photometry.whole_galaxy import POOL_FACTOR, Regions, WholeGalaxyFitter
from catalog.method.results import STORED_DRAWS, Emission, FitDetail, FitSummary, RestSpectrum
from catalog.method.settings import FitSettings
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.prepare import Preparer
from catalog.method.streams import calibration_errors

_LOWEST_Z, _HIGHEST_Z = -0.01, 1.5
# A batch is large enough to share the cost of each numpy call. More draws in it would only take memory.
_BATCH_GALAXIES, _BATCH_DRAWS = 64, 32_768


class Fitter:
    """The same spectrum, settings and libraries give the same numbers, whatever else is fitted."""

    def __init__(
        self,
        settings: FitSettings,
        libraries: StellarLibrary | Sequence[StellarLibrary],
        cosmology: Cosmology,
    ) -> None:
        self.settings, self.cosmology = settings, cosmology
        self.libraries = tuple(libraries) if isinstance(libraries, Sequence) else (libraries,)
        for library in self.libraries:
            check_library(library, settings)
        self.grid = grid = RestGrid(settings, self.libraries)
        self._prepare, self._remover = Preparer(grid), LineRemover(settings, grid)
        preset = PaperPreset if settings.preset == "paper" else DefaultPreset
        self.preset: Preset[Any] = preset(
            settings, self.libraries, cosmology, grid, self._prepare, self._remover
        )
        self._attenuation = Attenuation(settings)
        self._dust = DustFitter(grid, self._attenuation, has_pattern=settings.preset != "paper")
        self._colour_errors = calibration_errors(settings.seed, settings.particles)[0]
        self._whole_galaxy = WholeGalaxyFitter(settings, len(self.libraries), self._attenuation)
        self._two_regions = TwoRegions(settings)
        self._summarizer = Summarizer(settings, grid, self.libraries, self._attenuation)
        self._hubble_flow = DistanceModuli(cosmology, _HIGHEST_Z)

    def fit(self, observation: Observation, draws: int = STORED_DRAWS) -> FitSummary:
        """Keeps `draws` of the joint posterior. Raises UnfittableError if the spectrum holds too little."""
        with _arithmetic():
            return self._summaries(*self._joint_posterior([self._best_fit(observation)]), draws).summaries[0]

    def fit_many(
        self,
        observations: Sequence[Observation],
        draws: int = STORED_DRAWS,
        starting: Callable[[int], object] = int,
    ) -> list[FitSummary | Exception]:
        """Like `fit` for each, but faster. A spectrum that fails gets its exception, and costs only itself.

        Args:
            starting: is told the place of each spectrum, just before a step that concerns it alone.
        """
        results: dict[int, FitSummary | Exception] = {}
        size = min(_BATCH_GALAXIES, _BATCH_DRAWS // self.settings.particles)
        for first in range(0, len(observations), size):
            with _arithmetic():
                fits = {}
                for place in range(first, min(first + size, len(observations))):
                    starting(place)
                    try:
                        fits[place] = self._best_fit(observations[place])
                    except Exception as error:
                        results[place] = error
                results |= self._finish(fits, draws, starting)
        return [results[place] for place in range(len(observations))]

    def fit_in_detail(self, observation: Observation) -> FitDetail:
        """Like `fit`, with all the draws and the model spectra."""
        with _arithmetic():
            posterior, regions = self._joint_posterior([self._best_fit(observation)])
            summaries = self._summaries(posterior, regions, STORED_DRAWS)
            sed = None if regions[0] is None else self._whole_galaxy.sed(posterior, regions[0])
            return fit_detail(
                posterior,
                summaries,
                sed,
                self.preset,
                self.settings,
                self.grid,
                self._attenuation,
                self._dust.pattern,
            )

    def stellar_spectrum(self, observation: Observation, emission: Emission) -> RestSpectrum:
        """The spectrum without the emission lines that an earlier fit found."""
        prepared = self._prepare(observation, emission.frame_offset_kms)
        return RestSpectrum(
            wavelength_aa=self.grid.wavelength_aa,
            flux=(prepared.flux - self._remover.lines.model(emission)) * (prepared.ivar > 0),
            ivar=prepared.ivar,
            sigma_inst_kms=prepared.sigma_inst_kms,
            aperture_factor=light_ratio(observation, prepared.magnitudes),
        )

    def weighting_vectors(self, observation: Observation, metallicity_solar: float = 1.0) -> Array:
        """MOPED's vectors for this spectrum's noise, oldest bin first; shape (bins, len(self.grid))."""
        if not isinstance(self.preset, PaperPreset):
            raise UsageError("weighting vectors need the paper preset")
        return self.preset.weighting_vectors(observation, metallicity_solar)

    def _best_fit(self, observation: Observation) -> tuple[BestFit, Segments]:
        """The stages that meet one spectrum's pixels: rest frame, kinematics, continuum and lines."""
        if not _LOWEST_Z < observation.z < _HIGHEST_Z:
            raise UnfittableError(f"the redshift is not between {_LOWEST_Z} and {_HIGHEST_Z}")
        fit = self.preset.best_fit(observation)
        return fit, self._dust.segments(fit.prepared, fit.continuum, fit.templates)

    def _posterior(self, best_fits: Sequence[tuple[BestFit, Segments]], count: int) -> Posterior:
        """Histories from the data terms, and then their dust and masses from the low-pass spectrum."""
        fits, segments = zip(*best_fits, strict=True)
        low_pass = self._dust.regression(stacked(segments))
        draws, sampling = self.preset.draw(fits, low_pass, count)
        return Posterior(
            fits,
            draws,
            sampling,
            self._dust.fit(low_pass, draws.segment_light, np.resize(self._colour_errors, count)),
        )

    def _joint_posterior(
        self, best_fits: Sequence[tuple[BestFit, Segments]]
    ) -> tuple[Posterior, list[Regions | None]]:
        """The fibres, and then the two regions of each galaxy that has photometry."""
        count = self.settings.particles
        posterior = self._posterior(best_fits, count)
        if self.settings.preset == "paper":
            return posterior, [None] * len(best_fits)
        measurements = [
            measurements_of(fit.observation, has_active_nucleus=has_active_nucleus(fit.continuum.lines))
            for fit in posterior.fits
        ]
        regions = self._whole_galaxy.fit(posterior, measurements, count)
        for galaxy, found in enumerate(regions):
            if found is not None and self._whole_galaxy.needs_pool(found):
                pool = self._posterior([best_fits[galaxy]], POOL_FACTOR * count)
                (pooled,) = self._whole_galaxy.fit(pool, [found.measured], POOL_FACTOR * count)
                assert pooled is not None
                regions[galaxy] = pooled
                posterior.overwrite(galaxy, pool.at(np.s_[..., pooled.parents]))
        return posterior, regions

    def _summaries(self, posterior: Posterior, regions: Sequence[Regions | None], draws: int) -> Summaries:
        own, is_paper = posterior.at(np.s_[..., : self.settings.particles]), self.settings.preset == "paper"
        whole = scaled_by_light(own, self.settings) if is_paper else self._two_regions(own, regions)
        moduli = np.array([self._distance_modulus(fit.observation) for fit in posterior.fits])
        return self._summarizer(posterior, whole, moduli, draws)

    def _finish(
        self, fits: dict[int, tuple[BestFit, Segments]], draws: int, starting: Callable[[int], object]
    ) -> dict[int, FitSummary | Exception]:
        """The stages that work on a batch. If one fails, each galaxy is tried alone."""
        if not fits:
            return {}
        try:
            return dict(
                zip(
                    fits,
                    self._summaries(*self._joint_posterior([*fits.values()]), draws).summaries,
                    strict=True,
                )
            )
        except Exception as error:
            if len(fits) == 1:
                return dict.fromkeys(fits, error)
        results: dict[int, FitSummary | Exception] = {}
        for place, fit in fits.items():
            starting(place)
            results |= self._finish({place: fit}, draws, starting)
        return results

    def _distance_modulus(self, observation: Observation) -> float:
        """NaN where there is neither a distance nor a positive redshift."""
        if observation.distance_mpc is not None:
            return 5 * math.log10(observation.distance_mpc) + 25
        return self._hubble_flow(observation.z) if observation.z > 0 else math.nan


@contextmanager
def _arithmetic() -> Iterator[None]:
    """One thread, since BLAS rounds otherwise with more. NaN means not known, and is no warning."""
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
