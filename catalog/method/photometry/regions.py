"""The priors of a galaxy's two regions: what the spectrum leaves open of the fibre, and all of the outskirts.

The outskirts are the fibre's own history with changes, plus in some draws a disc that the fibre does not
show. So on the whole they are younger, poorer in metals and less dusty than the centre, as in the galaxies of
CALIFA (Gonzalez Delgado et al. 2015), but they are free to be otherwise.
"""

from typing import Any, NamedTuple

import numpy as np

from catalog.method.arrays import Floats, Integers, Table, indexed
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, exp, full, load, maximum, minimum, store
from catalog.method.models.attenuation import Attenuation
from catalog.method.photometry.sed import LOG_Z, Region, dust_spectrum_of
from catalog.method.streams import Stream, generator

# Each pair is the mean and the scatter of a normal distribution.
_LOG_HOT_STARS = (-4.1, 0.5)  # log10 of their Lsun per Msun formed over _OLD_GYR ago
_AGE_TILT = (0.4, 0.7)  # ln of the factor on the rate today, against that at the beginning
_LOG_Z_CHANGE = (-0.15, 0.15)
_OLD_GYR, _YOUNG_GYR = 3.0, 1.1
_YOUNG_SCATTER_DEX, _RECENT_CELLS = 0.25, 3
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


class Reshaping(NamedTuple):
    """What turns a fibre's history into the outskirts'. Each is (rows or 1, draws)."""

    age_tilt: Floats  # ln of the factor on the rate today, against that at the beginning
    young_factor: Floats  # a further one on the cells within _YOUNG_GYR
    disc_birthrate: Floats  # the added disc's rate over the mean rate of the rest
    disc_age: Floats  # as a share of the oldest age
    disc_recent_factor: Floats  # on its rate in the last _RECENT_CELLS


class _Changes(NamedTuple):
    """Fixed draws of how the outskirts differ from the fibre."""

    age_tilt: Floats
    log_z: Floats
    young_factor: Floats
    central_factor: Floats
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
        in_fiber = _birthrate(fibers.frac, edges_gyr)
        activity = _activity(in_fiber)
        is_central = change.central_draw < _between(*_CENTRAL_CHANCES, activity)
        young_factor = change.young_factor * np.maximum(change.central_factor, ~is_central)

        has_no_gas = (1 - activity) * _DUSTY_TAU_V**2 / (_DUSTY_TAU_V**2 + fibers.tau_v**2)
        without_gas = np.interp(
            fibers.sigma_v_kms, [*_DISC_CHANCE_BY_SIGMA_KMS], [*_DISC_CHANCE_BY_SIGMA_KMS.values()]
        ).astype(np.float32)
        has_disc = change.disc_draw < _between(_DISC_CHANCE_WITH_GAS, without_gas, has_no_gas)
        disc_birthrate = np.maximum(change.disc_birthrate - _INHERITED_SHARE * in_fiber, 0) * has_disc
        reshaping = Reshaping(
            change.age_tilt, young_factor, disc_birthrate, change.disc_age, change.disc_recent_factor
        )
        mass, disc = outskirts_mass(edges_gyr, fibers.frac, reshaping)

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


def outskirts_mass(cell_edges_gyr: Floats, frac: Floats, reshaping: Reshaping) -> tuple[Floats, Floats]:
    """The mass in each cell, and the disc's part of it; each is (cells, rows, draws).

    The first two arguments are as in Fibers. `reshaping` has a row for each galaxy, or any number of rows for
    one galaxy. The draws must fill whole vectors.
    """
    cells, shape = len(frac), np.broadcast(*reshaping).shape
    table = np.empty((len(reshaping), *shape), np.float32)
    for row, values in zip(table, reshaping, strict=True):
        row[:] = values
    mass, disc = np.empty((2, cells, *shape), np.float32)
    _fill_masses(
        np.ascontiguousarray(cell_edges_gyr[..., 0].T),
        np.ascontiguousarray(frac).reshape(cells, -1),
        table.reshape(len(table), -1),
        mass.reshape(cells, -1),
        disc.reshape(cells, -1),
    )
    return mass, disc


def _metallicity_places(log_z: Floats) -> Integers:
    """The nearest of LOG_Z to each."""
    steps = (log_z - float(LOG_Z[0])) * float(1 / (LOG_Z[1] - LOG_Z[0])) + 0.5
    return steps.clip(0, len(LOG_Z) - 1).astype(np.int64)


def _old_mass(mass: Floats, cell_edges_gyr: Floats) -> Floats:
    is_old = cell_edges_gyr[1:] > _OLD_GYR
    cells = np.count_nonzero(is_old.any(axis=(1, 2)))
    return (mass[:cells] * is_old[:cells].astype(np.float32)).sum(axis=0)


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
        young_factor=10 ** (_YOUNG_SCATTER_DEX * normal[2]),
        central_factor=10 ** (-2 * uniform[0]),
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


@kernel
def _fill_masses(edges_gyr: Table, frac: Table, reshaping: Table, mass: Table, disc: Table) -> None:
    """`edges_gyr` has a row for each galaxy. The columns of `frac` repeat as often as needed."""
    cells, draws = len(frac), frac.shape[1] // len(edges_gyr)
    for start in range(0, mass.shape[1], WIDTH):
        parent = start % frac.shape[1]
        edges = edges_gyr[parent // draws]
        formed = full(0.0)
        for cell in range(cells):
            lateness = 1 - (edges[cell] + edges[cell + 1]) / (2 * edges[0])
            stars = load(frac, cell, parent) * exp(load(reshaping, 0, start) * lateness)
            stars = stars if edges[cell] > _YOUNG_GYR else stars * load(reshaping, 1, start)
            store(mass, cell, start, stars)
            formed = formed + stars
        rate, began_gyr = load(reshaping, 2, start) * formed / edges[0], load(reshaping, 3, start) * edges[0]
        for cell in range(cells):
            added = maximum(minimum(began_gyr, edges[cell]) - edges[cell + 1], 0.0) * rate
            added = added if cell < cells - _RECENT_CELLS else added * load(reshaping, 4, start)
            store(disc, cell, start, added)
            store(mass, cell, start, load(mass, cell, start) + added)
