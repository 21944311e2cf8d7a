"""Gaussian elimination of a Laplacian, with random trees in place of its fill.

Eliminating a vertex joins its neighbours in a clique. A random tree with the same expectation stands in
for the clique, so the graph never grows and never splits (Kyng and Sachdeva; Gao, Kyng and Spielman).
Nothing is subtracted, so weights of any spread keep their precision.

It goes in sweeps over the vertices with the fewest edges. A sweep first moves their edges into a bucket for
each, so a pivot finds its edges side by side, and no list is followed through memory.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore._kernels.arrays import Float64Array, Int32Array, Int64Array
from sketchcore._kernels.jit import inlined, kernel
from sketchcore._spectral.graph import Graph, trim_for

# Each sweep tries the vertices whose edges are as few as this quantile's, and at most this share of all.
_SWEEP_QUANTILE = 0.25
_SWEEP_SHARE = 0.3

# A neighbour with the share s of a pivot enters its column with the chance min(1, this * sqrt(s)). If it is
# drawn, it distorts the energy of its own edge by 1 / this^2 at most, however light that edge is.
_COLUMN_RATE = 2.5

# Entries reserved for each edge. Unwritten pages cost nothing, while growing leaves holes in the heap.
_RESERVED_FILL = 4

# Weights are sorted only to half an octave, and all those that are 2^-16 of the heaviest count as equal.
_CLASSES = 32
_CLASS_SHIFT = 51

_NO_TURN = 2**31 - 1


class Columns(NamedTuple):
    """The factor. Step i eliminates ``order[i]``, and has the entries from ``start[i]`` to the next."""

    order: Int32Array
    start: Int64Array
    neighbour: Int32Array
    share: NDArray[np.floating]  # the neighbour's weight over the pivot; those of a step sum to 1


class _Left(NamedTuple):
    """The graph that is left. An edge is in the bucket of the end whose turn comes first, or else loose."""

    u: Int32Array  # of the loose edges
    v: Int32Array
    weight: Float64Array
    degree: Int32Array  # by vertex: its edges, parallel ones included, or -1 once it is eliminated
    turn: Int32Array  # by vertex: its bucket in this sweep, or _NO_TURN
    place: Int32Array  # by vertex: its place among the pivot's neighbours, or -1


class _Buckets(NamedTuple):
    room: int  # in each
    size: Int32Array
    far: Int32Array
    weight: Float64Array


def eliminate(
    edges: Graph, remaining: Int32Array, spared: int, rng: np.random.Generator
) -> tuple[Columns, Float64Array]:
    """Eliminate the ``remaining`` vertices, until at most ``spared`` of them are left.

    Returns the columns, and each step's pivot. The last vertex of a component has the pivot 0. The arrays of
    ``edges`` have to own their data: they are overwritten, and cut down to the graph that is left.
    """
    n, loose, most = edges.n, edges.m, len(remaining)
    degree, turn, place = edges.neighbour_counts(), np.full(n, _NO_TURN, np.int32), np.full(n, -1, np.int32)
    left = _Left(edges.u, edges.v, edges.weight, degree, turn, place)
    order, pivot, start = np.empty(most, np.int32), np.zeros(most), np.zeros(most + 1, np.int64)
    neighbour, share, done = np.empty(_RESERVED_FILL * loose, np.int32), np.empty(_RESERVED_FILL * loose), 0
    while len(remaining) > spared:
        degrees, rank = degree[remaining], int(_SWEEP_QUANTILE * len(remaining))
        limit = int(np.partition(degrees, rank)[rank])
        candidates = remaining[degrees <= limit][: math.ceil(_SWEEP_SHARE * len(remaining))]
        entries = limit * len(candidates)
        if start[done] + entries > len(share):
            resize(start[done] + entries, neighbour, share)
        turn[candidates] = np.arange(len(candidates))
        sizes = np.zeros(len(candidates), np.int32)
        buckets = _Buckets(limit, sizes, np.empty(entries, np.int32), np.empty(entries))
        columns = Columns(order, start, neighbour, share)
        loose = _fill_buckets(left, loose, buckets)
        done, loose = _sweep(candidates, done, loose, rng.random(), left, buckets, columns, pivot)
        remaining = remaining[degree[remaining] >= 0]
        del buckets
        resize(loose, left.u, left.v, left.weight)
        if 4 * len(remaining) > n:  # The sweeps with large buckets.
            trim_for(edges)
    resize(start[done], neighbour, share)
    return Columns(order[:done], start[: done + 1], neighbour, share), pivot[:done]


def resize(length: int, *arrays: NDArray[Any]) -> None:
    """In place, so no view of them may be in use."""
    for array in arrays:
        array.resize(length, refcheck=False)


@inlined
def _put(a: int, b: int, weight: float, left: _Left, loose: int, buckets: _Buckets) -> int:
    """File an edge, and return the number of loose ones. A vertex whose bucket is full loses its turn."""
    while True:
        turn_a, turn_b = left.turn[np.uint32(a)], left.turn[np.uint32(b)]
        turn = np.uint32(min(turn_a, turn_b))
        if turn == _NO_TURN:
            at = np.uint64(loose)
            left.u[at], left.v[at], left.weight[at] = a, b, weight
            return loose + 1
        first, size = a if turn_a < turn_b else b, buckets.size[turn]
        if size < buckets.room:
            at = np.uint64(buckets.room * turn + size)
            buckets.far[at], buckets.weight[at], buckets.size[turn] = a + b - first, weight, size + 1
            return loose
        left.turn[np.uint32(first)] = _NO_TURN


@kernel
def _fill_buckets(left: _Left, count: int, buckets: _Buckets) -> int:
    """File the first ``count`` loose edges again, and return how many stay loose."""
    u, v, weight, _, turn, _ = left
    loose, batch = 0, 256
    a, b, heft = np.empty(batch, np.int32), np.empty(batch, np.int32), np.empty(batch)
    for first in range(0, count, batch):
        # Each edge is written to both places, since a branch on where it belongs would often be mispredicted.
        moved = 0
        for edge in range(first, min(first + batch, count)):
            x, y, w = u[np.uint64(edge)], v[np.uint64(edge)], weight[np.uint64(edge)]
            u[np.uint64(loose)], v[np.uint64(loose)], weight[np.uint64(loose)] = x, y, w
            a[np.uint64(moved)], b[np.uint64(moved)], heft[np.uint64(moved)] = x, y, w
            stays = turn[np.uint32(x)] & turn[np.uint32(y)] == _NO_TURN
            loose, moved = loose + stays, moved + (not stays)
        for i in range(moved):
            loose = _put(a[i], b[i], heft[i], left, loose, buckets)
    return loose


@kernel
def _sweep(
    candidates: Int32Array,
    done: int,
    loose: int,
    draw: float,
    left: _Left,
    buckets: _Buckets,
    columns: Columns,
    pivot: Float64Array,
) -> tuple[int, int]:
    """Eliminate the candidates that keep their turn. Return the steps done, and the loose edges.

    With the neighbours' weights in ascending order and W their sum, neighbour i is joined to one later
    neighbour j, drawn in proportion to w(j), by an edge of weight w(i) * (the later weights' sum) / W.
    Its expectation is the exact elimination's w(i) w(j) / W.
    """
    far, weight, running = np.empty(buckets.room, np.int32), np.empty(buckets.room), np.empty(buckets.room)
    bits, firsts, state = buckets.weight.view(np.int64), np.empty(_CLASSES, np.int64), np.uint64(draw * 2**53)
    for turn, vertex in enumerate(candidates):
        first, size = buckets.room * turn, int(np.int64(buckets.size[turn]))
        if left.turn[vertex] == _NO_TURN:
            for at in range(first, first + size):
                loose = _put(vertex, buckets.far[at], buckets.weight[at], left, loose, buckets)
            continue
        size = _merge_parallel(buckets, first, size, left)
        _sort(buckets, bits, first, size, firsts, far, weight)
        total = 0.0
        for i in range(size):
            total += weight[i]
            running[i] = total
        for i in range(size - 1):
            state, luck = _uniform(state)
            heavier = total - running[i]
            partner = far[np.uint64(_reaching(running, i + 1, size, running[i] + heavier * luck))]
            left.degree[np.uint32(partner)] += 1
            loose = _put(far[i], partner, weight[i] * (heavier / total), left, loose, buckets)
        if size:
            left.degree[far[size - 1]] -= 1
        state, luck = _uniform(state)
        _add_column(far, weight, size, total, luck, done, columns)
        left.degree[vertex], columns.order[done], pivot[done] = -1, vertex, total
        done += 1
    return done, loose


@inlined
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, float(np.int64(state >> np.uint64(11))) * 2.0**-53


@inlined
def _reaching(running: Float64Array, first: int, stop: int, target: float) -> int:
    """The first place from ``first`` on whose running sum reaches the target, or else the last."""
    span = stop - first
    while span > 1:
        half = span >> 1
        first += half * (running[np.uint64(first + half - 1)] < target)
        span -= half
    return first


@inlined
def _merge_parallel(buckets: _Buckets, first: int, size: int, left: _Left) -> int:
    """Leave one edge to each neighbour in the bucket that starts at ``first``, and return their number."""
    distinct = 0
    for at in range(first, first + size):
        other, weight = np.uint32(buckets.far[np.uint64(at)]), buckets.weight[np.uint64(at)]
        if weight == 0:  # It has underflowed.
            left.degree[other] -= 1
        elif left.place[other] < 0:
            left.place[other], to = distinct, np.uint64(first + distinct)
            buckets.far[to], buckets.weight[to] = other, weight
            distinct += 1
        else:
            buckets.weight[np.uint64(first + left.place[other])] += weight
            left.degree[other] -= 1
    for at in range(first, first + distinct):
        left.place[np.uint32(buckets.far[np.uint64(at)])] = -1
    return distinct


@inlined
def _sort(
    buckets: _Buckets,
    bits: Int64Array,
    first: int,
    size: int,
    firsts: Int64Array,
    far: Int32Array,
    weight: Float64Array,
) -> None:
    """Counting sort of a bucket into ``far`` and ``weight``, by the leading ``bits`` of its weights."""
    top = 0
    for at in range(first, first + size):
        top = max(top, bits[np.uint64(at)] >> _CLASS_SHIFT)
    floor, count = top - _CLASSES + 1, 0
    for kind in range(_CLASSES):
        firsts[kind] = 0
    for at in range(first, first + size):
        firsts[np.uint64(max((bits[np.uint64(at)] >> _CLASS_SHIFT) - floor, 0))] += 1
    for kind in range(_CLASSES):
        firsts[kind], count = count, count + firsts[kind]
    for at in range(first, first + size):
        of_edge = np.uint64(max((bits[np.uint64(at)] >> _CLASS_SHIFT) - floor, 0))
        to = np.uint64(firsts[of_edge])
        far[to], weight[to] = buckets.far[np.uint64(at)], buckets.weight[np.uint64(at)]
        firsts[of_edge] += 1


@inlined
def _add_column(
    far: Int32Array, weight: Float64Array, size: int, total: float, luck: float, step: int, columns: Columns
) -> None:
    """A systematic sample of the neighbours, which starts at ``luck``. Most fill is in the long columns."""
    stop, kept = columns.start[step], 0.0
    for i in range(size):
        share = weight[i] / total
        chance = min(_COLUMN_RATE * math.sqrt(share), 1.0)
        luck += chance
        is_drawn = luck >= 1 and chance > 0
        share = share / chance if is_drawn else 0.0
        columns.neighbour[np.uint64(stop)], columns.share[np.uint64(stop)] = far[i], share
        stop, kept, luck = stop + is_drawn, kept + share, luck - is_drawn
    for entry in range(columns.start[step], stop):
        columns.share[np.uint64(entry)] /= kept
    columns.start[step + 1] = stop
