"""The state directory. One process locks it, and keeps the newest two snapshots and their packs there."""

import fcntl
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from consumer.errors import UserError
from consumer.kafka import show_offsets
from consumer.service.modes.store import Contents, Write
from consumer.service.runtime import metrics
from consumer.service.snapshots.metadata import SnapshotMetadata
from consumer.service.snapshots.packs import PackReaders, packs_named_by
from sketchcore import SnapshotError
from sketchcore.atomic import PARTIAL_SUFFIX, atomic_write
from sketchcore.parts import PackFolder

log = logging.getLogger(__name__)

_NAME = re.compile(r"snapshot-([0-9]+)(-[0-9a-f]+)?\.sketch")


class Restored(NamedTuple):
    contents: Contents
    metadata: SnapshotMetadata
    path: Path


def snapshot_name(number: int, suffix: str = "") -> str:
    return f"snapshot-{number:012d}{suffix and '-' + suffix}.sketch"


def snapshot_number(name: str) -> int | None:
    match = _NAME.fullmatch(name)
    return int(match[1]) if match else None


def is_of_a_group(snapshot: Path) -> bool:
    """Whether a group wrote this snapshot, which shows in a suffix after its number."""
    return bool((match := _NAME.fullmatch(snapshot.name)) and match[2])


def snapshots_in(directory: Path) -> list[Path]:
    """The directory's snapshots, oldest first."""
    numbered = [(snapshot_number(path.name), path) for path in directory.glob("snapshot-*")]
    return [path for _, path in sorted(pair for pair in numbered if pair[0] is not None)]


def load_newest(directory: Path) -> Restored | None:
    """Load the newest undamaged snapshot, or None if there are none. Raises UserError if all are damaged."""
    faults = []
    for path in reversed(snapshots_in(directory)):
        try:
            with path.open("rb") as file:
                contents = Contents.read(file, PackFolder(directory)).verified()
        except SnapshotError as error:
            log.warning("Passing over %s: %s", path, error)
            faults.append(f"{path.name}: {error}.")
            metrics.DAMAGED_SNAPSHOTS.inc()
        else:
            return Restored(contents, SnapshotMetadata.from_dict(contents.metadata, path), path)
    if faults:
        raise UserError(
            f"No snapshot in {directory} can be read. {' '.join(faults)} Restore one from a backup, "
            "or move them away to rebuild the graph from the start of the topic."
        )
    return None


class StateDirectory:
    """Locks the directory until the process ends. Raises UserError if it is locked or cannot be used.

    ``has_old_packs`` says that it holds packs which the newest snapshot does not need. They may hold expired
    periods or cancelled edges, and only another save removes them.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.newest: Path | None = None  # The newest snapshot that is known to be undamaged.
        self.packs, self.readers = PackFolder(path), PackReaders()
        self.has_old_packs = False
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"Another process is using the state directory {path}. Stop it, or change --state-dir."
            ) from None
        except FileExistsError:
            raise UserError(f"Cannot use {path} as --state-dir: it is not a directory.") from None
        except OSError as error:
            raise UserError(f"Cannot use {path} as --state-dir: {error.strerror}.") from None
        for kind in ("snapshot", "pack"):
            for unfinished in path.glob(f".{kind}-*{PARTIAL_SUFFIX}"):
                unfinished.unlink()

    def load(self) -> Restored | None:
        if (found := load_newest(self.path)) is None:
            return None
        self.newest = found.path
        names = {self.newest.name, *packs_named_by(self.open, self.newest.name)}
        self.has_old_packs = bool(self._pack_names() - names)
        metrics.SNAPSHOT_BYTES.set(sum((self.path / name).stat().st_size for name in names))
        log.info("Restored %s, at offsets %s.", self.newest, show_offsets(found.metadata.offsets))
        return found

    def open(self, name: str) -> BinaryIO:
        return (self.path / name).open("rb")

    def save(self, write: Write, hurried: bool = False) -> Path:
        """Block until a new snapshot is durable, then remove all others but the last good one.

        Raises OSError or SnapshotError if it cannot be written, and then removes nothing.
        """
        earlier = snapshots_in(self.path)
        number = (snapshot_number(earlier[-1].name) or 0) + 1 if earlier else 1
        path = self.path / snapshot_name(number)
        with atomic_write(path) as file:
            in_packs = write(file, self.packs, hurried)
        metrics.SNAPSHOT_BYTES.set(path.stat().st_size + in_packs)
        fallback, self.newest = self.newest, path
        for old in earlier:
            if old != fallback:
                old.unlink(missing_ok=True)
        self._remove_unused_packs(path, fallback)
        return path

    def sync(self) -> None:
        """Block until no power cut can bring a removed file back."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _pack_names(self) -> set[str]:
        return {pack.name for pack in self.path.glob("pack-*.pack")}

    def _remove_unused_packs(self, newest: Path, fallback: Path | None) -> None:
        """Those that a crash left behind go too."""
        if not (packs := self._pack_names()):
            self.has_old_packs = False
            return
        old, needed = packs - packs_named_by(self.open, newest.name), self.readers.names()
        with suppress(FileNotFoundError, SnapshotError):  # Then it is nothing to fall back on.
            needed |= packs_named_by(self.open, fallback.name if fallback else None)
        for name in old - needed:
            self.packs.remove(name)
        self.has_old_packs = bool(old & needed)
