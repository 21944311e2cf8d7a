"""Packs, which hold the sketches of many graphs or periods. They never change, and snapshots share them."""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from io import BufferedReader, RawIOBase
from typing import Any, BinaryIO, Protocol
from weakref import WeakKeyDictionary

from consumer.remote import is_local, open_file
from consumer.urls import redact
from sketchcore.inspection import packs_of, read_header
from sketchcore.parts import PackFiles


class PackReaders:
    """Says which packs are still needed by snapshots that are open. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # A request that has timed out never closes the snapshot that was opened for it.
        self._needs: WeakKeyDictionary[object, Collection[str]] = WeakKeyDictionary()

    def add(self, reader: object, names: Collection[str]) -> None:
        with self._lock:
            self._needs[reader] = names

    def remove(self, reader: object) -> None:
        with self._lock:
            self._needs.pop(reader, None)

    def clear(self) -> None:
        """An erasure waits for no reader."""
        with self._lock:
            self._needs.clear()

    def names(self) -> set[str]:
        with self._lock:
            return set().union(*self._needs.values())


class SnapshotFolder(Protocol):
    """A state directory, or a group's storage."""

    @property
    def packs(self) -> PackFiles: ...

    @property
    def readers(self) -> PackReaders: ...

    def open(self, name: str) -> BinaryIO:
        """A file that has a descriptor, and stays readable even if it is then deleted."""


def packs_named_by(open_snapshot: Callable[[str], BinaryIO], name: str | None) -> set[str]:
    """The packs that this snapshot needs, if there is one. Raises OSError or SnapshotError."""
    if not name:
        return set()
    with open_snapshot(name) as file:
        return set(packs_of(read_header(file)))


@contextmanager
def failing_as_os_error(what: str) -> Iterator[None]:
    """Each fsspec file system raises its own vendor's errors."""
    try:
        yield
    except Exception as error:
        cause = redact(str(getattr(error, "strerror", None) or error))
        raise OSError(f"Cannot {what}: {cause}.") from None


def open_in_ranges(files: Any, path: str, what: str) -> BinaryIO:
    """Open an fsspec file without fetching all of it. It raises only OSError, now or later."""
    with failing_as_os_error(what):
        files.invalidate_cache()
        file = open_file(files, path, whole=False)
    return file if is_local(files) else BufferedReader(_Remote(file, what))


class _Remote(RawIOBase):
    def __init__(self, file: BinaryIO, what: str) -> None:
        self._file, self._what = file, what

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        with failing_as_os_error(self._what):
            return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with failing_as_os_error(self._what):
            data = self._file.read(len(buffer))
        memoryview(buffer)[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


class PacksBeside:
    """The packs in the folder of a snapshot that has this fsspec path. They are only read."""

    def __init__(self, files: Any, snapshot: str) -> None:
        self._files, self._folder = files, snapshot.rpartition("/")[0]

    def open(self, name: str) -> BinaryIO:
        return open_in_ranges(self._files, f"{self._folder}/{name}", f"read {name} beside the snapshot")

    def _refuse(self, *_: object) -> Any:
        raise OSError("The packs of another snapshot are not to be changed.")

    new_name = create = remove = _refuse
