"""The kinds of array that the method's signatures name, and the way from single galaxies to a batch.

In a batch, the first axis of every array is the galaxy. Where there are draws, they are the last axis.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Table = NDArray[np.float32]  # two-dimensional and contiguous
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Values = dict[str, NDArray[Any]]  # columns of a batch, by name

Record = TypeVar("Record", bound=tuple[Any, ...])


def stacked(records: Sequence[Record]) -> Record:
    """One named tuple of arrays for a batch, from a named tuple for each galaxy."""
    return type(records[0])(*map(np.array, zip(*records, strict=True)))


def indexed(batch: Record, index: Any) -> Record:
    """The named tuple whose every array is that of `batch` at `index`."""
    return type(batch)(*(values[index] for values in batch))


def log10(values: Floats) -> Floats:
    """For draws. numpy's own is over three times slower on processors without AVX-512."""
    logs = np.log(values)
    logs *= 1 / math.log(10)
    return logs
