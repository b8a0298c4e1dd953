"""Stores a batch of spectra. Of the files that hold one observation, the best gives its pixels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, select, text

from catalog.db.bulk import array_literal, copy_in
from catalog.db.loading import insert_rows, next_id, update_rows
from catalog.db.outdated import note_inputs
from catalog.db.pixel_store import Ticket, give_pixels
from catalog.db.pixels import Pixels, pack_and_digest
from catalog.db.tables.galaxies import catalog_settings
from catalog.db.tables.inputs import OWN_PHOTOMETRY, holding, spectrum
from catalog.jobs.load.disk import storable
from catalog.jobs.load.sources import Version
from catalog.method.summaries.vmax import coarse_sed
from catalog.method.surveys import survey_of_format
from ingest.records import SpectrumRecord

_AS_IN_THE_RECORD = (
    *("plate", "mjd", "fiber", "specobjid", "run2d", "pipeline_rank", "ra", "dec", "z", "z_err", "zwarning"),
    *("z_is_reliable", "spectral_class", "snr", "flux_is_dereddened", "noise_is_estimated", "is_simulated"),
    *("name_is_id", "objid", "extinction_r", "extinction_source", "targetid", "imaging", "sersic"),
    *("z_delta_chi2", *OWN_PHOTOMETRY),
)
_from_the_record = attrgetter(*_AS_IN_THE_RECORD)
# Of the spectrum `s`: the newest reduction, then the file written last.
BEST_HOLDER = """
    LEFT JOIN LATERAL (
        SELECT h.source_id, h.pipeline_rank, f.written_ns, f.path
        FROM sfhcat.holding AS h,
            LATERAL (SELECT * FROM sfhcat.source_file WHERE id = h.source_id OFFSET 0) AS f
        WHERE h.spectrum_id = s.id
        ORDER BY h.pipeline_rank DESC, f.written_ns DESC, f.path DESC LIMIT 1
    ) AS best ON true
"""
_STORED = f"""
    SELECT s.id, s.source_id, s.plate, s.mjd, s.fiber, s.specobjid, s.name, s.name_is_id, s.pixel_digest,
        (SELECT checksum FROM sfhcat.source_file WHERE id = s.source_id),
        best.pipeline_rank, best.written_ns, best.path
    FROM sfhcat.spectrum AS s {BEST_HOLDER}
    WHERE s.id = ANY(ARRAY(
        SELECT (SELECT id FROM sfhcat.spectrum WHERE (plate, mjd, fiber) = (k.plate, k.mjd, k.fiber))
        FROM unnest(CAST(:plate AS int[]), CAST(:mjd AS int[]), CAST(:fiber AS int[]))
            AS k (plate, mjd, fiber)
        UNION ALL SELECT id FROM sfhcat.spectrum WHERE specobjid = ANY(CAST(:specobjid AS numeric[]))
        UNION ALL SELECT id FROM sfhcat.spectrum WHERE name = ANY(CAST(:name AS text[]))
        UNION ALL SELECT id FROM sfhcat.spectrum
        WHERE is_withdrawn AND source_id = ANY(CAST(:replaced AS bigint[]))
    ))
"""


class Packed(NamedTuple):
    """A spectrum as it will be stored. Making it needs no database."""

    row: dict[str, Any]
    blob: bytes | Ticket  # a ticket if the pixels are stored already


class Arrival(NamedTuple):
    row: dict[str, Any]  # for the spectrum table, without its id
    blob: bytes | Ticket
    version: Version


@dataclass
class StoredSpectra:
    new: list[int] = field(default_factory=list)
    replaced: list[int] = field(default_factory=list)  # now from another file, or another version of theirs
    with_other_pixels: list[int] = field(default_factory=list)  # among the replaced
    reread: list[int] = field(default_factory=list)  # see Version.is_reread
    n_superseded: int = 0

    def add(self, other: "StoredSpectra") -> None:
        for name, more in vars(other).items():
            setattr(self, name, getattr(self, name) + more)


def packed(record: SpectrumRecord) -> Packed:
    pixels = Pixels(record.loglam, record.flux, record.ivar, record.sigma_inst_kms)
    blob, digest = pack_and_digest(pixels, bytes([record.flux_is_dereddened, record.noise_is_estimated]))
    row = dict(zip(_AS_IN_THE_RECORD, _from_the_record(record), strict=True)) | {
        "is_withdrawn": False,
        "name": record.name and storable(record.name),
        "sigma_v": record.sigma_v_kms,
        "sigma_v_err": record.sigma_v_err_kms,
        "usable_fraction": np.count_nonzero(record.ivar) / len(record.ivar),
        "pixel_digest": digest,
        "sed": coarse_sed(record.loglam, record.flux, record.ivar),
        "bands": list(record.band_fluxes_nmgy) or None,
        "band_flux_nmgy": [flux for flux, _ in record.band_fluxes_nmgy.values()] or None,
        "band_error_nmgy": [error for _, error in record.band_fluxes_nmgy.values()] or None,
    }
    return Packed(row, blob)


def arrival(item: Packed, version: Version) -> Arrival:
    survey = (version.row["options"] or {}).get("survey") or survey_of_format(version.row["format"]).name
    return Arrival(item.row | {"source_id": version.id, "survey": survey}, item.blob, version)


def store_spectra(connection: Connection, arrivals: Sequence[Arrival], *, with_pixels: bool) -> StoredSpectra:
    """After the versions that the arrivals replace were retired."""
    stored = _stored_rivals(connection, arrivals)
    # The id of a removed spectrum is never given again, since users' lists may hold it.
    removed = connection.execute(select(catalog_settings.c.highest_removed_id)).scalar_one()
    ids = _assign_ids(arrivals, stored, free_id=max(next_id(connection, spectrum), removed + 1))
    best = {key: _standing(old, old) for key, old in stored.items() if old["path"] is not None}
    winners = {}
    ranks: dict[tuple[int, int], int] = {}
    for key, item in zip(ids, arrivals, strict=True):
        standing, held = _standing(item.row, item.version.row), (key, item.version.id)
        ranks[held] = max(standing[0], ranks.get(held, standing[0]))
        if key not in best or standing > best[key]:
            best[key], winners[key] = standing, item

    result = StoredSpectra(n_superseded=len(arrivals) - len(winners))
    result.reread = [key for key, item in winners.items() if item.version.is_reread]
    for key, item in winners.items():
        (result.replaced if key in stored else result.new).append(key)
        if key in stored and bytes(stored[key]["pixel_digest"]) != item.row["pixel_digest"]:
            result.with_other_pixels.append(key)
    note_inputs(connection, result.replaced)
    update_rows(connection, spectrum, [winners[key].row | {"id": key} for key in result.replaced])
    insert_rows(connection, spectrum, [winners[key].row | {"id": key} for key in result.new])
    holdings = ((*held, rank) for held, rank in ranks.items())
    copy_in(connection, holding, ("spectrum_id", "source_id", "pipeline_rank"), holdings)
    if with_pixels:
        pixels = {key: winners[key].blob for key in result.new + result.with_other_pixels}
        give_pixels(connection, pixels, replacing=result.with_other_pixels)
    return result


def _stored_rivals(connection: Connection, arrivals: Sequence[Arrival]) -> dict[int, dict[str, Any]]:
    wanted: dict[str, Any] = {
        name: array_literal(item.row[name] for item in arrivals) for name in ("plate", "mjd", "fiber")
    }
    unplated = [item for item in arrivals if _observation(item.row) is None]
    wanted |= {name: [item.row[name] for item in unplated] for name in ("specobjid", "name")}
    wanted["replaced"] = [*{old.id for item in unplated for old in item.version.replaced}]
    return {row["id"]: dict(row) for row in connection.execute(text(_STORED), wanted).mappings()}


def _assign_ids(arrivals: Sequence[Arrival], stored: Mapping[int, Any], *, free_id: int) -> list[int]:
    """A spectrum keeps its id, and so its fits, when its file is renamed or edited."""
    known = {int(old["specobjid"]): key for key, old in stored.items() if old["specobjid"] is not None}
    ids: dict[Any, int] = {**known, **{_identity(old, old): key for key, old in stored.items()}}
    identities = [_identity(item.row, item.version.row) for item in arrivals]
    taken = {ids.get(identity) for identity in identities}
    unheld = {
        old["source_id"]: old for key, old in stored.items() if old["path"] is None and key not in taken
    }
    for identity, item in zip(identities, arrivals, strict=True):
        if identity in ids:
            continue
        earlier = (unheld[old.id] for old in item.version.replaced if old.id in unheld)
        if old := next((old for old in earlier if _may_become(old, item)), None):
            ids[identity] = unheld.pop(old["source_id"])["id"]
        else:
            ids[identity], free_id = free_id, free_id + 1
    return [ids[identity] for identity in identities]


def _may_become(old: Mapping[str, Any], new: Arrival) -> bool:
    """Identifiers that changed mean another spectrum, unless the same bytes are now read otherwise."""
    if old["checksum"] == new.version.row["checksum"]:
        return old["specobjid"] == new.row["specobjid"]
    return not _has_ids(old) and not _has_ids(new.row)


def _observation(row: Mapping[str, Any]) -> tuple[int, int, int] | None:
    key = (row["plate"], row["mjd"], row["fiber"])
    return None if None in key else key


def _has_ids(row: Mapping[str, Any]) -> bool:
    return _observation(row) is not None or row["specobjid"] is not None or row["name_is_id"]


def _identity(row: Mapping[str, Any], file: Mapping[str, Any]) -> Hashable:
    """A spectrum without ids is known by its name and bytes, in whichever folder."""
    if not _has_ids(row):
        return row["name"], file["checksum"]
    return _observation(row) or (row["name"] if row["specobjid"] is None else int(row["specobjid"]))


def _standing(row: Mapping[str, Any], file: Mapping[str, Any]) -> tuple[int, int, str]:
    """In the order of BEST_HOLDER."""
    return row["pipeline_rank"], file["written_ns"], file["path"]
