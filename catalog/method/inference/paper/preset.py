"""The paper's stages: the best non-negative mix of its templates, and then its grid."""

import math
from collections.abc import Sequence

import numpy as np

from catalog.errors import UsageError
from catalog.method.arrays import Array, Table, indexed, stacked
from catalog.method.cosmology import Cosmology
from catalog.method.inference.continuum import LineRemover
from catalog.method.inference.dust import LowPass
from catalog.method.inference.model_error import measure
from catalog.method.inference.paper.best_mix import best_mix
from catalog.method.inference.paper.moped import Grid
from catalog.method.inference.preset import BestFit, Draws, Kinematics, Sampling
from catalog.method.kernels.combine import combine_cells
from catalog.method.kernels.lanes import padded
from catalog.method.kernels.quadratic import gram_matrix, mix
from catalog.method.models.library import StellarLibrary
from catalog.method.models.templates import Templates
from catalog.method.observation import LARGEST_SIGMA_KMS, Observation
from catalog.method.settings import PAPER_METALLICITIES_SOLAR, FitSettings
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.highpass import Pixels, RatioFilter
from catalog.method.spectrum.prepare import Preparer

_LOG_Z = np.log10(PAPER_METALLICITIES_SOLAR)
_FIRST_SIGMA_KMS, _SIGMA_TOLERANCE_KMS = 130.0, 5.0
_FEWEST_EFFECTIVE_MODELS = 10


class PaperPreset:
    """It trusts the given redshift and dispersion, and has one library."""

    def __init__(
        self,
        settings: FitSettings,
        libraries: Sequence[StellarLibrary],
        cosmology: Cosmology,
        grid: RestGrid,
        prepare: Preparer,
        remover: LineRemover,
    ) -> None:
        if len(libraries) != 1:
            raise UsageError("the paper preset takes one library")
        self._prepare, self._remover = prepare, remover
        self._edges_gyr = np.array(settings.age_edges_gyr)
        self.templates = Templates(libraries[0], grid, self._edges_gyr, _LOG_Z)
        self.grid = Grid(self.templates, grid, self._edges_gyr)

    def best_fit(self, observation: Observation) -> BestFit:
        """The best non-negative mix of the templates for one spectrum, and its emission lines."""
        prepared = self._prepare(observation)
        pixels = self._remover.line_free(prepared)
        sigma_kms, fitted_kms = observation.sigma_v_kms, math.nan
        if sigma_kms is None or not 0 < sigma_kms <= LARGEST_SIGMA_KMS:
            sigma_kms = fitted_kms = self._fit_dispersion(pixels, prepared.sigma_inst_kms)
        columns = self.templates.broadened.at(sigma_kms, prepared.sigma_inst_kms)
        model = mix(columns, self._first_guess(pixels, columns))
        first = self._remover.remove(prepared, pixels, model)
        model = mix(columns, self._improve(first.filter, columns)[0])
        continuum = self._remover.remove(prepared, first.filter.pixels, model, first.lines)
        kinematics = Kinematics(float(sigma_kms), fitted_kms, math.nan, math.nan, math.nan)
        ratio = continuum.filter
        return BestFit(
            observation=observation,
            prepared=prepared,
            kinematics=kinematics,
            continuum=continuum,
            templates=columns,
            model_error=measure(ratio.residual, ratio.pixels.ivar, ratio.low_pass).rms,
        )

    def draw(self, fits: Sequence[BestFit], low_pass: LowPass, count: int) -> tuple[Draws, Sampling]:
        """`count` draws from each galaxy's posterior over the grid."""
        drawn = [self._draw(fit, indexed(low_pass, galaxy), count) for galaxy, fit in enumerate(fits)]
        return stacked([one[0] for one in drawn]), stacked([one[1] for one in drawn])

    def _draw(self, fit: BestFit, low_pass: LowPass, count: int) -> tuple[Draws, Sampling]:
        drawn = self.grid.draw(self.grid.chi_square(fit.continuum.filter, fit.templates), count)
        light, *others = self.templates.per_mass
        segments = low_pass.templates[:, : self.templates.count].reshape(-1, *light.shape) * light
        summed = combine_cells(drawn.frac, drawn.node, np.concatenate([others, segments]).swapaxes(0, 1))
        surviving, visual, visual_age = summed[:3]
        draws = Draws(
            frac=drawn.frac,
            segment_light=summed[3:],
            surviving=surviving,
            visual=visual,
            visual_age=visual_age,
            visual_emergent=visual,
            log_z=_LOG_Z.astype(np.float32)[drawn.node],
            alpha_fe=np.full(count, np.nan, np.float32),
            library=np.zeros(count, np.int64),
            population=drawn.node,
        )
        return draws, Sampling(
            cell_edges_gyr=self._edges_gyr,
            birth_cloud_tau_v=0.0,
            is_collapsed=drawn.effective_models < _FEWEST_EFFECTIVE_MODELS,
            information_bits=drawn.information_bits,
            components=np.zeros(0, np.int64),
            component_log_likelihoods=np.zeros(0),
        )

    def mean_spectrum(self, fit: BestFit, draws: Draws, sampling: Sampling) -> Array:
        """Of one galaxy's draws, in Lsun/A per Msun formed; (pixels,)."""
        mass = draws.frac @ np.eye(self.templates.nodes)[draws.population] / len(draws.population)
        return mix(fit.templates, (mass * self.templates.per_mass.light).ravel())

    def prior_frac(self, cell_edges_gyr: Array) -> Table:
        """The share of the mass in each bin, for every history of the grid; (bins, histories)."""
        return self.grid.all_fractions()

    def weighting_vectors(self, observation: Observation, metallicity_solar: float) -> Array:
        """MOPED's vectors for this spectrum's noise, at one of the paper's metallicities; (bins, pixels)."""
        if metallicity_solar not in PAPER_METALLICITIES_SOLAR:
            raise UsageError(f"weighting vectors need one of {PAPER_METALLICITIES_SOLAR} solar")
        fit, node = self.best_fit(observation), PAPER_METALLICITIES_SOLAR.index(metallicity_solar)
        return self.grid.weighting_vectors(fit.continuum.filter, fit.templates, node)

    def _improve(self, ratio: RatioFilter, columns: Table) -> tuple[Array, float]:
        """One Gauss-Newton step: the best light fractions, and their chi-square."""
        count = self.templates.count
        return best_mix(gram_matrix(ratio.design(columns, padded(count + 1), ratio.pixels.ivar)), count)

    def _first_guess(self, pixels: Pixels, columns: Table) -> Array:
        even = np.full(self.templates.count, 1 / self.templates.count)
        return self._improve(RatioFilter(pixels, mix(columns, even)), columns)[0]

    def _fit_dispersion(self, pixels: Pixels, sigma_inst_kms: Array) -> float:
        from scipy.optimize import minimize_scalar  # slow to import, and few spectra need it

        light = self._first_guess(pixels, self.templates.broadened.at(_FIRST_SIGMA_KMS, sigma_inst_kms))

        def chi_square(sigma_v_kms: float) -> float:
            columns = self.templates.broadened.at(sigma_v_kms, sigma_inst_kms)
            return self._improve(RatioFilter(pixels, mix(columns, light)), columns)[1]

        options = {"xatol": _SIGMA_TOLERANCE_KMS}
        return float(minimize_scalar(chi_square, bounds=(1.0, LARGEST_SIGMA_KMS), options=options).x)
