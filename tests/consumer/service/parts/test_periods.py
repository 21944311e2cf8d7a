"""Periods, the limit on graphs, and the flags that may change, on Apache Kafka."""

import math
import shutil
import time

import pytest

from tests.consumer.service.group.test_workers import await_shares
from tests.consumer.service.harness import MODES, MODES_WITH_SLOW_GROUP
from tests.consumer.service.parts.shops import DAY, PEOPLE, SHOPS, files_with
from tests.consumer.service.window.timed import HOUR, milliseconds

NORTH = SHOPS[0]


def reasons(kafka):
    return sorted(dict(copy.headers())["sparsestream.reason"].decode() for copy in kafka.read(kafka.rejects))


@pytest.fixture(autouse=True)
def at_noon(clock):
    """So that no period ends during a test unless it moves the clock."""
    clock.move((12 * HOUR - clock.now()) % DAY)


@pytest.mark.parametrize("mode", MODES_WITH_SLOW_GROUP)
def test_history_is_chosen_weighed_and_expired(mode, kafka, shops_of, start, clock, folder):
    shops, today = shops_of("periods"), clock.now() // DAY * DAY
    shops.send_random(20)
    kafka.delete_records(kafka.edges, kafka.end_offsets(kafka.edges))
    shops.records.clear()
    shops.send_random(600)
    shops.send(NORTH, ("only-once", "x"), age=10 * DAY + HOUR)  # Older than --keep, in a period that is kept.
    shops.send(NORTH, ("tomorrow", "x"), age=-20 * HOUR)
    shops.send(NORTH, PEOPLE[:3], age=11 * DAY, counts=False)
    shops.send(NORTH, PEOPLE[:2], age=-2 * DAY, counts=False)
    shops.send("fourth", PEOPLE[:2], age=11 * DAY, counts=False)
    shops.flush()
    service = start(mode, *shops.flags, "--snapshot-interval", 1)

    found, answer = shops.export(NORTH)
    report = answer["report"]
    assert found == shops.expected(NORTH, answer)
    assert (milliseconds(report["range"]["since"]), report["range"]["until"]) == (today - 10 * DAY, None)
    assert (report["too_old"], report["rejected"], reasons(kafka)) == (2, 1, ["future_time"])
    assert service.metric("too_old_events_total") == 2
    assert "lost its oldest records" in report["warnings"][0]

    found, answer = shops.export(NORTH, since=today - 3 * DAY + 1, until=today - DAY - HOUR)
    used = answer["report"]["range"]
    assert [milliseconds(used[end]) for end in ("since", "until")] == [today - 3 * DAY, today - DAY]
    assert (found, used["periods"]) == (shops.expected(NORTH, answer), 2)

    found, answer = shops.export(NORTH, half_life="36h")
    weighed = shops.expected(NORTH, answer, lambda then: 2 ** (-max(today - then, 0) / (36 * HOUR)))
    assert found == pytest.approx(weighed, rel=0.01)

    assert "name one as `graph`" in shops.requests.ask()["message"]
    assert "no graph 'fourth'" in shops.requests.ask(graph="fourth")["message"]
    assert "no graph 'x'" in shops.requests.ask("erase", labels=[1], graph="x")["report"]["warnings"][0]
    listed = shops.requests.ask("graphs")["table"]
    assert listed["graph"] == sorted(SHOPS)
    assert listed["weight"] == [shops.check([shop]) for shop in sorted(SHOPS)]

    assert files_with("only-once", folder)
    clock.move(6 * DAY)
    kept = [each for each in shops.records if each.time >= today - 4 * DAY]
    left = sum(math.comb(len(each.members), 2) * each.weight for each in kept)
    service.wait_for(lambda: service.metric("net_edges") == left, "periods to expire with no request")
    service.wait_for(lambda: not files_with("only-once", folder), "an expired period to leave the disk")
    assert shops.check() == left
    clock.move(7 * DAY)
    service.wait_for(lambda: service.metric("graphs") == 0, "every graph to go")
    assert shops.requests.ask("snapshot")["report"]["warnings"] == []
    service.wait_for(lambda: not list(folder.glob("pack-*")), "every pack to go")


@pytest.mark.parametrize("mode", MODES_WITH_SLOW_GROUP)
def test_an_idle_service_takes_a_cancelled_edge_off_the_disk_and_then_rests(mode, shops_of, start, folder):
    shops = shops_of("counted")
    shops.send(NORTH, ("cancelled", "x"))
    shops.send(NORTH, ("kept", "x"))
    shops.flush()
    service = start(mode, *shops.flags, "--snapshot-interval", 0.2)
    assert shops.check([NORTH]) == 2
    assert files_with("cancelled", folder)

    shops.send(NORTH, ("cancelled", "x"), -1)
    shops.flush()
    service.wait_for(lambda: not files_with("cancelled", folder), "a cancelled edge to leave the disk")
    last = shops.requests.ask("snapshot")["report"]["snapshot"]
    time.sleep(1)
    assert shops.requests.ask("snapshot")["report"]["snapshot"] == last
    assert shops.check([NORTH]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_keep_and_storage_may_change_but_not_the_period(mode, shops_of, start):
    shops = shops_of("periods", named=False)
    shops.send_random(300)
    service = start(mode, *shops.flags)
    whole = shops.check()
    service.stop()
    assert (
        "--period is 2d, but the saved state was built with 1d" in start(mode, "--period", "2d").last_words()
    )

    service = start(mode, "--keep", "3d", "--storage", "exact")
    assert 0 < (recent := shops.check()) < whole
    assert "exact storage" in service.log
    service.stop()

    shops.records = [each for each in shops.records if each.time // DAY >= shops.clock.now() // DAY - 3]
    start(mode, "--keep", "30d").ready()
    assert shops.check() == recent
    shops.send(None, ("long", "ago"), 5, age=20 * DAY)
    shops.flush()
    assert shops.check() == recent + 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["counted", "keyed", "window"])
def test_graphs_past_the_limit_are_rejected(kind, kafka, shops_of, start, clock):
    shops = shops_of(kind)
    service = start("single", *shops.flags, "--max-graphs", 2, "--snapshot-interval", 0.5).ready()
    for number, shop in enumerate([*SHOPS, *SHOPS]):
        shops.send(shop, (number, "a"), key=f"row-{number}", counts=shop != SHOPS[2], partition=0)
    shops.flush()
    assert shops.check(SHOPS[:2]) == 4
    assert (reasons(kafka), service.metric("graphs")) == (["too_many_graphs"] * 2, 2)
    service.stop()

    service = start("single", "--max-graphs", 3, "--snapshot-interval", 0.5)
    clock.move(HOUR // 2)
    shops.send(SHOPS[2], (9, "a"), key="row-9", partition=0)
    shops.flush()
    assert shops.check() == 5
    if kind == "window":  # What was rejected does not leave, and an empty graph gives up its place.
        clock.move(3 * HOUR // 4)
        service.wait_for(lambda: service.metric("graphs") == 1, "two graphs to go")
        assert shops.check(SHOPS[2:]) == service.metric("net_edges") == 1


@pytest.mark.slow
def test_a_worker_counts_the_graphs_that_others_have_begun(kafka, shops_of, start):
    shops = shops_of("counted")
    flags = [*shops.flags, "--max-graphs", 2]
    first = start("group", *flags)
    for shop in SHOPS[:2]:
        shops.send(shop, ("a", "b"), partition=0)
    shops.flush()
    shops.check(SHOPS[:2])
    await_shares(first, start("group", *flags))
    for partition in range(4):
        shops.send(SHOPS[2], ("a", "b"), counts=False, partition=partition)
        shops.send(SHOPS[1], ("a", "c"), partition=partition)
    shops.flush()
    assert shops.check(SHOPS[:2]) == 6
    assert reasons(kafka) == ["too_many_graphs"] * 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["periods", "keyed"])
def test_a_snapshot_with_its_packs_starts_a_group_or_another_state(
    kind, kafka, shops_of, start, folder, tmp_path
):
    shops = shops_of(kind)
    shops.send_random(300)
    service = start("single", *shops.flags)
    saved = shops.requests.ask("snapshot")
    service.stop()
    old = folder.rename(tmp_path / "old")
    place = ",".join(f"{partition}:{offset}" for partition, offset in saved["offsets"].items())
    dump = ["--start-from", old / saved["report"]["snapshot"], "--start-at", place]
    assert "Give --graph-field" in start("single", *dump).last_words()

    for mode, flags in (("single", [*shops.flags, *dump]), ("group", ["--state-dir", old])):
        service = start(mode, *flags).ready()
        hidden = old.rename(tmp_path / "hidden")
        shops.send_random(100)
        assert shops.check() > 0
        service.stop()
        hidden.rename(old)
        shutil.rmtree(folder)


@pytest.mark.slow
def test_kafkas_timestamp_is_the_default_time_and_vertices_are_limited(kafka, shops_of, start, clock):
    shops = shops_of("periods")
    flags = ["--graph-field", "shop", "--period", "1d", "--keep", "10d", "--snapshot-interval", 0.5]
    service = start("single", *flags, "--max-vertices", 5).ready()
    for shop in SHOPS[:2]:
        shops.send(shop, ("a", "b"))
    shops.flush()
    clock.move(DAY)
    shops.send(NORTH, ("a", "b"), 4)
    shops.flush()
    assert shops.check([NORTH], since=clock.now()) == 4
    shops.send(SHOPS[2], ("a", "b"))
    shops.flush()
    assert "6 vertices, past --max-vertices of 5" in service.last_words()
