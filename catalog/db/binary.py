"""PostgreSQL's binary format for each column type. An encoder's result starts with its length."""

import json
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import types
from sqlalchemy.dialects.postgresql import JSONB

LENGTH = struct.Struct(">i")
NULL = LENGTH.pack(-1)
_ARRAY_HEADER = struct.Struct(">iii")  # dimensions, has nulls, element type
_TEXT_OID = 25
_NUMERIC_HEADER = struct.Struct(">hhHh")  # digits, weight, sign, scale
_NUMERIC_BASE = 10_000
_NUMERIC_MINUS = 0x4000
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class Codec(NamedTuple):
    encode: Callable[[Any], bytes]
    decode: Callable[[memoryview], Any]


# struct code and type oid; subclasses come before their bases.
_FIXED_WIDTH: dict[type, tuple[str, int]] = {
    types.Boolean: ("?", 16),
    types.SmallInteger: ("h", 21),
    types.BigInteger: ("q", 20),
    types.Integer: ("i", 23),
    types.REAL: ("f", 700),
    types.Float: ("d", 701),
}


def codec_for(column_type: types.TypeEngine[Any]) -> Codec:
    if isinstance(column_type, types.ARRAY) and isinstance(column_type.item_type, types.String):
        return Codec(_encode_texts, _decode_texts)
    element_type = column_type.item_type if isinstance(column_type, types.ARRAY) else column_type
    for kind, (code, oid) in _FIXED_WIDTH.items():
        if isinstance(element_type, kind):
            return _scalar_codec(code) if element_type is column_type else _array_codec(code, oid)
    for kind, codec in _OTHER_CODECS.items():
        if isinstance(column_type, kind):
            return codec
    raise TypeError(f"binary COPY does not know the type {column_type!r}")


def fixed_dtype(column_type: types.TypeEngine[Any]) -> np.dtype[Any]:
    """Of a boolean or a number, as the server takes it."""
    return np.dtype(
        next(f">{code}" for kind, (code, _) in _FIXED_WIDTH.items() if isinstance(column_type, kind))
    )


def array_header(element_oid: int, length: int) -> bytes:
    """Of an array with one dimension. The server finds any NULLs by itself."""
    return _ARRAY_HEADER.pack(1, 0, element_oid) + struct.pack(">ii", length, 1)


def element_oid(column_type: types.TypeEngine[Any]) -> int:
    return next(oid for kind, (_, oid) in _FIXED_WIDTH.items() if isinstance(column_type, kind))


def _sized(payload: bytes) -> bytes:
    return LENGTH.pack(len(payload)) + payload


def _scalar_codec(code: str) -> Codec:
    bare, pack = struct.Struct(f">{code}"), struct.Struct(f">i{code}").pack
    size = bare.size
    return Codec(lambda value: pack(size, value) if value == value else NULL, lambda raw: bare.unpack(raw)[0])


def _array_codec(code: str, oid: int) -> Codec:
    cell = np.dtype([("size", ">i4"), ("value", f">{code}")])
    size, is_float, encode_one = cell["value"].itemsize, code in "fd", _scalar_codec(code).encode

    def encode(values: Any) -> bytes:
        # For a short list, numpy would take longer to start than this takes to finish.
        if isinstance(values, list) and {*map(type, values)} == {float if is_float else int}:
            with suppress(struct.error, OverflowError):  # numpy says what does not fit
                return _sized(array_header(oid, len(values)) + b"".join(map(encode_one, values)))
        array = np.asarray(values, dtype=float if is_float else None)
        cells = np.empty(array.size, cell)
        cells["size"], cells["value"] = size, array.ravel()
        if not is_float and (cells["value"] != array.ravel()).any():
            raise OverflowError(f"an array's values do not fit {size}-byte integers")
        has_nulls = is_float and bool(np.isnan(array).any())
        body = b"".join(map(encode_one, array.flat)) if has_nulls else cells.tobytes()
        bounds = struct.pack(f">{2 * array.ndim}i", *(n for length in array.shape for n in (length, 1)))
        return _sized(_ARRAY_HEADER.pack(array.ndim, has_nulls, oid) + bounds + body)

    def decode(raw: memoryview) -> np.ndarray:
        dimensions, has_nulls, _ = _ARRAY_HEADER.unpack_from(raw)
        shape = struct.unpack_from(f">{2 * dimensions}i", raw, _ARRAY_HEADER.size)[::2] or (0,)
        offset = _ARRAY_HEADER.size + 8 * dimensions
        if not has_nulls:
            return np.frombuffer(raw, cell, offset=offset)["value"].astype(code).reshape(shape)
        values = np.full(shape, np.nan, dtype=code if is_float else float)
        for index in np.ndindex(shape):
            known = raw[offset : offset + LENGTH.size] != NULL
            if known:
                values[index] = struct.unpack_from(f">{code}", raw, offset + LENGTH.size)[0]
            offset += LENGTH.size + size * known
        return values

    return Codec(encode, decode)


def _encode_whole_numeric(value: int) -> bytes:
    if value != int(value):
        raise ValueError(f"binary COPY takes only whole numbers as numeric, not {value}")
    digits: list[int] = []
    rest = abs(int(value))
    while rest:
        rest, digit = divmod(rest, _NUMERIC_BASE)
        digits.insert(0, digit)
    header = _NUMERIC_HEADER.pack(len(digits), max(len(digits) - 1, 0), _NUMERIC_MINUS * (value < 0), 0)
    return _sized(header + struct.pack(f">{len(digits)}h", *digits))


def _decode_whole_numeric(raw: memoryview) -> int:
    count, weight, sign, _ = _NUMERIC_HEADER.unpack_from(raw)
    if count > weight + 1 or sign not in (0, _NUMERIC_MINUS):
        raise ValueError("binary COPY reads only whole numbers as numeric; cast to double precision")
    digits = struct.unpack_from(f">{count}h", raw, _NUMERIC_HEADER.size)
    value = sum(digit * _NUMERIC_BASE ** (weight - place) for place, digit in enumerate(digits))
    return -value if sign else value


def _encode_text(value: str) -> bytes:
    # PostgreSQL takes neither NUL nor the lone surrogates of an undecodable file name.
    return _sized(value.replace("\0", "\\x00").encode(errors="backslashreplace"))


def _encode_texts(values: Sequence[str]) -> bytes:
    return _sized(b"".join([array_header(_TEXT_OID, len(values)), *map(_encode_text, values)]))


def _decode_texts(raw: memoryview) -> list[str]:
    texts, offset = [], len(array_header(_TEXT_OID, 0))
    while offset < len(raw):
        start = offset + LENGTH.size
        offset = start + LENGTH.unpack_from(raw, offset)[0]
        texts.append(str(raw[start:offset], "utf-8"))
    return texts


_OTHER_CODECS: dict[type, Codec] = {
    types.String: Codec(_encode_text, lambda raw: str(raw, "utf-8")),
    types.LargeBinary: Codec(_sized, bytes),
    types.Numeric: Codec(_encode_whole_numeric, _decode_whole_numeric),
    types.DateTime: Codec(
        lambda value: _sized(struct.pack(">q", (value - _EPOCH) // _MICROSECOND)),
        lambda raw: _EPOCH + struct.unpack(">q", raw)[0] * _MICROSECOND,
    ),
    JSONB: Codec(
        lambda value: _sized(b"\x01" + json.dumps(value, allow_nan=False).encode()),
        lambda raw: json.loads(bytes(raw[1:])),
    ),
}
