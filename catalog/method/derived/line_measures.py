"""From the fits of a batch's emission lines to their fluxes, equivalent widths, misfits and motions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array, Integers, Mask
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.derived.estimate import Estimate
from catalog.method.inference.preset import BestFit
from catalog.method.spectrum.featureless import POWER_LAW_AA
from catalog.method.spectrum.grid import RestGrid
from catalog.method.spectrum.line_profiles import STRONG_LINES, Component, Kind, Profile
from catalog.method.spectrum.lines import LINE_NAMES, LINE_WAVELENGTHS_AA, MAIN_LINES

_MAIN = np.array([*map(LINE_NAMES.index, MAIN_LINES)])
_MAIN_AA = np.array([LINE_WAVELENGTHS_AA[name] for name in MAIN_LINES])
# The error of the stellar model under a line, as an equivalent width; larger in the Balmer absorption.
_MODEL_ERROR_AA = np.array([0.15 if name.startswith("h_") else 0.08 for name in MAIN_LINES])
_CONTINUUM_ERROR = 0.02
_KINEMATIC_LINES = ("h_alpha", "nii_6584", "oiii_5007")  # the strongest of these gives the gas's motions
_IN_MAIN, _IN_STRONG = (np.array([*map(of.index, _KINEMATIC_LINES)]) for of in (MAIN_LINES, STRONG_LINES))
_KINEMATICS_SIGMAS = 5.0
_WAVELENGTH_ERROR_KMS, _INSTRUMENT_WIDTH_ERROR = 3.0, 0.05
_MISFIT_PIXELS = np.arange(-12, 13)
_MISFIT_SIGMAS, _LEAST_MISFIT_REACH_KMS = 3.0, 400.0
_PROFILE_GRID_KMS = np.arange(-15000.0, 15001.0, 5.0)
_POWER_LAW_HALF_WINDOW_AA = 50.0


class LineMeasures(NamedTuple):
    """Of a batch. Fluxes are in 1e-17 erg/s/cm^2, and NaN means not known."""

    flux: Estimate  # these three are (galaxies, len(MAIN_LINES))
    ew_aa: Estimate
    chi2_reduced: Array
    velocity_kms: Estimate  # the rest are (galaxies,)
    sigma_kms: Estimate
    broad_flux: Estimate
    broad_fwhm_kms: Estimate
    agn_share: Estimate
    is_broad: Mask
    is_displaced: Mask  # whether there are narrow lines at another redshift


class LineMeasurer:
    """For the spectra on one grid."""

    def __init__(self, grid: RestGrid) -> None:
        self._centres = np.searchsorted(grid.edges_aa[1:-1], _MAIN_AA)
        self._beneath, self._about = (
            (self._centres[:, None] + offsets).clip(0, len(grid) - 1)
            for offsets in (np.arange(-1, 2), _MISFIT_PIXELS)
        )
        self._about_kms = (grid.wavelength_aa[self._about] / _MAIN_AA[:, None] - 1) * SPEED_OF_LIGHT_KMS
        distances_aa = np.abs(grid.wavelength_aa - POWER_LAW_AA)
        self._at_power_law = np.flatnonzero(distances_aa < distances_aa.min() + _POWER_LAW_HALF_WINDOW_AA)

    def __call__(self, fits: Sequence[BestFit], error_factor: Array) -> LineMeasures:
        """`error_factor`, of shape (galaxies,), is by how much each spectrum's errors are too small."""
        lines = [fit.continuum.lines for fit in fits]
        continuum = np.array([one.continuum + one.featureless for one in lines])
        beneath = continuum[:, self._beneath]
        fitted, noise = np.array([(one.flux, one.error) for one in lines])[..., _MAIN].swapaxes(0, 1)
        error = error_factor[:, None] * np.hypot(noise, _MODEL_ERROR_AA * beneath[..., 1])
        flux = Estimate(np.where(error > 0, fitted, np.nan), error)
        mean = beneath.sum(axis=2) / 3
        mean[~(mean > 0)] = np.nan
        ew_aa = Estimate(flux.value / mean, np.hypot(error, _CONTINUUM_ERROR * flux.value) / mean)

        strongest = np.nan_to_num(flux.value[:, _IN_MAIN], nan=-np.inf).argmax(axis=1)
        of_strongest = np.arange(len(fits)), _IN_MAIN[strongest]
        is_clear = flux.exceeds(_KINEMATICS_SIGMAS)[of_strongest]
        profiles = [one.profile for one in lines]
        velocity_kms, sigma_kms, velocity_error, sigma_error = np.array(
            [*map(_centre_and_width, profiles, _IN_STRONG[strongest])]
        ).T
        velocity = Estimate(velocity_kms, error_factor * velocity_error)
        sigma = Estimate(sigma_kms, error_factor * sigma_error)
        broad = np.array([*map(_broad_h_alpha, profiles)]).T

        power_law = np.array([one.emission.featureless.power_law for one in lines])
        power_law_error = np.array([fit.power_law_error for fit in fits])
        light = continuum.take(self._at_power_law, 1).mean(axis=1)
        return LineMeasures(
            flux=flux,
            ew_aa=ew_aa,
            chi2_reduced=self._misfit(fits, velocity_kms, sigma_kms, is_covered=error > 0),
            velocity_kms=_with_frame_error(velocity, fits).where(is_clear & (velocity.error > 0)),
            sigma_kms=self._intrinsic(sigma, fits, of_strongest[1]).where(is_clear & (sigma.error > 0)),
            broad_flux=Estimate(broad[0], error_factor * broad[1]),
            broad_fwhm_kms=Estimate(broad[2], error_factor * broad[3]),
            agn_share=Estimate(power_law / light, power_law_error / light).where(power_law_error > 0),
            is_broad=np.array([one.is_broad for one in lines]),
            is_displaced=np.array([any(part.is_displaced for part in one.components) for one in profiles]),
        )

    def _misfit(
        self, fits: Sequence[BestFit], velocity_kms: Array, sigma_kms: Array, is_covered: Mask
    ) -> Array:
        """The mean chi-square of the pixels about each line."""
        sigmas = np.array([fit.continuum.lines.residual_sigmas[self._about] for fit in fits])
        reach_kms = np.maximum(_MISFIT_SIGMAS * sigma_kms, _LEAST_MISFIT_REACH_KMS)[:, None, None]
        is_used = (np.abs(self._about_kms - velocity_kms[:, None, None]) < reach_kms) & (sigmas != 0)
        return np.where(is_covered, (sigmas**2 * is_used).sum(axis=2) / is_used.sum(axis=2), np.nan)

    def _intrinsic(self, observed_kms: Estimate, fits: Sequence[BestFit], lines: Integers) -> Estimate:
        """The dispersion less the instrument's, which is taken at each galaxy's one of MAIN_LINES."""
        instrument_kms, pixel_dex = np.array(
            [
                (fit.prepared.sigma_inst_kms[self._centres[line]], _pixel_dex(fit.observation.loglam))
                for fit, line in zip(fits, lines, strict=True)
            ]
        ).T
        # Rebinning spreads each observed pixel's flux over its width.
        rebinning = (pixel_dex * math.log(10) * SPEED_OF_LIGHT_KMS) ** 2 / 12
        variance = np.maximum(observed_kms.value**2 - instrument_kms**2 - rebinning, 0.0)
        error = 2 * np.hypot(
            observed_kms.value * observed_kms.error, _INSTRUMENT_WIDTH_ERROR * instrument_kms**2
        )
        return Estimate(np.sqrt(variance), np.sqrt(variance + error) - np.sqrt(variance))


def _pixel_dex(loglam: Array) -> float:
    return float(loglam[len(loglam) // 2] - loglam[len(loglam) // 2 - 1])


def _with_frame_error(velocity_kms: Estimate, fits: Sequence[BestFit]) -> Estimate:
    frame_kms = [fit.kinematics.v_offset_err_kms for fit in fits]  # NaN where the given redshift is the frame
    return Estimate(
        velocity_kms.value, np.hypot(velocity_kms.error, np.fmax(frame_kms, _WAVELENGTH_ERROR_KMS))
    )


def _centre_and_width(profile: Profile, line: int) -> tuple[float, float, float, float]:
    """Of one of STRONG_LINES' whole narrow line: its median velocity and its width, and then their errors.

    The width is half the range that holds 68% of the flux, which a faint wing hardly moves.
    """
    parts = [one for one in profile.components if one.is_own_narrow and one.flux[line] > 0]
    errors = profile.velocity_error_kms, profile.sigma_error_kms
    if not parts:
        return 0.0, 0.0, math.nan, math.nan
    if len(parts) == 1:
        return parts[0].velocity_kms, parts[0].sigma_kms, *errors
    height = _height(parts, line)
    cumulative = (height.cumsum() - height / 2) / height.sum()
    low, median, high = np.interp([0.1587, 0.5, 0.8413], cumulative, _PROFILE_GRID_KMS).tolist()
    return median, (high - low) / 2, *errors


def _broad_h_alpha(profile: Profile) -> tuple[float, float, float, float]:
    """Its flux and error, and its full width at half maximum in km/s and error."""
    line = STRONG_LINES.index("h_alpha")
    parts = [one for one in profile.components if one.kind is Kind.BROAD]
    if not parts:
        return math.nan, math.nan, math.nan, math.nan
    flux, height = sum(one.flux[line] for one in parts), _height(parts, line)
    fwhm_kms = float(np.ptp(_PROFILE_GRID_KMS[height >= height.max() / 2]))
    return flux, profile.broad_flux_error, fwhm_kms, fwhm_kms * profile.broad_relative_width_error


def _height(parts: Sequence[Component], line: int) -> Array:
    """The sum of their Gaussians on _PROFILE_GRID_KMS, in no particular unit."""
    flux, centre_kms, sigma_kms = np.array([(one.flux[line], *one[1:3]) for one in parts]).T[..., None]
    return (flux / sigma_kms * np.exp(-0.5 * ((_PROFILE_GRID_KMS - centre_kms) / sigma_kms) ** 2)).sum(axis=0)
