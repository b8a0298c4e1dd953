"""One galaxy's values, from its spectrum's file and the table rows that match it."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from catalog.db.tables.galaxies import BAND_COLUMNS
from catalog.db.tables.inputs import BAND_FLUXES, OWN_PHOTOMETRY, PHOTOMETRY, SDSS_PHOTOMETRY
from catalog.jobs.galaxies.matching import Row, StoredTable
from catalog.method.photometry.bands import KNOWN_BANDS, in_order

# Rows of one table that share a key must agree in these.
VALUE_COLUMNS = (
    *("z", "z_is_reliable", "spectral_class", "sigma_v", *SDSS_PHOTOMETRY, "petro_mag_z", "ebv"),
    *("petro_r50", "petro_r90", "concentration", "sersic", "is_agn", "vmax", "completeness_weight"),
    "distance_mpc",
)
_IN_SPECTRUM_FILES = ("z", "spectral_class", "sigma_v", *OWN_PHOTOMETRY, "sersic")
_BESIDE_KEPT = ("objid", "run2d", "file", "source_id")  # no kept column has one of these names
_SAME_REDSHIFT = 1e-3
_OPTICAL_BANDS = [name for name in KNOWN_BANDS if name.endswith(("_g", "_r", "_i"))]
# Rounding, or another reduction, moves a value by less than this: not worth a word to the user.
_TOLERANCE = dict.fromkeys(PHOTOMETRY, 0.01) | {"z": _SAME_REDSHIFT, "sigma_v": 30.0}


class Disagreement(NamedTuple):
    column: str
    used: str | None  # a table's path, or None for the spectrum's own file
    unused: str


class Disagreements:
    """The spectra that each concerns. A job derives a galaxy anew for every table, so ids may repeat."""

    def __init__(self) -> None:
        self._ids: defaultdict[Disagreement, array[int]] = defaultdict(lambda: array("q"))

    def add(self, disagreement: Disagreement, spectrum_id: int) -> None:
        self._ids[disagreement].append(spectrum_id)

    def update(self, other: "Disagreements") -> None:
        for disagreement, ids in other._ids.items():
            self._ids[disagreement].extend(ids)

    def counts(self) -> Counter[Disagreement]:
        return Counter({disagreement: len(set(ids)) for disagreement, ids in self._ids.items()})


class _Claim(NamedTuple):
    value: Any
    table: StoredTable


class _Band(NamedTuple):
    flux_nmgy: float
    error_nmgy: float
    own_filter: str | None = None
    is_petrosian: bool = False


def position(spectrum: Row, rows: Sequence[Row], tables: Mapping[int, StoredTable]) -> dict[str, Any]:
    """The spectrum's own, else a table's."""
    if spectrum["ra"] is not None and spectrum["dec"] is not None:
        return {"ra": spectrum["ra"], "dec": spectrum["dec"]}
    placed = [row for row in rows if row["ra"] is not None and row["dec"] is not None]
    best = min(placed, key=lambda row: (tables[row["source_id"]].precedence, row["row_number"]), default={})
    return {"ra": best.get("ra"), "dec": best.get("dec")}


def merge_values(
    spectrum: Row,
    rows: Sequence[Row],
    tables: Mapping[int, StoredTable],
    disagreements: Disagreements,
) -> dict[str, Any]:
    """A value or None for each of VALUE_COLUMNS. Adds what it had to overrule to `disagreements`."""
    claims = _claims(spectrum, rows, tables, (*VALUE_COLUMNS, "zwarning"))
    warnings = claims.pop("zwarning", [])
    values: dict[str, Any] = dict.fromkeys(VALUE_COLUMNS) | {
        name: spectrum[name] for name in _IN_SPECTRUM_FILES
    }
    origin: dict[str, StoredTable] = {}
    for name, offers in claims.items():
        chosen = next((offer for offer in offers if offer.table.overrides_file_in(name)), None)
        if name not in _IN_SPECTRUM_FILES or (chosen is None and values[name] is None):
            chosen = offers[0]
        if chosen:
            values[name], origin[name] = chosen
        for offer in offers:
            if offer is not chosen and name != "z_is_reliable" and _differ(name, offer.value, values[name]):
                used = chosen.table.path if chosen else None
                disagreements.add(Disagreement(name, used, offer.table.path), spectrum["id"])
    values["z_is_reliable"] = _is_reliable(spectrum, values["z"], origin.get("z"), claims["z_is_reliable"])
    values["zwarning"] = _warning(spectrum, values["z"], origin.get("z"), warnings)
    values["concentration"] = _concentration(values, origin)
    return values


def merge_others(
    spectrum: Row,
    rows: Sequence[Row],
    tables: Mapping[int, StoredTable],
    disagreements: Disagreements,
) -> dict[str, Any]:
    """`objid` and `kept`. Releases number one object differently, so objIDs that differ are no fault."""
    rows = [row for row in rows if row["kept"] or row["objid"] is not None]
    if not rows:
        return {"objid": spectrum["objid"], "kept": None}
    names = dict.fromkeys(name for row in rows for name in row["kept"] or ())
    flat = [names | (row["kept"] or {}) | {name: row[name] for name in _BESIDE_KEPT} for row in rows]
    claims = _claims(spectrum, flat, tables, ("objid", *names))
    ids = [spectrum["objid"], *(claim.value for claim in claims.pop("objid", ()))]
    for name, (used, *others) in claims.items():
        for other in others:
            if other.value != used.value:
                disagreements.add(Disagreement(name, used.table.path, other.table.path), spectrum["id"])
    kept = {name: offers[0].value for name, offers in claims.items()}
    return {"objid": next((key for key in ids if key is not None), None), "kept": kept or None}


def merge_bands(
    spectrum: Row,
    rows: Sequence[Row],
    tables: Mapping[int, StoredTable],
    disagreements: Disagreements,
) -> dict[str, Any]:
    """The values of BAND_COLUMNS. Each band comes from the first table that has it, else from the file."""
    rows = [row for row in rows if row["band_flux_nmgy"]]
    if not rows and not spectrum["bands"]:
        return dict.fromkeys(BAND_COLUMNS)
    own = zip(spectrum["bands"] or (), *(spectrum[name] or () for name in BAND_FLUXES), strict=True)
    chosen = {name: _Band(flux, error) for name, flux, error in own}
    given = [dict(_bands_of(row, tables[row["source_id"]])) for row in rows]
    names = dict.fromkeys(name for bands in given for name in bands)
    flat = [
        names | bands | {name: row[name] for name in _BESIDE_KEPT}
        for bands, row in zip(given, rows, strict=True)
    ]
    claims = _claims(spectrum, flat, tables, list(names))
    # Petrosian u and z go with the Petrosian g, r and i. A set in another aperture replaces all five.
    is_replaced = not claims.keys().isdisjoint(_OPTICAL_BANDS)
    for name, offers in claims.items():
        other_kinds = [offer for offer in offers if not offer.value.is_petrosian]
        if offers := other_kinds if is_replaced else other_kinds or offers:
            chosen[name], table = offers[0]
        for other in offers[1:]:
            if not math.isclose(other.value.flux_nmgy, chosen[name].flux_nmgy, rel_tol=0.01):
                disagreements.add(Disagreement(name, table.path, other.table.path), spectrum["id"])
    ordered = in_order(chosen)
    return {
        "bands": ordered or None,
        "band_flux_nmgy": [chosen[name].flux_nmgy for name in ordered] or None,
        "band_error_nmgy": [chosen[name].error_nmgy for name in ordered] or None,
        "own_filters": {name: band.own_filter for name, band in chosen.items() if band.own_filter} or None,
    }


def _bands_of(row: Row, table: StoredTable) -> Iterator[tuple[str, _Band]]:
    for band, flux, error in zip(table.bands, *(row[name] for name in BAND_FLUXES), strict=True):
        if flux is not None:
            yield band["name"], _Band(flux, error, band["own_filter"], band["is_petrosian"])


def _claims(
    spectrum: Row, rows: Sequence[Row], tables: Mapping[int, StoredTable], names: Sequence[str]
) -> dict[str, list[_Claim]]:
    """What each table says of each column, by precedence. A table that contradicts itself says nothing."""
    by_table = defaultdict(list)
    for row in rows:
        by_table[row["source_id"]].append(row)
    claims = defaultdict(list)
    for table in sorted((tables[key] for key in by_table), key=lambda table: table.precedence):
        its_rows = by_table[table.id]
        if len(its_rows) > 1:
            its_rows = [row for row in its_rows if row["file"] in (spectrum["name"], None)] or its_rows
            its_rows = [row for row in its_rows if row["run2d"] == spectrum["run2d"]] or its_rows
        said = its_rows[0] if len(its_rows) == 1 else _agreed(its_rows, names)
        for name in names:
            if said[name] is not None:
                claims[name].append(_Claim(said[name], table))
    return claims


def _agreed(rows: Sequence[Row], names: Sequence[str]) -> Row:
    choices = {name: {row[name] for row in rows} - {None} for name in names}
    return {name: values.pop() if len(values) == 1 else None for name, values in choices.items()}


def _differ(name: str, one: Any, other: Any) -> bool:
    if isinstance(one, float):
        return not math.isclose(
            one, other, rel_tol=1e-3 * (name not in _TOLERANCE), abs_tol=_TOLERANCE.get(name, 0)
        )
    return one != other


def _is_reliable(
    spectrum: Row, z: float | None, table: StoredTable | None, verdicts: Sequence[_Claim]
) -> bool:
    """A warning belongs to the redshift that it came with: repeating that redshift does not lift it."""
    if _keeps_own_redshift(spectrum, z):
        return spectrum["z_is_reliable"]
    if not spectrum["z_is_reliable"] and spectrum["z"] is None and spectrum["zwarning"] is None:
        return False  # the fault is the fibre's
    return all(verdict.value for verdict in verdicts if verdict.table is table)


def _warning(
    spectrum: Row, z: float | None, table: StoredTable | None, given: Sequence[_Claim]
) -> int | None:
    """The bits that came with the redshift, else the file's, else any table's."""
    if z is None and spectrum["zwarning"] is None:
        return next((claim.value for claim in given), None)
    if _keeps_own_redshift(spectrum, z):
        return spectrum["zwarning"]
    return next((claim.value for claim in given if claim.table is table), spectrum["zwarning"])


def _keeps_own_redshift(spectrum: Row, z: float | None) -> bool:
    return z is None or (spectrum["z"] is not None and abs(z - spectrum["z"]) <= _SAME_REDSHIFT)


def _concentration(values: Mapping[str, Any], origin: Mapping[str, StoredTable]) -> float | None:
    """The two radii may come from different tables, or from a newer one than the concentration."""
    r50, r90, given = values["petro_r50"], values["petro_r90"], values["concentration"]
    if not (r50 and r90 and 0 < r50 <= r90):
        return given
    newest_radius = min(origin["petro_r50"].precedence, origin["petro_r90"].precedence)
    return given if given is not None and origin["concentration"].precedence <= newest_radius else r90 / r50
