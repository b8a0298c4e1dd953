"""A search with matched filters for the velocity at which narrow emission lines stand out most."""

import numpy as np

from catalog.method.arrays import Array, Integers
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.kernels.compiled import kernel
from catalog.method.spectrum.lines import LINE_WAVELENGTHS_AA

TYPICAL_SIGMA_KMS = 130.0
LARGEST_OWN_VELOCITY_KMS = 500.0  # narrow lines further from the stars belong to something else

_SCANNED_KMS = np.arange(-1800.0, 1801.0, 100.0)
_SCANNED_PIXELS = np.arange(-5, 6)
# Each is one piece of evidence: a line, or a doublet whose weights have squares that add up to 1.
_FEATURES = (
    {"nii_6584": 0.95, "nii_6548": 0.32},
    {"oiii_5007": 0.95, "oiii_4959": 0.32},
    *({name: 1.0} for name in ("h_alpha", "h_beta", "sii_6717", "sii_6731", "oii_3727")),
)
_FIRST_TAPS = len(_SCANNED_PIXELS) * np.cumsum([0, *map(len, _FEATURES)])
# H-alpha at one velocity is [N II] at another, so distant lines must be clearly better, and more than one.
_DISTANT_FACTOR, _DISTANT_CHI2 = 1.1, 25.0


class LineScan:
    """For pixels at these wavelengths at rest, in A.

    A line's weights add up to 0, so a broad line or an error of the continuum gives no signal.
    """

    def __init__(self, wavelength_aa: Array) -> None:
        names, shares = zip(*(line for feature in _FEATURES for line in feature.items()), strict=True)
        rest_aa = [LINE_WAVELENGTHS_AA[name] for name in names]
        centres_aa = np.outer(1 + _SCANNED_KMS / SPEED_OF_LIGHT_KMS, rest_aa)[..., None]
        pixels = (np.searchsorted(wavelength_aa, centres_aa) + _SCANNED_PIXELS).clip(
            0, len(wavelength_aa) - 1
        )
        offsets_kms = (wavelength_aa[pixels] / centres_aa - 1) * SPEED_OF_LIGHT_KMS
        weights = np.exp(-0.5 * (offsets_kms / TYPICAL_SIGMA_KMS).clip(-8, 8) ** 2)
        weights -= weights.mean(axis=2, keepdims=True)
        weights *= np.array(shares)[:, None] / (np.linalg.norm(weights, axis=2, keepdims=True) + 1e-3)
        self._pixels, self._weights = (taps.reshape(len(_SCANNED_KMS), -1) for taps in (pixels, weights))

    def __call__(self, sigmas: Array) -> float:
        """The velocity in km/s, from each pixel's flux over its error; 0 if nothing stands out."""
        return float(_best_velocity(sigmas, self._pixels, self._weights))


@kernel
def _best_velocity(sigmas: Array, pixels: Integers, weights: Array) -> float:
    near_kms = near_gain = best_kms = best_gain = best_without_strongest = 0.0
    for trial in range(len(_SCANNED_KMS)):
        gain = strongest = 0.0
        for feature in range(len(_FIRST_TAPS) - 1):
            seen = 0.0
            for tap in range(_FIRST_TAPS[feature], _FIRST_TAPS[feature + 1]):
                seen += weights[trial, np.uint32(tap)] * sigmas[np.uint32(pixels[trial, np.uint32(tap)])]
            chi2 = seen * seen if seen > 0 else 0.0
            gain, strongest = gain + chi2, chi2 if chi2 > strongest else strongest
        if gain > best_gain:
            best_kms, best_gain, best_without_strongest = _SCANNED_KMS[trial], gain, gain - strongest
        if gain > near_gain and abs(_SCANNED_KMS[trial]) < LARGEST_OWN_VELOCITY_KMS:
            near_kms, near_gain = _SCANNED_KMS[trial], gain
    is_clear = best_gain > _DISTANT_FACTOR * near_gain + _DISTANT_CHI2
    return best_kms if is_clear and best_without_strongest > _DISTANT_CHI2 else near_kms
