"""One set of eigenspectra, or principal components, for the spectra of all a run's libraries.

The pixels of a galaxy then meet these few spectra only, however many libraries, ages and metallicities
there are. Each population is a point in their span.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d
from threadpoolctl import threadpool_limits

from catalog.method.arrays import Array, Floats
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.kernels.lanes import padded
from catalog.method.models.abundances import alpha_response, free_features
from catalog.method.models.broadening import BroadenedTemplates, own_variance, pixel_edges, rebinned
from catalog.method.models.layout import EIGENSPECTRA, Layout
from catalog.method.models.library import SOLAR_METALLICITY, StellarLibrary
from catalog.method.models.steps import metallicity_weights, per_mass, step_ages_gyr
from catalog.method.spectrum.grid import RestGrid

_LOW_PASS_PIXELS, _LOW_PASS_TOLERANCE = 167, 0.07
_UNEQUAL_VARIANCES = 0.05  # resolutions that differ by less count as one


class _Spectra(NamedTuple):
    """Those of a library's metallicities and steps that a run can reach."""

    wavelength_aa: Array
    flux: Array  # of unit light; (metallicities * steps, pixels)
    to_run_grid: Array  # (the run's metallicities, these)
    per_mass: Array  # (metallicities, steps, fields of PerMass)
    alpha_coefficients: Array  # (metallicities * steps, vectors of the alpha response)


class Basis:
    """Eigenspectra, and each stellar population's coordinates along them.

    Over the populations, each coordinate has a mean of 0 and a variance of 1.

    Attributes:
        layout: which template is which.
        broadened: the templates at any dispersion.
        age_edges_gyr: of the age steps of all the libraries, increasing; (steps + 1,).
        steps: per Msun formed in each step, the light times each coordinate and then the fields of PerMass;
            (steps, rows, libraries * metallicities), with the last axis padded to whole vectors.
        alpha_coefficients: from a spectrum's coordinates, and a last 1, to those of the alpha response.
    """

    def __init__(
        self,
        libraries: Sequence[StellarLibrary],
        grid: RestGrid,
        log_z: Array,
        oldest_age_gyr: float,
        tolerance: Array,
    ) -> None:
        """`log_z` is the run's grid of metallicities, over solar. `tolerance`, of shape (pixels,), is the
        error that each pixel can bear, as a fraction of the continuum."""
        self.layout = layout = Layout()
        spectra = [_reachable(library, libraries, grid, log_z, oldest_age_gyr) for library in libraries]
        splits = np.cumsum([len(one.flux) for one in spectra])[:-1]
        with threadpool_limits(1):  # BLAS rounds otherwise with more threads
            on_grid = np.vstack(
                [rebinned(pixel_edges(one.wavelength_aa), one.flux, grid.edges_aa) for one in spectra]
            )
            coordinates = _principal_coordinates(on_grid[:, grid.in_range], tolerance[grid.in_range])
            with_mean = np.column_stack([coordinates, np.ones(len(coordinates))])
            # The columns are orthogonal, so this is least squares.
            projection = with_mean / len(with_mean)
            self.alpha_coefficients = projection.T @ np.vstack([one.alpha_coefficients for one in spectra])
            parts = [
                _templates_part(layout, *pair)
                for pair in zip(spectra, np.split(projection, splits), strict=True)
            ]
        response = alpha_response()
        vectors = np.zeros((layout.width, len(response.wavelength_aa)))
        vectors[layout.alpha_vectors] = response.vectors
        variance = np.max([own_variance(library, grid.wavelength_aa) for library in libraries], axis=0)
        self.broadened = BroadenedTemplates([*parts, (response.wavelength_aa, vectors)], variance, grid)

        edges_gyr = np.unique(np.concatenate([library.age_edges_gyr for library in libraries]))
        self.age_edges_gyr = edges_gyr[: 1 + np.count_nonzero(edges_gyr[:-1] < oldest_age_gyr)]
        tables = [
            _step_table(*of_one_library, self.age_edges_gyr)
            for of_one_library in zip(libraries, spectra, np.split(coordinates, splits), strict=True)
        ]
        steps, count = np.concatenate(tables, axis=2), len(libraries) * len(log_z)
        self.steps = np.pad(steps, ((0, 0), (0, 0), (0, padded(count) - count)), "edge").astype(np.float32)
        formed = self.steps * np.diff(self.age_edges_gyr)[:, None, None]
        self._younger_than_step = (formed.cumsum(axis=0) - formed).astype(np.float32)

    def between(self, edges_gyr: Array) -> Floats:
        """The integral of `steps` over age between edges that run oldest first; (edges - 1, rows, ...)."""
        ages_gyr = np.minimum(np.maximum(edges_gyr, self.age_edges_gyr[0]), self.age_edges_gyr[-1])
        step = self.age_edges_gyr[1:-1].searchsorted(ages_gyr, "right")
        younger = self.steps[step]
        younger *= (ages_gyr - self.age_edges_gyr[step]).astype(np.float32)[:, None, None]
        younger += self._younger_than_step[step]
        return younger[:-1] - younger[1:]


def _reachable(
    library: StellarLibrary,
    others: Sequence[StellarLibrary],
    grid: RestGrid,
    log_z: Array,
    oldest_age_gyr: float,
) -> _Spectra:
    to_run_grid = metallicity_weights(library, log_z)
    nodes, steps = to_run_grid.any(axis=0), np.count_nonzero(library.age_edges_gyr[:-1] < oldest_age_gyr)
    values = np.stack(per_mass(library), axis=-1)[nodes, :steps]
    pixels = slice(*np.searchsorted(library.wavelength_aa, grid.edges_aa[[0, -1]] * [0.98, 1.02]))
    wavelength_aa = library.wavelength_aa[pixels]
    flux = (library.luminosity[nodes, :steps, pixels] / values[..., :1]).reshape(-1, len(wavelength_aa))
    own = own_variance(library, wavelength_aa)
    lacking = np.max([own_variance(other, wavelength_aa) for other in others], axis=0) - own
    lacking *= (
        (lacking > _UNEQUAL_VARIANCES * own)
        & (wavelength_aa > grid.edges_aa[0])
        & (wavelength_aa < grid.edges_aa[-1])
    )
    coefficients = alpha_response().coefficients(
        np.log10(library.metallicities[nodes] / SOLAR_METALLICITY), step_ages_gyr(library)[:steps]
    )
    return _Spectra(
        wavelength_aa,
        _smoothed(wavelength_aa, flux, lacking),
        to_run_grid[:, nodes],
        values,
        coefficients.reshape(len(flux), -1),
    )


def _smoothed(wavelength_aa: Array, flux: Array, variance_kms2: Array) -> Array:
    """By diffusion, which lets the variance change from pixel to pixel."""
    variance = (variance_kms2 * (wavelength_aa / np.gradient(wavelength_aa) / SPEED_OF_LIGHT_KMS) ** 2)[1:-1]
    steps = int(np.ceil(3 * variance.max()))
    for _ in range(steps):
        flux[:, 1:-1] += np.diff(flux, 2) * (variance / (2 * steps))
    return flux


def _principal_coordinates(spectra: Array, tolerance: Array) -> Array:
    relative = spectra / spectra.mean(axis=0) - 1
    smooth = uniform_filter1d(relative, _LOW_PASS_PIXELS)
    relative = np.hstack([(relative - smooth) / tolerance, smooth / _LOW_PASS_TOLERANCE])
    count = len(relative)
    sizes, vectors = eigh(relative @ relative.T, subset_by_index=(max(count - EIGENSPECTRA, 0), count - 1))
    vectors = (vectors * (sizes > 1e-12 * sizes[-1]))[:, ::-1] * np.sqrt(count)
    return np.pad(vectors, ((0, 0), (0, EIGENSPECTRA - vectors.shape[1])))


def _templates_part(layout: Layout, spectra: _Spectra, projection: Array) -> tuple[Array, Array]:
    """What one library adds to the templates, on its own wavelengths."""
    templates = np.zeros((layout.width, len(spectra.wavelength_aa)))
    templates[layout.stars] = projection.T @ spectra.flux
    templates[layout.features] = templates[layout.mean] * free_features(spectra.wavelength_aa)
    return spectra.wavelength_aa, templates


def _step_table(library: StellarLibrary, spectra: _Spectra, coordinates: Array, edges_gyr: Array) -> Array:
    nodes, steps, _ = spectra.per_mass.shape
    rows = np.dstack([coordinates.reshape(nodes, steps, -1) * spectra.per_mass[..., :1], spectra.per_mass])
    own_steps = np.searchsorted(library.age_edges_gyr[1:steps], edges_gyr[:-1], side="right")
    return np.einsum("mz,zsr->srm", spectra.to_run_grid, rows[:, own_steps])
