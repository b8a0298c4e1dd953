"""One galaxy: its spectrum and fit, its PDFs, and its history."""

from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from catalog.method.results import FRAC_PDF_EDGES, FitDetail
from catalog.method.settings import FitSettings
from catalog.publish.figures import photometry, style
from catalog.publish.figures.headline import flag_line, headline
from catalog.publish.figures.history import draw_history
from catalog.publish.figures.portrait import Observed, Portrait

_MARGIN = 0.075
_SMALLEST_FRACTION = 3e-7  # where the first cell, which begins at zero, is drawn from
_WAVELENGTH_LABEL = "rest-frame wavelength in air (Å)"
_NO_MODEL = "No model: this sfhcat cannot repeat a fit of the run's method version."


def galaxy_figure(detail: FitDetail, settings: FitSettings, *, title: str = "") -> Figure:
    portrait = Portrait.of_fit(detail, settings)
    return GalaxyCanvas(*portrait.layout).draw(portrait, title=title)


class GalaxyCanvas:
    """One figure for a run's galaxies in turn, since making its axes takes longer than drawing in them."""

    def __init__(self, n_bins: int, has_bands: bool = False) -> None:
        heights = [10.4, photometry.HEIGHT_INCHES][: 1 + has_bands]
        self.figure = style.NotebookFigure(figsize=(10, sum(heights)))
        figure, *below = self.figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
        figure.subplots_adjust(left=_MARGIN, right=0.98)
        write = partial(self.figure.text, transform=figure.transSubfigure)
        self._title = write(_MARGIN, 0.974, "", fontsize=12, weight="bold", parse_math=False)
        self._headline = write(_MARGIN, 0.965, "", fontsize=9.5, va="top", linespacing=1.5)
        self._flags = write(_MARGIN, 0.916, "", fontsize=style.SMALL_POINTS)
        figure.text(0.53, 0.288, "fraction of the mass formed at these ages", ha="center", va="center")
        figure.supxlabel(
            f"{style.BAND_KEY} A triangle: a median under the axis.", fontsize=8, color=style.GREY
        )
        grids = (
            figure.add_gridspec(4, top=0.906, bottom=0.48, hspace=0, height_ratios=(4, 1.3, 2.6, 1.3)),
            figure.add_gridspec(1, n_bins, top=0.405, bottom=0.322, wspace=0.1),
            figure.add_gridspec(1, 3, top=0.265, bottom=0.07, wspace=0.27),
        )
        # With or without bands, `figure.axes` starts with the spectrum's and ends with the history's.
        self._rows = [list(grids[0].subplots(squeeze=False).flat)]
        self._whole_galaxy = photometry.add_panels(*below) if has_bands else []
        self._rows += [list(grid.subplots(squeeze=False).flat) for grid in grids[1:]]
        for axes in self.figure.axes:
            style.tidy(axes)

    def draw(self, portrait: Portrait, *, title: str = "") -> Figure:
        for axes in self.figure.axes:
            for artist in (*axes.lines, *axes.collections, *axes.patches, *axes.texts):
                artist.remove()
        self._title.set_text(title)
        self._headline.set_text(headline(portrait))
        flags, colour = flag_line(portrait.flags)
        self._flags.set(text=flags, color=colour)
        spectra, pdfs, (rate, assembly, metallicity) = self._rows
        if isinstance(portrait.spectra, Observed):
            _draw_observed(spectra, portrait.spectra)
        else:
            _draw_spectra(spectra, portrait.spectra)
        _draw_fraction_pdfs(pdfs, portrait)
        draw_history(rate, assembly, portrait.history)
        _draw_metallicity_pdf(metallicity, portrait)
        if portrait.whole_galaxy:
            photometry.draw_whole_galaxy(self._whole_galaxy, portrait.whole_galaxy, portrait.history)
        return self.figure


def _label_flux(panels: list[Axes], highest: float) -> None:
    """The first panel's label takes any large power of ten, which would otherwise cover the headline."""
    power = 0 if 0.1 < highest < 1e4 or highest <= 0 else int(np.floor(np.log10(highest)))
    for axes in panels:
        axes.yaxis.set_major_formatter(
            lambda value, _: f"{value / 10.0**power:g}".replace("-", "\N{MINUS SIGN}")
        )
    unit = f"10{str(power - 17).translate(style.SUPERSCRIPTS)} erg s⁻¹ cm⁻² Å⁻¹"
    panels[0].set_ylabel(f"flux ({unit})", fontsize=9)


def _draw_observed(panels: list[Axes], observed: Observed) -> None:
    """The lowest panel takes the room of all."""
    *others, axes = panels
    if others[0].get_visible():
        axes.set_position(Bbox.union([each.get_position() for each in panels]))
    for other in others:
        other.set_visible(False)
    x, flux = observed.wavelength_aa, np.where(observed.used, observed.flux, np.nan)
    axes.plot(x, flux, color=style.BLACK, linewidth=0.4)
    axes.set(xlim=x[[0, -1]], ylim=(0, 1.55 * np.nanpercentile(flux, 99)))
    axes.set_xlabel(_WAVELENGTH_LABEL)
    _label_flux([axes], axes.get_ylim()[1])
    axes.text(0.985, 0.03, _NO_MODEL, transform=axes.transAxes, ha="right", fontsize=9)


def _draw_spectra(panels: list[Axes], detail: FitDetail) -> None:
    whole, calibration, high_pass, residuals = panels
    x, used = detail.wavelength_aa, detail.used
    scatter = np.where(used, (detail.high_pass_flux - detail.high_pass_model) / detail.error, np.nan)
    physical = detail.physical_model
    ratio = detail.stellar_model / physical
    whole.plot(x, detail.flux, color=style.BLACK, linewidth=0.4)
    whole.plot(x, physical + detail.emission_model, color=style.GREEN, linewidth=0.6)
    whole.plot(x, physical, color=style.RED, linewidth=0.7)
    calibration.axhline(1, color=style.GREY, linewidth=0.6)
    calibration.plot(x, ratio, color=style.PURPLE, linewidth=1.3)
    swing = max(0.1, np.ceil(10 * np.nanpercentile(np.abs(ratio[used] - 1), 98)) / 10)
    calibration.set(ylim=(1 - 1.6 * swing, 1 + 1.6 * swing), ylabel="factor")
    high_pass.plot(x, detail.high_pass_flux, color=style.BLACK, linewidth=0.4)
    high_pass.plot(x, detail.high_pass_model, color=style.RED, linewidth=0.7)
    residuals.plot(x, scatter, color=style.BLACK, linewidth=0.4)
    residuals.axhline(0, color=style.RED, linewidth=0.7)
    whole.set_ylim(0, 1.55 * np.nanpercentile(detail.flux[used], 99))
    _label_flux([whole, high_pass], whole.get_ylim()[1])
    low, high = np.nanpercentile(detail.high_pass_flux[used], (0.2, 99.8))
    low = min(low, np.nanmin(detail.high_pass_model))
    high_pass.set_ylim(low - 0.08 * (high - low), high + 0.15 * (high - low))
    for axes, words in ((calibration, "calibration allowed"), (high_pass, "high-pass spectrum, calibrated")):
        axes.text(0.985, 0.06, words, transform=axes.transAxes, ha="right", fontsize=9)
    reach = max(4.9, 1.3 * np.nanpercentile(np.abs(scatter), 99))
    residuals.set_ylim(-reach, reach)
    for axes in panels:
        on_axis = axes.get_xaxis_transform()
        shade = axes.fill_between(x, 0, 1, where=~used, transform=on_axis, color="#e9e9e9", linewidth=0)
        axes.set_xlim(x[used][0] - 20, x[used][-1] + 20)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], prune="both"))
        axes.tick_params(labelbottom=axes is residuals)
    calibration.set_yticks(1 + swing * np.array([-1, 0, 1]))
    residuals.set_yticks(round(0.6 * reach) * np.array([-1, 0, 1]))
    residuals.set(xlabel=_WAVELENGTH_LABEL, ylabel="Δ / error")
    keys = [*whole.lines, shade], ["observed", "emission lines", "stars with their dust", "not fitted"]
    legend = whole.legend(*keys, loc="lower right", ncols=4, **style.LEGEND)
    for line in legend.get_lines():
        line.set_linewidth(1.5)


def _draw_fraction_pdfs(panels: list[Axes], portrait: Portrait) -> None:
    """Youngest first, as on the age axes below. Bins that are older than the universe have no panel."""
    bins = zip(pairwise(portrait.history.edges_gyr), portrait.frac_pdf, portrait.history.frac, strict=True)
    for axes, ((old, young), pdf, frac) in zip(panels[::-1], [*bins][-len(panels) :], strict=True):
        edges, median = np.array(FRAC_PDF_EDGES), frac[2]
        if frac[3] < 0.15:
            edges, median = (np.log10(np.maximum(value, _SMALLEST_FRACTION)) for value in (edges, median))
            axes.set_xticks([-5, -3, -1], ["10⁻⁵", "10⁻³", "0.1"])
            n_cells = 13  # of half a dex
        else:
            axes.set_xticks([0.2, 0.5, 0.8], ["0.2", "0.5", "0.8"])
            n_cells = 20
        even = np.linspace(edges[0], edges[-1], n_cells + 1)  # the stored cells differ in width
        edges, density = even, np.diff(np.interp(even, edges, np.cumsum([0, *pdf])))
        axes.stairs(density, edges, **style.HISTOGRAM)
        axes.axvline(median, color=style.BLUE, linewidth=1.5)
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.15 * density.max()), yticks=[])
        name = f"{young:.3g}\N{EN DASH}{old:.3g}" + " Gyr" * (len(panels) <= 8)
        axes.text(0.5, 1.06, name, transform=axes.transAxes, ha="center", fontsize=9)
        axes.tick_params(labelsize=9 if len(panels) <= 8 else 6.5)
    panels[0].set_ylabel("PDF")


def _draw_metallicity_pdf(axes: Axes, portrait: Portrait) -> None:
    log_z, pdf = np.log10(portrait.metallicity_solar), portrait.metallicity_pdf
    are_cells = len(log_z) > 4 and np.ptp(np.diff(log_z)) < 1e-3  # else single values, as in the paper
    width = log_z[1] - log_z[0] if are_cells else 0.05
    if not are_cells:
        axes.bar(log_z, pdf, width, **style.HISTOGRAM)
    else:
        axes.stairs(pdf, np.append(log_z, log_z[-1] + width) - width / 2, **style.HISTOGRAM)
    axes.set_ylim(0, 1.1 * pdf.max())
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.set(xlabel="log Z/0.02", ylabel="probability", xlim=(log_z[0] - width, log_z[-1] + width))
