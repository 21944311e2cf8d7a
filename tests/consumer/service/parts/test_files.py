"""Which files a state directory and a group's storage keep, and which flags go together."""

import shutil
import uuid
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from consumer.errors import UserError
from consumer.service.group.entries import BaseSnapshot
from consumer.service.group.storage import SharedStorage, base_name, checkpoint_name
from consumer.service.ingest.dump import load_dump
from consumer.service.modes.choice import mode_for_flags
from consumer.service.modes.parts.store import PartsStore
from consumer.service.modes.store import Erasure
from consumer.service.requests.open_snapshot import open_snapshot
from consumer.service.settings import ServiceSettings
from consumer.service.snapshots.directory import StateDirectory, load_newest
from consumer.service.snapshots.metadata import SnapshotMetadata
from consumer.service.snapshots.selection import Selection
from sketchcore import GraphSketch
from sketchcore.parts import EdgeRows
from tests.consumer.service.parts.shops import DAY, files_with

METADATA = SnapshotMetadata(
    topic="t", topic_id=None, cluster_id=None, offsets={}, rejected=0, format={"--graph-field": "g"}
)


def add(store, label, weight=1):
    store.sketch.update(["a"], EdgeRows([label], ["hub"], weight))


def save(directory, store):
    with store.freeze(METADATA.to_dict()) as write:
        return directory.save(write)


def test_a_pack_stays_while_a_kept_snapshot_or_a_reader_needs_it(tmp_path):
    for leftover in ("pack-0123.pack", ".pack-0123.pack.aa.partial"):
        (tmp_path / leftover).write_text("alice")
    directory, store = StateDirectory(tmp_path), PartsStore.empty({})
    add(store, "alice", 5)
    first = save(directory, store)
    reader = open_snapshot(directory.open(first.name), METADATA, first.name, directory)
    add(store, "alice", -5)
    for _ in range(3):
        add(store, "bob")
        save(directory, store)
    assert reader.select(Selection("a")).load(reader.open)[0].total_weight == 5
    reader.close()
    assert directory.has_old_packs
    save(directory, store)
    assert (files_with("alice", tmp_path), directory.has_old_packs) == ([], False)
    assert PartsStore.restore(load_newest(tmp_path).contents).sketch.total_weight == 3


def test_a_restart_finds_the_packs_that_only_the_fallback_keeps(tmp_path):
    directory, store = StateDirectory(tmp_path / "before"), PartsStore.empty({})
    add(store, "bob")
    for weight in (1, -1):
        add(store, "alice", weight)
        save(directory, store)
    for name, has_alice in (("once", True), ("twice", False)):
        directory = StateDirectory(shutil.copytree(directory.path, tmp_path / name))
        store = PartsStore.restore(directory.load().contents)
        assert directory.has_old_packs == bool(files_with("alice", directory.path)) == has_alice
        save(directory, store)


def test_a_group_learns_of_the_packs_that_only_the_fallback_or_a_reader_keeps(tmp_path):
    storage, store, bases = SharedStorage(str(tmp_path), "g"), PartsStore.empty({}), []

    def next_base():
        number, previous = len(bases) + 1, bases[-1] if bases else None
        bases.append(base_name(number))
        storage.save(bases[-1], store, {}, storage.packs_for(number))
        has_old_packs = storage.delete_obsolete(BaseSnapshot(number, bases[-1], previous, {}, METADATA))
        return has_old_packs, bool(files_with("alice", tmp_path))

    add(store, "alice")
    add(store, "bob")
    assert next_base() == (False, True)
    reader = open_snapshot(storage.open(bases[-1]), METADATA, bases[-1], storage)
    add(store, "alice", -1)
    assert next_base() == next_base() == (True, True)
    reader.close()
    assert next_base() == (False, False)
    add(store, "alice")
    next_base()
    add(store, "alice", -1)
    assert [next_base(), next_base()] == [(True, True), (False, False)]


def test_a_damaged_pack_falls_back_to_the_snapshot_before(tmp_path):
    directory, store = StateDirectory(tmp_path), PartsStore.empty({})
    add(store, "alice")
    first = save(directory, store)
    add(store, "bob")
    save(directory, store)
    (pack,) = (tmp_path / name for name in files_with("bob", tmp_path))
    pack.write_bytes(pack.read_bytes().replace(b"bob", b"rob"))
    assert load_newest(tmp_path).path == first


@pytest.mark.parametrize("is_local", [True, False])
def test_a_group_deletes_void_checkpoints_and_the_packs_of_old_bases(is_local, tmp_path):
    storage = SharedStorage(str(tmp_path) if is_local else f"memory://{uuid.uuid4().hex}", "g")
    store, metadata = PartsStore.empty({}), replace(METADATA, revision=1, steps={0: 4})
    names = [base_name(number) for number in (1, 2, 3, 4)]
    add(store, "alice")
    add(store, "bob")
    storage.save(names[0], store, {}, storage.packs_for(1))
    old_packs = store.sketch.pack_names
    store = storage.load(names[0], PartsStore.restore)
    store.erase(Erasure(["alice"]), storage.packs_for(2))
    for number in (2, 3, 4):  # The last is yet to be committed.
        add(store, number)
        storage.save(names[number - 1], store, {}, storage.packs_for(number))
    kept = [checkpoint_name(0, 4, 1), checkpoint_name(0, 0, 2), checkpoint_name(7, 0, 1), *names[1:]]
    dead = [checkpoint_name(0, 9, 0), checkpoint_name(0, 3, 1), f"checkpoint-0-9-{'1' * 32}.sketch"]
    for name in [*kept[:3], *dead]:
        storage.save(name, PartsStore.for_changes({}), {})

    storage.delete_obsolete(BaseSnapshot(3, names[2], names[1], {}, metadata), surely=True)
    for name in (*dead, names[0], *old_packs):
        with pytest.raises(OSError, match="Cannot read"):
            storage.open(name)
    weights = [
        storage.load(name, lambda c: PartsStore.restore(c.verified())).sketch.total_weight for name in kept
    ]
    assert weights == [0, 0, 0, 2, 3, 4]


def settings(**given):
    fixed = (None, "g", None, 60, 60, None, 100, False)
    return ServiceSettings(SimpleNamespace(), given.pop("format", {}), {}, *fixed, **given)


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [
        ({"period": DAY}, "--period needs --keep"),
        ({"keep": DAY}, "--keep needs --period"),
        ({"format": {"time_field": "ts"}, "window": DAY}, "--time-field needs --period"),
        ({"period": DAY, "keep": DAY, "window": DAY}, "--period cannot go with --window"),
        ({"period": DAY, "keep": DAY, "format": {"upsert": True}}, "--upsert cannot go with --period"),
        ({"period": 1000, "keep": DAY}, "86,400 periods of 1s, past the limit"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, refusal):
    with pytest.raises(UserError, match=refusal):
        mode_for_flags(settings(**flags))


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [({"format": {"graph_field": "g"}}, "names no edge's graph"), ({"period": DAY}, "gives no edge's time")],
)
def test_one_sketch_cannot_begin_many(flags, refusal, tmp_path):
    GraphSketch().save(tmp_path / "dump")
    with pytest.raises(UserError, match=refusal):
        load_dump(str(tmp_path / "dump"), settings(**flags))
