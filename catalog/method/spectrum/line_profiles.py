"""The profile of the emission lines: one Gaussian, and further components only where the data demand them.

Components are added one at a time, for as long as chi-square falls by more than the component's penalty.
"""

import math
from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np

from catalog.method.arrays import Array
from catalog.method.cosmology import SPEED_OF_LIGHT_KMS
from catalog.method.kernels.quadratic import triangle
from catalog.method.spectrum.gaussians import LinePixels, Model, least_squares
from catalog.method.spectrum.grid import PIXEL_AA, RestGrid
from catalog.method.spectrum.line_scan import LARGEST_OWN_VELOCITY_KMS, TYPICAL_SIGMA_KMS, LineScan
from catalog.method.spectrum.lines import DOUBLET_SIGMAS_KMS, LINE_WAVELENGTHS_AA

# The lines that decide the profile. [N II] 6548 is tied to 6584, so that it cannot stand in for H-alpha.
STRONG_LINES = (
    "h_alpha", "h_beta", "oiii_5007", "oiii_4959", "nii_6584", "sii_6717", "sii_6731", "oii_3727", "oi_6300"
)  # fmt: skip
_ALPHA, _OXYGEN = STRONG_LINES.index("h_alpha"), STRONG_LINES.index("oiii_5007")
_UNBLENDED = [*map(STRONG_LINES.index, ("oiii_5007", "oiii_4959", "sii_6717", "sii_6731"))]
# That there are lines at all. Without its brighter twin, [O III] 4959 is something else.
_IS_EVIDENCE = np.array([name != "oiii_4959" for name in STRONG_LINES])
_NITROGEN_RATIO = 0.34
_REGIONS_AA = ((3690.0, 3765.0), (4720.0, 5090.0), (6230.0, 6890.0))  # each has a constant of its own
# A share of the flux, added to the errors. Neither the stellar model nor a Gaussian is better than this.
ERROR_FLOOR = 0.03

_WIDEST_NARROW_KMS, _WIDEST_BROAD_KMS = 700.0, 6000.0
_LEAST_INSTRUMENT_SHARE = 0.75  # a line is no narrower than the instrument, whose width has an error
_DETECTION_CHI2 = 30.0

# Without this much misfit about the lines, or light beside H-alpha, no other profile is tried.
_MISFIT_CHI2, _USUAL_PIXEL_CHI2, _WING_SIGMAS = 15.0, 3.0, 4.0
_MISFIT_WINDOWS_AA = ((4845.0, 4877.0), (4980.0, 5025.0), (6525.0, 6610.0))
_ALPHA_WINGS_AA = ((6490.0, 6538.0), (6594.0, 6640.0))
_MOST_ROUNDS = 3
_LEAST_DISPLACED_SHARE = 0.05  # of the flux of all the lines

# A broad H-alpha must be clearly wider than the narrow lines, and stronger than the stellar model's errors.
_LEAST_BROAD_KMS, _LEAST_BROAD_WIDTH_RATIO = 350.0, 2.0
_LEAST_BROAD_EW_AA, _LEAST_BROAD_HEIGHT, _LEAST_BROAD_FLUX_RATIO = 4.0, 0.05, 0.25


class Kind(Enum):
    """Of a component: which of STRONG_LINES it has, and the fall in chi-square that it must bring."""

    NARROW = slice(0, None), 65.0
    BALMER = slice(0, 2), 20.0  # with FORBIDDEN, it takes the place of one NARROW
    FORBIDDEN = slice(2, None), 65.0
    WING = slice(2, 4), 30.0  # of [O III]
    BROAD = slice(0, 2), 35.0

    def __init__(self, lines: slice, penalty: float) -> None:
        self.lines, self.penalty = np.arange(len(STRONG_LINES))[lines], penalty


class Component(NamedTuple):
    """Gaussians of one velocity and width."""

    kind: Kind
    velocity_kms: float  # against the stars
    sigma_kms: float  # as observed
    flux: Array = np.zeros(len(STRONG_LINES))

    @classmethod
    def typical(cls) -> "Component":
        """For a spectrum that shows no line."""
        return cls(Kind.NARROW, 0.0, TYPICAL_SIGMA_KMS)

    @property
    def is_displaced(self) -> bool:
        """Whether these are the narrow lines of another redshift, and not an outflow."""
        distance_kms = abs(self.velocity_kms)
        is_narrow = self.kind not in (Kind.WING, Kind.BROAD) and distance_kms > 2 * self.sigma_kms
        return is_narrow and distance_kms > LARGEST_OWN_VELOCITY_KMS

    @property
    def is_own_narrow(self) -> bool:
        return self.kind is not Kind.BROAD and not self.is_displaced


class Profile(NamedTuple):
    """The fit of STRONG_LINES. Fluxes are in 1e-17 erg/s/cm^2."""

    components: tuple[Component, ...]
    # The rest are standard errors, which allow for ERROR_FLOOR.
    velocity_error_kms: float  # of one Gaussian; NaN if no line was seen
    sigma_error_kms: float
    flux_error: Array = np.zeros(len(STRONG_LINES))  # of the whole narrow lines; 0 for one Gaussian
    broad_flux_error: float = math.nan
    broad_relative_width_error: float = math.nan


class _Solution(NamedTuple):
    components: tuple[Component, ...]
    residual_sigmas: Array
    gram: Array
    bounds: Array

    @property
    def chi2(self) -> float:
        return float(self.gram[-1, -1])

    def covariance(self) -> Array:
        """The bounds count as a prior, so that a component with no flux leaves it finite."""
        precision = self.gram[:-1, :-1].copy()
        diagonal = precision.reshape(-1)[:: len(precision) + 1]
        diagonal += 1e-9 * diagonal + (self.bounds[1] - self.bounds[0]) ** -2
        diagonal[diagonal == 0] = 1e-30
        return np.asarray(np.linalg.inv(precision), float)


class _Layout(NamedTuple):
    """The parameters are the regions' constants, and then each component's fluxes, velocity and width."""

    model: Model
    fluxes: list[slice]  # the velocity and the width follow each
    bounds: Array


class _Data(NamedTuple):
    pixels: LinePixels
    narrowest_kms: float
    continuum: float  # beneath H-alpha


class ProfileFitter:
    """Finds the profile of the lines of spectra on one grid."""

    def __init__(self, grid: RestGrid) -> None:
        self._pixels = np.flatnonzero(grid.touches(_REGIONS_AA))
        self._wavelength_aa = grid.wavelength_aa[self._pixels]
        self._regions = np.searchsorted([high + PIXEL_AA for _, high in _REGIONS_AA], self._wavelength_aa)
        self._near_lines, self._alpha_wings = (
            np.flatnonzero(grid.touches(windows)[self._pixels])
            for windows in (_MISFIT_WINDOWS_AA, _ALPHA_WINGS_AA)
        )
        self._alpha_pixel = int(np.abs(grid.wavelength_aa - LINE_WAVELENGTHS_AA["h_alpha"]).argmin())
        self._single_parameters = np.arange(_layout((Kind.NARROW,)).bounds.shape[1])
        self._scan = LineScan(self._wavelength_aa)

    def fit(self, flux: Array, ivar: Array, continuum: Array, sigma_inst_kms: Array) -> Profile:
        """Each argument has shape (pixels,) on the grid.

        Args:
            flux: above the continuum, in 1e-17 erg/s/cm^2/A.
            ivar: its inverse variance, with ERROR_FLOOR; 0 for a pixel without data.
        """
        pixels = LinePixels(self._wavelength_aa, flux[self._pixels], ivar[self._pixels], self._regions)
        narrowest_kms = _LEAST_INSTRUMENT_SHARE * sigma_inst_kms[self._alpha_pixel]
        narrowest_kms = min(max(narrowest_kms, 25.0), TYPICAL_SIGMA_KMS)
        data = _Data(pixels, narrowest_kms, continuum[self._alpha_pixel])
        velocity_kms = self._scan(pixels.flux * np.sqrt(pixels.ivar))
        single = _solve(data, Component(Kind.NARROW, velocity_kms, TYPICAL_SIGMA_KMS))
        best = single
        if self._has_misfit(single):
            best = self._best_of_all(data, single)
        # Velocity and width come last, so the factor's diagonal has the fluxes marginalised out of them.
        factor = triangle(single.gram, self._single_parameters)
        errors = 1 / max(float(factor[-2, -2]), 1e-4), 1 / max(float(factor[-1, -1]), 1e-4)
        if best is not single:
            return _with_errors(best, *errors)
        fluxes, line_flux = _layout((Kind.NARROW,)).fluxes[0], single.components[0].flux * _IS_EVIDENCE
        if line_flux @ single.gram[fluxes, fluxes] @ line_flux > _DETECTION_CHI2:
            return Profile(single.components, *errors)
        return Profile((Component.typical(),), math.nan, math.nan)

    def _has_misfit(self, solution: _Solution) -> bool:
        """A quick test, which spares plain lines the trials."""
        sigmas = solution.residual_sigmas
        misfit = np.maximum(sigmas[self._near_lines] ** 2 - _USUAL_PIXEL_CHI2, 0).sum()
        has_wings = sigmas[self._alpha_wings].sum() > _WING_SIGMAS * math.sqrt(len(self._alpha_wings))
        return bool(misfit > _MISFIT_CHI2 or has_wings)

    def _best_of_all(self, data: _Data, single: _Solution) -> _Solution:
        """Wings on H-alpha and [N II] together can pass for a broad line, so both readings are followed."""
        narrow = self._grow(data, single)
        core = single.components[0]
        core = core._replace(sigma_kms=min(core.sigma_kms, 150.0))
        starts = (_solve(data, core, Component(Kind.BROAD, 0.0, sigma_kms)) for sigma_kms in (600.0, 1800.0))
        broad = min(starts, key=lambda solution: solution.chi2)
        if not (_is_better(data, broad, single) and _has_clear_broad_line(data, broad)):
            return narrow
        broad = self._grow(data, broad)
        rival = single if _has_wings_on_h_alpha_alone(narrow) else narrow
        if not (_is_better(data, broad, rival) and _has_clear_broad_line(data, broad)):
            return narrow
        # Where [N II] 6584 is clipped or absorbed, its twin seems too bright. That alone is no broad line.
        centre_aa = LINE_WAVELENGTHS_AA["nii_6548"] * (1 + core.velocity_kms / SPEED_OF_LIGHT_KMS)
        ivar = data.pixels.ivar * (np.abs(self._wavelength_aa - centre_aa) > 2 * PIXEL_AA)
        rest = data._replace(pixels=data.pixels._replace(ivar=ivar))
        holds = _is_better(rest, _solve(rest, *broad.components), _solve(rest, *rival.components))
        return broad if holds else narrow

    def _grow(self, data: _Data, solution: _Solution) -> _Solution:
        for _ in range(_MOST_ROUNDS):
            best = solution
            for components in self._extensions(solution):
                trial = _solve(data, *components)
                if _is_better(data, trial, best) and not _has_faint_displaced_lines(trial):
                    best = trial
            if best is solution or not self._has_misfit(best):
                return best
            solution = best
        return solution

    def _extensions(self, solution: _Solution) -> Iterator[tuple[Component, ...]]:
        """Starting points with one component more."""
        components = core, *others = solution.components
        kinds, (_, velocity_kms, sigma_kms, _) = [component.kind for component in components], core
        if kinds.count(Kind.NARROW) + kinds.count(Kind.FORBIDDEN) == 1:
            if core.kind is Kind.NARROW:
                yield core._replace(kind=Kind.FORBIDDEN), core._replace(kind=Kind.BALMER), *others
                peaks = (velocity_kms + side * 0.8 * sigma_kms for side in (-1, 1))
                yield *(Component(Kind.NARROW, peak_kms, 0.55 * sigma_kms) for peak_kms in peaks), *others
            yield *components, Component(Kind.NARROW, velocity_kms - 30, 2.2 * sigma_kms)
            leftover_kms = self._scan(solution.residual_sigmas)
            if abs(leftover_kms - velocity_kms) > 2 * sigma_kms:
                yield *components, Component(Kind.NARROW, leftover_kms, TYPICAL_SIGMA_KMS)
        if Kind.WING not in kinds and core.flux[_OXYGEN] > 0:
            yield *components, Component(Kind.WING, velocity_kms - 200, max(2.5 * sigma_kms, 300.0))
        if kinds.count(Kind.BROAD) == 1:  # real broad lines are seldom one Gaussian
            broad = components[kinds.index(Kind.BROAD)]
            yield *components, broad._replace(sigma_kms=2.5 * broad.sigma_kms)


def gaussians_of(components: tuple[Component, ...]) -> Array:
    """Their STRONG_LINES, in the rows that `draw` takes."""
    lines, places = _layout((Kind.NARROW,)).model
    rows = np.empty((len(components), len(lines), 4))
    for own, (_, velocity_kms, sigma_kms, flux) in zip(rows, components, strict=True):
        own[:, 0], own[:, 1], own[:, 2] = lines[:, 0], velocity_kms, np.hypot(sigma_kms, lines[:, 1])
        own[:, 3] = lines[:, 2] * flux[places[:, 0] - len(_REGIONS_AA)]
    return rows.reshape(-1, 4)


@cache
def _layout(kinds: tuple[Kind, ...]) -> _Layout:
    lines, places, fluxes, first = [], [], [], len(_REGIONS_AA)
    for kind in kinds:
        velocity = first + len(kind.lines)
        for place, name in enumerate((STRONG_LINES[line] for line in kind.lines), first):
            for member, ratio in {
                name: 1.0,
                **({"nii_6548": _NITROGEN_RATIO} if "nii" in name else {}),
            }.items():
                lines.append((LINE_WAVELENGTHS_AA[member], DOUBLET_SIGMAS_KMS.get(member, 0.0), ratio))
                places.append((place, velocity, velocity + 1))
        fluxes.append(slice(first, velocity))
        first = velocity + 2
    bounds = np.array([np.zeros(first), np.full(first, np.inf)])
    bounds[0, : len(_REGIONS_AA)] = -np.inf
    return _Layout(Model(np.array(lines), np.array(places)), fluxes, bounds)


def _solve(data: _Data, *components: Component) -> _Solution:
    """From their velocities and widths, and no flux, so that the first step is a linear fit."""
    kinds = tuple(component.kind for component in components)
    layout = _layout(kinds)
    start, bounds = np.zeros(layout.bounds.shape[1]), layout.bounds.copy()
    for (kind, velocity_kms, sigma_kms, _), fluxes in zip(components, layout.fluxes, strict=True):
        reach_kms, widths_kms = 350.0, (data.narrowest_kms, _WIDEST_NARROW_KMS)
        if kind is Kind.BROAD:
            reach_kms, widths_kms = 1500.0, (0.8 * _LEAST_BROAD_KMS, _WIDEST_BROAD_KMS)
        elif kind is Kind.WING:
            reach_kms, widths_kms = 800.0, (data.narrowest_kms, 1200.0)
        elif kind is Kind.BALMER or Kind.BROAD in kinds:
            widths_kms = data.narrowest_kms, _LEAST_BROAD_KMS
        start[fluxes.stop : fluxes.stop + 2] = velocity_kms, sigma_kms
        bounds[:, fluxes.stop] = velocity_kms - reach_kms, velocity_kms + reach_kms
        bounds[:, fluxes.stop + 1] = widths_kms
    best, gram, residual_sigmas = least_squares(layout.model, data.pixels, start, bounds)
    fitted = []
    for kind, fluxes in zip(kinds, layout.fluxes, strict=True):
        flux = np.zeros(len(STRONG_LINES))
        flux[kind.lines] = best[fluxes]
        fitted.append(Component(kind, float(best[fluxes.stop]), float(best[fluxes.stop + 1]), flux))
    return _Solution(tuple(fitted), residual_sigmas, gram, bounds)


def _is_better(data: _Data, one: _Solution, other: _Solution) -> bool:
    """Where even the better one fits badly, the errors are taken to be too small."""
    scale = max(1.0, min(one.chi2, other.chi2) / max(int(np.count_nonzero(data.pixels.ivar)), 1))
    first, second = (
        each.chi2 / scale + sum(c.kind.penalty for c in each.components) for each in (one, other)
    )
    return first < second


def _has_faint_displaced_lines(solution: _Solution) -> bool:
    """Beside very strong lines, the weak ones that the profile leaves out can pass for another galaxy's."""
    faintest = _LEAST_DISPLACED_SHARE * sum(one.flux.sum() for one in solution.components)
    return any(one.is_displaced and one.flux.sum() < faintest for one in solution.components)


def _has_wings_on_h_alpha_alone(solution: _Solution) -> bool:
    """True wings show on the forbidden lines too. [N II] cannot tell: a broad H-alpha lies beneath."""
    flux = np.array([one.flux for one in solution.components])
    wide = flux[[one.sigma_kms > _LEAST_BROAD_KMS for one in solution.components]].sum(axis=0)
    of_alpha = wide[_ALPHA] / flux[:, _ALPHA].sum()
    of_forbidden = wide[_UNBLENDED].sum() / flux[:, _UNBLENDED].sum()
    return bool(of_alpha > _LEAST_BROAD_FLUX_RATIO + of_forbidden)


def _has_clear_broad_line(data: _Data, solution: _Solution) -> bool:
    broad = [one for one in solution.components if one.kind is Kind.BROAD]
    flux = sum(one.flux[_ALPHA] for one in broad)
    narrow_flux = sum(one.flux[_ALPHA] for one in solution.components) - flux
    if not flux > max(_LEAST_BROAD_EW_AA * data.continuum, _LEAST_BROAD_FLUX_RATIO * narrow_flux):
        return False
    sigma_kms = flux / sum(one.flux[_ALPHA] / one.sigma_kms for one in broad)
    sigma_aa = LINE_WAVELENGTHS_AA["h_alpha"] * sigma_kms / SPEED_OF_LIGHT_KMS
    core_kms = min(one.sigma_kms for one in solution.components if one.kind is not Kind.BROAD)
    is_wide = sigma_kms > max(_LEAST_BROAD_KMS, _LEAST_BROAD_WIDTH_RATIO * core_kms)
    return is_wide and flux / (math.sqrt(2 * math.pi) * sigma_aa) > _LEAST_BROAD_HEIGHT * data.continuum


def _with_errors(solution: _Solution, velocity_error_kms: float, sigma_error_kms: float) -> Profile:
    covariance = solution.covariance()
    layout = _layout(tuple(component.kind for component in solution.components))
    # Each row adds up one line's narrow fluxes, and the last the broad H-alpha's.
    sums, width_errors = np.zeros((len(STRONG_LINES) + 1, len(covariance))), []
    for component, fluxes in zip(solution.components, layout.fluxes, strict=True):
        if component.is_own_narrow:
            sums[component.kind.lines, np.arange(fluxes.start, fluxes.stop)] = 1
        elif component.kind is Kind.BROAD:
            sums[-1, fluxes.start] = 1
            width_errors.append(np.sqrt(covariance[fluxes.stop + 1, fluxes.stop + 1]) / component.sigma_kms)
    errors = np.sqrt(((sums @ covariance) * sums).sum(axis=1))
    of_broad = (float(errors[-1]), float(min(width_errors))) if width_errors else ()
    return Profile(solution.components, velocity_error_kms, sigma_error_kms, errors[:-1], *of_broad)
