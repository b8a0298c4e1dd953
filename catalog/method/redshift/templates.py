"""What a redshift is found from: the absorption lines of a few populations, and sets of emission lines."""

from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.models.broadening import pixel_edges, rebinned
from catalog.method.models.library import SOLAR_METALLICITY, StellarLibrary
from catalog.method.models.steps import age_weights
from catalog.method.spectrum.lines import LINE_WAVELENGTHS_AA
from catalog.method.spectrum.wavelengths import air_to_vacuum


class Population(NamedTuple):
    """Stars that formed at a constant rate between two ages."""

    youngest_gyr: float
    oldest_gyr: float
    metallicity_solar: float
    sigma_kms: float  # added to the library's own resolution


OLD = Population(5.0, 12.0, 1.0, 150.0)
STAR_FORMING = Population(0.0, 5.0, 0.4, 70.0)
METAL_RICH = Population(8.0, 12.0, 2.5, 70.0)
POPULATIONS = (
    OLD,
    STAR_FORMING,
    Population(8.0, 12.0, 1.0, 260.0),
    Population(0.5, 10.0, 0.4, 70.0),
    Population(0.2, 1.0, 1.0, 120.0),
)

# Roughly the square roots of equivalent widths, since the lines' significances are compressed likewise.
# The columns are a metal-rich star-forming galaxy, a metal-poor one, and an active nucleus.
_LINE_STRENGTHS = {
    "oii_3727": (0.5, 0.7, 0.6),
    "h_gamma": (0.1, 0.3, 0.0),
    "h_beta": (0.35, 0.5, 0.2),
    "oiii_4959": (0.1, 0.5, 0.45),
    "oiii_5007": (0.25, 0.85, 0.85),
    "nii_6548": (0.3, 0.1, 0.5),
    "h_alpha": (1.0, 1.0, 0.9),
    "nii_6584": (0.65, 0.3, 1.0),
    "sii_6717": (0.4, 0.4, 0.5),
    "sii_6731": (0.35, 0.3, 0.45),
}
LINES_VACUUM_AA = air_to_vacuum(np.array([LINE_WAVELENGTHS_AA[name] for name in _LINE_STRENGTHS]))
LINE_SETS = np.array([*_LINE_STRENGTHS.values()], np.float32).T  # (sets, lines)


def stellar_features(
    library: StellarLibrary, population: Population, edges_aa: Array, half_width: int
) -> Array:
    """A population's spectrum over its running mean, less 1; 0 beyond the library. Shape (pixels,).

    Args:
        edges_aa: in vacuum, evenly spaced in their logarithm; (pixels + 1,).
        half_width: of the running mean, in pixels.
    """
    distances = np.log(library.metallicities / SOLAR_METALLICITY / population.metallicity_solar)
    oldest_gyr = min(population.oldest_gyr, library.age_edges_gyr[-1])
    youngest_gyr = min(population.youngest_gyr, oldest_gyr / 2)
    ages = age_weights(library, np.array([youngest_gyr]), np.array([oldest_gyr]))
    spectrum = np.einsum("as,sp->ap", ages, library.luminosity[np.abs(distances).argmin()])
    own_edges_aa = pixel_edges(air_to_vacuum(library.wavelength_aa))
    is_covered = (edges_aa[:-1] > own_edges_aa[0]) & (edges_aa[1:] < own_edges_aa[-1])
    sigma_pixels = population.sigma_kms / SPEED_OF_LIGHT_KMS / np.log(edges_aa[1] / edges_aa[0])
    flux = np.convolve(rebinned(own_edges_aa, spectrum, edges_aa)[0], gaussian(sigma_pixels), "same")
    mean = running_sum(flux * is_covered, half_width) / np.maximum(running_sum(is_covered, half_width), 1)
    return np.divide(flux - mean, mean, out=np.zeros(len(flux)), where=is_covered & (mean > 0))


def gaussian(sigma_pixels: float) -> Array:
    """A smoothing kernel of odd length, which sums to 1."""
    reach = int(3 * sigma_pixels) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_pixels) ** 2)
    return kernel / kernel.sum()


def running_sum(values: np.ndarray, half_width: int) -> Array:
    """Over `half_width` pixels on either side of each, along the last axis."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, dtype=float, out=sums[..., 1:])
    return window_sums(sums, half_width)


def window_sums(cumulative: Array, half_width: int) -> Array:
    """Like `running_sum`, from the sums up to each edge of a pixel, the first of which is 0."""
    pixels = cumulative.shape[-1] - 1
    extended = cumulative.take(np.arange(-half_width, pixels + half_width + 1), -1, mode="clip")
    return extended[..., -pixels:] - extended[..., :pixels]
