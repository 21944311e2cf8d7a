"""Nested dissection by vertex number, so that threads can share making a factor and applying it.

A range of vertices is cut in two. Each half eliminates its vertices that have no edge out of it, and so reads
and writes only its own rows. The ends of the cut edges come last. This pays where neighbours have close
numbers, as after ``thinning/locality.py``. Any other graph stays in one piece.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore._kernels.arrays import BoolArray, Float64Array
from sketchcore._kernels.heap import trim_heap
from sketchcore._kernels.jit import in_parallel
from sketchcore._spectral.factor.elimination import Columns, eliminate, resize
from sketchcore._spectral.graph import BaseGraph, Graph, union
from sketchcore._spectral.sampling import chunks

# Applying the factor of half this many edges still takes several times as long as waking a thread.
_LEAST_EDGES = 2**18
# A range is not cut if more than this share of its vertices would have to wait.
_MOST_WAITING = 0.25
# A range leaves its last vertices to the next, once they are this few beside those that wait.
_SPARED = 0.25
# The middle of a range is that of every so many edges.
_MIDDLE_STRIDE = 64

_ELIMINATED = -1


class Domain(NamedTuple):
    """The factor of some ``rows`` of the enclosing domain. Its own steps follow those of its halves, if any.

    Vertices are numbered from its first row.
    """

    rows: slice
    halves: tuple["Domain", ...]
    columns: Columns
    inverse_pivot: Float64Array


def dissect(graph: BaseGraph, rng: np.random.Generator) -> Domain:
    """The cuts depend on the graph alone, so the factor is the same on any number of threads."""
    return _domain(slice(0, graph.n), union(graph.n, [graph]), np.zeros(graph.n, np.int8), rng)


def _domain(rows: slice, edges: Graph, waits: NDArray[np.int8], rng: np.random.Generator) -> Domain:
    """``waits`` counts the enclosing cuts that touch each vertex. ``edges`` becomes what is left."""
    halves: tuple[Domain, ...] = ()
    if cut := _cut(edges, waits):
        middle, is_touched = cut
        waits += is_touched
        halves = _halves(edges, middle, waits, rng)
        waits -= is_touched
    remaining, spared = np.flatnonzero(waits == 0).astype(np.int32), _SPARED * np.count_nonzero(waits > 0)
    columns, pivot = eliminate(edges, remaining, int(spared), rng)
    waits[columns.order] = _ELIMINATED
    # The last vertex of each component has no pivot, and is held at potential zero.
    return Domain(rows, halves, columns, np.divide(1, pivot, out=np.zeros(len(pivot)), where=pivot > 0))


def _cut(edges: Graph, waits: NDArray[np.int8]) -> tuple[int, BoolArray] | None:
    """The first vertex of the upper half, and which vertices have an edge across; None if too many do."""
    if edges.m < _LEAST_EDGES:
        return None
    middle = int(np.median([edges.u[::_MIDDLE_STRIDE], edges.v[::_MIDDLE_STRIDE]]))
    crosses, is_touched = (edges.u < middle) != (edges.v < middle), np.zeros(edges.n, bool)
    is_touched[edges.u[crosses]] = is_touched[edges.v[crosses]] = True
    halves = np.split(is_touched | (waits > 0), [middle])
    return (middle, is_touched) if all(half.sum() < _MOST_WAITING * len(half) for half in halves) else None


def _halves(
    edges: Graph, middle: int, waits: NDArray[np.int8], rng: np.random.Generator
) -> tuple[Domain, ...]:
    """Factor both. ``edges`` then has the cut edges, and what is left of each half."""
    upper = _take_out(edges, (edges.u >= middle) & (edges.v >= middle), edges.n - middle)
    for ends in (upper.u, upper.v):
        ends -= middle
    cut = _take_out(edges, (edges.u >= middle) | (edges.v >= middle), edges.n)
    trim_heap(at_once=True)
    ranges, parts = (slice(0, middle), slice(middle, edges.n)), (replace(edges, n=middle), upper)
    tasks = zip(ranges, parts, np.split(waits, [middle]), rng.spawn(2), strict=True)
    halves = in_parallel(lambda task: _domain(*task), tasks)
    trim_heap(at_once=True)
    for part, first in ((upper, middle), (cut, 0)):
        start = edges.m
        resize(start + part.m, edges.u, edges.v, edges.weight)
        edges.u[start:], edges.v[start:], edges.weight[start:] = part.u + first, part.v + first, part.weight
    return tuple(halves)


def _take_out(edges: Graph, is_taken: BoolArray, n: int) -> Graph:
    """An array at a time, and the rest closes up in place, so that the edges are never held twice."""
    pieces = chunks(edges)

    def taken_from(array: NDArray[Any]) -> NDArray[Any]:
        taken, stop = array[is_taken], 0
        for at in pieces:
            rest = array[at][~is_taken[at]]
            array[stop : stop + len(rest)] = rest
            stop += len(rest)
        resize(stop, array)
        return taken

    return Graph(n, weight=taken_from(edges.weight), v=taken_from(edges.v), u=taken_from(edges.u))
