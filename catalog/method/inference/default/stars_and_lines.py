"""The best stars and lines of a spectrum. Beneath broad or very strong lines, the stars are fitted again.

The nebular continuum follows from H-beta. An active nucleus's power law is measured by how far it dilutes the
absorption lines, averaged over a small grid of plausible populations, since young and metal-poor stars dilute
them too. Both are subtracted with the lines, so that every later stage sees stars alone.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array
from catalog.method.inference.continuum import Continuum, LineRemover
from catalog.method.inference.default.kinematics import KinematicsFitter, RestFrame
from catalog.method.inference.default.spectrum_model import Gaussian, SpectrumModel
from catalog.method.inference.model_error import ModelError, measure
from catalog.method.inference.preset import Kinematics
from catalog.method.models.basis import Basis
from catalog.method.observation import Observation
from catalog.method.spectrum.emission import LineFit
from catalog.method.spectrum.featureless import POWER_LAW_AA, Featureless
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.line_profiles import STRONG_LINES, Kind
from catalog.method.spectrum.lines import CASE_B_DECREMENT, LINE_NAMES

_POWER_LAW_PASSES = 4  # the model is linear in the power law only near its last value
_SETTLED_SHARE = 0.1  # of its error: a power law that moves by less needs no further pass
_SHARE_ERROR = 0.06  # from the power law's slope, and from populations that the grid lacks
_LARGEST_SHARE = 0.85  # of the continuum at any wavelength, so that some stars are left to fit
# Broad H-alpha's flux over the power law at 5100 A. It runs from 130 A at 1e42 erg/s to 270 A at 1e44
# (Greene & Ho 2005), and nuclei scatter widely, so the prior is as wide as its mean and a share of the light.
_BROAD_EW_AA, _PRIOR_SHARE = 250.0, 0.15

# The populations: an old episode between two of these ages, and a young one. Stars of under 10 Myr are
# left out, since they are dusty, and as featureless as the power law.
_YOUNG_GYR = ((0.01, 1.0), (0.2, 1.0))
_OLD_EDGES_GYR = (1.0, 2.0, 3.5, 6.0, 9.0, 13.0)
_YOUNG_LIGHT_SHARES = np.array([0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7])
_HOST_LOG_Z, _HOST_LOG_Z_SIGMA = 0.0, 0.2  # the hosts of broad lines are massive


class StarsAndLines(NamedTuple):
    """The best model of one spectrum."""

    frame: RestFrame
    kinematics: Kinematics
    coefficients: Array
    continuum: Continuum
    power_law_error: float = math.nan  # at POWER_LAW_AA, in 1e-17 erg/s/cm^2/A; NaN where none is fitted

    @property
    def power_law(self) -> float:
        return self.continuum.lines.emission.featureless.power_law


class StarsAndLinesFitter:
    """Finds the best stars, and the emission over them."""

    def __init__(
        self,
        basis: Basis,
        log_z: Array,
        model: SpectrumModel,
        error: ModelError,
        kinematics: KinematicsFitter,
        remover: LineRemover,
        grid: RestGrid,
        libraries: int,
    ) -> None:
        """`log_z` is the run's grid of metallicities, over solar."""
        self._model, self._error, self._kinematics, self._remover = model, error, kinematics, remover
        self._wavelength_aa = grid.wavelength_aa
        self.power_law = Featureless(power_law=1.0).spectrum(grid.wavelength_aa)
        self._populations, self._log_prior = _populations(basis, np.tile(log_z, libraries))

    def fit(self, observation: Observation) -> StarsAndLines:
        """Raises UnfittableError if the spectrum holds too little."""
        frame, kinematics, coefficients = self._kinematics.fit(observation)
        model = self._model.spectrum(frame.templates, coefficients)
        continuum = self._remover.remove(frame.prepared, frame.line_free, model)
        best = StarsAndLines(frame, kinematics, coefficients, continuum)
        if continuum.lines.is_broad or continuum.lines.is_strong:
            with suppress(UnfittableError):  # where too little is left of the stars, the last fit stands
                # The first fit's stars may have followed the lines, so nothing is inferred from them.
                best = self._again(observation, best, Featureless())
                for _ in range(_POWER_LAW_PASSES if best.continuum.lines.is_broad else 1):
                    before, best = best, self._with_featureless_light(observation, best)
                    if abs(best.power_law - before.power_law) < _SETTLED_SHARE * best.power_law_error:
                        break
        return best

    def _with_featureless_light(self, observation: Observation, best: StarsAndLines) -> StarsAndLines:
        lines = best.continuum.lines
        power_law, error = self._power_law(best) if lines.is_broad else (0.0, math.nan)
        light = (_nebular(lines) if lines.is_strong else Featureless())._replace(power_law=power_law)
        return self._again(observation, best, self._within_data(light, best))._replace(power_law_error=error)

    def _again(self, observation: Observation, earlier: StarsAndLines, light: Featureless) -> StarsAndLines:
        lines, offset_kms = earlier.continuum.lines, earlier.kinematics.v_offset_kms
        emission = replace(lines.emission, featureless=light, frame_offset_kms=offset_kms)
        gas = max(lines.profile.components, key=lambda one: (one.kind is not Kind.BROAD, one.flux.sum()))
        is_seen = gas.flux.any() and (lines.is_strong or gas.is_own_narrow)
        gas_kms = offset_kms + gas.velocity_kms if is_seen else 0.0
        frame, kinematics, coefficients = self._kinematics.fit_beneath(observation, emission, gas_kms)
        model = self._model.spectrum(frame.templates, coefficients)
        continuum = self._remover.remove(frame.prepared, frame.line_free, model, featureless=light)
        return StarsAndLines(frame, kinematics, coefficients, continuum)

    def _within_data(self, featureless: Featureless, best: StarsAndLines) -> Featureless:
        ratio, light = best.continuum.filter, featureless.spectrum(self._wavelength_aa)
        used = ratio.pixels.filter_weights > 0.5
        total = (ratio.low_pass + best.continuum.lines.featureless)[used]
        share = np.quantile(light[used] / np.maximum(total, 1e-30), 0.9) if used.any() else math.inf
        scale = _LARGEST_SHARE / max(float(share), _LARGEST_SHARE)
        return featureless._replace(
            power_law=scale * featureless.power_law, nebular_h_beta=scale * featureless.nebular_h_beta
        )

    def _power_law(self, best: StarsAndLines) -> Gaussian:
        """Its posterior mean and error at POWER_LAW_AA."""
        ratio, lines = best.continuum
        broad = [one for one in lines.profile.components if one.kind is Kind.BROAD]
        expected = sum(one.flux[STRONG_LINES.index("h_alpha")] for one in broad) / _BROAD_EW_AA
        total = abs(np.interp(POWER_LAW_AA, self._wavelength_aa, ratio.low_pass + lines.featureless))
        present = best.power_law
        prior = Gaussian(min(expected, total) - present, math.hypot(expected, _PRIOR_SHARE * total) + 1e-30)
        budget = self._error.budget(measure(ratio.residual, ratio.pixels.ivar, ratio.low_pass))
        residuals, mean, error = self._model.added_light(
            ratio, best.frame.templates, best.coefficients, budget, best.kinematics, self.power_law, prior
        )
        log_weights = self._log_prior - 0.5 * np.square(self._populations @ residuals.T).sum(axis=1)
        weights, amounts = np.exp(log_weights - log_weights.max()), present + self._populations @ mean
        amount = np.average(amounts, weights=weights)
        spread = math.sqrt(np.average((amounts - amount) ** 2, weights=weights))
        return Gaussian(max(float(amount), 0.0), math.hypot(error, spread, _SHARE_ERROR * total))


def _nebular(lines: LineFit) -> Featureless:
    alpha, beta = (float(lines.emission.flux[LINE_NAMES.index(name)]) for name in ("h_alpha", "h_beta"))
    if not beta > 0:
        return Featureless()
    return Featureless(nebular_h_beta=beta, balmer_decrement=max(alpha / beta, CASE_B_DECREMENT))


def _populations(basis: Basis, log_z: Array) -> tuple[Array, Array]:
    """Their coordinates with a last 1, as (populations, eigenspectra + 1), and the log of their prior."""

    def episodes(intervals_gyr: Iterable[tuple[float, float]]) -> Array:
        formed = np.array([np.diff(np.clip(basis.age_edges_gyr, *interval)) for interval in intervals_gyr])
        steps = basis.steps[:, basis.layout.stars, : len(log_z)]
        light = np.einsum("es,srp->epr", formed + 1e-9 * np.diff(basis.age_edges_gyr), steps)  # never none
        return light / light[..., -1:]

    young_share = _YOUNG_LIGHT_SHARES[:, None, None, None, None]
    mixed = young_share * episodes(_YOUNG_GYR)[:, None] + (1 - young_share) * episodes(
        pairwise(_OLD_EDGES_GYR)
    )
    log_prior = np.broadcast_to(-0.5 * ((log_z - _HOST_LOG_Z) / _HOST_LOG_Z_SIGMA) ** 2, mixed.shape[:-1])
    return mixed.reshape(-1, mixed.shape[-1]), log_prior.ravel()
