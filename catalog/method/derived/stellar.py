"""The quantities that follow from draws of the stars."""

import math
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, log10
from catalog.method.inference.histories import formation_ages_gyr, fraction_younger_than, mean_age_gyr
from catalog.method.inference.posterior import Stars

Samples = dict[str, Floats]  # by the name of the quantity; each (galaxies, draws)

SFR_SPAN_GYR = 0.1
# The paper's grid holds histories with no young stars at all, which have no logarithm.
_LEAST_RECENT_FRACTION = 1e-7


def stellar_samples(fiber: Stars, whole: Stars, distance_modulus: Array) -> Samples:
    """Of the stars behind the spectrum's flux, and of the whole galaxy's.

    The latter's are NaN where `whole` is, but for the specific rate, which is then the fibre's.
    `distance_modulus` has shape (galaxies,).
    """
    in_fiber, in_whole = (_amounts(stars, distance_modulus) for stars in (fiber, whole))
    t50_gyr, t90_gyr = formation_ages_gyr(fiber.edges_gyr, fiber.frac, (0.5, 0.9))
    return {
        "log_mass_fiber": in_fiber.log_mass,
        "log_sfr_fiber": in_fiber.log_sfr,
        "log_age": _log_mean_age(fiber),
        "log_age_light": log10(fiber.light_age_gyr) + 9,
        "tau_v": fiber.tau_v,
        "t50_gyr": t50_gyr,
        "t90_gyr": t90_gyr,
        "log_mass_formed": in_whole.log_mass_formed,
        "log_mass": in_whole.log_mass,
        "log_sfr": in_whole.log_sfr,
        "log_ssfr": np.where(np.isfinite(whole.log_mass_formed), in_whole.log_ssfr, in_fiber.log_ssfr),
        "log_age_total": _log_mean_age(whole),
        "tau_v_total": whole.tau_v,
    }


class _Amounts(NamedTuple):
    """Each is a log10, of shape (galaxies, draws). Masses are in Msun, and rates are per year."""

    log_mass_formed: Floats
    log_mass: Floats  # that survives
    log_sfr: Floats
    log_ssfr: Floats  # it needs no distance


def _amounts(stars: Stars, distance_modulus: Array) -> _Amounts:
    log_formed = stars.log_mass_formed + (0.4 * distance_modulus[:, None]).astype(np.float32)
    recent = fraction_younger_than(stars.edges_gyr, stars.frac, SFR_SPAN_GYR)
    log_rate: Floats = log10(np.maximum(recent, _LEAST_RECENT_FRACTION)) - math.log10(SFR_SPAN_GYR * 1e9)
    log_surviving = log10(stars.surviving)
    return _Amounts(log_formed, log_formed + log_surviving, log_formed + log_rate, log_rate - log_surviving)


def _log_mean_age(stars: Stars) -> Floats:
    """log10 of the mean age in years, weighted by mass formed."""
    return log10(mean_age_gyr(stars.edges_gyr, stars.frac)) + 9
