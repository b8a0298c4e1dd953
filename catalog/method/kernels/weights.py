"""Draws from a table of chi-square values, one for each of many equally probable models."""

from catalog.method.arrays import Array, Integers, Table
from catalog.method.kernels.compiled import kernel
from catalog.method.kernels.lanes import (
    WIDTH,
    exp,
    fma,
    full,
    if_less,
    lane,
    load,
    maximum,
    minimum,
    running_total,
    total,
)

GOLDEN_RATIO = 0.6180339887498949  # its multiples fill the interval from 0 to 1 evenly
# No weight is under exp(-30), which is nothing, and whose square is still a normal float32.
_LEAST_LOG_WEIGHT = -30.0


@kernel
def weigh(chi2: Table, least: float, row_sums: Array) -> tuple[float, float]:
    """The sums of the likelihoods, and of their squares; also writes each row's sum."""
    whole = squares = 0.0
    for row in range(chi2.shape[0]):
        summed, summed_squares = full(0.0), full(0.0)
        for start in range(0, chi2.shape[1], WIDTH):
            weight = exp(maximum((load(chi2, row, start) - least) * -0.5, _LEAST_LOG_WEIGHT))
            summed, summed_squares = summed + weight, fma(weight, weight, summed_squares)
        row_sums[row] = total(summed)
        whole += row_sums[row]
        squares += total(summed_squares)
    return whole, squares


@kernel
def draw(chi2: Table, least: float, row_sums: Array, phase: float, out: Integers) -> None:
    """Stratified resampling of the weights that `weigh` summed, as places in the flattened table."""
    rows, columns = chi2.shape
    whole = 0.0
    for row in range(rows):
        whole += row_sums[row]
    row, start, before_row, before, step = 0, 0, 0.0, 0.0, whole / len(out)
    for index in range(len(out)):
        # Each draw is moved within its own slot, so that draws do not beat with a grid.
        turns = phase + index * GOLDEN_RATIO
        goal = (index + 0.01 + 0.98 * (turns - int(turns))) * step
        while before_row + row_sums[row] < goal and row < rows - 1:
            before_row += row_sums[row]
            row, start, before = row + 1, 0, before_row
        while True:
            vector = exp(maximum((load(chi2, row, start) - least) * -0.5, _LEAST_LOG_WEIGHT))
            if before + total(vector) >= goal or start == columns - WIDTH:
                break
            before, start = before + total(vector), start + WIDTH
        # Short of the last weight that counts, which rounding could otherwise pass.
        reached = running_total(vector)
        within = minimum(goal - before, lane(reached, WIDTH - 1) * (1 - 1e-6))
        out[index] = row * columns + start + int(total(if_less(reached, within, 1.0, 0.0)))
