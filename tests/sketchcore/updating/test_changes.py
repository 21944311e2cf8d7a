"""``sparsify(previous=h)`` as a graph changes. ``Follower.refresh`` judges each result and its report."""

import itertools

import numpy as np
import pytest

from sketchcore import GraphSketch
from sketchcore._spectral import lanes
from sketchcore._spectral.eigenvalues import EigenIteration
from sketchcore._spectral.thinning import locality, trials
from sketchcore._spectral.updating import mending
from sketchcore._storage.packed_graph import PackedGraph
from tests.graphs import changing_graphs, families
from tests.sketchcore.updating.tables import NO_ROWS, Follower, judge, rows_of

# A small graph's fresh result is repaired to the very limit, so its first mending costs more than a stream's.
FEW = 0.15
# A short run's cost varies with the draw, and another CPU's rounding makes another draw of the same seed.
# So every result is judged, but the bounds on cost are on the median of these.
SEEDS = range(5)
# What is promised of a large graph's measured error, as a share of epsilon.
LARGE_MARGIN = 0.04


def follow(stream, rounds, **settings):
    """The follower after these rounds, and each round's refresh."""
    updates = (updates for _, updates in changing_graphs.changes(stream))
    follower, refreshes = Follower(next(updates), **settings), []
    for update in itertools.islice(updates, rounds):
        follower.update(*update)
        refreshes.append(follower.refresh())
    return follower, refreshes


def drifting(n=200, events=10_000):
    return changing_graphs.drifting(np.random.default_rng(0), n, events)


def dense(n=120):
    return families.random_graph(np.random.default_rng(0), n, 0.5)


def cost_of(follower, refreshes):
    return (
        sum(bool(refresh.report.started_afresh) for refresh in refreshes),
        np.mean([refresh.share for refresh in refreshes]),
        len(follower.result.u) / len(follower.sketch.sparsify().u),
    )


def assert_few_changes(*runs):
    fresh_starts, share, size = np.median([cost_of(*run) for run in runs], axis=0)
    assert fresh_starts == 0
    assert share <= 0.05
    assert size <= 1.3


@pytest.mark.parametrize("epsilon", [0.3, 0.5, 0.8])
def test_a_sliding_window_changes_few_rows(epsilon):
    assert_few_changes(*(follow(drifting(), 8, epsilon=epsilon, seed=seed) for seed in SEEDS))


@pytest.mark.long
def test_the_size_does_not_creep_while_the_whole_graph_is_replaced_twice():
    assert_few_changes(follow(drifting(), 200))


def test_new_rows_do_not_gather_on_the_first_vertices():
    """Candidates taken in the graph's order give them over 1.3 times their share."""

    def share_of_the_first(result):
        return np.mean(np.minimum(result.u.astype(int), result.v.astype(int)) < 20)

    sketch, result = GraphSketch(), NO_ROWS
    for _, updates in itertools.islice(changing_graphs.changes(drifting(2000, 200_000)), 41):
        sketch.update(*updates)
        result = sketch.sparsify(previous=result)
    assert share_of_the_first(result) < 1.2 * share_of_the_first(sketch.sparsify(previous=NO_ROWS))


@pytest.mark.long
def test_real_baskets_change_few_rows(data_dir):
    assert_few_changes(follow(changing_graphs.baskets(data_dir, 300), 30))


def test_a_packed_graph_is_never_unpacked(monkeypatch):
    monkeypatch.setattr(trials, "_CHEAP_TO_UNPACK", 0)
    follower = Follower(graph := families.random_graph(np.random.default_rng(0), 420, 0.9))
    monkeypatch.setattr(PackedGraph, "in_memory", None)
    follower.update(graph[0][::50], graph[1][::50], -1)
    assert 0 < follower.refresh().share < 0.1


def test_a_large_graph_is_renumbered_and_has_narrow_blocks(monkeypatch):
    monkeypatch.setattr(locality, "_MIN_VERTICES", 0)
    monkeypatch.setattr(locality, "_WORTHWHILE_GAIN", 0)
    monkeypatch.setattr(lanes, "_NARROW_VERTICES", 0)
    assert_few_changes(*(follow(drifting(), 6, margin=LARGE_MARGIN, seed=seed) for seed in SEEDS))


@pytest.mark.long
def test_a_fresh_result_whose_bulk_is_at_the_limits_is_thickened(monkeypatch):
    """With narrow blocks, as on a large graph, eigenvectors cannot move the bulk."""
    monkeypatch.setattr(lanes, "_NARROW_VERTICES", 0)
    follower = Follower(graph := families.random_graph(np.random.default_rng(0), 3000, 0.04))
    before, share, report = follower.result, *follower.refresh(0.475)
    assert (report.started_afresh, report.rescaled) == (None, True)
    assert share < 2 * FEW
    assert len(before.u) < len(follower.result.u) < 1.3 * len(before.u)
    follower.update(graph[0][::200], graph[1][::200], -1)
    assert follower.refresh(0.475).share < 0.05


def test_most_rounds_measure_once_since_rows_have_room_and_hubs_keep_their_degrees(monkeypatch):
    measured = []
    monkeypatch.setattr(
        mending, "EigenIteration", lambda *given: measured.append(1) or EigenIteration(*given)
    )
    graphs, sketch, result = list(itertools.islice(drifting(1000, 60_000), 31)), GraphSketch(), NO_ROWS
    for _, updates in changing_graphs.changes(graphs):
        sketch.update(*updates)
        result = sketch.sparsify(previous=result)
    judge(graph := changing_graphs.edges_of(graphs[-1]), result)
    assert 30 <= len(measured) <= 40
    true, kept = (
        np.bincount(np.r_[u, v].astype(int), np.r_[weight, weight])
        for u, v, weight in (graph, (result.u, result.v, result.weight))
    )
    hubs = np.argsort(true)[-5:]
    assert kept[hubs] == pytest.approx(true[hubs], rel=0.15)


GRAPHS = {
    "dense": dense,
    "sparse": lambda: changing_graphs.edges_of(next(drifting(300, 1200))),
    "a tree": lambda: families.joined((np.arange(1, 50), np.arange(1, 50) // 2)),
    "cliques": lambda: families.bridged_cliques(np.random.default_rng(0), 40, (1, 10)),
}


@pytest.mark.parametrize("epsilon", [0.5, 0.9])
@pytest.mark.parametrize("name", GRAPHS)
def test_an_unchanged_graph_changes_no_row(name, epsilon):
    follower = Follower(graph := GRAPHS[name](), epsilon=epsilon)
    for _ in ("after a fresh result", "after an update"):
        weight = follower.result.weight
        share, report = follower.refresh()
        assert (share, report.started_afresh) == (0, None)
        assert np.array_equal(follower.result.weight, weight)
        follower.update(graph[0][::20], graph[1][::20] + 1, 2)
        follower.refresh()


def test_rows_that_stay_keep_every_bit_under_a_weight_unit():
    u, v, _ = dense()
    follower = Follower((u, v, np.full(len(u), 0.3)), weight_unit=0.1)
    follower.update(u[::100], v[::100], -0.3)
    assert 0 < follower.refresh().share < FEW


@pytest.mark.parametrize("factors", [(2, 2, 5), (0.5, 0.1, 0.5)], ids=["growth", "decay"])
def test_a_change_of_all_weights_together_moves_only_the_scale(factors):
    u, v, _ = dense()
    follower, weight = Follower((u, v, np.full(len(u), 1000))), 1000
    for factor in factors:
        follower.update(u, v, round(weight * (factor - 1)))
        weight *= factor
        share, report = follower.refresh()
        assert (share, report.rescaled) == (0, True)
        assert report.scale == pytest.approx(weight / 1000, rel=0.05)
    follower.update(u[::100], v[::100], -round(weight))
    assert 0 < follower.refresh().share < FEW


@pytest.mark.parametrize("step", [10, -10], ids=["growth", "decay"])
def test_a_slow_change_of_all_weights_rewrites_neither_column_often(step):
    u, v, _ = dense()
    follower, refreshes = Follower((u, v, np.full(len(u), 1000))), []
    for _ in range(20):
        follower.update(u, v, step)
        refreshes.append(follower.refresh())
    assert_few_changes((follower, refreshes))
    assert sum(refresh.report.rescaled for refresh in refreshes) <= 5


def test_vertices_come_and_go():
    follower = Follower(graph := dense())
    follower.update([500] * 60 + [501, 502], [*range(60), 500, 503], 1)
    assert follower.refresh().share < FEW
    u, v, weight = graph
    follower.update(u[u == 0], v[u == 0], -weight[u == 0])
    follower.update([500, 502], [0, 503], -1)
    assert follower.refresh().share < FEW
    assert not {0, 502, 503} & set(follower.result.labels)


def costs_of_a_changing_cut(seed):
    """Each round's share of changed rows, over its bound."""
    cliques = families.joined(*((*families.clique(60, first), 1000) for first in (0, 60)))
    follower = Follower(cliques, seed=seed)
    u, v = families.between(np.random.default_rng(0), 200, 0, 60, 60)
    for chosen, weight in [(slice(1), 1), (slice(200), 1), (slice(200), 300), (slice(200), -300)]:
        follower.update(u[chosen], v[chosen], weight)
        # By yesterday's resistances each of these edges matters alone, so each may cost a row.
        yield follower.refresh().share / (FEW + len(u[chosen]) / len(follower.result.u))
    for chosen in slice(2, 200), slice(2), slice(1):
        follower.update(u[chosen], v[chosen], -1)
        yield follower.refresh().share / (2 * FEW)


def test_a_cut_that_no_degree_shows_is_followed_through_every_size():
    assert np.median([list(costs_of_a_changing_cut(seed)) for seed in SEEDS], axis=0).max() < 1


def test_it_starts_afresh_where_too_much_has_changed():
    follower = Follower(graph := dense())
    follower.update(graph[0], graph[1], -graph[2] * (np.arange(len(graph[0])) % 4 > 0))
    assert "previous rows fit" in follower.refresh().report.started_afresh
    assert rows_of(follower.result) == rows_of(follower.sketch.sparsify(previous=NO_ROWS))


def test_a_graph_may_empty_and_fill_again():
    follower = Follower(graph := dense(30))
    follower.update(graph[0], graph[1], -graph[2])
    assert follower.refresh().share == 1
    assert follower.refresh().share == 0
    follower.update(*graph)
    assert follower.refresh().report.started_afresh == "there were no previous rows"


def test_epsilon_may_change_between_rounds():
    follower = Follower(dense())
    assert 0 < follower.refresh(0.47).share < 0.5
    assert follower.refresh(0.2).report.started_afresh
    assert "are enough" in follower.refresh(0.5).report.started_afresh


def test_the_last_measurement_starts_from_vectors_that_no_mending_has_seen(monkeypatch):
    made, biased = [], []

    class Watched(EigenIteration):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(self)

        def projections(self):
            biased.append(self)
            return super().projections()

    monkeypatch.setattr(mending, "EigenIteration", Watched)
    follower = Follower(dense())
    report = follower.refresh(0.45).report
    assert biased
    assert made[-1] not in biased
    low, high = made[-1].range
    assert report.measured_error == pytest.approx(max(1 - low, high - 1))


def test_it_starts_afresh_if_mending_fails(monkeypatch):
    monkeypatch.setattr(mending, "mend_spectrum", lambda *_: None)
    monkeypatch.setattr(mending, "mend_degrees", lambda *_: None)
    monkeypatch.setattr(mending, "_BATCHES", 1)
    assert "did not bring" in Follower(dense()).refresh(0.4).report.started_afresh
