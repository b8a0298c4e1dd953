"""From the posterior of a batch to what the catalog stores: the columns, the PDFs and the flags."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from catalog.method.arrays import Array, Floats, Integers, Values, indexed, stacked
from catalog.method.columns import MEASURES, PER_LIBRARY, SINGLE_COLUMNS
from catalog.method.derived.estimate import Estimate, as_columns
from catalog.method.derived.gas import GasMeasurer
from catalog.method.derived.indices import Indices
from catalog.method.derived.marginals import histograms, mass_moments, medians_of_parts, percentiles
from catalog.method.derived.quality import QualityChecks, flag_bits
from catalog.method.derived.rest_frame import REST_BANDS, RestMagnitudes, RestPhotometer, TypicalStars
from catalog.method.derived.spectra import Spectra, spectra_of
from catalog.method.derived.stellar import Samples, stellar_samples
from catalog.method.derived.whole_galaxy import WholeGalaxies
from catalog.method.flags import QualityFlag
from catalog.method.imf import imf_conversion
from catalog.method.inference.component_terms import pack_terms
from catalog.method.inference.histories import binned_fractions, running_sum
from catalog.method.inference.posterior import LOG_ERG_S_PER_FLUX_AT_10_PC, Posterior, Stars
from catalog.method.inference.preset import BestFit
from catalog.method.inference.systematics import Systematics
from catalog.method.models.attenuation import Attenuation
from catalog.method.models.library import StellarLibrary
from catalog.method.results import FRAC_PDF_EDGES, QUANTITIES, Emission, FitSummary
from catalog.method.settings import FitSettings
from catalog.method.spectrum.grid import RestGrid

_FRAC_PDF_EDGES = np.array(FRAC_PDF_EDGES)
_SUN_ABSOLUTE_R = 4.65  # AB (Willmer 2018)
_VALUE_NAMES = (
    *(column.name + suffix for column in MEASURES for suffix in ("", "_err")),
    *(column.name for column in SINGLE_COLUMNS),
)


class Summaries(NamedTuple):
    """Of a batch, with the draws that they summarise."""

    summaries: list[FitSummary]
    samples: Samples
    frac: Floats  # (galaxies, bins, draws)
    fiber: Stars  # with their systematic errors


class Summarizer:
    """Gives every column of `columns` for the galaxies of one run."""

    def __init__(
        self,
        settings: FitSettings,
        grid: RestGrid,
        libraries: Sequence[StellarLibrary],
        attenuation: Attenuation,
    ) -> None:
        self._settings, self._libraries, self._attenuation = settings, len(libraries), attenuation
        self._systematics, self._quality = Systematics(settings), QualityChecks(settings, grid, libraries[0])
        self._indices, self._gas = Indices(grid, libraries[0]), GasMeasurer(grid)
        self._photometer = RestPhotometer(settings, grid, libraries, attenuation)
        self._to_imf = imf_conversion([library.imf for library in libraries], settings.imf)
        self._h_alpha_to_imf = imf_conversion(["Kroupa"], settings.imf)
        self._bin_edges_gyr = np.array(settings.age_edges_gyr)
        log_z = np.log10(settings.metallicity_grid_solar)
        self._log_z_edges = np.concatenate([[-np.inf], (log_z[1:] + log_z[:-1]) / 2, [np.inf]])

    def __call__(
        self, with_terms: Posterior, whole: WholeGalaxies, distance_modulus: Array, kept_draws: int
    ) -> Summaries:
        """`distance_modulus` has shape (galaxies,). Each summary keeps `kept_draws` joint draws."""
        count = self._settings.particles
        posterior = with_terms.at(np.s_[..., :count])
        fiber, total = (
            self._on_imf(self._systematics(stars, posterior.model_error))
            for stars in (posterior.stars, whole.stars)
        )
        samples = self._samples(posterior, fiber, total, whole, distance_modulus)

        ordered = np.stack([samples[name] for name in QUANTITIES], axis=1, dtype=np.float32)
        library_medians = medians_of_parts(ordered[:, [*map(QUANTITIES.index, PER_LIBRARY)]], self._libraries)
        ordered.sort()
        table = percentiles(ordered)
        metallicity_pdf = histograms(ordered[:, QUANTITIES.index("log_z")], self._log_z_edges)
        frac, total_frac = (
            binned_fractions(each.edges_gyr, each.frac, self._bin_edges_gyr) for each in (fiber, total)
        )
        ordered_frac, frac_mean = np.sort(frac), frac.mean(axis=2, dtype=float)
        mass_mean, mass_covariance = mass_moments(total_frac, samples["log_mass_formed"])
        if self._settings.preset == "paper":  # it has no history but the fibre's
            total_frac = np.full_like(frac, np.nan)

        values = dict(zip(QUANTITIES, table.swapaxes(0, 1), strict=True))
        flags = self._measure(posterior, whole, distance_modulus, frac_mean, metallicity_pdf, values)
        rows = zip(*(values[name].tolist() for name in _VALUE_NAMES), strict=True)
        kept = np.arange(count // 2, kept_draws * count, count) // kept_draws
        fields = {
            "flags": [*map(QualityFlag, flags.tolist())],
            "values": [dict(zip(_VALUE_NAMES, row, strict=True)) for row in rows],
            "percentiles": table,
            "library_medians": library_medians.swapaxes(1, 2),
            "frac_mean": frac_mean,
            "frac": percentiles(ordered_frac),
            "cum_frac": percentiles(np.sort(cumulative_fractions(frac))),
            "frac_pdf": histograms(ordered_frac, _FRAC_PDF_EDGES),
            "metallicity_pdf": metallicity_pdf,
            "total_frac_mean": total_frac.mean(axis=2, dtype=float),
            "total_frac": percentiles(np.sort(total_frac)),
            "total_cum_frac": percentiles(np.sort(cumulative_fractions(total_frac))),
            "bands": whole.bands,
            "mass_formed_mean": mass_mean,
            "mass_formed_cov": mass_covariance,
            "frac_draws": frac[..., kept].swapaxes(1, 2).astype(float),
            "log_mass_formed_draws": samples["log_mass_formed"][:, kept].astype(float),
            "surviving_fraction_draws": np.where(np.isnan(total.surviving), fiber.surviving, total.surviving)[
                :, kept
            ].astype(float),
            "component_terms": pack_terms(
                with_terms, count, whole.stars, whole.disc_mass, self._bin_edges_gyr
            ),
            "emission": [*map(_emission, posterior.fits)],
        }
        summaries = [
            FitSummary(**dict(zip(fields, row, strict=True))) for row in zip(*fields.values(), strict=True)
        ]
        return Summaries(summaries, samples, frac, fiber)

    def _on_imf(self, stars: Stars) -> Stars:
        if (conversion := self._to_imf) is None:
            return stars
        return stars._replace(
            log_mass_formed=stars.log_mass_formed + conversion.rate_dex,
            surviving=stars.surviving * 10 ** (conversion.mass_dex - conversion.rate_dex),
        )

    def _samples(
        self, posterior: Posterior, fiber: Stars, total: Stars, whole: WholeGalaxies, distance_modulus: Array
    ) -> Samples:
        """Draws of each of QUANTITIES. `fiber` and `total` have their systematic errors."""
        samples = stellar_samples(fiber, total, distance_modulus)
        samples |= {"log_z": posterior.draws.log_z, "alpha_fe": posterior.draws.alpha_fe}
        samples["log_l_ir"] = whole.log_infrared_lsun + (0.4 * distance_modulus[:, None]).astype(np.float32)
        if self._settings.preset == "paper":
            samples["log_sfr"] = samples["log_sfr_fiber"] + whole.log_sfr_over_fiber
            log_ssfr = samples["log_sfr"] - samples["log_mass"]
            samples["log_ssfr"] = np.where(np.isnan(log_ssfr), samples["log_ssfr"], log_ssfr)
            samples["log_age_total"] = samples["tau_v_total"] = np.full_like(fiber.tau_v, np.nan)
        return samples

    def _measure(
        self,
        posterior: Posterior,
        whole: WholeGalaxies,
        distance_modulus: Array,
        frac_mean: Array,
        metallicity_pdf: Array,
        values: Values,
    ) -> Integers:
        """Adds the other columns to `values`, which has the percentiles, and returns the flags."""
        fits, spectra = posterior.fits, spectra_of(posterior.fits)
        of_pixels, raised = self._quality.of_pixels(spectra)
        values |= of_pixels | _fit_values(posterior) | self._indices(spectra, fits)
        log_erg_s_per_flux = LOG_ERG_S_PER_FLUX_AT_10_PC + 0.4 * distance_modulus
        of_gas, raised_by_gas = self._gas(fits, values["chi2_reduced"], log_erg_s_per_flux)
        values |= of_gas
        raised |= raised_by_gas
        if self._h_alpha_to_imf is not None:
            values["log_sfr_h_alpha_fiber"] = values["log_sfr_h_alpha_fiber"] + self._h_alpha_to_imf.rate_dex
        values |= _whole_h_alpha_rate(values, whole) | {"fiber_light_share": whole.fiber_share}

        rest = self._rest_magnitudes(posterior, whole, spectra, frac_mean, values)
        values |= _rest_values(rest, values, distance_modulus)

        raised |= {
            QualityFlag.COLLAPSED: np.asarray(posterior.sampling.is_collapsed),
            QualityFlag.NO_PHOTOMETRY: ~whole.has_photometry,
            QualityFlag.PHOTOMETRY_MISMATCH: ~whole.is_plausible,
        }
        return flag_bits(raised, self._quality.of_results(fits, spectra, values, metallicity_pdf))

    def _rest_magnitudes(
        self, posterior: Posterior, whole: WholeGalaxies, spectra: Spectra, frac_mean: Array, values: Values
    ) -> RestMagnitudes:
        """Those of the two regions, and for the galaxies that have none those of the spectrum."""
        rest, others = whole.rest.copy(), np.flatnonzero([bands is None for bands in whole.bands])
        if len(others):
            curve = np.sort(posterior.dust.curve)[:, self._settings.particles // 2]
            typical = TypicalStars(frac_mean, values["log_z"][:, 2], values["tau_v"][:, 2], curve)
            observations = [posterior.fits[galaxy].observation for galaxy in others.tolist()]
            apparent, k = self._photometer(observations, indexed(spectra, others), indexed(typical, others))
            rest[:, others] = *apparent, *k
        return RestMagnitudes(Estimate(*rest[:2]), Estimate(*rest[2:]))


def cumulative_fractions(frac: Floats) -> Floats:
    """The share of the mass formed by the end of each bin, from `frac` of shape (galaxies, bins, draws)."""
    formed = running_sum(frac).clip(0, 1)
    formed[:, -1] = 1 + 0 * formed[:, -1]  # exactly 1, or still NaN
    return formed


def _emission(fit: BestFit) -> Emission:
    emission, offset_kms = fit.continuum.lines.emission, fit.kinematics.v_offset_kms
    return emission if math.isnan(offset_kms) else replace(emission, frame_offset_kms=offset_kms)


def _fit_values(posterior: Posterior) -> Values:
    kinematics: Any = stacked([fit.kinematics for fit in posterior.fits])
    return {
        "model_error": posterior.model_error,
        "oldest_age_gyr": posterior.sampling.cell_edges_gyr[:, 0],
        "information_bits": np.asarray(posterior.sampling.information_bits),
        "sigma_v_used": kinematics.sigma_v_kms,
        "sigma_v_fit": kinematics.sigma_v_fit_kms,
        "sigma_v_fit_err": kinematics.sigma_v_fit_err_kms,
        "v_offset_kms": kinematics.v_offset_kms,
        "v_offset_kms_err": kinematics.v_offset_err_kms,
    }


def _median_and_error(spread: Array) -> Estimate:
    return Estimate(spread[:, 2], (spread[:, 3] - spread[:, 1]) / 2)


def _whole_h_alpha_rate(values: Values, whole: WholeGalaxies) -> Values:
    """The fibre's rate from H-alpha, times the fit's ratio of the whole galaxy's rate to the fibre's."""
    ratio = _median_and_error(percentiles(np.sort(whole.log_sfr_over_fiber)))
    log_sfr, error = values["log_sfr_h_alpha_fiber"], values["log_sfr_h_alpha_fiber_err"]
    return as_columns({"log_sfr_h_alpha": Estimate(log_sfr + ratio.value, np.hypot(error, ratio.error))})


def _rest_values(rest: RestMagnitudes, values: Values, distance_modulus: Array) -> Values:
    has_mass = np.isfinite(values["log_mass"][:, :1])
    apparent, k = ({band: indexed(each, np.s_[:, i]) for i, band in enumerate(REST_BANDS)} for each in rest)
    estimates = {f"k_corr_{band}": k[band] for band in "gri"}
    for band, (magnitude, error) in apparent.items():
        absolute = np.where(has_mass[:, 0], [magnitude - distance_modulus, error], np.nan)
        estimates[f"abs_mag_{band}"] = Estimate(*absolute)
    r = apparent["r"]
    for band in "ug":
        blue = apparent[band]
        estimates[f"rest_{band}_r"] = Estimate(blue.value - r.value, np.hypot(blue.error, r.error))
    log_mass = _median_and_error(np.where(has_mass, values["log_mass"], values["log_mass_fiber"]))
    log_light = -0.4 * (r.value - distance_modulus - _SUN_ABSOLUTE_R)
    estimates["log_ml_r"] = Estimate(log_mass.value - log_light, np.hypot(log_mass.error, 0.4 * r.error))
    return as_columns(estimates)
