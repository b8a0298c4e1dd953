"""Writes a Parquet file that describes itself to astropy, pandas and TOPCAT, each in its own convention."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from catalog.db.model import Field, View
from catalog.publish.export.spool import Spool, arrow_type
from catalog.publish.export.votable import votable
from catalog.publish.folder import MARK

_ROW_GROUP_BYTES = 16 << 20
_MASK_SUFFIX = ".mask"
_UNDER_SUFFIX = ".under.mask"
_NEVER_NULL = frozenset({"spectrum_id", "run", "bin"})  # where they are part of the key


class _SerializedColumn(dict[str, Any]):
    """astropy's recipe for a column."""


# astropy's own dumper is pure Python, and would take seconds over these columns.
class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    pass


_Dumper.add_representer(
    _SerializedColumn,
    lambda dumper, recipe: dumper.represent_mapping("!astropy.table.SerializedColumn", recipe),
)


def file_fields(view: View) -> list[Field]:
    """astropy masks only by a column `x.mask`, so one follows for each column x that may hold a NULL."""
    masks = [
        Field(name + _MASK_SUFFIX, "boolean", f"Whether {name} is NULL; for astropy.")
        for name in _nullable(view)
    ]
    under = [
        Field(name + _UNDER_SUFFIX, "bigint", f"{name}, with 0 for NULL; for astropy.")
        for name in _long(view)
    ]
    return [*view.fields, *masks, *under]


def write_parquet(spool: Spool, path: Path, row_groups: Iterable[pa.Table] | None = None) -> None:
    """`row_groups` are the spool's rows, if they are not to be grouped by their size."""
    fields, masked, long = file_fields(spool.view), _nullable(spool.view), _long(spool.view)
    metadata = {
        "origin": MARK,
        "description": spool.view.description,
        "pandas": _pandas_metadata(spool),
        "table_meta_yaml": _astropy_metadata(spool, fields),
        **{f"table::len::{name}": str(width) for name, width in spool.widths.items()},
        "IVOA.VOTable-Parquet.version": "1.0",
        "IVOA.VOTable-Parquet.content": _votable(spool, fields),
    }
    schema = pa.schema([_arrow_field(field) for field in fields], metadata)
    # Measured values hardly ever repeat, so a dictionary of them would only cost time.
    repeating = [field.name for field in fields if not field.type.startswith("real")]
    options = {"compression": "snappy", "use_dictionary": repeating, "write_page_index": False}
    with path.open("wb") as file, pq.ParquetWriter(file, schema, **options) as writer:
        for table in spool.tables(min_bytes=_ROW_GROUP_BYTES) if row_groups is None else row_groups:
            columns = [*table.columns, *(table[name].is_null() for name in masked)]
            columns += [table[name].fill_null(0) for name in long]
            writer.write_table(
                pa.Table.from_arrays(columns, schema=schema), row_group_size=len(table) or None
            )


def read_parquet(path: Path, names: Sequence[str]) -> Iterator[pa.Table]:
    """Those columns, a row group at a time."""
    with pa.OSFile(bytes(path)) as file:
        reader = pq.ParquetFile(file)
        for number in range(reader.num_row_groups):
            yield reader.read_row_group(number, names, use_threads=False)


def _nullable(view: View) -> list[str]:
    """By the model and not by the rows, so that every export has the same columns, of the same types."""
    return [name for name in view.names if name not in _NEVER_NULL.intersection(view.key)]


def _long(view: View) -> list[str]:
    return [name for name in _nullable(view) if _may_be_long(view[name])]


def _may_be_long(field: Field) -> bool:
    """An id, or a user's own column. astropy reads integers with a NULL as floats, which keep 53 bits."""
    return field.type == "bigint" and field.ucd in ("meta.id", "")


def _arrow_field(field: Field) -> pa.Field:
    about = {"description": field.description, "unit": field.unit, "ucd": field.ucd}
    return pa.field(
        field.name, arrow_type(field), metadata={key: text for key, text in about.items() if text}
    )


def _pandas_metadata(spool: Spool) -> str:
    """Without it, pandas turns integers that have a NULL into floats, and booleans into objects."""
    kinds = {name: str(spool.schema.field(name).type) for name in _nullable(spool.view)}
    nullable = {"bool": "boolean", "int16": "Int16", "int32": "Int32", "int64": "Int64"}
    columns = [
        {
            "name": name,
            "field_name": name,
            "pandas_type": kind,
            "numpy_type": nullable[kind],
            "metadata": None,
        }
        for name, kind in kinds.items()
        if kind in nullable
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})


def _astropy_metadata(spool: Spool, fields: list[Field]) -> str:
    masked = {name: _masked_column(spool.view[name]) for name in _nullable(spool.view)}
    meta = {"name": spool.view.name, "description": spool.view.description, "__serialized_columns__": masked}
    columns = [{"name": field.name, **_about(field)} for field in fields]
    return yaml.dump({"datatype": columns, "meta": meta}, Dumper=_Dumper)


def _about(field: Field) -> dict[str, Any]:
    about = {"description": field.description, "unit": field.unit, "meta": field.ucd and {"ucd": field.ucd}}
    return {key: value for key, value in about.items() if value}


def _masked_column(field: Field) -> dict[str, Any]:
    data, kind = _SerializedColumn({"name": field.name}), arrow_type(field)
    unused = {}
    if _may_be_long(field):
        # A recipe must take up the column whose name it gets, and `length` is ignored beside data.
        data, unused = _SerializedColumn({"name": field.name + _UNDER_SUFFIX}), {"length": data}
    elif pa.types.is_integer(kind):
        # These reach astropy as floats with NaN, and only by way of timedelta is the cast free of warnings.
        data = _SerializedColumn({"__class__": "astropy.table.column.Column", "data": data, "dtype": "m8[s]"})
    return {
        "__class__": "astropy.table.column.MaskedColumn",
        "__info__": _about(field),
        "data": data,
        **unused,
        "mask": _SerializedColumn({"name": field.name + _MASK_SUFFIX}),
        "dtype": str(kind) if pa.types.is_integer(kind) or kind == pa.bool_() else None,
    }


def _votable(spool: Spool, fields: list[Field]) -> str:
    """The VOParquet convention: a VOTable without data. astropy needs the bounds of its text."""
    # TOPCAT reads a time as the integer that is stored, and VOTable's timestamp is text.
    stored = [
        replace(field, type="bigint", description=f"{field.description} Microseconds since 1970, UTC.")
        if pa.types.is_timestamp(arrow_type(field))
        else field
        for field in fields
    ]
    view = replace(spool.view, fields=tuple(stored))
    return "".join(votable(view, None, version="1.4", widths=spool.widths))
