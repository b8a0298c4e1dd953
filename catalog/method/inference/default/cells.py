"""The stars of each age cell of one galaxy, for every library and metallicity."""

from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats
from catalog.method.models.attenuation import birth_cloud_curve
from catalog.method.models.basis import Basis
from catalog.method.models.steps import REFERENCE_BAND_AA

_BIRTH_CLOUDS_IN_REFERENCE_BAND = float(birth_cloud_curve(np.mean(REFERENCE_BAND_AA)))


class Cells(NamedTuple):
    """Per unit rate of star formation, in Msun/Gyr. Light is in Lsun/A, and cells run oldest first.

    A population is one library at one metallicity, and its number is library * metallicities + metallicity.
    """

    edges_gyr: Array  # (cells + 1,)
    # (cells, eigenspectra + 1, populations): the light that leaves the birth clouds, times each coordinate of
    # its spectrum, and last the light itself.
    spectra: Floats
    # Each (cells, populations), and without dust.
    surviving: Floats
    visual: Floats
    visual_age: Floats

    @property
    def light(self) -> Floats:
        """In the reference band; (cells, populations)."""
        return self.spectra[:, -1]


def cells_of(basis: Basis, edges_gyr: Array, birth_cloud_tau_v: float) -> Cells:
    """Sums the libraries' age steps over cells with these edges. The youngest cell is in birth clouds."""
    summed = basis.between(edges_gyr)
    spectra = summed[:, basis.layout.stars]
    spectra[-1] *= np.float32(np.exp(-birth_cloud_tau_v * _BIRTH_CLOUDS_IN_REFERENCE_BAND))
    return Cells(edges_gyr, spectra, *summed[:, basis.layout.stars.stop :].swapaxes(0, 1))
