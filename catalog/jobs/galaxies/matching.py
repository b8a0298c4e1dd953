"""Which rows of which tables belong to which spectra."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Result, text

from catalog.db.bulk import array_literal
from catalog.db.tables.inputs import REACHES_ALL

Row = Mapping[Any, Any]

_KEY_JOINS = (
    "t.plate = s.plate AND t.mjd = s.mjd AND t.fiber = s.fiber",
    "t.specobjid = s.specobjid",
    "t.file = s.name",
    "t.targetid = s.targetid",
    # A backslash is part of a name, or ends a folder of Windows.
    "strpos(t.file, chr(92)) > 0 AND split_part(t.file, chr(92), -1) = s.name",
)


@dataclass(frozen=True, kw_only=True)
class StoredTable:
    id: int
    path: str
    precedence: int  # where tables disagree, the lowest wins
    overrides: frozenset[str]  # the columns in which it wins even over a spectrum's own file
    match_radius_arcsec: float | None
    bands: Sequence[Mapping[str, Any]]  # as in source_file

    def overrides_file_in(self, name: str) -> bool:
        """A magnitude may have been named as a flux."""
        return name in self.overrides or name.replace("petro_mag", "flux") in self.overrides


def stored_tables(connection: Connection, ids: Iterable[int]) -> dict[int, StoredTable]:
    """An identifier counts for more than a position, and then the file written later for more."""
    query = """
        SELECT * FROM sfhcat.source_file WHERE id = ANY(CAST(:ids AS bigint[])) AND is_current
        ORDER BY match_radius_arcsec IS NOT NULL, written_ns DESC, path DESC
    """
    rows = connection.execute(text(query), {"ids": list(ids)}).mappings()
    return {
        row["id"]: StoredTable(
            id=row["id"],
            path=row["path"],
            precedence=place,
            overrides=frozenset(row["named_columns"] or ()),
            match_radius_arcsec=row["match_radius_arcsec"],
            bands=row["bands"] or (),
        )
        for place, row in enumerate(rows)
    }


def tables_by_position(connection: Connection) -> list[int]:
    query = f"SELECT id FROM sfhcat.source_file WHERE {REACHES_ALL} AND match_radius_arcsec IS NOT NULL"
    return list(connection.scalars(text(query)))


def weighted_kinds(connection: Connection) -> set[bool]:
    """Whose completeness weights are given: True for the spectra with a TARGETID, False for the others."""
    query = f"""
        SELECT DISTINCT is_of_desi FROM sfhcat.source_file, unnest(ARRAY[true, false]) AS is_of_desi
        WHERE {REACHES_ALL} AND columns ? 'completeness_weight'
            AND (match_radius_arcsec IS NOT NULL OR is_of_desi = (columns ? 'targetid'))
    """
    return set(connection.scalars(text(query)))


def as_dicts(result: Result[Any]) -> list[dict[str, Any]]:
    """Several times quicker to look into than SQLAlchemy's own mappings."""
    names = list(result.keys())
    return [dict(zip(names, row, strict=True)) for row in result]


def haversine(one: str, other: str) -> str:
    """SQL for a measure that grows with the angle between two rows' ra and dec."""
    return (
        f"sind(({other}.dec - {one}.dec) / 2) ^ 2"
        f" + cosd({one}.dec) * cosd({other}.dec) * sind(({other}.ra - {one}.ra) / 2) ^ 2"
    )


def near(centre: str, other: str, radius_arcsec: float) -> str:
    """SQL that holds when `other` is within the radius, written so that its index on (dec, ra) serves."""
    radius = f"{radius_arcsec / 3600!r}::float8"
    reach = f"{radius} / greatest(cosd(abs({centre}.dec) + {radius}), 1e-12)"
    reach_or_all = f"CASE WHEN {centre}.ra BETWEEN {reach} AND 360 - {reach} THEN {reach} ELSE 360 END"
    return f"""
        {other}.dec BETWEEN {centre}.dec - {radius} AND {centre}.dec + {radius}
        AND {other}.ra BETWEEN {centre}.ra - {reach_or_all} AND {centre}.ra + {reach_or_all}
        AND {haversine(centre, other)} <= sind({radius} / 2) ^ 2
    """


def rows_by_key(connection: Connection, spectrum_ids: Sequence[int]) -> defaultdict[int, list[Row]]:
    lookups = " UNION ALL ".join(f"SELECT * FROM sfhcat.table_row AS t WHERE {join}" for join in _KEY_JOINS)
    query = f"""
        SELECT s.id AS spectrum_id, t.*
        FROM sfhcat.spectrum AS s, LATERAL ({lookups} OFFSET 0) AS t
        WHERE s.id = ANY(:ids)
    """
    rows: defaultdict[int, list[Row]] = defaultdict(list)
    for row in as_dicts(connection.execute(text(query), {"ids": array_literal(spectrum_ids)})):
        rows[row["spectrum_id"]].append(row)
    return rows


def rows_by_position(connection: Connection, table: StoredTable, places: Sequence[Row]) -> Iterable[Row]:
    """`places` have a spectrum_id, ra and dec."""
    query = f"""
        SELECT g.spectrum_id, t.*
        FROM unnest(:spectrum_id, CAST(:ra AS float8[]), CAST(:dec AS float8[])) AS g (spectrum_id, ra, dec),
            {_nearest_rows(table)}
    """
    columns = {name: [place[name] for place in places] for name in ("spectrum_id", "ra", "dec")}
    return as_dicts(connection.execute(text(query), columns))


def matched_spectra(connection: Connection, table: StoredTable) -> list[int]:
    query = f"SELECT DISTINCT spectrum_id FROM ({_pairs(connection, table)}) AS pairs"
    return list(connection.scalars(text(query)))


def count_matches(connection: Connection, table: StoredTable) -> tuple[int, int]:
    """How many of the table's rows have a spectrum, and how many spectra have one of its rows."""
    pairs = _pairs(connection, table)
    query = f"SELECT count(DISTINCT row_number), count(DISTINCT spectrum_id) FROM ({pairs}) AS pairs"
    rows, spectra = connection.execute(text(query)).one()
    return rows, spectra


def namesakes(connection: Connection) -> list[tuple[str, int]]:
    """The names by which a row joins several spectra, and how many."""
    query = """
        SELECT name, count(*) FROM sfhcat.spectrum AS s WHERE name IS NOT NULL GROUP BY name
        HAVING count(*) > 1 AND EXISTS (SELECT FROM sfhcat.table_row AS t WHERE t.file = s.name)
        ORDER BY name
    """
    return [(name, count) for name, count in connection.execute(text(query))]


def _pairs(connection: Connection, table: StoredTable) -> str:
    if table.match_radius_arcsec is not None:
        galaxies = _within_reach(connection, table)
        return f"SELECT g.spectrum_id, t.row_number FROM {galaxies} AS g, {_nearest_rows(table)}"
    return " UNION ALL ".join(
        f"""
        SELECT s.id AS spectrum_id, t.row_number
        FROM sfhcat.spectrum AS s JOIN sfhcat.table_row AS t ON {join}
        WHERE t.source_id = {table.id}
        """
        for join in _KEY_JOINS
    )


def _within_reach(connection: Connection, table: StoredTable) -> str:
    """The galaxies to try a table on: all of them, unless looking around each of its rows is less work."""
    assert table.match_radius_arcsec is not None
    rows = f"sfhcat.table_row WHERE source_id = {table.id}"
    is_short = f"SELECT count(*) < (SELECT max(spectrum_id) FROM sfhcat.galaxy) / 2 FROM {rows}"
    if not connection.scalar(text(is_short)):
        return "sfhcat.galaxy"
    reach_arcsec = 1.01 * table.match_radius_arcsec  # so that rounding loses none at the edge
    return f"""(
        SELECT DISTINCT g.spectrum_id, g.ra, g.dec
        FROM (SELECT ra, dec FROM {rows}) AS place,
            LATERAL (SELECT * FROM sfhcat.galaxy AS g WHERE {near("place", "g", reach_arcsec)} OFFSET 0) AS g
    )"""


def _nearest_rows(table: StoredTable) -> str:
    assert table.match_radius_arcsec is not None
    # The + 0 hides the index on source_id, which stale statistics would prefer to the one on position.
    return f"""
        LATERAL (
            SELECT * FROM sfhcat.table_row AS t
            WHERE t.by_position AND t.source_id + 0 = {table.id}
                AND {near("g", "t", table.match_radius_arcsec)}
            ORDER BY {haversine("g", "t")}
            FETCH FIRST 1 ROW WITH TIES
        ) AS t
    """
