"""The wide table: each row of `galaxies` with its fit, its weight and its history, in one run."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from catalog.db.model import Field, View
from catalog.db.model.inputs import GALAXY_EXTRAS
from catalog.publish.export.parquet import read_parquet
from catalog.publish.export.reading import Source
from catalog.publish.export.spool import arrow_schema
from catalog.publish.folder import WIDE_TABLE

SOURCE_VIEWS = ("galaxies", "galaxy_fits", "galaxy_weights", "galaxy_sfh", "galaxy_extras")
_PER_BIN = ("frac", "sfr", "cum_frac")
_BATCH_ROWS = 5000


def wide_view(source: Source) -> View:
    views = source.views
    per_bin = [
        replace(
            field,
            name=_in_bin(field.name, number),
            description=f"Ages of {young:g} to {old:g} Gyr. {field.description}",
        )
        for number, (old, young) in enumerate(pairwise(source.age_edges_gyr), 1)
        for field in _fields(views, "galaxy_sfh")
    ]
    ours = (*(field for view in SOURCE_VIEWS[:3] for field in _fields(views, view)), *per_bin)
    # A user's column may be older than ours of that name, and programs rely on it.
    taken = {field.name for field in _kept(views)}
    return View(
        name=WIDE_TABLE,
        description="One row per row of galaxies, with its fit, its weight and its history in one run. "
        "is_primary leaves out repeat observations, and in_sample all that is outside the selection.",
        key=("spectrum_id",),
        fields=(
            *(replace(field, name=_free_name(field.name, taken)) for field in ours),
            *_kept(views),
        ),
    )


def wide_rows(paths: Mapping[str, Path], source: Source) -> Iterator[pa.Table]:
    """A merge of the views' Parquet files, which spares the server a second pass."""
    views, run = source.views, next(iter(source.runs), None)
    kept_names = [field.name for field in _kept(views)]
    fits, weights, histories, kept = (_Follower(paths[name], views[name], run) for name in SOURCE_VIEWS[1:])
    names = wide_view(source).names
    n_bins = len(source.age_edges_gyr) - 1
    for table in read_parquet(paths["galaxies"], views["galaxies"].names):
        for start in range(0, len(table), _BATCH_ROWS):
            galaxies = table.slice(start, _BATCH_ROWS)
            ids = galaxies["spectrum_id"]
            history = histories.through(ids[-1])
            parts = [
                ("galaxies", galaxies),
                ("galaxy_fits", fits.through(ids[-1])),
                ("galaxy_weights", weights.through(ids[-1])),
                *(("galaxy_sfh", history.filter(pc.equal(history["bin"], 1 + i))) for i in range(n_bins)),
            ]
            columns = [column for view, rows in parts for column in _aligned(_fields(views, view), rows, ids)]
            yield pa.table([*columns, *kept.through(ids[-1]).select(kept_names).columns], names)


def _fields(views: Mapping[str, View], view: str) -> list[Field]:
    """Those that the wide table takes from a view."""
    if view == "galaxies":
        return list(views[view].fields)
    if view == "galaxy_sfh":
        return [field for field in views[view].fields if field.name.startswith(_PER_BIN)]
    taken = (*views["galaxies"].names, *(("run",) if view == "galaxy_weights" else ()))
    return [field for field in views[view].fields if field.name not in taken]


def _kept(views: Mapping[str, View]) -> list[Field]:
    """The user's own columns."""
    return list(views["galaxy_extras"].fields[len(GALAXY_EXTRAS.fields) :])


def _free_name(name: str, taken: Collection[str]) -> str:
    return _free_name(f"sfhcat_{name}", taken) if name in taken else name


def _in_bin(name: str, number: int) -> str:
    """frac_p50 becomes frac_1_p50."""
    quantity, _, statistic = name.rpartition("_")
    return f"{quantity}_{number}_{statistic}"


def _aligned(fields: list[Field], rows: pa.Table, ids: pa.ChunkedArray) -> list[pa.ChunkedArray]:
    """NULL for the ids that `rows` lacks."""
    places = pc.index_in(ids, rows["spectrum_id"].combine_chunks())
    return rows.select([field.name for field in fields]).take(places).columns


class _Follower:
    """Hands out one run's rows of a view that is sorted by spectrum_id."""

    def __init__(self, path: Path, view: View, run: str | None) -> None:
        self._tables = read_parquet(path, view.names)
        if "run" in view.names:
            self._tables = (t.filter(pc.equal(t["run"], pa.scalar(run, pa.string()))) for t in self._tables)
        self._held = arrow_schema(view).empty_table()

    def through(self, last_id: pa.Scalar) -> pa.Table:
        while not len(self._held) or self._held["spectrum_id"][-1].as_py() <= last_id.as_py():
            if (table := next(self._tables, None)) is None:
                break
            self._held = pa.concat_tables([self._held, table])
        count = pc.sum(pc.less_equal(self._held["spectrum_id"], last_id)).as_py() or 0
        rows, self._held = self._held.slice(0, count), self._held.slice(count)
        return rows
