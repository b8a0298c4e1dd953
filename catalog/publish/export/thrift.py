"""Thrift's compact protocol, in which Parquet writes its footer. pyarrow reads one, but cannot edit it.

See doc/specs/thrift-compact-protocol.md in apache/thrift. Only the types that Parquet's footers use are here.
"""

from collections.abc import Iterator

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _STRUCT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
_FIXED_BYTES = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}
_LONG_LIST = 15  # from this size on, it follows the list's header


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self.place = data, 0

    def fields(self) -> Iterator[int]:
        """The numbers of a struct's fields. A value that the caller does not read is skipped."""
        number = 0
        while header := self._byte():
            step, kind = divmod(header, 16)
            number = number + step if step else self.integer()
            start = self.place
            yield number
            if self.place == start and kind not in (_TRUE, _FALSE):  # whose header says all
                self._skip(kind)

    def integer(self) -> int:
        zigzag = self._varint()
        return (zigzag >> 1) ^ -(zigzag & 1)

    def list_size(self) -> int:
        size = self._byte() >> 4
        return self._varint() if size == _LONG_LIST else size

    def _skip(self, kind: int) -> None:
        if kind in (_I16, _I32, _I64):
            self._varint()
        elif kind == _STRUCT:
            for _ in self.fields():
                pass
        elif kind == _LIST:
            element = self._data[self.place] & 15
            for _ in range(self.list_size()):
                self._skip(element)
        else:
            size = self._varint() if kind == _BINARY else _FIXED_BYTES[kind]
            self.place += size

    def _byte(self) -> int:
        self.place += 1
        return self._data[self.place - 1]

    def _varint(self) -> int:
        value = shift = 0
        while (byte := self._byte()) > 127:
            value |= (byte & 127) << shift
            shift += 7
        return value | byte << shift


def encode_count(value: int) -> bytes:
    """An integer that is not negative."""
    return _encode_varint(2 * value)


def list_of_structs(structs: list[bytes]) -> bytes:
    header = bytes([min(len(structs), _LONG_LIST) << 4 | _STRUCT])
    return b"".join([header, _encode_varint(len(structs)) if len(structs) >= _LONG_LIST else b"", *structs])


def _encode_varint(value: int) -> bytes:
    encoded = bytearray()
    while value > 127:
        encoded.append(value & 127 | 128)
        value >>= 7
    return bytes([*encoded, value])
