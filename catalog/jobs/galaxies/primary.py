"""Marks each object's best spectrum: the one with no better in its survey within `SAME_OBJECT_ARCSEC`."""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from catalog.db.bulk import array_literal
from catalog.jobs.galaxies.matching import Row, near
from catalog.jobs.galaxies.selection import BAD_REDSHIFT, NO_WEIGHT, NOT_A_GALAXY

SAME_OBJECT_ARCSEC = 2.0

_BEATS = "rival.survey = g.survey AND (rival.merit, -rival.spectrum_id) > (g.merit, -g.spectrum_id)"

_DEMOTE_BEATEN = f"""
    UPDATE sfhcat.galaxy SET is_primary = false
    WHERE spectrum_id = ANY(ARRAY(
        SELECT g.spectrum_id
        FROM sfhcat.galaxy AS rival, LATERAL (
            SELECT * FROM sfhcat.galaxy AS g
            WHERE g.is_primary AND {near("rival", "g", SAME_OBJECT_ARCSEC)} AND {_BEATS} OFFSET 0
        ) AS g
        WHERE rival.spectrum_id = ANY(:ids)
    ))
"""
_NEIGHBOURS = f"""
    SELECT DISTINCT g.spectrum_id
    FROM (SELECT DISTINCT * FROM unnest(CAST(:ra AS float8[]), CAST(:dec AS float8[]))) AS place (ra, dec),
        LATERAL (
            SELECT * FROM sfhcat.galaxy AS g WHERE {near("place", "g", SAME_OBJECT_ARCSEC)} OFFSET 0
        ) AS g
"""
_DECIDE = f"""
    UPDATE sfhcat.galaxy AS g SET is_primary = NOT is_primary
    WHERE spectrum_id = ANY(:ids) AND is_primary = EXISTS (
        SELECT FROM sfhcat.galaxy AS rival WHERE {near("g", "rival", SAME_OBJECT_ARCSEC)} AND {_BEATS}
    )
"""


def merit(spectrum: Row, values: Row, failed_cut: str | None) -> list[float]:
    """Compared item by item. Photometry counts before S/N, or an object would drop out of the sample
    when a table lists only another of its spectra. The earlier observation wins a tie."""
    items = [
        failed_cut not in (NOT_A_GALAXY, BAD_REDSHIFT),
        spectrum["usable_fraction"] >= 0.5,
        failed_cut != NO_WEIGHT and (values["petro_mag_r"] is not None or values["petro_mag_i"] is not None),
        spectrum["snr"] or 0.0,
        *(-(spectrum[name] or 0) for name in ("mjd", "plate", "fiber")),
    ]
    return [float(item) for item in items]


def update_primaries(connection: Connection, changes: Sequence[tuple[Row | None, Row]]) -> None:
    """After galaxy rows were written; `changes` has each as it was, if at all, and as it is."""
    ids, vacated = [], []
    for old, new in changes:
        moved = old is None or any(old[name] != new[name] for name in ("ra", "dec", "survey"))
        if old is None or moved or old["merit"] != new["merit"]:
            ids.append(new["spectrum_id"])
        if old is not None and (moved or new["merit"] < old["merit"]):
            vacated.append(old)
    if ids:
        update_primaries_around(connection, vacated, ids)
        connection.execute(text(_DEMOTE_BEATEN), {"ids": array_literal(ids)})


def update_primaries_around(connection: Connection, places: Sequence[Row], ids: Sequence[int] = ()) -> None:
    """Decides anew for `ids`, and for the galaxies near `places`, where a rival has gone or fallen back."""
    columns = {name: [place[name] for place in places] for name in ("ra", "dec")}
    neighbours = connection.scalars(text(_NEIGHBOURS), columns) if places else ()
    connection.execute(text(_DECIDE), {"ids": array_literal([*ids, *neighbours])})
