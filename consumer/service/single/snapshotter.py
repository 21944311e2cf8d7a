"""When and how the single process takes a snapshot.

The order of the steps is what makes each record count once:

1. The rejects topic acknowledges every reject so far. A restart will not read those messages again.
2. Between two batches, the sketch is frozen together with its offsets and the rest of the mode's state.
3. Another thread writes, syncs and renames the file while ingest goes on.
4. The offsets are committed, only so that lag tools can see them. A restart reads them from the snapshot.

After a crash at any step, the next start loads the newest complete file and reads on from its offsets.

An erasure is made between two batches, just before step 2, and its snapshot is written twice. The two copies
push out every file that held the vertices, and leave one to fall back on. Only then is the request answered,
so after a crash it is read again, and erases again. No record from before the erasure is ever replayed on a
state from after it.
"""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import cast

from confluent_kafka import Consumer, TopicPartition
from msgspec.structs import replace

from consumer.kafka import clock
from consumer.service.ingest.revising import ErasureRefused, State, erase
from consumer.service.ingest.task import IngestTask
from consumer.service.modes.store import Erasure
from consumer.service.requests.source import Erased, Label, OpenSnapshot, RequestFailed, WhileWaiting
from consumer.service.runtime import metrics
from consumer.service.runtime.lifecycle import Lifecycle
from consumer.service.runtime.waiting import WriteAbandoned, await_write, result_of
from consumer.service.single.writer import Request, SnapshotWriter, Written
from consumer.service.snapshots.directory import StateDirectory
from consumer.service.snapshots.metadata import SnapshotMetadata

log = logging.getLogger(__name__)


class Snapshotter:
    """Takes snapshots. The request handler's thread calls ``snapshot_at`` and ``erase``.

    ``start`` describes the state that ingest begins with, and ``saved`` the newest snapshot, if there is one.
    """

    def __init__(
        self,
        directory: StateDirectory,
        ingest: IngestTask,
        consumer: Consumer,
        start: SnapshotMetadata,
        saved: SnapshotMetadata | None,
        interval: float,
    ) -> None:
        self._directory = directory
        self._ingest = ingest
        self._consumer = consumer
        self._start = start
        self._interval = interval
        self._writer = SnapshotWriter(directory, saved)
        self._writing: Future[Written | None] | None = None
        self._request: Request | None = None
        is_saved = saved is not None and saved.revision == start.revision
        self._saved: object = (ingest.position(), start.losses, start.revision) if is_saved else None
        self._being_saved: object = None
        self._losses_tried = start.losses
        self._began = self._all_saved_at = time.monotonic()
        # The first snapshot records the settings and the topic, and is one to fall back on.
        self._due = self._began + interval if is_saved else self._began
        if saved:
            self._commit(start)

    def tick(self) -> None:
        """Begin or complete a snapshot if one is due. It blocks only to erase, and to flush rejects."""
        if self._writing and self._writing.done():
            self._complete(self._writing.result())
        now, unsaved = time.monotonic(), self._position() != self._saved
        if not unsaved:
            self._all_saved_at = now
        metrics.SNAPSHOT_AGE.set(now - self._all_saved_at)
        request = self._request
        self._ingest.is_awaited = request is not None and not request.result.done()
        if self._writing or (request and not request.result.done() and self._serve(request)):
            return
        is_due = now >= self._due and (
            unsaved or self._ingest.mode.store.needs_saving or self._directory.has_old_packs
        )
        if is_due or self._ingest.losses.losses != self._losses_tried:
            self._writing = self._begin(None)

    def finish(self, lifecycle: Lifecycle) -> None:
        """Block until everything applied is saved, or has failed to be."""
        size, path = self._ingest.mode.store.nbytes, self._directory.path
        try:
            if self._writing:
                self._complete(await_write(self._writing, size, path, lifecycle))
            if self._position() != self._saved:
                self._complete(await_write(self._begin(None, hurried=True), size, path, lifecycle))
        except WriteAbandoned as error:
            log.error("%s", error)

    def snapshot_at(self, targets: dict[int, int], while_waiting: WhileWaiting) -> OpenSnapshot:
        return cast(OpenSnapshot, self._result_of(Request(targets), while_waiting))

    def erase(
        self, labels: Sequence[Label], graph: str | None, targets: dict[int, int], while_waiting: WhileWaiting
    ) -> Erased:
        return cast(Erased, self._result_of(Request(targets, Erasure(labels, graph)), while_waiting))

    def _result_of(self, request: Request, while_waiting: WhileWaiting) -> object:
        self._request = request
        try:
            return result_of(request.result, while_waiting)
        finally:
            self._request = None

    def _position(self) -> object:
        return self._ingest.position(), self._ingest.losses.losses, self._start.revision

    def _serve(self, request: Request) -> bool:
        """Begin to serve the request, unless ingest has yet to reach it."""
        ingest, newest = self._ingest, self._writer.newest
        request.time = min(request.time, clock())  # The clock may have stepped back.
        if not request.erasure and newest and self._still_answers(newest, request):
            self._writing = self._writer.open_newest(request)
        elif not ingest.mode.can_answer(ingest.offsets, request.targets, request.time):
            return False
        elif not request.erasure or self._erase(request.erasure, request):
            self._writing = self._begin(request, hurried=not request.erasure)
        return True

    def _still_answers(self, newest: Written, request: Request) -> bool:
        saved, now = newest.metadata, (self._ingest.losses.losses, self._start.revision)
        is_current = (saved.losses, saved.revision) == now
        return is_current and saved.can_answer(request.targets, request.time) and newest.is_untouched()

    def _metadata(self) -> SnapshotMetadata:
        ingest = self._ingest
        return replace(
            self._start,
            offsets=dict(ingest.offsets),
            rejected=self._start.rejected + ingest.rejected,
            last_records=dict(ingest.last_records),
            stream=ingest.mode.decoder.state,
            mode=ingest.mode.save(),
            losses=ingest.losses.losses,
        ).without_passed_erasures()

    def _erase(self, erasure: Erasure, request: Request) -> bool:
        """Erase in memory, or refuse the request."""
        mode = self._ingest.mode
        try:
            after, request.report = erase(State(mode.store, self._metadata()), erasure, self._directory.packs)
        except ErasureRefused as refusal:
            request.result.set_exception(RequestFailed(str(refusal)))
            return False
        self._start = replace(self._start, revision=after.revision, erased=after.erased)
        mode.leave_out(after.erased)
        self._directory.readers.clear()
        metrics.ERASED_EDGES.inc(request.report["edges_removed"])
        return True

    def _begin(self, request: Request | None, hurried: bool = False) -> Future[Written | None]:
        self._ingest.rejects.flush()
        metadata = self._metadata()
        self._being_saved, self._losses_tried = self._position(), metadata.losses
        frozen = self._ingest.mode.store.freeze(metadata.to_dict())
        self._began = time.monotonic()
        if not hurried:  # Otherwise frequent requests would put off the tidying of packs for ever.
            self._due = self._began + self._interval
        return self._writer.save(frozen, metadata, request, hurried)

    def _complete(self, written: Written | None) -> None:
        """Commit a finished snapshot's offsets, if one was written."""
        self._writing = None
        if written:
            self._saved, self._all_saved_at = self._being_saved, self._began
            self._commit(written.metadata)

    def _commit(self, metadata: SnapshotMetadata) -> None:
        offsets = [TopicPartition(metadata.topic, *place) for place in metadata.offsets.items()]
        self._consumer.commit(offsets=offsets, asynchronous=True)
