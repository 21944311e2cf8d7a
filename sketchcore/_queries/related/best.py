"""Keeps the best few neighbours of each chosen vertex, in one pass over the edges.

Each edge is stored once, and is offered to both of its ends, so no transposed copy is needed. A chosen vertex
has a heap with its worst neighbour on top, and nearly every edge fails one comparison with that score.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from sketchcore._kernels.arrays import BoolArray, Float64Array, Int32Array, Int64Array, Integer
from sketchcore._kernels.intrinsics import prefetch
from sketchcore._kernels.jit import THREADS, in_parallel, inlined, kernel
from sketchcore._queries.related.scores import ROUGHNESS, Scoring, exact_score
from sketchcore._queries.related.vertices import LabelOrder, precedes
from sketchcore._spectral.graph import Graph
from sketchcore._storage.packed_graph import PackedGraph

# A heap starts full of these, which every neighbour beats.
_NO_SCORE, _NO_VERTEX = -1.0, -1

# Below this share of the vertices, their edges are quicker to pick out by their ends than by their scores.
_FEW_VERTICES = 1 / 64

# Enough to be worth waking the threads for. Each takes 1 MB, and is sifted by scores as they were before it.
_RUNS_AT_ONCE = 2 * min(THREADS, 4)

# Edges between asking for memory and using it.
_AHEAD = 4


class Heaps(NamedTuple):
    """Heap i holds the entries from ``starts[i]`` to ``starts[i + 1]``."""

    starts: Int64Array
    score: Float64Array
    vertex: Int32Array


def empty_heaps(sizes: Int64Array) -> Heaps:
    starts = np.r_[0, np.cumsum(sizes)]
    return Heaps(starts, np.full(starts[-1], _NO_SCORE), np.full(starts[-1], _NO_VERTEX, np.int32))


def offer_edges(
    graph: PackedGraph, chosen: Int32Array, scoring: Scoring, heaps: Heaps, order: LabelOrder
) -> None:
    """Offer heap i the neighbours of ``chosen[i]``. No heap may have the size 0.

    Threads unpack and sift a few runs, and one then offers what is left, so they share no heap.
    """
    heap_of = np.full(graph.n, -1, np.int32)
    heap_of[chosen] = np.arange(len(chosen))
    sieve = np.stack([scoring.factors, np.where(heap_of < 0, np.inf, _NO_SCORE)], axis=1)
    is_chosen, are_few = heap_of >= 0, len(chosen) < _FEW_VERTICES * graph.n

    def sifted(run: int) -> Graph:
        (part,) = graph.parts(run, len(graph.runs))
        if are_few:
            return part.take(_incident(part.u, part.v, is_chosen))
        return part.take(slice(_sift(part.u, part.v, part.weight, sieve, scoring.min_weight)))

    runs = range(bisect_right(graph.runs, chosen.max(), key=lambda run: run.first >> 32))
    for first in runs[::_RUNS_AT_ONCE]:
        for part in in_parallel(sifted, runs[first : first + _RUNS_AT_ONCE]):
            _offer_edges(part.u, part.v, part.weight, scoring, sieve, heap_of, heaps, order)


@kernel
def _incident(u: Int32Array, v: Int32Array, is_chosen: BoolArray) -> Int32Array:
    found, count = np.empty(len(u), np.int32), 0
    for i in range(len(u)):
        if is_chosen[np.uint32(u[i])] | is_chosen[np.uint32(v[i])]:
            found[count] = i
            count += 1
    return found[:count]


@kernel
def _sift(u: Int32Array, v: Int32Array, weight: Float64Array, sieve: Float64Array, min_weight: float) -> int:
    """Move the edges that may enter a heap to the front, and return their number. It has no branch.

    ``sieve`` has shape (n, 2): each vertex's factor, beside the rough score that an edge of it needs.
    """
    count = np.uint64(0)
    for i in range(len(u)):
        a, b, w = np.uint32(u[i]), np.uint32(v[i]), weight[i]
        rough = w * sieve[a, 0] * sieve[b, 0]
        u[count], v[count], weight[count] = a, b, w
        count += np.uint64(((rough >= sieve[a, 1]) | (rough >= sieve[b, 1])) & (w >= min_weight))
    return int(np.int64(count))


@kernel
def _offer_edges(
    u: Int32Array,
    v: Int32Array,
    weight: Float64Array,
    scoring: Scoring,
    sieve: Float64Array,
    heap_of: Int32Array,
    heaps: Heaps,
    order: LabelOrder,
) -> None:
    """``sieve`` is as for ``_sift``, and rises as the heaps fill."""
    (starts, scores, vertices), last = heaps, len(u) - 1
    for i in range(len(u)):
        # The way to v's heap takes three trips to memory, so each is begun some edges ahead.
        far, middle, near = (
            v[min(i + 3 * _AHEAD, last)],
            v[min(i + 2 * _AHEAD, last)],
            v[min(i + _AHEAD, last)],
        )
        prefetch(heap_of, far)
        prefetch(sieve, 2 * far)
        prefetch(scoring.degrees, far)
        prefetch(starts, heap_of[np.uint32(middle)])
        start = starts[max(heap_of[np.uint32(near)], 0)]
        prefetch(scores, start)
        prefetch(scores, start + 8)
        prefetch(vertices, start)
        a, b = np.uint32(u[i]), np.uint32(v[i])
        rough = weight[i] * sieve[a, 0] * sieve[b, 0]
        if rough < min(sieve[a, 1], sieve[b, 1]) or weight[i] < scoring.min_weight:
            continue
        score = exact_score(scoring, a, b, weight[i])
        for _end in range(2):
            if rough >= sieve[a, 1] and heap_of[a] >= 0:
                start = starts[heap_of[a]]
                offer(heaps, start, starts[heap_of[a] + 1], score, np.int64(b), order)
                sieve[a, 1] = scores[start] * (1 - ROUGHNESS)
            a, b = b, a


@kernel
def offer_columns(columns: Float64Array, first: int, heaps: Heaps, order: LabelOrder) -> None:
    """Offer heap ``first + j`` each vertex that has a positive score in column j, of shape (n, columns)."""
    for vertex in range(len(columns)):
        for j in range(min(columns.shape[1], len(heaps.starts) - 1 - first)):
            if columns[vertex, j] > 0:
                start, stop = heaps.starts[first + j], heaps.starts[first + j + 1]
                offer(heaps, start, stop, columns[vertex, j], vertex, order)


@kernel
def sort_heaps(heaps: Heaps, order: LabelOrder) -> Int32Array:
    """Sort each heap, the best first, and close the gaps between them. Return how many entries each has."""
    starts, scores, vertices = heaps
    counts, kept = np.zeros(len(starts) - 1, np.int32), 0
    for heap in range(len(counts)):
        start, stop = starts[heap], starts[heap + 1]
        for last in range(stop - 1, start, -1):
            score, vertex = scores[last], np.int64(vertices[last])
            scores[last], vertices[last] = scores[start], vertices[start]
            _replace_top(heaps, start, last, score, vertex, order)
        for i in range(start, stop):
            if vertices[i] != _NO_VERTEX:
                scores[kept], vertices[kept] = scores[i], vertices[i]
                counts[heap] += 1
                kept += 1
    return counts


@inlined
def _beats(score: float, vertex: Integer, other_score: float, other: Integer, order: LabelOrder) -> bool:
    if score != other_score:
        return score > other_score
    return vertex != _NO_VERTEX and precedes(order, vertex, other)


@inlined
def offer(heaps: Heaps, start: int, stop: int, score: float, vertex: Integer, order: LabelOrder) -> None:
    if _beats(score, vertex, heaps.score[start], np.int64(heaps.vertex[start]), order):
        _replace_top(heaps, start, stop, score, vertex, order)


@inlined
def _replace_top(
    heaps: Heaps, start: int, stop: int, score: float, vertex: Integer, order: LabelOrder
) -> None:
    _, scores, vertices = heaps
    place, child = start, start + 1
    while child < stop:
        other = min(child + 1, stop - 1)
        if other != child and _beats(
            scores[child], np.int64(vertices[child]), scores[other], np.int64(vertices[other]), order
        ):
            child = other
        if not _beats(score, vertex, scores[child], np.int64(vertices[child]), order):
            break
        scores[place], vertices[place] = scores[child], vertices[child]
        place, child = child, 2 * child - start + 1
    scores[place], vertices[place] = score, vertex
