"""Keeps the parts of an earlier export that have not changed. In any doubt it keeps nothing of a file."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from catalog.publish.export.parquet import write_parquet
from catalog.publish.export.parts import Digests, Part, first_part, whole_parts
from catalog.publish.export.splice import RowGroup, read_footer, splice
from catalog.publish.export.spool import Spool
from catalog.publish.folder import MANIFEST


def seal(recipe: str, digests: Digests, file_sha256: str) -> str:
    """Says that these very bytes were written in that way, from the values that have those digests."""
    return hashlib.sha256(json.dumps([recipe, digests, file_sha256]).encode()).hexdigest()


class EarlierExport:
    """What the manifest in a folder says of its parts. None of it is believed until a seal bears it out."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.digests: Digests = {}
        self._seals: dict[str, Any] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            parts = json.loads((folder / MANIFEST).read_bytes())["parts"]
            self.digests, self._seals = parts["digests"], dict(parts["seals"])

    @contextmanager
    def open(self, name: str, recipe: str) -> Iterator[BinaryIO | None]:
        """None unless the file is as it was written, and by the same recipe."""
        with ExitStack() as stack:
            intact = None
            if name in self._seals:
                with suppress(OSError):
                    file = stack.enter_context((self._folder / name).open("rb"))
                    checksum = hashlib.file_digest(file, "sha256").hexdigest()
                    intact = file if seal(recipe, self.digests, checksum) == self._seals[name] else None
            yield intact


def compare_parts(earlier: Digests, present: Digests) -> tuple[set[Part], set[Part]]:
    """The present parts that are unchanged, and those that are changed or new."""
    parts = {Part(run, int(first_id)) for run, of_run in present.items() for first_id in of_run}
    unchanged = {part for part in parts if part.digest_in(earlier) == part.digest_in(present)}
    return unchanged, parts - unchanged


def take_row_groups(file: BinaryIO, wanted: Collection[Part], spool: Spool) -> dict[Part, RowGroup]:
    """Also counts their rows and the widths of their text into `spool`, for the new file's headers."""
    reader, taken = pq.ParquetFile(file), {}
    for number, group in enumerate(read_footer(file).groups):
        rows = reader.read_row_group(number, ["spectrum_id", *spool.widths], use_threads=False)
        if (part := first_part(rows)) in wanted:
            taken[part] = group
            spool.count(rows)
    return taken


def write_parts(spool: Spool, kept: Mapping[Part, RowGroup], runs: Sequence[str], path: Path) -> None:
    """The file has the same bytes as if the kept parts had been in `spool` too."""
    fresh: list[Part] = []

    def row_groups() -> Iterator[pa.Table]:
        for part, table in whole_parts(spool.tables()):
            fresh.append(part)
            yield table

    write_parquet(spool, path, row_groups())
    if kept:
        with path.open("rb") as file:
            path.unlink()  # it can still be read
            footer = read_footer(file)
            every = {**kept, **dict(zip(fresh, footer.groups, strict=True))}
            order = sorted(every, key=lambda part: (runs.index(part.run), part.first_id))
            splice(path, footer, map(every.__getitem__, order))
