"""The priors of a galaxy's two regions: what the spectrum leaves open of the fibre, and all of the outskirts.

The outskirts are the fibre's own history with changes, plus in some draws a disc that the fibre does not
show. So on the whole they are younger, poorer in metals and less dusty than the centre, as in the galaxies of
CALIFA (Gonzalez Delgado et al. 2015), but they are free to be otherwise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from catalog.method.arrays import Floats, Integers, indexed
from catalog.method.models.attenuation import Attenuation
from catalog.method.photometry.sed import LOG_Z, Region, dust_spectrum_of
from catalog.method.streams import Stream, generator

# Each pair is the mean and the scatter of a normal distribution.
_LOG_HOT_STARS = (-4.1, 0.5)  # log10 of their Lsun per Msun formed over _OLD_GYR ago
_AGE_TILT = (0.4, 0.7)  # ln of the factor on the rate today, against that at the beginning
_LOG_Z_CHANGE = (-0.15, 0.15)
_OLD_GYR, _YOUNG_GYR = 3.0, 1.1
_YOUNG_SCATTER_DEX = 0.25
# The chance that the fibre's young stars are central, so that the outskirts have only 1-100% of their share:
# if there are few, as in the nuclear discs of ellipticals, and if there are many.
_CENTRAL_CHANCES = (0.7, 0.15)
# A disc is likely wherever the fibre shows young stars or dust. Around a passive, clear one its chance falls
# with the dispersion, which foretells quenching better than mass does (Wake, van Dokkum & Franx 2012).
_DISC_CHANCE_WITH_GAS, _DUSTY_TAU_V = 0.85, 0.4
_DISC_CHANCE_BY_SIGMA_KMS = {110.0: 0.7, 200.0: 0.05}
_DISC_BIRTHRATES = (0.08, 1.0)  # the range of its rate over the mean past rate
_INHERITED_SHARE = 0.6  # of the fibre's birthrate, which the disc then need not supply
_DISC_AGES = (0.3, 0.9)  # since when it has formed stars, as a share of the oldest age
_ACTIVE_BIRTHRATE = 0.06  # at which a region counts as half passive and half active
# The outskirts' median tau_v is the first if they are active, plus the second times the fibre's.
_OWN_TAU_V, _SHARE_OF_FIBER_TAU_V, _TAU_V_SCATTER = 0.1, 0.6, 0.5
_LEAST_BIRTH_CLOUD_TAU_V, _BIRTH_CLOUD_SCATTER = 0.3, 0.6


class Fibers(NamedTuple):
    """What the spectra say of some galaxies. Unless noted, each is (galaxies, draws)."""

    cell_edges_gyr: Floats  # (cells + 1, galaxies, 1)
    frac: Floats  # (cells, galaxies, draws): of the mass formed
    log_z: Floats
    tau_v: Floats  # of the diffuse dust, and never negative
    curve: Integers
    birth_cloud_tau_v: Floats  # (galaxies, 1)
    sigma_v_kms: Floats  # (galaxies, 1)


class _Changes(NamedTuple):
    """Fixed draws of how the outskirts differ from the fibre."""

    age_tilt: Floats
    log_z: Floats
    log_young_factor: Floats  # natural, like the next
    log_central_factor: Floats
    central_draw: Floats
    disc_draw: Floats
    disc_birthrate: Floats
    disc_age: Floats
    disc_recent_factor: Floats
    tau_v_factor: Floats
    slope_normal: Floats


class _Unseen(NamedTuple):
    """Fixed draws of what no spectrum shows."""

    hot_stars: Floats  # Lsun per Msun of old stars
    birth_cloud_factor: Floats
    active_dust: Integers  # the dust's spectrum if the region forms stars
    passive_dust: Integers
    activity_threshold: Floats  # the birthrate above which it does


class RegionPriors:
    """Turns fixed random numbers into draws of either region.

    A generation is one draw of the outskirts for each of the fibre's `draws`.
    """

    def __init__(self, attenuation: Attenuation, seed: int, draws: int, generations: int) -> None:
        self._attenuation = attenuation
        rng = generator(seed, Stream.UNSEEN_LIGHT)
        self._in_fiber = _unseen(rng, (generations * draws,))
        self._outside = _unseen(rng, (generations, draws))
        self._changes = _changes(generator(seed, Stream.OUTSKIRTS), (generations, draws))

    def fiber(self, fibers: Fibers) -> Region:
        """A row for each galaxy, with one Msun in each draw. There may be as many as in all generations."""
        edges_gyr, frac = fibers.cell_edges_gyr, fibers.frac
        unseen = indexed(self._in_fiber, slice(frac.shape[-1]))
        return Region(
            mass=frac,
            metallicity=_metallicity_places(fibers.log_z),
            tau_v=fibers.tau_v,
            curve=fibers.curve,
            birth_cloud_tau_v=fibers.birth_cloud_tau_v * unseen.birth_cloud_factor,
            hot_stars_lsun=_old_mass(frac, edges_gyr) * unseen.hot_stars,
            dust_spectrum=_dust_spectrum(_birthrate(frac, edges_gyr), unseen),
        )

    def outskirts(self, fibers: Fibers, generations: slice) -> tuple[Region, Floats]:
        """Draws of any total mass: one generation for each galaxy, or several for one galaxy, in rows.

        The second result is the part of the region's mass that is the disc's.
        """
        change, unseen = indexed(self._changes, generations), indexed(self._outside, generations)
        edges_gyr = fibers.cell_edges_gyr
        old, young, oldest_gyr = edges_gyr[:-1], edges_gyr[1:], edges_gyr[0]
        in_fiber = _birthrate(fibers.frac, edges_gyr)
        activity = _activity(in_fiber)
        is_central = change.central_draw < _between(*_CENTRAL_CHANCES, activity)
        log_young_factor = change.log_young_factor + is_central * change.log_central_factor
        log_factor = (1 - (old + young) / (2 * oldest_gyr)) * change.age_tilt
        log_factor += (old <= _YOUNG_GYR).astype(np.float32) * log_young_factor
        mass = np.exp(log_factor, out=log_factor)
        mass *= fibers.frac

        has_no_gas = (1 - activity) * _DUSTY_TAU_V**2 / (_DUSTY_TAU_V**2 + fibers.tau_v**2)
        without_gas = np.interp(
            fibers.sigma_v_kms, [*_DISC_CHANCE_BY_SIGMA_KMS], [*_DISC_CHANCE_BY_SIGMA_KMS.values()]
        ).astype(np.float32)
        has_disc = change.disc_draw < _between(_DISC_CHANCE_WITH_GAS, without_gas, has_no_gas)
        added = np.maximum(change.disc_birthrate - _INHERITED_SHARE * in_fiber, 0)
        # Each cell's time since the disc began, times its rate.
        disc = np.minimum(change.disc_age * oldest_gyr, old)
        disc -= young
        disc.clip(0, np.inf, out=disc)
        disc *= has_disc * added * mass.sum(axis=0) / oldest_gyr
        disc[-3:] *= change.disc_recent_factor
        mass += disc

        birthrate = _birthrate(mass, edges_gyr)
        typical_tau_v = _OWN_TAU_V * _activity(birthrate) + _SHARE_OF_FIBER_TAU_V * fibers.tau_v
        tau_v = typical_tau_v * change.tau_v_factor
        return Region(
            mass=mass,
            metallicity=_metallicity_places(fibers.log_z + change.log_z),
            tau_v=tau_v,
            curve=self._attenuation.draw_curves(tau_v, change.slope_normal),
            birth_cloud_tau_v=(_LEAST_BIRTH_CLOUD_TAU_V + tau_v) * unseen.birth_cloud_factor,
            hot_stars_lsun=_old_mass(mass, edges_gyr) * unseen.hot_stars,
            dust_spectrum=_dust_spectrum(birthrate, unseen),
        ), disc


def _metallicity_places(log_z: Floats) -> Integers:
    """The nearest of LOG_Z to each."""
    steps = (log_z - float(LOG_Z[0])) * float(1 / (LOG_Z[1] - LOG_Z[0])) + 0.5
    return np.minimum(np.maximum(steps, 0), len(LOG_Z) - 1).astype(np.int64)


def _old_mass(mass: Floats, cell_edges_gyr: Floats) -> Floats:
    return np.einsum("c...,c...->...", mass, (cell_edges_gyr[1:] > _OLD_GYR).astype(np.float32))


def _dust_spectrum(birthrate: Floats, unseen: _Unseen) -> Integers:
    return np.where(birthrate > unseen.activity_threshold, unseen.active_dust, unseen.passive_dust)


def _birthrate(mass: Floats, cell_edges_gyr: Floats) -> Floats:
    """The rate in the two youngest cells over the mean of all time (Scalo 1986)."""
    return (mass[-1] + mass[-2]) / mass.sum(axis=0) * (cell_edges_gyr[0] / cell_edges_gyr[-3])


def _between(at_0: float, at_1: Any, share: Floats) -> Floats:
    return at_0 + (at_1 - at_0) * share


def _activity(birthrate: Floats) -> Floats:
    """From 0 for a passive region to 1 for one that forms stars."""
    return birthrate / (birthrate + _ACTIVE_BIRTHRATE)


def _changes(rng: np.random.Generator, shape: tuple[int, int]) -> _Changes:
    normal, uniform = rng.standard_normal((6, *shape), np.float32), rng.random((5, *shape), np.float32)
    return _Changes(
        age_tilt=_AGE_TILT[0] + _AGE_TILT[1] * normal[0],
        log_z=_LOG_Z_CHANGE[0] + _LOG_Z_CHANGE[1] * normal[1],
        log_young_factor=math.log(10) * _YOUNG_SCATTER_DEX * normal[2],
        log_central_factor=math.log(0.01) * uniform[0],
        central_draw=uniform[1],
        disc_draw=uniform[2],
        disc_birthrate=_DISC_BIRTHRATES[0] * (_DISC_BIRTHRATES[1] / _DISC_BIRTHRATES[0]) ** uniform[3],
        disc_age=_DISC_AGES[0] + (_DISC_AGES[1] - _DISC_AGES[0]) * uniform[4],
        disc_recent_factor=10 ** (_YOUNG_SCATTER_DEX * normal[3]),
        tau_v_factor=np.exp(_TAU_V_SCATTER * normal[4]),
        slope_normal=normal[5],
    )


def _unseen(rng: np.random.Generator, shape: tuple[int, ...]) -> _Unseen:
    def choice(*chances: float) -> Integers:
        return rng.choice(len(chances), shape, p=chances)

    normal = rng.standard_normal((3, *shape), np.float32)
    return _Unseen(
        hot_stars=10 ** (_LOG_HOT_STARS[0] + _LOG_HOT_STARS[1] * normal[0]),
        birth_cloud_factor=np.exp(_BIRTH_CLOUD_SCATTER * normal[1]),
        # About as common as in nearby galaxies (Draine et al. 2007). Dust among old stars is cool, and poor
        # in the molecules that shine in the mid infrared.
        active_dust=dust_spectrum_of(
            choice(0.1, 0.2, 0.35, 0.35),
            choice(0.15, 0.45, 0.3, 0.1),
            choice(0.05, 0.27, 0.3, 0.18, 0.12, 0.08),
        ),
        passive_dust=dust_spectrum_of(choice(0.6, 0.25, 0.1, 0.05), choice(0.5, 0.5), choice(0.8, 0.2)),
        activity_threshold=_ACTIVE_BIRTHRATE * np.exp(normal[2]),
    )
