"""Reads a file, with the job's options and those that it remembers."""

from dataclasses import replace
from typing import Any, NamedTuple

from catalog.jobs.load.options import Options, combined, read_options
from catalog.jobs.load.spectra import Packed
from catalog.jobs.load.walk import Found
from catalog.jobs.redshifts import with_fitted_redshifts
from ingest.errors import InputError
from ingest.files import ReadOptions, open_source, read_source
from ingest.records import SpectrumFile, TableFile
from ingest.source import Source

_NO_OPTIONS = ReadOptions(join_redrock=False)


class Reading(NamedTuple):
    """A file that has been read. With `spectra`, its records are packed already and `file` holds none."""

    file: SpectrumFile | TableFile
    options: Options  # those that it was read with in the end
    spectra: list[Packed] | None = None


def read_found(found: Found, earlier: Any, given: Options, source: Source | None = None) -> Reading:
    """`earlier` is the version that the file stems from, and `source` the file, if it is open already."""
    if found.problem:
        raise InputError(found.path, found.problem)
    source, options = source or open_source(found.path), combined(earlier and earlier.options, given)
    file = _read(source, options)
    if earlier is None:
        return Reading(file, options)
    # A --column that was meant for another file must not undo the one that this file had.
    lacking = set(earlier.named_columns or ()) - file.named_columns
    if "columns" in given:
        columns = {ours: theirs for ours, theirs in given["columns"].items() if ours not in lacking}
        given = {**given, "columns": columns}
    suited = combined(earlier.options, given)
    return Reading(file if suited == options else _read(source, suited), suited)


def _read(source: Source, options: Options) -> SpectrumFile | TableFile:
    """A redrock file is stored as a table of its own, so that its redshifts last only as long as it does."""
    file = read_source(source, replace(read_options(options), join_redrock=False) if options else _NO_OPTIONS)
    if options.get("redshift") == "fit" and isinstance(file, SpectrumFile) and file.format == "plain":
        return with_fitted_redshifts(file)
    return file
