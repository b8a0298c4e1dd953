"""Which galaxies each summary is of, how they are binned for stacking, and the epochs of cosmic time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from catalog.method.summaries.catalog_settings import CatalogSettings
from catalog.method.summaries.sums import Galaxies

COSMIC = "cosmic"
_TYPE_SIGNS = {"early": 1, "late": -1}


class Sample(NamedTuple):
    name: str  # early, late or cosmic
    log_mass_lo: float
    log_mass_hi: float

    def holds(self, galaxies: Galaxies) -> NDArray[np.bool_]:
        """Which of them belong to it. A galaxy outside the survey's sample has no weight."""
        is_of_type = self.name == COSMIC or galaxies.type_sign == _TYPE_SIGNS[self.name]
        has_mass = (self.log_mass_lo <= galaxies.log_mass) & (galaxies.log_mass < self.log_mass_hi)
        return (galaxies.weight > 0) & has_mass & is_of_type

    @property
    def stack_bins(self) -> tuple[int, int, int]:
        """The paper's numbers of bins in dispersion, D4000 and redshift."""
        return (4, 3, 2) if self.name == COSMIC else (4, 5, 2)


def summarized_samples(settings: CatalogSettings) -> list[Sample]:
    """The samples of galaxies for which a catalog with these settings has sums."""
    return [*_types(settings), *(Sample(COSMIC, *masses) for masses in settings.cosmic_log_mass_ranges)]


def stacked_samples(settings: CatalogSettings) -> list[Sample]:
    """Mass ranges that overlap are cut at each other's edges and share stacks, so that they add up."""
    ranges = settings.cosmic_log_mass_ranges
    pieces = pairwise(sorted({edge for masses in ranges for edge in masses}))
    wanted = [(low, high) for low, high in pieces if any(lo <= low and high <= hi for lo, hi in ranges)]
    return [*_types(settings), *(Sample(COSMIC, *masses) for masses in wanted)]


def epoch_edges_gyr(settings: CatalogSettings, age_edges_gyr: tuple[float, ...]) -> list[float]:
    """Look-back times from the universe's age down to today."""
    universe_gyr = float(settings.cosmology.age_gyr(0.0))
    inner = age_edges_gyr[1:-1] if settings.epoch_edges_gyr is None else settings.epoch_edges_gyr
    return [universe_gyr, *sorted((edge for edge in inner if edge < universe_gyr), reverse=True), 0.0]


def _types(settings: CatalogSettings) -> list[Sample]:
    return [Sample(morphology, *settings.type_log_mass_range) for morphology in _TYPE_SIGNS]
