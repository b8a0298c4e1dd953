"""A file's bytes: decompressed, within the limits, and with their checksum."""

import gzip
import hashlib
import io
import os
import stat
from pathlib import Path
from typing import Any, BinaryIO, cast

from ingest import limits

_GZIP_MAGIC = b"\x1f\x8b"
_SMALL_BYTES = 8 * limits.MIB


class Source:
    """A small file is read once and kept. A large one is opened anew for each pass."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._status = status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("is not a regular file")
        limits.check_limit(status.st_size, limits.MAX_FILE_BYTES, "bytes")
        small = status.st_size <= _SMALL_BYTES
        with path.open("rb", buffering=0) as file:
            start = file.read() if small else file.read(len(_GZIP_MAGIC))
        self._checksum = hashlib.sha256(start).hexdigest() if small else None
        self._gzipped = start.startswith(_GZIP_MAGIC)
        self._content = start if small and not self._gzipped else None
        if self._gzipped and small:
            content = self.head(_SMALL_BYTES + 1)
            self._content = content if len(content) <= _SMALL_BYTES else None

    @property
    def size(self) -> int | None:
        """Of the content. None where only decompressing all of it would tell."""
        if self._content is not None:
            return len(self._content)
        return None if self._gzipped else self._status.st_size

    def open(self) -> BinaryIO:
        if self._content is not None:
            return io.BytesIO(self._content)
        if not self._gzipped:
            return self.path.open("rb")
        allowed = max(limits.FREE_EXPANSION_BYTES, limits.MAX_EXPANSION * self._status.st_size)
        return cast(BinaryIO, io.BufferedReader(_BoundedGzip(self.path, min(allowed, limits.MAX_FILE_BYTES))))

    def head(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    def read(self) -> bytes:
        """All of the content, for formats that cannot be streamed."""
        if self._content is not None:
            return self._content
        what = "bytes for a file of this kind"
        limits.check_limit(self.size or 0, limits.MAX_IN_MEMORY_BYTES, what)
        content = self.head(limits.MAX_IN_MEMORY_BYTES + 1)
        limits.check_limit(len(content), limits.MAX_IN_MEMORY_BYTES, what)
        return content

    def checksum(self) -> str:
        """SHA-256 of the file as stored, so that `sha256sum` gives the same."""
        if self._checksum is not None:
            return self._checksum
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def check_unchanged(self) -> None:
        """Call after the last pass: the checksum must be that of the rows."""
        if self._content is None and _version(self.path.stat()) != _version(self._status):
            raise ValueError("the file changed while it was being read")


def _version(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


class _BoundedGzip(io.RawIOBase):
    def __init__(self, path: Path, limit: int) -> None:
        self._file = gzip.GzipFile(path)
        self._limit = limit

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(memoryview(buffer)[: limits.BATCH_BYTES])
        self._check(self._file.tell())
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_SET:
            self._check(offset)
        return self._file.seek(offset, whence)

    def _check(self, position: int) -> None:
        limits.check_limit(position, self._limit, "bytes after decompression")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()
