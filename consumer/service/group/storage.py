"""The files that a group shares, in a folder or behind an fsspec URL."""

import os
import re
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from urllib.parse import urlsplit

from consumer.cluster.folder import SharedFolder
from consumer.errors import UserError
from consumer.remote import file_system, is_local, open_file
from consumer.service.group.entries import RESEED, BaseSnapshot
from consumer.service.modes.store import Contents, Store
from consumer.service.runtime.waiting import in_background
from consumer.service.snapshots.directory import snapshot_name
from consumer.service.snapshots.metadata import SnapshotMetadata
from consumer.service.snapshots.packs import PackReaders, failing_as_os_error, open_in_ranges, packs_named_by
from consumer.urls import is_url, remember_secrets, shown_url
from sketchcore import SnapshotError
from sketchcore.atomic import atomic_write
from sketchcore.inspection import read_header, verify
from sketchcore.parts import PackFiles, read_parts

_Result = TypeVar("_Result")

# These may match anywhere in a name, so that a killed writer's temporary file is deleted when its target is.
_BASE = re.compile(r"snapshot-([0-9]+)-")
_CHECKPOINT = re.compile(r"checkpoint-([0-9]+)-([0-9]+)-(?:([0-9]+)-)?")
_PACK = re.compile(r"(?:pack|shard)-([0-9]+)-")  # Shards are kept and deleted as packs are.


def base_name(number: int) -> str:
    return snapshot_name(number, uuid.uuid4().hex)


def checkpoint_name(partition: int, start: int, revision: int = 0) -> str:
    """A new name that says where the checkpoint starts in one partition, and which base it follows.

    ``start`` is the first of the checkpoint's steps. A base past there, or of a later revision, makes the
    checkpoint obsolete.
    """
    return f"checkpoint-{partition}-{start}-{revision}-{uuid.uuid4().hex}.sketch"


@dataclass(frozen=True)
class _Packs:
    """The group's packs. New ones are named for the base of this ``number``, the first to need them."""

    storage: "SharedStorage"
    number: int = field(default=0, compare=False)

    def new_name(self) -> str:
        return f"pack-{self.number}-{uuid.uuid4().hex}.pack"

    def create(self, name: str) -> AbstractContextManager[BinaryIO]:
        return self.storage.create(name)

    def open(self, name: str) -> BinaryIO:
        return self.storage.open_in_ranges(name)

    def remove(self, name: str) -> None:
        self.storage.remove(name)


def _unusable(error: OSError) -> UserError:
    return UserError(
        f"{error} Check --group-storage: a bucket must exist, and this worker's credentials, "
        f"or for a folder user {os.getuid()}, must be allowed to write and list there."
    )


class SharedStorage:
    """Every call blocks for as long as storage does. Failures are OSError unless a method says otherwise.

    The constructor raises UserError if the location cannot be used.
    """

    def __init__(self, location: str, group_id: str) -> None:
        remember_secrets([location])
        try:
            urlsplit(location)
        except ValueError:
            raise UserError(
                "--group-storage is no valid URL. It is not shown, as it may hold a secret."
            ) from None
        self.packs, self.readers = _Packs(self), PackReaders()
        self.shards = SharedFolder.at(location, group_id)
        self._shown = f"{shown_url(location).rstrip('/')}/{group_id}"
        try:
            with self._failing_as_os_error("use"):
                self._files, root = file_system(
                    location if is_url(location) else str(Path(location).expanduser())
                )
                self._folder = f"{root.rstrip('/')}/{group_id}"
                self._is_local = is_local(self._files)
                if self._is_local:
                    self._files.makedirs(self._folder, exist_ok=True)
        except OSError as error:
            raise _unusable(error) from None

    def __str__(self) -> str:
        return self._shown

    def check_writable(self) -> None:
        """Raise UserError unless files can be written and listed. It never creates a bucket."""
        name = f"write-test-{uuid.uuid4().hex}"
        try:
            with self._failing_as_os_error("write to"):
                try:
                    self._files.pipe_file(f"{self._folder}/{name}", b"")
                except FileNotFoundError:
                    # A store with real folders, such as SFTP, lacks ours. An object store lacks the bucket.
                    if not self._files.exists(re.split(r"(?<=[^/])/", self._folder)[0]):
                        raise
                    self._files.makedirs(self._folder, exist_ok=True)
                    self._files.pipe_file(f"{self._folder}/{name}", b"")
            self.remove(name)
            self._names()
        except OSError as error:
            raise _unusable(error) from None

    def check_readable(self, name: str) -> None:
        with self._failing_as_os_error(f"read {name} in"):
            self._files.cat_file(f"{self._folder}/{name}", start=0, end=1)

    def packs_for(self, number: int) -> PackFiles:
        """The packs, for a change that leads to the base of this number."""
        return _Packs(self, number)

    @contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        """A new file, which is durable once the block has ended."""
        path = f"{self._folder}/{name}"
        with (
            self._failing_as_os_error("write to"),
            self.removing_on_failure(name),
            atomic_write(Path(path)) if self._is_local else self._files.open(path, "wb") as file,
        ):
            yield file

    def save(
        self,
        name: str,
        store: Store[Any],
        metadata: dict[str, Any],
        packs: PackFiles | None = None,
        hurried: bool = False,
    ) -> int:
        """Block until the file is durable, and return its size with its packs'. See ``Write``."""
        with store.freeze(metadata) as write, self.create(name) as file:
            in_packs = write(file, packs, hurried)
        with self._failing_as_os_error("write to"), self.removing_on_failure(name):
            return int(self._files.size(f"{self._folder}/{name}")) + in_packs

    def open_in_ranges(self, name: str) -> BinaryIO:
        return open_in_ranges(self._files, f"{self._folder}/{name}", f"read {name} in {self}")

    def open(self, name: str) -> BinaryIO:
        """Open the file, or a local copy of a remote one. It stays readable even if it is then deleted."""
        path = f"{self._folder}/{name}"
        with self._failing_as_os_error(f"read {name} in"):
            self._files.invalidate_cache()
            return open_file(self._files, path, whole=True)

    def load(self, name: str, use: Callable[[Contents], _Result]) -> _Result:
        """Read a file, and hand it to ``use``. A SnapshotError from either means that it is damaged."""
        with self.open(name) as file, self.explaining_damage(name):
            return use(Contents.read(file, self.packs))

    def open_verified(self, name: str) -> BinaryIO:
        """Like ``open``, but it first checks every checksum."""
        with ExitStack() as on_failure, self.explaining_damage(name):
            file = on_failure.enter_context(self.open(name))
            verify(file)
            file.seek(0)
            on_failure.pop_all()
        return file

    def metadata_of(self, name: str) -> SnapshotMetadata:
        """A base's metadata, whole. Only the file's header is read."""
        with self.open_in_ranges(name) as file, self.explaining_damage(name):
            return SnapshotMetadata.from_dict(read_header(file).metadata, name)

    def graphs_of(self, name: str) -> Collection[str]:
        """The names of the graphs in a base that has many."""
        with self.open_in_ranges(name) as file, self.explaining_damage(name):
            return read_parts(file, self.packs, attachments=False)[0].graphs().keys()

    def holds_a_graph(self) -> bool:
        """Whether a group has written more than its first base here."""
        numbers = [int(match[1]) for name in self._names() if (match := _BASE.search(name))]
        return max(numbers, default=0) > 1

    def delete_obsolete(self, base: BaseSnapshot, surely: bool = False) -> bool:
        """Delete older bases but the previous one, the packs that only they need, and obsolete checkpoints.

        Those are either merged or can never count. This uses no clock, and is safe with an outdated base.
        A file that cannot be deleted is left to a later merge, unless it must go ``surely``.
        Returns whether the previous base or a reader keeps packs that this base does not need.
        """
        names, metadata = self._names(), base.metadata
        current, older = {base.file}, self.readers.names()
        try:
            if any(map(_PACK.search, names)):
                with self.explaining_damage(base.file):
                    current |= packs_named_by(self.open_in_ranges, base.file)
                    older |= packs_named_by(self.open_in_ranges, base.previous_file)
        except OSError:
            if surely:
                raise
            older.update(name for name in names if _PACK.search(name))
        needed = {base.previous_file, *current, *older}
        for name in names:
            if match := _BASE.search(name) or _PACK.search(name):
                dead = int(match[1]) <= base.number and name not in needed
            elif match := _CHECKPOINT.search(name):
                partition, start, revision = (int(number or 0) for number in match.groups())
                dead = (revision, start) < (metadata.revision, metadata.steps.get(partition, 0))
            else:
                dead = False
            if dead:
                self.remove(name, surely)
        # Shards do not count: the previous base must keep its own, to be of use if one is damaged.
        return any(name.startswith("pack-") for name in older - current)

    def delete_uncommitted(self, base: BaseSnapshot, tag: str) -> None:
        """Delete the shards with this tag in their names that were written for a later base than this."""
        with suppress(OSError):
            for name in self._names():
                if (match := _PACK.search(name)) and int(match[1]) > base.number and f"-{tag}-" in name:
                    self.remove(name)

    def remove(self, name: str, surely: bool = False) -> None:
        try:
            with self._failing_as_os_error("clean"), suppress(FileNotFoundError):
                self._files.rm_file(f"{self._folder}/{name}")
        except OSError:
            if surely:
                raise

    @contextmanager
    def removing_on_failure(self, name: str) -> Iterator[None]:
        """Delete the file if the block raises. Keep commits outside: one that raises may have succeeded."""
        try:
            yield
        except Exception:
            in_background(lambda: self.remove(name))  # The failure may be that storage does not answer.
            raise

    def _names(self) -> list[str]:
        with self._failing_as_os_error("list"):
            self._files.invalidate_cache()
            try:
                return [path.rpartition("/")[2] for path in self._files.ls(self._folder, detail=False)]
            except FileNotFoundError:  # Object stores have no empty folders.
                return []

    @contextmanager
    def explaining_damage(self, name: str) -> Iterator[None]:
        try:
            yield
        except SnapshotError as error:
            raise OSError(f"Cannot read {name} in {self}: {error}. {RESEED}") from None

    def _failing_as_os_error(self, verb: str) -> AbstractContextManager[None]:
        return failing_as_os_error(f"{verb} {self}")
