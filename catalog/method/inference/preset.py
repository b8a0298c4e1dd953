"""What a preset does for each spectrum, and what it hands to the stages that work on a batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from catalog.method.arrays import Array, Floats, Integers, Table
from catalog.method.inference.continuum import Continuum
from catalog.method.inference.dust import LowPass
from catalog.method.observation import Observation
from catalog.method.spectrum.prepare import Prepared


class Kinematics(NamedTuple):
    """Of the stars, in km/s. What was not fitted is NaN."""

    sigma_v_kms: float  # that the templates have
    sigma_v_fit_kms: float
    sigma_v_fit_err_kms: float
    v_offset_kms: float  # against the given redshift; the rest frame already has it
    v_offset_err_kms: float


@dataclass(frozen=True, kw_only=True, eq=False)
class BestFit:
    """The one model that fits a spectrum best, in the rest frame that suits it."""

    observation: Observation
    prepared: Prepared
    kinematics: Kinematics
    continuum: Continuum
    templates: Table  # (pixels, templates): what models are made of, at the galaxy's dispersion
    model_error: float  # rms of the correlated residuals, as a fraction of the continuum
    power_law_error: float = math.nan  # of an active nucleus's, in the unit of flux; NaN where none is fitted


class Draws(NamedTuple):
    """Equally weighted draws of the stars, before their dust and their mass are known.

    The posterior's own draws come first. After them are places for the terms of population inference,
    enough for every galaxy of the batch. Light is in Lsun/A per Msun formed.
    """

    frac: Floats  # (cells, draws): the share of the mass formed in each age cell, oldest first
    segment_light: Floats  # (segments, draws): behind the birth clouds, summed as the low-pass data are
    surviving: Floats  # mass per mass formed
    visual: Floats  # dust-free light in V
    visual_age: Floats  # that times its mean age in Gyr
    visual_emergent: Floats  # the part of `visual` that leaves the birth clouds
    log_z: Floats
    alpha_fe: Floats  # NaN where the preset does not fit it
    library: Integers  # the place in the run's list
    population: Integers  # the preset's own number for that library and metallicity


class Sampling(NamedTuple):
    """What holds for all of a galaxy's draws. In a batch, each number is an array over the galaxies."""

    cell_edges_gyr: Array  # (cells + 1,), oldest first; the rate is constant within a cell
    birth_cloud_tau_v: Any
    is_collapsed: Any
    information_bits: Any  # Kullback-Leibler divergence from the prior
    components: Integers  # of the prior, for each place of a term; -1 where it is not used
    component_log_likelihoods: Array


Fit = TypeVar("Fit", bound=BestFit)


class Preset(Protocol[Fit]):
    """One way from a spectrum to draws of its stars."""

    def best_fit(self, observation: Observation) -> Fit:
        """Raises UnfittableError if the spectrum holds too little."""

    def draw(self, fits: Sequence[Fit], low_pass: LowPass, count: int) -> tuple[Draws, Sampling]:
        """`count` draws from the posterior of each galaxy of a batch."""

    def mean_spectrum(self, fit: Fit, draws: Draws, sampling: Sampling) -> Array:
        """Of one galaxy's draws, behind the birth clouds, in Lsun/A per Msun formed; shape (pixels,)."""

    def prior_frac(self, cell_edges_gyr: Array) -> Table:
        """Draws of `frac` from the prior alone; shape (cells, any number)."""
