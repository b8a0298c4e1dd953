"""Stratified importance sampling of the prior's table, at a nanosecond or two a model.

A stratum is one class of histories at one metallicity. A pilot tries a block of each; the blocks
of the next round then go to the strata that may matter. Only the last round is kept, so the choice of its
blocks does not bias it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from catalog.errors import UnfittableError
from catalog.method.arrays import Array, Integers, Table
from catalog.method.inference.component_terms import LEAST_LOG_LIKELIHOOD
from catalog.method.inference.default.likelihood import DEGREES_OF_FREEDOM, Likelihood
from catalog.method.inference.default.prior import (
    BLOCK,
    CELLS,
    CLASSES,
    COMPONENTS,
    Histories,
    metallicity_cuts,
)
from catalog.method.kernels.compiled import inlined_kernel, kernel
from catalog.method.kernels.lanes import (
    WIDTH,
    fma,
    full,
    if_less,
    least_of,
    load,
    log,
    maximum,
    minimum,
    spread,
    store,
)
from catalog.method.kernels.weights import GOLDEN_RATIO, draw, weigh

_FIRST_BLOCKS, _MOST_BLOCKS = 160, 4000
_EFFECTIVE_SHARE = 0.6  # effective models wanted, per draw
# A round that falls short is followed by one that aims at this multiple of what is wanted.
_MARGIN, _LARGEST_GROWTH = 2.0, 6.0
_FEWEST_EFFECTIVE, _LEAST_POWER = 25, 0.25  # of tempering
# A stratum's best chi-square is a poor guide to what it holds, so its likelihood is tempered by this.
_TEMPERATURE = 4.0
_HOPELESS_CHI2 = 30.0


class Sample(NamedTuple):
    """Draws from one galaxy's posterior, and after them one for each of `components`."""

    history: Integers  # in the prior's table
    population: Integers  # library * metallicities + metallicity
    components: Integers  # of each library in turn, and then -1 in the places that are left
    log_likelihoods: Array  # of the components, against the best of their library
    effective_models: float  # these two are means over the libraries
    information_bits: float


class _Round(NamedTuple):
    """A row for each block that is tried, in the order of the components."""

    chi2: Table  # with -2 ln of the prior weight that each model stands for
    offset: Array  # that added part
    first_history: Integers
    metallicity: Integers
    sums: Array
    component_starts: Integers  # (COMPONENTS + 1,)


class Sampler:
    """Each library has an equal share of the draws. By evidence, one would take nearly every galaxy."""

    def __init__(
        self, prior: Histories, metallicity_weights: Array, libraries: int, *, may_temper: bool
    ) -> None:
        """For a run with this prior and this number of libraries.

        Args:
            metallicity_weights: their prior; shape (metallicities,).
            may_temper: widens a likelihood too sharp for the table, until a few dozen models share it.
        """
        self._prior, self._metallicity_weights = prior, metallicity_weights
        self._libraries, self._may_temper = libraries, may_temper
        self._cuts = metallicity_cuts(len(metallicity_weights))

    def __call__(self, likelihood: Likelihood, count: int, seed: int) -> Sample:
        """Draws `count` models. `seed` picks where in each class the blocks begin."""
        prior, weights, cuts = self._prior, self._metallicity_weights, self._cuts
        strata = CLASSES, len(weights)
        rows = _MOST_BLOCKS + math.prod(strata)
        tried = _Round(
            np.empty((rows, BLOCK), np.float32),
            np.empty(rows),
            np.empty(rows, np.int64),
            np.empty(rows, np.int64),
            np.empty(rows),
            np.empty(COMPONENTS + 1, np.int64),
        )
        scratch = np.empty(strata), np.empty(strata), np.empty(strata, np.int64)
        places = self._libraries * COMPONENTS
        history, population = np.zeros(count + places, np.int64), np.zeros(count + places, np.int64)
        results = history, population, np.full(places, -1), np.zeros(places)

        first_draw = first_term = 0
        effective_models = information = 0.0
        for library in range(self._libraries):
            first_population = library * len(weights)
            own = likelihood._replace(vectors=likelihood.vectors[first_population:])
            own_count = round(count * (library + 1) / self._libraries) - first_draw
            least, whole, squares = _search(
                own, prior, weights, cuts, own_count, seed, self._may_temper, *scratch, tried
            )
            if not 0 < whole < math.inf:
                raise UnfittableError("no model has a finite likelihood")
            starts = first_population, first_draw, first_term
            first_term, mean_chi2 = _draw(
                tried, least, prior.weights, weights, cuts, own_count, seed, *starts, *results
            )
            first_draw += own_count
            effective_models += whole * whole / squares / self._libraries
            information += max(-0.5 * (mean_chi2 - least) - math.log(whole), 0.0) / self._libraries
        return Sample(*results, effective_models, information / math.log(2))


@kernel
def _search(
    likelihood: Likelihood,
    prior: Histories,
    metallicity_weights: Array,
    cuts: Integers,
    count: int,
    seed: int,
    may_temper: bool,
    best: Array,
    scores: Array,
    blocks: Integers,
    tried: _Round,
) -> tuple[float, float, float]:
    """Returns the last round's least chi-square, and the sums of its weights and of their squares."""
    budget, power = _FIRST_BLOCKS, 1.0
    for group in range(CLASSES):
        is_filled = prior.first_blocks[group + 1] > prior.first_blocks[group]
        for metallicity in range(best.shape[1]):
            # As on a chessboard: a stratum that the pilot passes over is judged by its neighbours.
            blocks[group, metallicity] = is_filled and (metallicity + group) % 2 == 0
            best[group, metallicity] = np.inf
    _try_round(likelihood, prior, metallicity_weights, cuts, blocks, np.int64(0), power, best, tried)
    while True:
        rows = _allocate(best, power, prior.first_blocks, budget, scores, blocks)
        least = _try_round(likelihood, prior, metallicity_weights, cuts, blocks, seed, power, best, tried)
        whole, squares = weigh(tried.chi2[:rows], least, tried.sums)
        effective, wanted = whole * whole / squares, _EFFECTIVE_SHARE * count
        if effective < wanted and budget < _MOST_BLOCKS:
            budget = min(int(budget * min(_MARGIN * wanted / effective, _LARGEST_GROWTH)), _MOST_BLOCKS)
        elif may_temper and effective < _FEWEST_EFFECTIVE and power > _LEAST_POWER:
            power /= 2
        else:
            return least, whole, squares


@inlined_kernel
def _products(
    vectors: Table, row: int, one: int, other: int, cells: range, rates: Table, block: int
) -> tuple[Any, Any, Any, Any]:
    """Two of the likelihood's vectors times each history of a block: the first half's, then the second's.

    Two at once share the loads of the rates, and give enough sums that none waits for another.
    """
    first_one = first_other = second_one = second_other = full(0.0)
    for cell in cells:
        first, second = load(rates, block * CELLS + cell, 0), load(rates, block * CELLS + cell, WIDTH)
        of_one, of_other = (
            spread(vectors, row, one * CELLS + cell),
            spread(vectors, row, other * CELLS + cell),
        )
        first_one, second_one = fma(of_one, first, first_one), fma(of_one, second, second_one)
        first_other, second_other = fma(of_other, first, first_other), fma(of_other, second, second_other)
    return first_one, first_other, second_one, second_other


@inlined_kernel
def _student_t(model: Any, data: Any, precision_below: float, precision_above: float) -> Any:
    """-2 ln(likelihood) of a ratio, up to a constant."""
    log_ratio = log(maximum(model / maximum(data, 1e-20), 1e-20))
    precision = if_less(log_ratio, 0.0, precision_below, precision_above)
    return log(fma(log_ratio * log_ratio, precision, 1.0)) * (DEGREES_OF_FREEDOM + 1)


@inlined_kernel
def _try_block(
    likelihood: Likelihood,
    metallicity: int,
    rates: Table,
    block: int,
    power: float,
    offset: float,
    out: Table,
    row: int,
) -> float:
    """Writes -2 ln(likelihood) times `power`, plus `offset`, and returns the least of the former."""
    # With CELLS in place of `end`, the compiler would unroll every loop and run out of registers.
    vectors, precisions, end = likelihood
    # The triangle's first row has every cell, as the light has. Its other rows are even in number.
    a, first_light, c, second_light = _products(vectors, metallicity, 0, CELLS, range(end), rates, block)
    first, second = a * a, c * c
    for vector in range(1, end, 2):
        a, b, c, d = _products(vectors, metallicity, vector, vector + 1, range(vector, end), rates, block)
        first, second = fma(b, b, fma(a, a, first)), fma(d, d, fma(c, c, second))
    first, second = first / (first_light * first_light), second / (second_light * second_light)
    for ratio in range(len(precisions)):
        model, below, above = CELLS + 1 + 2 * ratio, precisions[ratio, 0], precisions[ratio, 1]
        a, b, c, d = _products(vectors, metallicity, model, model + 1, range(end), rates, block)
        first, second = first + _student_t(a, b, below, above), second + _student_t(c, d, below, above)
    store(out, row, 0, fma(first, power, offset))
    store(out, row, WIDTH, fma(second, power, offset))
    return least_of(minimum(first, second))


@kernel
def _allocate(
    best: Array, power: float, first_blocks: Integers, budget: int, scores: Array, out: Integers
) -> int:
    """Shares about `budget` blocks among the strata, and returns how many there are. `scores` is scratch."""
    least = np.inf
    for group in range(CLASSES):
        for metallicity in range(best.shape[1]):
            least = best[group, metallicity] if best[group, metallicity] < least else least
    whole = 0.0
    for group in range(CLASSES):
        for metallicity in range(best.shape[1]):
            excess = best[group, metallicity] - least
            for neighbour in (metallicity - 1, metallicity + 1):
                if 0 <= neighbour < best.shape[1] and best[group, neighbour] - least + _TEMPERATURE < excess:
                    excess = best[group, neighbour] - least + _TEMPERATURE
            scores[group, metallicity] = (
                math.exp(-0.5 * power * excess / _TEMPERATURE)
                if power * excess < _HOPELESS_CHI2 + 0.5 * power * least
                else 0.0
            )
            whole += scores[group, metallicity]
    rows = 0
    for group in range(CLASSES):
        size = first_blocks[group + 1] - first_blocks[group]
        for metallicity in range(best.shape[1]):
            wanted = (
                int(budget * scores[group, metallicity] / whole) + 1 if scores[group, metallicity] > 0 else 0
            )
            out[group, metallicity] = wanted if wanted < size else size
            rows += out[group, metallicity]
    return rows


@kernel
def _try_round(
    likelihood: Likelihood,
    prior: Histories,
    metallicity_weights: Array,
    cuts: Integers,
    blocks: Integers,
    seed: int,
    power: float,
    best: Array,
    out: _Round,
) -> float:
    """Returns the least of `out.chi2`, and lowers `best` where it can."""
    row, least = 0, np.inf
    for component in range(COMPONENTS):
        out.component_starts[component] = row
        group, part = component % CLASSES, component // CLASSES
        size = prior.first_blocks[group + 1] - prior.first_blocks[group]
        for metallicity in range(cuts[part], cuts[part + 1]):
            count = blocks[group, metallicity]
            if count:
                offset = -2 * math.log(
                    prior.weights[group] * metallicity_weights[metallicity] / (count * BLOCK)
                )
                # Metallicities and libraries try much the same blocks, which are then in the cache.
                place = (seed + metallicity % 2 * count) % size
                for _ in range(count):
                    block, place = prior.first_blocks[group] + place, place + 1 if place + 1 < size else 0
                    chi2 = _try_block(
                        likelihood, metallicity, prior.blocks, block, power, offset, out.chi2, row
                    )
                    best[group, metallicity] = (
                        chi2 if chi2 < best[group, metallicity] else best[group, metallicity]
                    )
                    least = power * chi2 + offset if power * chi2 + offset < least else least
                    out.offset[row], out.first_history[row], out.metallicity[row] = (
                        offset,
                        block * BLOCK,
                        metallicity,
                    )
                    row += 1
    out.component_starts[COMPONENTS] = row
    return least


@kernel
def _draw(
    tried: _Round,
    least: float,
    class_weights: Array,
    metallicity_weights: Array,
    cuts: Integers,
    count: int,
    seed: int,
    first_population: int,
    first_draw: int,
    first_term: int,
    history: Integers,
    population: Integers,
    components: Integers,
    log_likelihoods: Array,
) -> tuple[int, float]:
    """Adds one library to the arrays of a Sample.

    Returns the number of terms that they then hold, and the mean chi-square of the library's own draws.
    """
    phase, highest, mean_chi2 = seed % 65536 / 65536, -np.inf, 0.0
    starts, own = tried.component_starts, history[first_draw : first_draw + count]
    draw(tried.chi2[: starts[COMPONENTS]], least, tried.sums, phase, own)
    for index in range(count):
        row, column = own[index] // BLOCK, own[index] % BLOCK
        mean_chi2 += (tried.chi2[row, column] - tried.offset[row]) / count
        own[index] = tried.first_history[row] + column
        population[first_draw + index] = first_population + tried.metallicity[row]

    # The places still unused have room for every component's likelihood, until the few are chosen.
    of_component = log_likelihoods[first_term:]
    for component in range(COMPONENTS):
        summed = weight = 0.0
        for row in range(starts[component], starts[component + 1]):
            summed += tried.sums[row]
        for metallicity in range(cuts[component // CLASSES], cuts[component // CLASSES + 1]):
            weight += class_weights[component % CLASSES] * metallicity_weights[metallicity]
        of_component[component] = math.log(summed / weight) if summed > 1e-8 else -np.inf
        highest = of_component[component] if of_component[component] > highest else highest
    term = first_term
    for component in range(COMPONENTS):
        log_likelihood, of_component[component] = of_component[component] - highest, 0.0
        if log_likelihood > LEAST_LOG_LIKELIHOOD:
            first, end, index = (
                starts[component],
                starts[component + 1],
                len(history) - len(components) + term,
            )
            phase += GOLDEN_RATIO
            draw(tried.chi2[first:end], least, tried.sums[first:end], phase, history[index : index + 1])
            row, column = first + history[index] // BLOCK, history[index] % BLOCK
            history[index] = tried.first_history[row] + column
            population[index] = first_population + tried.metallicity[row]
            components[term], log_likelihoods[term] = component, log_likelihood
            term += 1
    return term, mean_chi2
