"""Draws the report's pictures from plain data, in whichever process they land."""

from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from catalog.publish.figures.galaxy import GalaxyCanvas
from catalog.publish.figures.portrait import Portrait
from catalog.publish.figures.quality import quality_figure
from catalog.publish.figures.saving import figure_bytes
from catalog.publish.plot import plot_summary

_DPI = 120


class Subject(NamedTuple):
    stem: str  # of its file: quality, a kind of summary, or a galaxy's
    data: Any  # histograms, Summaries or a Portrait
    title: str = ""


class Picture(NamedTuple):
    stem: str
    png: bytes
    size_inches: tuple[float, float]


class Painter:
    """The pool's task."""

    def __init__(self) -> None:
        self._canvases: dict[tuple[int, bool], GalaxyCanvas] = {}

    def __call__(self, subject: Subject) -> Picture:
        figure = self._draw(subject)
        width, height = figure.get_size_inches()
        return Picture(subject.stem, figure_bytes(figure, ".png", dpi=_DPI), (width, height))

    def _draw(self, subject: Subject) -> Figure:
        if isinstance(subject.data, Portrait):
            if (layout := subject.data.layout) not in self._canvases:
                self._canvases[layout] = GalaxyCanvas(*layout)
                # With a canvas of its own, the figure remembers the sizes of its labels.
                FigureCanvasAgg(self._canvases[layout].figure)
            return self._canvases[layout].draw(subject.data, title=subject.title)
        return (
            quality_figure(subject.data)
            if subject.stem == "quality"
            else plot_summary(subject.data, subject.stem)
        )
