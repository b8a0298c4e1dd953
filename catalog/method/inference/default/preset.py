"""The default preset's stages: kinematics and continuum once, and then a posterior for each library."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Integers, Table, indexed, stacked
from catalog.method.cosmology import Cosmology
from catalog.method.inference.continuum import LineRemover
from catalog.method.inference.default import prior
from catalog.method.inference.default.cells import Cells, cells_of
from catalog.method.inference.default.h_alpha import HAlphaTerm
from catalog.method.inference.default.kinematics import KinematicsFitter
from catalog.method.inference.default.likelihood import (
    DataTerm,
    LinearFit,
    likelihood_of,
    spectrum_term,
)
from catalog.method.inference.default.sampler import Sample, Sampler
from catalog.method.inference.default.spectrum_model import SpectrumModel, kinematic_priors
from catalog.method.inference.default.stars_and_lines import StarsAndLinesFitter
from catalog.method.inference.dust import LowPass, birth_cloud_tau_v
from catalog.method.inference.model_error import ModelError, measure
from catalog.method.inference.preset import Draws, Sampling
from catalog.method.kernels.combine import combine_cells
from catalog.method.models.basis import Basis
from catalog.method.models.library import StellarLibrary
from catalog.method.observation import Observation
from catalog.method.settings import FitSettings
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.prepare import Preparer
from catalog.method.streams import Stream, generator

_FEWEST_EFFECTIVE_MODELS = 10  # of the average library
_SHORTEST_BIN_GYR = 0.01


class DefaultPreset:
    """Fits with all the libraries at once.

    Attributes:
        terms: the data terms, whose sum is the likelihood.
    """

    def __init__(
        self,
        settings: FitSettings,
        libraries: Sequence[StellarLibrary],
        cosmology: Cosmology,
        grid: RestGrid,
        prepare: Preparer,
        remover: LineRemover,
    ) -> None:
        self._settings, self._cosmology = settings, cosmology
        self._libraries = len(libraries)
        self._log_z = prior.metallicity_grid(settings.metallicity_range_solar)
        self._histories = prior.histories(settings.prior, settings.seed, settings.prior_histories)
        weights = prior.metallicity_weights(settings.prior, self._log_z)
        self._sampler = Sampler(self._histories, weights, len(libraries), may_temper=settings.model_error)
        self._error = ModelError(grid, is_allowed=settings.model_error)
        self.basis = Basis(libraries, grid, self._log_z, settings.age_edges_gyr[0], self._error.profile)
        self._model = SpectrumModel(self.basis, grid)
        kinematics = KinematicsFitter(
            self.basis.broadened, self._model, self._error.for_kinematics, grid, prepare, remover
        )
        self._best = StarsAndLinesFitter(
            self.basis, self._log_z, self._model, self._error, kinematics, remover, grid, len(libraries)
        )
        self.terms: list[DataTerm] = [spectrum_term]
        if settings.h_alpha:
            self.terms.append(HAlphaTerm(grid))

        # What the data say nothing about enters as fixed draws.
        places = settings.particles + len(libraries) * prior.COMPONENTS
        self._alpha_errors = generator(settings.seed, Stream.ALPHA).standard_normal(places, np.float32)
        within_step = generator(settings.seed, Stream.METALLICITY).random(places, np.float32) - 0.5
        self._log_z_offsets = within_step * float(self._log_z[1] - self._log_z[0])

    def best_fit(self, observation: Observation) -> LinearFit:
        """The rest frame, kinematics and lines of one spectrum, and the likelihood about its best model."""
        frame, kinematics, coefficients, continuum, power_law_error = self._best.fit(observation)
        ratio = continuum.filter
        residuals = measure(ratio.residual, ratio.pixels.ivar, ratio.low_pass)
        budget, (velocity, variance) = self._error.budget(residuals), kinematic_priors(kinematics)
        doubt = power_law_error * self._best.power_law if power_law_error > 0 else None
        gram = self._model.gram(ratio, frame.templates, coefficients, budget, velocity, variance, doubt)
        return LinearFit(
            observation=observation,
            prepared=frame.prepared,
            kinematics=kinematics,
            continuum=continuum,
            templates=frame.templates,
            model_error=residuals.rms,
            power_law_error=power_law_error,
            coefficients=coefficients,
            marginal=self._model.marginal(gram, coefficients),
        )

    def draw(self, fits: Sequence[LinearFit], low_pass: LowPass, count: int) -> tuple[Draws, Sampling]:
        """`count` draws from each galaxy's posterior, and then one for each component that it allows."""
        cloud_tau_v = [birth_cloud_tau_v(fit.continuum.lines.emission) for fit in fits]
        edges_gyr = self._cell_edges_gyr(np.array([fit.observation.z for fit in fits]))
        cells, samples = [], []
        for galaxy, fit in enumerate(fits):
            cells.append(cells_of(self.basis, edges_gyr[galaxy], cloud_tau_v[galaxy]))
            samples.append(self._sample(fit, indexed(low_pass, galaxy), cells[galaxy], count))
        drawn = stacked(samples)

        places = (drawn.components >= 0).sum(axis=1).max()
        history, population = drawn.history[:, : count + places], drawn.population[:, : count + places]
        return self._draws(fits, low_pass, cells, cloud_tau_v, history, population), Sampling(
            cell_edges_gyr=edges_gyr,
            birth_cloud_tau_v=np.array(cloud_tau_v),
            is_collapsed=drawn.effective_models < _FEWEST_EFFECTIVE_MODELS,
            information_bits=drawn.information_bits,
            components=drawn.components[:, :places],
            component_log_likelihoods=drawn.log_likelihoods[:, :places],
        )

    def mean_spectrum(self, fit: LinearFit, draws: Draws, sampling: Sampling) -> Array:
        """Of one galaxy's draws, behind the birth clouds, in Lsun/A per Msun formed; (pixels,)."""
        cells = cells_of(self.basis, sampling.cell_edges_gyr, sampling.birth_cloud_tau_v)
        rates = draws.frac / -np.diff(cells.edges_gyr).astype(np.float32)[:, None]
        spectra = combine_cells(rates, draws.population, cells.spectra)
        coefficients, light = fit.coefficients.copy(), spectra[-1]
        coefficients[self.basis.layout.stars] = (spectra / light).mean(axis=1)
        return self._model.spectrum(fit.templates.copy(), coefficients) * np.exp(np.log(light).mean())

    def prior_frac(self, cell_edges_gyr: Array) -> Table:
        """Draws from the prior of the mass in cells with these edges; (cells, about 4000)."""
        return self._histories.fractions(cell_edges_gyr)

    def _cell_edges_gyr(self, z: Array) -> Array:
        bin_edges_gyr = self._settings.age_edges_gyr
        oldest_age_gyr = np.minimum(bin_edges_gyr[0], self._cosmology.age_gyr(np.maximum(z, 0.0)))
        if oldest_age_gyr.min() < bin_edges_gyr[-2] + _SHORTEST_BIN_GYR:
            raise UnfittableError("at this redshift the universe is too young for two of the age bins")
        return np.array([prior.cell_edges_gyr(age_gyr) for age_gyr in oldest_age_gyr.tolist()])

    def _sample(self, fit: LinearFit, low_pass: LowPass, cells: Cells, count: int) -> Sample:
        # From the flux as given, so that no processor's rounding can change it.
        seed = zlib.crc32(np.asarray(fit.observation.flux, np.float32).tobytes()) + self._settings.seed
        return self._sampler(likelihood_of(self.terms, fit, low_pass, cells), count, seed)

    def _draws(
        self,
        fits: Sequence[LinearFit],
        low_pass: LowPass,
        cells: Sequence[Cells],
        cloud_tau_v: Sequence[float],
        history: Integers,
        population: Integers,
    ) -> Draws:
        """From the sampler's choice of histories and populations to their light."""
        (galaxies, places), stars = history.shape, self.basis.layout.stars
        alpha_fe = np.array([fit.marginal.alpha_fe for fit in fits])
        linear = np.concatenate([low_pass.templates[..., stars], alpha_fe[:, None]], axis=1, dtype=np.float32)
        frac = np.empty((galaxies, prior.CELLS, places), np.float32)
        summed = np.empty((5 + linear.shape[1], galaxies, places), np.float32)
        for galaxy, own in enumerate(cells):
            lengths_gyr = (own.edges_gyr[:-1] - own.edges_gyr[1:]).astype(np.float32)
            rates = self._histories.rates_of(history[galaxy])
            np.multiply(rates, lengths_gyr[:, None], out=frac[galaxy])
            values = np.empty((len(summed), *own.light.shape), np.float32)
            values[:5] = own.light, own.surviving, own.visual, own.visual_age, own.visual
            values[4, -1] *= math.exp(-cloud_tau_v[galaxy])
            np.matmul(linear[galaxy], own.spectra, out=values[5:].swapaxes(0, 1))
            summed[:, galaxy] = combine_cells(rates, population[galaxy], values.swapaxes(0, 1))
        formed = frac.sum(axis=1)
        frac /= formed[:, None]
        summed /= formed
        light, surviving, visual, visual_age, visual_emergent = summed[:5]
        segment_light, alpha_times_light = summed[5:-1].swapaxes(0, 1), summed[-1]

        library = population // len(self._log_z)
        log_z = np.tile(self._log_z.astype(np.float32), self._libraries)[population]
        alpha_fe_error = np.array([[fit.marginal.alpha_fe_error] for fit in fits], np.float32)
        return Draws(
            frac=frac,
            segment_light=segment_light,
            surviving=surviving,
            visual=visual,
            visual_age=visual_age,
            visual_emergent=visual_emergent,
            log_z=log_z + np.resize(self._log_z_offsets, places),
            alpha_fe=alpha_times_light / light + np.resize(self._alpha_errors, places) * alpha_fe_error,
            library=library,
            population=population,
        )
