"""The light of a region of a galaxy in any bands: its stars and gas behind their dust, and that dust's glow.

What the dust absorbs it emits again in the infrared (energy balance; da Cunha, Charlot & Elbaz 2008).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Integers, Table
from catalog.method.inference.posterior import LOG_LSUN_PER_FLUX_AT_10_PC
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import WIDTH, exp, fma, full, load, padded, spread, store, total
from catalog.method.models.attenuation import Attenuation, birth_cloud_curve
from catalog.method.models.broadband import broadband
from catalog.method.models.steps import VISUAL_BAND_AA, linear_weights
from catalog.method.photometry.bands import AB_MAG_OF_ONE_NMGY
from catalog.method.spectrum.photometry import AB_ZERO_FLUX_AA2
from catalog.method.surveys.filters import Filter, filter_curve

LOG_Z = np.linspace(-0.7, 0.4, 12)  # of the tables, over solar
# The energy that dust absorbs is summed over these ranges of rest wavelength.
_ENERGY_EDGES_AA = np.array([912, 1200, 1600, 2200, 3100, 4000, 5000, 6500, 9000, 14000, 30000])
_ENERGY_RANGES = len(_ENERGY_EDGES_AA) - 1
# Hot old stars, which make the ultraviolet upturn of ellipticals (O'Connell 1999), are a black body.
_HOT_STARS_K, _HC_OVER_K_AA_K = 25_000.0, 1.4388e8
# Draine & Li's (2007) gamma: the share of the dust's mass that lies near young stars.
HEATED_SHARES = np.array([0.0, 0.005, 0.015, 0.04, 0.12, 0.4])
_NMGY_OF_MAG_0 = 10 ** (0.4 * AB_MAG_OF_ONE_NMGY)


class Region(NamedTuple):
    """Draws of a fibre or of outskirts. Unless noted, each is (draws,), or (rows, draws) for many at once."""

    mass: Floats  # (cells, ...): Msun formed in each age cell
    metallicity: Integers  # the place in LOG_Z
    tau_v: Floats  # of the diffuse dust
    curve: Integers  # the place among the attenuation's slopes
    birth_cloud_tau_v: Floats
    hot_stars_lsun: Floats
    dust_spectrum: Integers  # the place among the table's


class Totals(NamedTuple):
    """What a region holds besides its light in the bands."""

    surviving_mass: Floats
    visual: Floats  # dust-free light in V, in Lsun/A
    visual_age: Floats  # that times its mean age in Gyr
    visual_emergent: Floats  # the part of `visual` that leaves the dust
    absorbed_lsun: Floats


# A table of light has a column for each band, in nanomaggies at 10 pc, then padding, and then the Totals.
# The last of those is summed over the ranges of energy, which fill the table from its column on.
_FIRST_TOTAL, _FIRST_ENERGY = 1 - len(Totals._fields) - _ENERGY_RANGES, -_ENERGY_RANGES


class BandTables(NamedTuple):
    """The models at one redshift, with the columns of a table of light."""

    stars: Table  # (metallicities * cells, columns), per Msun formed; the youngest cell's hold their gas
    curves: Table  # (slopes, columns): the diffuse dust's optical depth over that in V
    dust: Table  # (dust spectra, columns), per Lsun absorbed
    # Three rows: the birth clouds' curve, a Lsun of hot old stars, and 1 in the columns of energy.
    others: Table
    lyman_lines: Floats  # (metallicities,): Lsun per Msun formed in the youngest cell, all absorbed


class CellLight(NamedTuple):
    """The broadband models summed over age cells. Each is (metallicities, cells, ...), per Msun formed."""

    spectra: Array  # Lsun in each bin of wavelength
    lyman_lines: Array
    totals: Array  # the first four of Totals, before any dust


@lru_cache(maxsize=64)
def cell_light(cell_edges_gyr: tuple[float, ...]) -> CellLight:
    """For cells with these edges, oldest first."""
    models, edges_gyr = broadband(), np.array(cell_edges_gyr)[:, None]
    lengths = np.diff(np.clip(models.age_edges_gyr, edges_gyr[1:], edges_gyr[:-1]))
    by_age, by_z = lengths / lengths.sum(axis=1, keepdims=True), linear_weights(LOG_Z, models.log_z)
    in_v = np.diff(models.edges_aa.clip(*VISUAL_BAND_AA)) / np.diff(models.edges_aa) / np.ptp(VISUAL_BAND_AA)
    visual, ages_gyr = models.stars @ in_v, (models.age_edges_gyr[1:] + models.age_edges_gyr[:-1]) / 2
    totals = np.stack([models.surviving, visual, visual * ages_gyr, visual], axis=2)
    spectra, lyman_lines, totals = (
        np.tensordot(by_z, by_age @ values, 1)
        for values in (models.stars + models.gas, models.lyman_lines[..., None], totals)
    )
    return CellLight(spectra, lyman_lines[..., 0], totals)


def filter_response(band_filter: Filter, z: float) -> Array:
    """The nanomaggies that a Lsun in each bin of the models gives, 10 pc away at this redshift; (bins,)."""
    wavelength_aa, photons, zero_point = _running_response(band_filter)
    seen_aa = broadband().edges_aa * (1 + z)
    mean_photons = np.diff(np.interp(seen_aa, wavelength_aa, photons)) / np.diff(seen_aa)
    return mean_photons * _NMGY_OF_MAG_0 / (zero_point * 10**LOG_LSUN_PER_FLUX_AT_10_PC)


def own_bins_response(z: float) -> Array:
    """Like `filter_response` for a band at each bin of the models, so (bins, bins)."""
    seen_aa = broadband().edges_aa * (1 + z)
    per_lsun = (
        seen_aa[1:] * seen_aa[:-1] / np.diff(seen_aa) / (AB_ZERO_FLUX_AA2 * 10**LOG_LSUN_PER_FLUX_AT_10_PC)
    )
    return np.diag(per_lsun * _NMGY_OF_MAG_0)


def band_tables(light: CellLight, responses: Array, attenuation: Attenuation) -> BandTables:
    """`responses` has a row from `filter_response` for each band."""
    models = broadband()
    energy = np.diff(np.clip(models.edges_aa, _ENERGY_EDGES_AA[:-1, None], _ENERGY_EDGES_AA[1:, None]))
    weights = np.zeros((len(models.wavelength_aa), padded(len(responses) - _FIRST_TOTAL)))
    weights[:, : len(responses)] = responses.T
    weights[:, _FIRST_ENERGY:] = (energy / np.diff(models.edges_aa)).T
    stars = light.spectra @ weights
    stars[..., _FIRST_TOTAL:_FIRST_ENERGY] = light.totals
    # A band's attenuation is the mean over it for a flat spectrum. A band that misses the models has none.
    mean = weights / np.maximum(weights.sum(axis=0), 1e-300)
    curves = attenuation.curves(models.wavelength_aa).T @ mean
    cloud_curve = birth_cloud_curve(models.wavelength_aa) @ mean
    emergent = _FIRST_TOTAL + Totals._fields.index("visual_emergent")
    curves[:, emergent] = cloud_curve[emergent] = 1
    is_energy = np.arange(-weights.shape[1], 0) >= _FIRST_ENERGY
    tables = (
        stars.reshape(-1, weights.shape[1]),
        curves,
        _dust_spectra() @ weights,
        np.array([cloud_curve, _hot_stars() @ weights, is_energy]),
        light.lyman_lines[:, -1],
    )
    return BandTables(*(np.ascontiguousarray(table, np.float32) for table in tables))


def region_light(tables: BandTables, region: Region) -> Table:
    """A table of light, with a row for each of the region's draws. Its first columns are the bands'."""
    light = np.empty((len(region.tau_v), tables.stars.shape[1]), np.float32)
    _fill_light(*tables, np.ascontiguousarray(region.mass), *region[1:], light)
    return light


def totals_of(light: Table) -> Totals:
    """From a table of light; each is (draws,)."""
    return Totals._make(light.T[_FIRST_TOTAL : _FIRST_ENERGY + 1])


def dust_spectrum_of(pah: Integers, intensity: Integers, heated: Integers) -> Integers:
    """The place in the tables, from those among the PAH shares, the intensities and HEATED_SHARES."""
    return (pah * broadband().diffuse_dust.shape[1] + intensity) * len(HEATED_SHARES) + heated


@lru_cache(maxsize=256)
def _running_response(band_filter: Filter) -> tuple[Array, Array, float]:
    """The filter's wavelengths, the running integral of its response to energy, and its zero point."""
    wavelength_aa, response = filter_curve(band_filter)
    per_energy = response * wavelength_aa
    running = np.append(0, np.cumsum(np.diff(wavelength_aa) * (per_energy[1:] + per_energy[:-1]) / 2))
    return (
        wavelength_aa,
        running,
        AB_ZERO_FLUX_AA2 * float(np.trapezoid(response / wavelength_aa, wavelength_aa)),
    )


@lru_cache(maxsize=1)
def _hot_stars() -> Array:
    wavelength_aa = broadband().wavelength_aa
    planck = (
        np.diff(broadband().edges_aa)
        / wavelength_aa**5
        / np.expm1(_HC_OVER_K_AA_K / _HOT_STARS_K / wavelength_aa)
    )
    return planck / planck.sum()


@lru_cache(maxsize=1)
def _dust_spectra() -> Array:
    models, heated = broadband(), HEATED_SHARES[:, None]
    spectra = (1 - heated) * models.diffuse_dust[:, :, None] + heated * models.heated_dust[:, :, None]
    return (spectra / spectra.sum(axis=-1, keepdims=True)).reshape(-1, spectra.shape[-1])


@kernel
def _fill_light(
    stars: Table,
    curves: Table,
    dust: Table,
    others: Table,
    lyman_lines: Floats,
    mass: Table,
    metallicity: Integers,
    tau_v: Floats,
    curve: Integers,
    birth_cloud_tau_v: Floats,
    hot_stars_lsun: Floats,
    dust_spectrum: Integers,
    light: Table,
) -> None:
    youngest = len(mass) - 1
    for draw in range(len(tau_v)):
        first_row, taken = metallicity[draw] * len(mass), full(0.0)
        for start in range(0, stars.shape[1], WIDTH):
            older = load(others, 1, start) * hot_stars_lsun[draw]
            for cell in range(youngest):
                older = fma(spread(mass, cell, draw), load(stars, first_row + cell, start), older)
            young = spread(mass, youngest, draw) * load(stars, first_row + youngest, start)
            past_clouds = fma(young, exp(load(others, 0, start) * -birth_cloud_tau_v[draw]), older)
            emergent = past_clouds * exp(load(curves, curve[draw], start) * -tau_v[draw])
            taken = fma(older + young - emergent, load(others, 2, start), taken)
            store(light, draw, start, emergent)
        absorbed = total(taken) + mass[youngest, draw] * lyman_lines[metallicity[draw]]
        for start in range(0, stars.shape[1], WIDTH):
            glow = load(dust, dust_spectrum[draw], start)
            store(light, draw, start, fma(glow, absorbed, load(light, draw, start)))
        light[draw, _FIRST_ENERGY] = absorbed
