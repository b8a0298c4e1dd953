"""Read any input file, told apart by its content."""

import io
import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ingest import fits
from ingest.columns import KNOWN_KEYS, name_key, spectrum_name
from ingest.desi.coadd import is_coadd, read_coadd
from ingest.desi.naming import is_by_product
from ingest.errors import InputError, UnrelatedFileError, reading
from ingest.options import ReadOptions
from ingest.records import SpectrumFile, TableFile
from ingest.source import Source
from ingest.spectra.header import cards_of
from ingest.spectra.image import image_parts, is_image_spectrum, why_a_cube
from ingest.spectra.parts import Part, is_spectrum, read_parts, unread_hdus
from ingest.spectra.plain import read_plain
from ingest.spectra.plain_columns import find_plain_columns
from ingest.spectra.plate import is_plate, read_plate
from ingest.spectra.spec import is_spec, read_spec
from ingest.spectra.specutils import open_with_specutils
from ingest.spectra.spspec import is_spspec, read_spspec
from ingest.tables.decoding import detect_encoding
from ingest.tables.fits import open_fits_table
from ingest.tables.raw import RawTable
from ingest.tables.table import read_table
from ingest.tables.text import open_text
from ingest.tables.votable import open_votable

__all__ = ["InputError", "ReadOptions", "UnrelatedFileError", "read_file"]

_DEFAULTS = ReadOptions()
_HEAD_BYTES = 8192
# A name never decides how a file is read, only whether one that is of no use deserves a complaint.
_DATA_NAME = re.compile(
    r"\.(fits?|fts|fz|csv|tsv|ecsv|dat|tbl|vot|votable|parquet|parq|pq|cxt|gz)$", re.IGNORECASE
)
_PROSE_NAME = re.compile(r"^readme|\.(md|rst|tex|log|py|ipynb|sh|sql|json|toml|ya?ml|js|css)$", re.IGNORECASE)
_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\x1f\x8b"): "compressed other than once by gzip: unpack it",
    (b"\x89HDF",): "an HDF5 file: save the table as FITS, Parquet or CSV",
    (b"version https://git-lfs",): "a Git LFS pointer: fetch the real file",
}


def read_file(path: str | Path, options: ReadOptions = _DEFAULTS) -> SpectrumFile | TableFile:
    """Raises InputError, with the cause and where possible the fix, for a file that cannot be used."""
    return read_source(open_source(path), options)


def open_source(path: str | Path) -> Source:
    """The first step of `read_file`."""
    path = path if isinstance(path, Path) else Path(path)
    with reading(path):
        if is_by_product(path.name):
            raise UnrelatedFileError(path, "one of DESI's other products: give the coadd and redrock files")
        return Source(path)


def read_source(source: Source, options: ReadOptions = _DEFAULTS) -> SpectrumFile | TableFile:
    """The second step of `read_file`."""
    path = source.path
    # Damaged numbers are expected here, and each is checked after the arithmetic.
    with reading(path), np.errstate(all="ignore"):
        head = source.head(_HEAD_BYTES)
        if head.startswith(fits.MAGIC):
            return _read_fits(source, options)
        try:
            return _read_raw_table(source, _open_table(source, head, options), options)
        except ValueError as error:
            if _PROSE_NAME.search(path.name):
                raise UnrelatedFileError(path, f"neither a spectrum nor a table ({error})") from error
            raise


def open_table(path: Path, options: ReadOptions = _DEFAULTS) -> RawTable:
    """A file's first table, whatever it holds. Call it within `reading(path)`."""
    source = Source(path)
    head = source.head(_HEAD_BYTES)
    if head.startswith(fits.MAGIC):
        return open_fits_table(source, _leading_hdus(source))
    return _open_table(source, head, options)


def _read_fits(source: Source, options: ReadOptions) -> SpectrumFile | TableFile:
    hdus = _leading_hdus(source)
    spec = is_spec(hdus)
    if not spec and is_coadd(hdus) and (coadd := read_coadd(source, with_redshifts=options.join_redrock)):
        return coadd
    if not (spec or is_plate(hdus) or is_spspec(hdus)):
        return _read_other_fits(source, hdus, options)
    content = source.read()
    if source.size is None:
        hdus = list(fits.walk_hdus(io.BytesIO(content), len(content)))
    source.check_unchanged()
    if spec:
        record = read_spec(hdus, content)
    elif is_plate(hdus):
        return read_plate(source, hdus, content)
    else:
        record = read_spspec(hdus, content)
    if not (record.specobjid or record.name) and None in (record.plate, record.mjd, record.fiber):
        record = replace(record, name=spectrum_name(source.path.name))
    return SpectrumFile(path=source.path, checksum=source.checksum(), format=record.format, spectra=[record])


def _read_other_fits(source: Source, hdus: list[fits.Hdu], options: ReadOptions) -> SpectrumFile | TableFile:
    try:
        return _read_image_or_tables(source, hdus, options)
    except ValueError:
        [primary, *_] = _all_hdus(source)  # a damaged header, which would hang astropy, is refused here
        if (loaded := open_with_specutils(source.path, primary)) is None:
            raise
    return _read_raw_table(source, loaded, options)


def _read_image_or_tables(
    source: Source, hdus: list[fits.Hdu], options: ReadOptions
) -> SpectrumFile | TableFile:
    if reason := why_a_cube(hdus):
        raise ValueError(reason)
    if is_image_spectrum(hdus):
        hdus = _all_hdus(source)
        return read_parts(source, image_parts(hdus, source.read()), hdus, options)
    first = open_fits_table(source, hdus)
    if not is_spectrum(first, options):
        table = read_table(source, first, options)
        read = [next((hdu for hdu in hdus if hdu.is_table), hdus[0])]
        return replace(table, notes=[*table.notes, *unread_hdus(hdus, read)])
    hdus = _all_hdus(source)
    parts = []
    for hdu in (hdu for hdu in hdus if hdu.is_table):
        with suppress(ValueError):  # a later table that cannot be opened is noted as unread
            opened = replace(open_fits_table(source, [hdus[0], hdu]), keyword=cards_of(hdu, hdus[0]))
            parts.append(Part(hdu.name, opened, (hdu,)))
    return read_parts(source, parts, hdus, options)


def _all_hdus(source: Source) -> list[fits.Hdu]:
    with source.open() as stream:
        return list(fits.walk_hdus(stream, source.size))


def _leading_hdus(source: Source) -> list[fits.Hdu]:
    """All of them where that is cheap. Passing over an HDU of a large gzipped file means decompressing it."""
    with source.open() as stream:
        hdus = fits.walk_hdus(stream, source.size)
        if source.size is not None:
            return list(hdus)
        leading = list(islice(hdus, 2))
        return leading + list(islice(hdus, 1)) if leading[-1].get("EXTNAME") == "COADD" else leading


def _read_raw_table(source: Source, table: RawTable, options: ReadOptions) -> SpectrumFile | TableFile:
    if plain := find_plain_columns(table, options):
        return read_plain(source, table, plain, options)
    return read_table(source, table, options)


def _open_table(source: Source, head: bytes, options: ReadOptions) -> RawTable:
    if head.startswith(b"PAR1"):
        from ingest.tables.parquet import open_parquet

        return open_parquet(source)
    encoding = detect_encoding(head, options.encoding)
    text = head.decode(encoding, "replace").lstrip()
    if text.startswith("<") and re.search(r"<(\w+:)?VOTABLE\b", text):
        return open_votable(source)
    reason = _why_not_text(head, text)
    if reason is None:
        known = KNOWN_KEYS.union(name_key(theirs) for theirs in options.columns.values() if theirs)
        if table := open_text(source, encoding, known):
            return table
        reason = f"neither a spectrum nor a table: the text begins {text.splitlines()[0][:60]!r}"
    raise (InputError if _DATA_NAME.search(source.path.name) else UnrelatedFileError)(source.path, reason)


def _why_not_text(head: bytes, text: str) -> str | None:
    if not text:
        return "the file is empty"
    if fits.MAGIC.startswith(head):
        raise EOFError
    if re.match(r"<(!doctype|html|head|body|title|h1|\?xml|!--)", text, re.IGNORECASE):
        title = re.search(r"<title>\s*([^<]{1,80})", text, re.IGNORECASE)
        titled = f" titled {title[1].strip()!r}" if title else ""
        return f"an HTML or XML page{titled}, not data: probably a server's error page, so download it again"
    for magics, description in _OTHER_FORMATS.items():
        if head.startswith(magics):
            return description
    if head[257:262] == b"ustar":
        return "a tar archive: unpack it"
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text) / 100:
        return "neither a spectrum nor a table: binary data of an unknown format"
    return None
