"""Errors of the stellar models that no spectrum can reveal. They are added to the draws after the fit."""

import math

import numpy as np

from catalog.method.arrays import Array, log10
from catalog.method.inference.posterior import Stars
from catalog.method.settings import FitSettings
from catalog.method.streams import Stream, calibration_errors, generator

# The libraries share their stars and much of their physics, so their ages are less sure than they agree.
_AGE_SCALE_ERROR_DEX = 0.1
# The worse the models fit the spectrum, the less their mass-to-light ratios can be trusted.
_MASS_ERROR_DEX_PER_MODEL_ERROR = 3.0


class Systematics:
    """Each draw has its own errors, which are the same for every galaxy and every region of it."""

    def __init__(self, settings: FitSettings) -> None:
        self._is_allowed = settings.model_error
        self._mass_errors = calibration_errors(settings.seed, settings.particles)[1]
        normal = generator(settings.seed, Stream.AGE_SCALE).standard_normal(settings.particles, np.float32)
        # Under a factor of two, so that stretched ages keep their order.
        log_factor = normal.clip(-2.5, 2.5) * (_AGE_SCALE_ERROR_DEX * math.log(10))
        self._age_excess = np.expm1(log_factor.mean() - log_factor)

    def __call__(self, stars: Stars, model_error: Array) -> Stars:
        """Stretches the ages and scales the masses.

        Stars of true age t look t (1 + excess (1 - t / T)) old, where T is the oldest age that is allowed.

        Args:
            stars: with the posterior's own draws only.
            model_error: of each galaxy's spectrum, as a fraction of the continuum; shape (galaxies,).
        """
        if not self._is_allowed:
            return stars
        excess, apparent_gyr = self._age_excess, stars.edges_gyr
        oldest_gyr = apparent_gyr[:, :1]
        root = np.sqrt((1 + excess) ** 2 - 4 * excess * (apparent_gyr / oldest_gyr))
        edges_gyr = 2 * apparent_gyr / (1 + excess + root)
        edges_gyr[:, :1] = oldest_gyr
        # Stars that are older than they look are also fainter for their mass, about in proportion.
        apparent_over_true = 1 + excess * (1 - stars.light_age_gyr / oldest_gyr[:, 0])
        mass_error_dex = (_MASS_ERROR_DEX_PER_MODEL_ERROR * model_error[:, None]).astype(np.float32)
        return stars._replace(
            edges_gyr=edges_gyr,
            light_age_gyr=stars.light_age_gyr / apparent_over_true,
            log_mass_formed=stars.log_mass_formed
            - log10(apparent_over_true)
            + mass_error_dex * self._mass_errors,
        )
