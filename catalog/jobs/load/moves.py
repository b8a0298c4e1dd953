"""Tells a moved file from a deleted one: it is gone from its path, and it or its bytes are at another."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, text

from catalog.db.bulk import array_literal
from catalog.jobs.load.disk import birth_ns, is_gone, stamp_at
from catalog.jobs.load.options import combined
from catalog.jobs.load.sources import STORED_COLUMNS, Version, is_outdated
from catalog.jobs.load.walk import Found

_FILES = f"SELECT {STORED_COLUMNS} FROM sfhcat.source_file WHERE is_current AND"
_ORIGINS = f"""
    {_FILES} inode = ANY(CAST(:inodes AS bigint[]))
    UNION ALL {_FILES} options IS NOT NULL AND size_bytes = ANY(CAST(:sizes AS bigint[]))
"""
_TWINS = f"""
    SELECT twin.* FROM string_to_table(:checksums, ' ') AS wanted (digest),
        LATERAL ({_FILES} checksum = digest OFFSET 0) AS twin
"""
_COPIES = f"{_FILES} checksum IN (SELECT checksum FROM sfhcat.source_file WHERE is_copy AND is_current)"


class Origins:
    """What the catalog knew, before a job's first write, of the files that the job is about to read."""

    def __init__(self, connection: Connection, files: Sequence[Found]) -> None:
        self._by_inode: dict[tuple[int, int], Any] = {}
        self._by_size: defaultdict[int, defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        wanted = {
            "inodes": array_literal(file.inode for file in files),
            "sizes": array_literal({file.size_bytes for file in files}),
        }
        for stored in connection.execute(text(_ORIGINS), wanted) if files else ():
            if stored.born_ns is not None:  # an inode alone passes from a deleted file to the next new one
                self._by_inode[stored.inode, stored.born_ns] = stored
            if stored.options is not None:
                self._by_size[stored.size_bytes][stored.checksum].append(stored)

    def of(self, found: Found, stored: Any) -> Any:
        """The stored version that the file descends from and takes its options from, or None."""
        itself = self._by_inode.get((found.inode, birth_ns(found.path) or 0)) if self._by_inode else None
        if itself is not None and (itself.path == found.key or _has_left(itself)):
            return itself
        twins = self._twins(found)
        if stored is not None and any(twin.id == stored.id for twin in twins):
            return stored
        if moved := [twin for twin in twins if _has_left(twin)]:
            return max(moved, key=lambda twin: (_is_namesake(twin, found), bool(twin.options)))
        if stored is not None and stored.options:
            return stored
        # Under another name, a copy of a spectrum is another spectrum, with a redshift of its own.
        copied = (twin for twin in twins if twin.options and (twin.is_table or _is_namesake(twin, found)))
        return max(copied, key=lambda twin: twin.id, default=stored)

    def _twins(self, found: Found) -> list[Any]:
        if found.problem or found.size_bytes not in self._by_size:
            return []
        try:
            with Path(found.path).open("rb") as file:
                return self._by_size[found.size_bytes][hashlib.file_digest(file, "sha256").hexdigest()]
        except OSError:
            return []  # the reader will say why


def _has_left(stored: Any) -> bool:
    """Another file may have taken its place."""
    return stamp_at(stored.path) != (stored.size_bytes, stored.mtime_ns, stored.inode)


def _is_namesake(stored: Any, found: Found) -> bool:
    return Path(stored.path).name == Path(found.key).name


def claim_moved(connection: Connection, versions: Sequence[Version]) -> int:
    """Has each new version replace the files that moved to its path, and counts them. Marks the copies."""
    by_checksum, twins = defaultdict(list), defaultdict(list)
    moved: set[int] = set()
    for version in versions:
        by_checksum[version.row["checksum"]].append(version)
    for twin in connection.execute(text(_TWINS), {"checksums": " ".join(by_checksum)}) if versions else ():
        twins[twin.checksum].append(twin)
    for checksum, alike in by_checksum.items():
        paths, options = {version.row["path"] for version in alike}, alike[0].row["options"]
        others = [twin for twin in twins[checksum] if twin.path not in paths]
        # One that this job has just read is not gone. Any of the new ones will do to end the others.
        gone = [old for old in others if old.job_id != alike[0].row["job_id"] and _has_moved(old, options)]
        outdated = [old.options for old in twins[checksum] if is_outdated(old)]
        for version in alike:
            origin, row = version.origin, version.row
            own = (
                [origin] if origin and origin.path not in paths and _has_moved(origin, row["options"]) else []
            )
            version.replaced[:0] = ended = own + gone * (version is alike[0])
            moved.update(old.id for old in ended)
            version.is_reread = row["options"] in outdated
            row["is_copy"] = len(alike) > 1 or len(others) > len(gone)
    return len(moved)


def _has_moved(old: Any, options: Any) -> bool:
    return _carries_on(options, old) and is_gone(old.path)


def moved_in_two_steps(connection: Connection, files: Sequence[Found]) -> list[Any]:
    """The files that were copied to one of `files`, ingested there too, and then deleted."""
    groups = defaultdict(list)
    for stored in connection.execute(text(_COPIES)):
        groups[stored.checksum].append(stored)
    present = {found.key: found for found in files} if groups else {}
    return [
        old
        for group in groups.values()
        for old in group
        if old.path not in present
        and any(_is_intact(copy, present) and _carries_on(copy.options, old) for copy in group)
        and is_gone(old.path)
    ]


def _is_intact(stored: Any, present: Mapping[str, Found]) -> bool:
    found = present.get(stored.path)
    return found is not None and (found.size_bytes, found.mtime_ns) == (stored.size_bytes, stored.mtime_ns)


def _carries_on(options: Any, old: Any) -> bool:
    """A copy that lacks the old file's options, such as its redshift, cannot stand in for it."""
    return not old.options or (options is not None and combined(old.options, options) == options)
