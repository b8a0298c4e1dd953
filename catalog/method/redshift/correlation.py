"""The evidence for stars and for emission lines at every redshift at once (Tonry & Davis 1979).

Spectra are on pixels of one velocity width, so a redshift is a shift. A spectrum is given as its `features`,
which are its flux over its continuum less 1, and their inverse variances, the `weights`. Both have the shape
(spectra, pixels). Significances are divided by the scatter that they show over all shifts, so that neither a
misfit of the templates nor errors that are too small make a false detection.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from catalog.method.arrays import Floats
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.models.library import StellarLibrary
from catalog.method.redshift.templates import (
    LINE_SETS,
    LINES_VACUUM_AA,
    Population,
    gaussian,
    stellar_features,
)
from catalog.method.settings import Interval

CONTINUUM_WIDTH_KMS = 12_000.0  # of the running mean that features are measured against
_LINE_SIGMA_KMS = 110.0
# A line's significance grows only logarithmically above this, so that several lines outweigh one spike.
_COMPRESSED_SIGMAS = 3.0
_MEDIAN_TO_SIGMA = 1.4826


class Correlator:
    """For spectra on one grid.

    Attributes:
        edges_aa: of the pixels, in vacuum; (pixels + 1,).
        stretches: the trial values of 1 + z; (shifts,).
        half_width: of the continuum's running mean, in pixels.
        at_rest: the populations' features at a redshift of 0; (populations, pixels).
    """

    def __init__(
        self,
        library: StellarLibrary,
        populations: Sequence[Population],
        range_aa: Interval,
        stretch_range: Interval,
        pixel_kms: float,
    ) -> None:
        step = pixel_kms / SPEED_OF_LIGHT_KMS
        pixels = math.ceil(math.log(range_aa[1] / range_aa[0]) / step)
        first, last = (round(math.log(stretch) / step) for stretch in stretch_range)
        self.edges_aa = range_aa[0] * np.exp(step * np.arange(pixels + 1))
        self.stretches = np.exp(step * np.arange(first, last + 1))
        self.half_width = round(CONTINUUM_WIDTH_KMS / pixel_kms / 2)

        # The templates span every pixel that any shift brings into view, so nothing wraps around.
        edges_aa = range_aa[0] * np.exp(step * np.arange(-last, pixels - first + 1))
        templates = np.array(
            [stellar_features(library, one, edges_aa, self.half_width) for one in populations]
        )
        self.at_rest = templates[:, last : last + pixels].astype(np.float32)
        self._size = fft.next_fast_len(templates.shape[1], real=True)
        rolled = np.roll(np.pad(templates, ((0, 0), (0, self._size - templates.shape[1]))), first - last, 1)
        self._transforms = fft.rfft(np.array([rolled, rolled**2], np.float32)).conj()

        self._profile = gaussian(_LINE_SIGMA_KMS / pixel_kms).astype(np.float32)
        places = np.floor(np.log(LINES_VACUUM_AA / range_aa[0]) / step).astype(int) + first
        self._margins = max(-places.min(), 0), max(places.max() + len(self.stretches) - pixels, 0)
        self._line_starts = (places + self._margins[0]).tolist()

    def stars(self, features: Floats, weights: Floats) -> Floats:
        """The significance of the best population at each shift, in sigmas; (spectra, shifts)."""
        transforms = fft.rfft(np.stack([features * weights, weights], axis=1), self._size)
        sums = fft.irfft(transforms[:, :, None] * self._transforms, self._size)[..., : len(self.stretches)]
        products, squares = sums[:, 0], sums[:, 1]
        # Where the templates hardly overlap the data, the transforms leave only their rounding errors.
        least = 1e-2 * squares.max(axis=2, keepdims=True) + 1e-30
        sigmas = products / np.sqrt(np.maximum(squares, least))
        return (sigmas / _scatter(sigmas[..., ::3], squares[..., ::3] > least)).max(axis=1)

    def lines(self, features: Floats, weights: Floats) -> Floats:
        """The significance of the best set of emission lines at each shift, in sigmas; (spectra, shifts)."""
        squares = _smoothed(weights, self._profile**2)
        peaks = _smoothed(features * weights, self._profile) / np.sqrt(squares + 1e-30)
        peaks /= _COMPRESSED_SIGMAS * _scatter(peaks[:, ::3], squares[:, ::3] > 0)
        sigmas, coverage = self._at_lines(_COMPRESSED_SIGMAS * _arcsinh(peaks)), self._at_lines(squares > 0)
        # A line by itself may be a cosmic ray, so the strongest counts for little more than the next.
        strongest = next_strongest = np.zeros_like(sigmas[:, 0])
        for line in sigmas.swapaxes(0, 1):
            next_strongest = np.maximum(next_strongest, np.minimum(strongest, line))
            strongest = np.maximum(strongest, line)
        products = LINE_SETS @ np.minimum(sigmas, next_strongest[:, None] + _COMPRESSED_SIGMAS)
        squares = LINE_SETS**2 @ coverage
        return (products / np.sqrt(np.maximum(squares, 0.5))).max(axis=1)

    def _at_lines(self, values: np.ndarray) -> Floats:
        """The value at each line's pixel, or 0 beyond the ends; (spectra, lines, shifts)."""
        before, after = self._margins
        padded = np.zeros((len(values), before + values.shape[1] + after), np.float32)
        padded[:, before : before + values.shape[1]] = values
        return np.stack([padded[:, start : start + len(self.stretches)] for start in self._line_starts], 1)


def _scatter(sigmas: Floats, counts: np.ndarray) -> Floats:
    """The robust scatter of those that count along the last axis, which is kept. It is never under 1."""
    ordered = np.sort(np.where(counts, np.abs(sigmas), np.float32(np.inf)))
    median = np.take_along_axis(ordered, counts.sum(axis=-1, keepdims=True) // 2, -1)
    return np.maximum(_MEDIAN_TO_SIGMA * median, 1)


def _arcsinh(values: Floats) -> Floats:
    """numpy's own is several times slower."""
    return np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values)


def _smoothed(values: Floats, kernel: Floats) -> Floats:
    reach, smoothed = len(kernel) // 2, values * kernel[len(kernel) // 2]
    for shift in range(1, reach + 1):
        part = values * kernel[reach + shift]
        smoothed[:, shift:] += part[:, :-shift]
        smoothed[:, :-shift] += part[:, shift:]
    return smoothed
