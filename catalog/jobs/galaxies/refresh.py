"""Brings galaxy rows up to date, and says what that changed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, Table, select, text

from catalog.db.bulk import array_literal
from catalog.db.loading import insert_rows, update_rows
from catalog.db.outdated import note_inputs
from catalog.db.surveys import read_surveys
from catalog.db.tables.galaxies import FIT_INPUTS, catalog_settings, galaxy
from catalog.db.tables.inputs import PHOTOMETRY, spectrum
from catalog.jobs.galaxies import matching
from catalog.jobs.galaxies.dust import COARSE_MAP, fallback_extinctions
from catalog.jobs.galaxies.matching import Row, as_dicts
from catalog.jobs.galaxies.merge import Disagreements, merge_bands, merge_others, merge_values, position
from catalog.jobs.galaxies.primary import merit, update_primaries
from catalog.jobs.galaxies.redrock import take_own_redshifts
from catalog.jobs.galaxies.selection import applied_extinction_r, judge, limits_in, volumes_per_deg2
from catalog.jobs.progress import Progress, no_progress
from catalog.method.spectrum.reddening import extinctions_by_name
from catalog.method.summaries.catalog_settings import CatalogSettings
from catalog.method.surveys import SDSS, Imaging

_CHUNK = 2000
_AS_MERGED = (
    *("z", "sigma_v", *PHOTOMETRY, "applied_extinction_r"),
    *("concentration", "sersic", "is_agn", "vmax", "completeness_weight", "zwarning", "distance_mpc"),
)


@dataclass
class Changes:
    changed: list[int] = field(default_factory=list)  # new galaxies too
    to_refit: list[int] = field(default_factory=list)
    disagreements: Disagreements = field(default_factory=Disagreements)


def refresh_galaxies(
    connection: Connection,
    spectrum_ids: Sequence[int],
    settings: CatalogSettings,
    *,
    progress: Progress = no_progress,
) -> Changes:
    """On the loading connection. The caller requeues `to_refit` before it commits."""
    changes = Changes()
    for start in range(0, len(spectrum_ids), _CHUNK):
        ids = list(spectrum_ids[start : start + _CHUNK])
        rows = _derive(connection, ids, settings, changes.disagreements)
        _store(connection, rows, changes)
        progress("Updating galaxies", start + len(ids), len(spectrum_ids))
    if changes.changed:
        mark_changed(connection)
    return changes


def mark_changed(connection: Connection) -> None:
    connection.execute(catalog_settings.update().values(revision=catalog_settings.c.revision + 1))


def store_dust_map(connection: Connection, dust_map: str) -> list[int]:
    """Returns the spectra that the caller must refresh."""
    if (connection.scalar(select(catalog_settings.c.dust_map)) or COARSE_MAP) == dust_map:
        return []
    connection.execute(catalog_settings.update().values(dust_map=dust_map))
    return list(
        connection.scalars(
            select(galaxy.c.spectrum_id).where(galaxy.c.extinction_source.is_distinct_from("table"))
        )
    )


def _derive(
    connection: Connection,
    ids: list[int],
    settings: CatalogSettings,
    disagreements: Disagreements,
) -> list[dict[str, Any]]:
    spectra = _read(connection, spectrum, "id", ids)
    matches = matching.rows_by_key(connection, ids)
    table_ids = {row["source_id"] for rows in matches.values() for row in rows}
    tables = matching.stored_tables(connection, [*table_ids, *matching.tables_by_position(connection)])
    take_own_redshifts(connection, spectra, matches, tables)
    galaxies = [{"spectrum_id": key} | position(spectra[key], matches[key], tables) for key in ids]
    for table in tables.values():
        if table.match_radius_arcsec is not None:
            for match in matching.rows_by_position(connection, table, galaxies):
                matches[match["spectrum_id"]].append(match)

    surveys = read_surveys(connection)
    summed = surveys.summed or SDSS.name
    its_settings = {
        name: settings if name == summed else settings.changed(**surveys.limits(name))
        for name in {each["survey"] for each in spectra.values()}
    }
    imagings = {key: surveys.named(each["survey"]).imaging(each["imaging"]) for key, each in spectra.items()}
    merged = {key: merge_values(spectra[key], matches[key], tables, disagreements) for key in ids}
    _complete_extinction(connection, galaxies, spectra, merged, imagings)
    selected, weighted = defaultdict(list), matching.weighted_kinds(connection)
    for key, row in zip(ids, galaxies, strict=True):
        values, survey = merged[key], spectra[key]["survey"]
        row |= merge_others(spectra[key], matches[key], tables, disagreements)
        row |= merge_bands(spectra[key], matches[key], tables, disagreements)
        values["applied_extinction_r"] = applied_extinction_r(values, imagings[key])
        verdict = judge(
            values,
            limits_in(imagings[key], surveys.named(survey), its_settings[survey]),
            is_summed=survey == summed,
            needs_weight=(spectra[key]["targetid"] is not None) in weighted,
        )
        row |= {name: values.get(name) for name in _AS_MERGED}
        row |= verdict._asdict() | {"survey": survey, "vmax_given": values["vmax"], "vmax_per_deg2": None}
        row["merit"] = merit(spectra[key], values, verdict.failed_cut)
        row["table_ids"] = sorted({match["source_id"] for match in matches[key]}) or None
        if row["failed_cut"] is None and row["petro_mag_r"] is not None:
            selected[survey, imagings[key]].append(row)

    for (survey, imaging), rows in selected.items():
        their_spectra = [spectra[row["spectrum_id"]] for row in rows]
        volumes = volumes_per_deg2(their_spectra, rows, settings, surveys.named(survey), imaging)
        for row, volume in zip(rows, volumes, strict=True):
            row["vmax_per_deg2"] = volume
            if row["vmax"] is None and settings.area_deg2 is not None:
                row["vmax"] = volume * settings.area_deg2
    return galaxies


def _complete_extinction(
    connection: Connection,
    galaxies: Sequence[dict[str, Any]],
    spectra: Mapping[int, Row],
    merged: Mapping[int, dict[str, Any]],
    imagings: Mapping[int, Imaging],
) -> None:
    """Records each galaxy's source, and fills in the values that no table gave."""
    lacking = []
    for row in galaxies:
        values, imaging = merged[row["spectrum_id"]], imagings[row["spectrum_id"]]
        row["extinction_source"] = "table"
        if values["ebv"] is not None and imaging not in SDSS.imagings:
            values |= {f"extinction_{band.name}": values["ebv"] * band.per_ebv for band in imaging.bands}
        if all(values.get(f"extinction_{band.name}") is None for band in imaging.bands):
            lacking.append(row)
    if not lacking:
        return
    dust_map = connection.scalar(select(catalog_settings.c.dust_map)) or COARSE_MAP
    found = fallback_extinctions([spectra[row["spectrum_id"]] for row in lacking], lacking, dust_map)
    for row, (sdss_r, source) in zip(lacking, found, strict=True):
        row["extinction_source"] = source
        merged[row["spectrum_id"]] |= extinctions_by_name(sdss_r, imagings[row["spectrum_id"]])


def _store(connection: Connection, rows: Sequence[Row], changes: Changes) -> None:
    stored = _read(connection, galaxy, "spectrum_id", [row["spectrum_id"] for row in rows])
    written: list[tuple[Row | None, Row]] = []
    to_refit = []
    for row in rows:
        old = stored.get(row["spectrum_id"])
        differing = row.keys() if old is None else {name for name in row if old[name] != row[name]}
        if differing:
            written.append((old, row))
        if differing - {"table_ids"}:
            changes.changed.append(row["spectrum_id"])
        if not differing.isdisjoint((*FIT_INPUTS, "skip_reason")):
            to_refit.append(row["spectrum_id"])
    note_inputs(connection, [key for key in to_refit if key in stored])
    changes.to_refit += to_refit
    # Most galaxies have no rival, and so need not be written a second time.
    insert_rows(connection, galaxy, [{**row, "is_primary": True} for old, row in written if old is None])
    update_rows(connection, galaxy, [row for old, row in written if old is not None])
    update_primaries(connection, written)


def _read(connection: Connection, table: Table, key: str, ids: list[int]) -> dict[int, dict[str, Any]]:
    query = text(f"SELECT * FROM {table} WHERE {key} = ANY(:ids)")
    rows = as_dicts(connection.execute(query, {"ids": array_literal(ids)}))
    return {row[key]: row for row in rows}
