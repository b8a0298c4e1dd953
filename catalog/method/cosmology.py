"""Distances and times in a flat universe of matter and a cosmological constant.

Closed forms, because a worker needs them per galaxy; the tests hold them against astropy's.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catalog.errors import UsageError

SPEED_OF_LIGHT_KMS = 299792.458
MPC_CM = 3.0856775814913673e24
FULL_SKY_DEG2 = 41252.96124941928
_HUBBLE_TIME_GYR_AT_UNIT_H0 = 977.7922216807891
_TABLE_Z_STEP = 0.002
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(frozen=True, kw_only=True)
class Cosmology:
    """The defaults are the paper's. Every method takes a number or an array."""

    h0: float = 70.0  # km/s/Mpc
    omega_m: float = 0.3

    def __post_init__(self) -> None:
        if not (20 <= self.h0 <= 200 and 0 < self.omega_m < 1):
            raise UsageError(
                f"the cosmology needs 20 <= h0 <= 200 and 0 < omega_m < 1, not {self.h0} and {self.omega_m}"
            )

    @property
    def _lambda_time_gyr(self) -> float:
        return 2 / 3 * _HUBBLE_TIME_GYR_AT_UNIT_H0 / self.h0 / (1 - self.omega_m) ** 0.5

    def age_gyr(self, z: ArrayLike) -> Any:
        """The age of the universe at redshift z."""
        return self._lambda_time_gyr * np.arcsinh(((1 / self.omega_m - 1) / np.add(1.0, z) ** 3) ** 0.5)

    def lookback_gyr(self, z: ArrayLike) -> Any:
        """The time since redshift z."""
        return self.age_gyr(0.0) - self.age_gyr(z)

    def redshift_at_lookback(self, lookback_gyr: ArrayLike) -> Any:
        """Infinite from the universe's age on."""
        age_gyr = np.maximum(np.subtract(self.age_gyr(0.0), lookback_gyr), 0.0)
        with np.errstate(divide="ignore"):
            return np.cbrt((1 / self.omega_m - 1) / np.sinh(age_gyr / self._lambda_time_gyr) ** 2) - 1

    def comoving_distance_mpc(self, z: ArrayLike) -> Any:
        """Along the line of sight to redshift z."""
        half_span = 0.5 * np.log1p(z)
        expansion = np.exp(np.multiply.outer(half_span, _NODES + 1))
        integrand = expansion / np.sqrt(self.omega_m * expansion**2 * expansion + (1 - self.omega_m))
        return SPEED_OF_LIGHT_KMS / self.h0 * half_span * (integrand @ _WEIGHTS)

    def luminosity_distance_mpc(self, z: ArrayLike) -> Any:
        """To redshift z."""
        return np.add(1.0, z) * self.comoving_distance_mpc(z)

    def comoving_volume_mpc3(self, z: ArrayLike, area_deg2: float = FULL_SKY_DEG2) -> Any:
        """Within redshift z, over that area of sky."""
        return 4 / 3 * np.pi * self.comoving_distance_mpc(z) ** 3 * area_deg2 / FULL_SKY_DEG2


class DistanceModuli:
    """From a table, since for one galaxy the integral takes as long as many of its columns."""

    def __init__(self, cosmology: Cosmology, highest_z: float) -> None:
        z = np.maximum(np.arange(0, highest_z + 2 * _TABLE_Z_STEP, _TABLE_Z_STEP), 1e-9)
        self._distances_per_z = (cosmology.luminosity_distance_mpc(z) / z).tolist()

    def __call__(self, z: float) -> float:
        step, share = divmod(z / _TABLE_Z_STEP, 1)
        nearer, farther = self._distances_per_z[int(step) : int(step) + 2]
        return 5 * math.log10(z * (nearer + share * (farther - nearer))) + 25
