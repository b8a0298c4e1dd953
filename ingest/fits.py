"""The structure of a FITS file: headers, and where their data lie.

astropy spends 25 ms on the 450 cards of a spec file. This looks up only the cards that are asked for.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ingest import limits

MAGIC = b"SIMPLE  ="
CARD = 80
_KEYWORD = 8
_BLOCK = 2880
_LEADING_CARDS = 10  # the standard puts the mandatory ones first
_EXTENSION = b"XTENSION"
_QUOTED = re.compile(r"\s*'((?:[^']|'')*)'")
_PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}

Value = str | int | float | bool | None


def card_value(card: bytes) -> Value:
    text = card[9:].decode("latin-1")
    if quoted := _QUOTED.match(text):
        return quoted[1].replace("''", "'").strip()
    text = text.partition("/")[0].strip()
    if text in ("T", "F"):
        return text == "T"
    try:
        return int(text)
    except ValueError:
        try:
            return float(text.replace("D", "E"))
        except ValueError:
            return text or None


def _keywords(header: bytes) -> bytes:
    """The first 8 bytes of each card, which are a tenth as much to search."""
    return np.frombuffer(header, "u8")[:: CARD // _KEYWORD].tobytes()


def _find_card(header: bytes, keywords: bytes, keyword: bytes, ending: bytes) -> int:
    padded, at = keyword.ljust(_KEYWORD), keywords.find(keyword)
    while at >= 0 and (at % _KEYWORD or not header.startswith(padded + ending, at // _KEYWORD * CARD)):
        at = keywords.find(keyword, at + 1)
    return at // _KEYWORD * CARD


def _lookup(header: bytes, keyword: str, keywords: bytes = b"") -> Value:
    at = _find_card(header, keywords or _keywords(header), keyword.encode(), b"=")
    return None if at < 0 else card_value(header[at : at + CARD])


def _count(header: bytes, keyword: str) -> int:
    value = _lookup(header, keyword)
    if not isinstance(value, int) or isinstance(value, bool) or not 0 <= value < 1 << 48:
        raise ValueError(f"a FITS header is damaged: {keyword} is {value}")
    return value


@lru_cache(maxsize=1024)
def _structure(cards: bytes) -> tuple[str, tuple[int, ...], str, int]:
    """The kind, the shape, the type of pixel and the size of an HDU, from its first cards."""
    kind = str(_lookup(cards, "XTENSION") or "IMAGE")
    shape = tuple(_count(cards, f"NAXIS{axis}") for axis in range(_count(cards, "NAXIS"), 0, -1))
    bitpix = _lookup(cards, "BITPIX")
    if not isinstance(bitpix, int) or bitpix not in _PIXEL_TYPES:
        raise ValueError(f"a FITS header is damaged: BITPIX is {bitpix}")
    heap = _count(cards, "PCOUNT") if kind == "BINTABLE" else 0
    return kind, shape, _PIXEL_TYPES[bitpix], abs(bitpix) // 8 * math.prod(shape) + heap if shape else 0


class Hdu:
    def __init__(self, index: int, header: bytes, offset: int) -> None:
        self.index = index
        self.header, self._keywords = header, b""
        self.offset = offset  # of the data
        self.kind, self.shape, self.pixel_type, self.data_bytes = _structure(header[: _LEADING_CARDS * CARD])

    def get(self, keyword: str) -> Value:
        self._keywords = self._keywords or _keywords(self.header)
        return _lookup(self.header, keyword, self._keywords)

    def text(self, keyword: str) -> str | None:
        """A card's string with its blanks, which matter where it continues another card."""
        at = _find_card(self.header, _keywords(self.header), keyword.encode(), b"=")
        quoted = at >= 0 and _QUOTED.match(self.header[at + _KEYWORD + 1 : at + CARD].decode("latin-1"))
        return quoted[1].replace("''", "'") if quoted else None

    @property
    def name(self) -> str:
        """What to call it in a message."""
        name, version = "".join(filter(str.isprintable, str(self.get("EXTNAME") or ""))), self.get("EXTVER")
        return (
            f"{name}{version if isinstance(version, int) and version > 1 else ''}"
            if name
            else f"hdu{self.index}"
        )

    def comments(self, *keywords: str) -> list[str]:
        """Those of these cards, or with no keyword the COMMENT cards."""
        starts = tuple(keyword.ljust(8).encode() for keyword in keywords or ["COMMENT"])
        cards = (self.header[at : at + CARD] for at in range(0, len(self.header), CARD))
        texts = (card[8:].decode("latin-1") for card in cards if card.startswith(starts))
        return [(text.partition(" /")[2] if keywords else text).strip() for text in texts]

    @property
    def is_table(self) -> bool:
        return self.kind in ("BINTABLE", "TABLE") and len(self.shape) == 2

    def image(self, content: bytes) -> NDArray[Any]:
        pixels = np.frombuffer(content, self.pixel_type, math.prod(self.shape), self.offset)
        return rescale(pixels.reshape(self.shape), self.get("BSCALE"), self.get("BZERO"))


def rescale(stored: NDArray[Any], scale: Value, zero: Value) -> NDArray[Any]:
    if scale in (None, 1) and not zero:
        return stored
    if isinstance(scale, str) or isinstance(zero, str):
        raise ValueError("the FITS header is damaged: a scale or an offset is not a number")
    if scale in (None, 1) and stored.dtype.kind == "i" and zero == 1 << (8 * stored.itemsize - 1):
        # How FITS spells unsigned integers. A float would round the 64-bit ones.
        unsigned = np.dtype(f"u{stored.itemsize}")
        return stored.astype(unsigned) ^ unsigned.type(zero)
    return stored.astype(np.float64) * (1 if scale is None else scale) + (zero or 0)


def walk_hdus(stream: BinaryIO, size: int | None) -> Iterator[Hdu]:
    """Raises EOFError at an HDU that the file is too short for, if its size is known."""
    position = 0
    for index in range(limits.MAX_HDUS + 1):
        stream.seek(position)
        block = stream.read(_BLOCK)
        if index and not (block and _EXTENSION.startswith(block[:8])):
            return  # The standard allows other records after the last HDU.
        header = _read_header(stream, block)
        hdu = Hdu(index, header, position + len(header))
        limits.check_limit(hdu.data_bytes, limits.MAX_FILE_BYTES, "bytes")
        if size is not None and hdu.offset + hdu.data_bytes > size:
            raise EOFError
        yield hdu
        position = hdu.offset + -(-hdu.data_bytes // _BLOCK) * _BLOCK
    limits.check_limit(index + 1, limits.MAX_HDUS, "HDUs")


def _has_end_card(block: bytes) -> bool:
    initials, card = block[::CARD], -1
    while (card := initials.find(b"E", card + 1)) >= 0:
        if block.startswith(b"END      ", card * CARD):
            return True
    return False


def _read_header(stream: BinaryIO, block: bytes) -> bytes:
    blocks = [block]
    while len(block) == _BLOCK:
        if _has_end_card(block):
            return b"".join(blocks)
        limits.check_limit(len(blocks) * _BLOCK, limits.MAX_HEADER_BYTES, "bytes in a FITS header")
        block = stream.read(_BLOCK)
        blocks.append(block)
    raise EOFError
