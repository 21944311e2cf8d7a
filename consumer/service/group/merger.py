"""Creates the group's first base snapshot, and merges checkpoints into each later one.

Every change of the base takes these steps:

1. Make a writer with the transactional id ``<group-id>-merger``. All workers share that id, so this fences
   any other merge in progress.
2. Read the checkpoint log to its end.
3. Add the checkpoints' sketches to the base's, and write the sum to a new file.
4. In one transaction, append the new base's entry and a tombstone for each merged checkpoint.
5. Delete the files that are now obsolete.

If another worker took step 1 meanwhile, step 4 fails and the merge starts again. So each base follows from
the one before, even while two workers both believe that they are the leader. The two may fence each other in
turn, until the old one learns from Kafka that it has lost partition 0.

Step 3 may also *revise* the state: erase vertices, or apply a changed flag of the leader's. ``source``
explains what then becomes of the checkpoints that are under way. For a base in shards, ``sharding`` does the
adding, and the new file is their index.

The first base is written before step 1, since it depends on no other. Workers that start together from a
large file would otherwise fence each other for ever.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from consumer.errors import UserError
from consumer.kafka import POLL_SECONDS, retry, show_offsets
from consumer.service.group.checkpoint_log import CheckpointLog, CheckpointLogWriter
from consumer.service.group.entries import RESEED, BaseSnapshot, Checkpoint, LogContents
from consumer.service.group.sharding import Sharding, shard_count
from consumer.service.group.storage import SharedStorage, base_name
from consumer.service.ingest.revising import State, has_new_flags, with_new_flags
from consumer.service.ingest.status import check_vertex_limit, report_graph
from consumer.service.modes.choice import mode_of
from consumer.service.modes.store import Contents, Store
from consumer.service.requests.source import RequestFailed, WhileWaiting
from consumer.service.runtime import metrics
from consumer.service.runtime.lifecycle import Lifecycle
from consumer.service.settings import ServiceSettings
from consumer.service.snapshots.metadata import SnapshotMetadata
from consumer.service.topic.losses import combined
from consumer.wording import naming_flags
from sketchcore import SketchError
from sketchcore.parts import PackFiles

log = logging.getLogger(__name__)

# Changes the state's store, with the help of its packs, and returns its new metadata.
Revise = Callable[[State, PackFiles], SnapshotMetadata]


class Merger:
    """Every worker has one, to find the base when it starts. Only the leader's merges."""

    def __init__(
        self,
        settings: ServiceSettings,
        storage: SharedStorage,
        checkpoint_log: CheckpointLog,
        sharding: Sharding,
    ) -> None:
        self._settings = settings
        self._storage = storage
        self._checkpoint_log = checkpoint_log
        self._sharding = sharding
        self._lock = threading.Lock()
        self._needs_tidying = False  # The last merge left expired periods, cancelled edges or old packs.

    def load_or_create_base(self, origin: Callable[[], State], lifecycle: Lifecycle) -> BaseSnapshot:
        """Block for the group's base. If it has none yet, ``origin`` gives the state of the first.

        Raises UserError if the storage holds a graph that the log does not know, or cannot be written.
        """

        def existing() -> BaseSnapshot | None:
            return self._checkpoint_log.read_to_end(lifecycle.check).base

        if base := existing():
            return base
        used_before = self._storage.holds_a_graph()
        if base := existing():
            return base
        if used_before:
            raise UserError(
                f"{self._storage} holds a group's snapshots, but topic {self._checkpoint_log.topic} has "
                f"no record of them. {RESEED}"
            )
        self._storage.check_writable()
        try:
            ours = self._write_base(None, self._sharding.first_layout(origin(), lifecycle.check))
        except OSError:  # A worker that was first may have deleted the unfinished file.
            if base := existing():
                return base
            raise

        def attempt() -> BaseSnapshot:
            writer = self._fence_other_mergers()
            if base := existing():
                return base
            writer.begin(ours)
            writer.commit()
            return ours

        base = existing() or retry(
            self._settings.kafka, "the group's first snapshot", attempt, lifecycle.check
        )
        if base.file != ours.file:
            log.info("Another worker has begun the group first, and its offsets stand.")
            self._storage.delete_obsolete(base)
        return base

    def check_storage(self, base: BaseSnapshot, lifecycle: Lifecycle) -> None:
        """Raise UserError unless this worker has the storage that the others have, and may write to it."""
        while True:
            try:
                self._storage.check_readable(base.file)
                break
            except OSError as error:
                missing, base = base, self._checkpoint_log.read_to_end(lifecycle.check).chain()[0]
                if base == missing:  # If the base has changed, a later merge may have deleted the file.
                    raise UserError(
                        f"{error} That is the group's snapshot, so this worker has not joined. Give it the "
                        f"--group-storage and the credentials of the others. Or is the file lost? {RESEED}"
                    ) from None
        self._storage.check_writable()

    def merge_periodically(self, lifecycle: Lifecycle) -> None:
        """Merge at each snapshot interval until stopped. A storage failure is logged and tried again."""
        reported = False  # A new leader reads the base once, for the gauges of the whole graph.
        while True:
            try:
                with self.locked(lifecycle.check):
                    contents, look = self._checkpoint_log.contents, self._needs_tidying or not reported
                    if contents.has_news or look:
                        self.merge(lifecycle.check, even_if_current=look)
                        reported = True
                    elif contents.base and contents.revision:  # A frozen worker may have written since.
                        self._storage.delete_obsolete(contents.base)
            except (RequestFailed, OSError) as failure:
                log.error("%s", failure)
            lifecycle.pause(self._settings.snapshot_interval)

    @contextmanager
    def locked(self, while_waiting: WhileWaiting) -> Iterator[None]:
        """Keep this worker's other threads from merging, and so from deleting files."""
        while not self._lock.acquire(timeout=POLL_SECONDS):
            while_waiting()
        try:
            yield
        finally:
            self._lock.release()

    def merge(
        self,
        while_waiting: WhileWaiting,
        even_if_current: bool = False,
        hurried: bool = False,
        revise: Revise | None = None,
    ) -> BaseSnapshot:
        """Block for a base that holds every committed checkpoint. Call it while ``locked``.

        Raises RequestFailed if storage fails, and UserError if the merged graph would pass a limit.
        """

        def attempt() -> BaseSnapshot | None:
            while_waiting()
            writer = self._fence_other_mergers()
            contents = self._checkpoint_log.read_to_end(while_waiting)
            base, unmerged, metadata = contents.chain()
            if not (even_if_current or revise or self.has_work(contents)):
                return base
            try:
                began = time.monotonic()
                state = with_new_flags(self._settings, self._sum(base, unmerged, metadata, while_waiting))
                state = self._sharding.with_new_layout(state, base.number + 1, while_waiting)
                if revise:
                    state = State(state.store, revise(state, self._storage.packs_for(base.number + 1)))
                is_new = replace(state.metadata, erased=None) != base.metadata
                if is_new or state.store.needs_saving or self._needs_tidying:
                    base = self._replace_base(writer, contents, state, hurried)
                    metrics.GROUP_MERGE_SECONDS.observe(time.monotonic() - began)
                    where = base.file, show_offsets(metadata.offsets)
                    log.info("Merged %d checkpoints into %s, at offsets %s.", len(unmerged), *where)
                has_old_packs = self._storage.delete_obsolete(base)
            except OSError as error:
                if self._checkpoint_log.read_to_end(while_waiting).base != base:
                    return None  # Another worker merged first, and has deleted the files.
                self._sharding.discard_unfinished(base)
                metrics.SNAPSHOT_FAILURES.inc()
                raise RequestFailed(f"The checkpoints cannot be merged. {error}") from None
            self._needs_tidying = state.store.needs_saving or has_old_packs
            report_graph(state.store)
            metrics.GROUP_SHARDS.set(base.shards)
            check_vertex_limit(state.store, self._settings.max_vertices)
            return base

        while not (base := retry(self._settings.kafka, "a merge to commit", attempt, while_waiting)):
            pass
        return base

    def has_work(self, contents: LogContents) -> bool:
        """Whether a merge would change the base."""
        base = contents.chain()[0]
        is_laid_out = self._settings.shards in (None, base.shards)
        return (
            contents.has_news or has_new_flags(self._settings, base.sketch, base.metadata) or not is_laid_out
        )

    def _sum(
        self,
        base: BaseSnapshot,
        checkpoints: list[Checkpoint],
        metadata: SnapshotMetadata,
        while_waiting: WhileWaiting,
    ) -> State:
        def restore(contents: Contents) -> Store[Any]:
            return mode_of(metadata.mode, metadata.event_format()).store_type.restore(contents)

        store: Store[Any]
        losses, erased = (
            metadata.losses,
            self._storage.metadata_of(base.file).erased if base.has_erased else None,
        )
        if base.shards > 1:
            store = sharded = self._sharding.open(base, while_waiting)
            with _refusing("The checkpoints"):
                losses = combined(losses, sharded.merge_files([each.file for each in checkpoints]))
        else:
            store = self._storage.load(base.file, restore)
            store.expire(metadata.mode.with_flags(self._settings))
            for checkpoint in checkpoints:
                while_waiting()
                with _refusing(checkpoint.file):
                    losses = combined(losses, self._storage.load(checkpoint.file, store.merge))
        return State(store, replace(metadata, losses=losses, erased=erased).without_passed_erasures())

    def _fence_other_mergers(self) -> CheckpointLogWriter:
        return CheckpointLogWriter(
            self._settings.kafka, self._checkpoint_log.topic, f"{self._settings.group_id}-merger"
        )

    def _replace_base(
        self, writer: CheckpointLogWriter, contents: LogContents, state: State, hurried: bool
    ) -> BaseSnapshot:
        before = contents.chain()[0]
        base = self._write_base(before, state, hurried)
        if contents.revision != state.metadata.revision or before.has_erased > base.has_erased:
            base = self._write_base(base, state, hurried)  # The copy is the one to fall back on.
        with self._storage.removing_on_failure(base.file):
            writer.begin(base, tombstones=contents.checkpoints)
        writer.commit()
        return base

    def _write_base(self, previous: BaseSnapshot | None, state: State, hurried: bool = False) -> BaseSnapshot:
        number, kept = (previous.number + 1, previous.file) if previous else (1, None)
        (store, metadata), name, packs = state, base_name(number), self._storage.packs_for(number)
        metrics.SNAPSHOT_BYTES.set(self._storage.save(name, store, metadata.to_dict(), packs, hurried))
        logged = replace(metadata, erased=None)
        return BaseSnapshot(
            number, name, kept, store.arguments, logged, metadata.erased is not None, shard_count(store)
        )


@contextmanager
def _refusing(what: str) -> Iterator[None]:
    try:
        yield
    except SketchError as error:
        raise UserError(f"{what} cannot be added to the graph: {naming_flags(error)}") from None
