"""``LabelledGraph``: a packed graph in the user's labels and weights."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore._hashing import HashKeys
from sketchcore._input.labels import hash_labels
from sketchcore._kernels.arrays import Float64Array, Int32Array
from sketchcore._kernels.heap import trim_heap
from sketchcore._queries.lookup import is_one_label
from sketchcore._queries.related.best import (
    Heaps,
    empty_heaps,
    offer_columns,
    offer_edges,
    sort_heaps,
)
from sketchcore._queries.related.pagerank import pagerank
from sketchcore._queries.related.scores import ROUGHNESS, scoring_for
from sketchcore._queries.related.vertices import LabelOrder, Vertices
from sketchcore._spectral.graph import BaseGraph, Graph, StreamedGraph
from sketchcore._spectral.lanes import LANES, NARROW_LANES, lanes_for
from sketchcore._storage.edges import Edges
from sketchcore._storage.exact_store import pack_runs
from sketchcore._storage.float_graph import FloatGraph
from sketchcore._storage.packed_graph import PackedGraph
from sketchcore._storage.vertices import VertexLabels, VertexTable
from sketchcore.errors import LabelError

# Heaps of k entries each may take this many in all, or this many an edge. Past both, a pass counts each
# vertex's neighbours first, so that memory follows the answer however large k is.
FEW_ENTRIES, _ENTRIES_PER_EDGE = 2**16, 1 / 8

_Columns = tuple[NDArray[Any], NDArray[Any], Float64Array]


class LabelledGraph:
    """``FrozenGraph`` documents its methods, and checks all of their arguments but labels."""

    def __init__(self, packed: PackedGraph, labels: VertexLabels, keys: HashKeys, unit: float) -> None:
        self.packed, self.unit, self._degrees = packed, unit, packed.degrees()
        self.vertices = Vertices(labels, keys, self._degrees > 0)
        self._are_counts = not isinstance(packed, FloatGraph)

    def degree(self, labels: Any) -> float | Float64Array:
        found = self.vertices.find(labels)
        degrees = np.zeros(len(found))
        degrees[found >= 0] = in_units(self._degrees[found[found >= 0]], self.unit)
        return float(degrees[0]) if is_one_label(labels) else degrees

    def weight(self, u: Any, v: Any) -> float | Float64Array:
        a, b = self.vertices.find(u), self.vertices.find(v)
        if len(a) != len(b) and not (is_one_label(u) or is_one_label(v)):
            raise LabelError(f"u has {len(a)} labels and v has {len(b)}: they must pair up")
        weights = in_units(
            self._weights(np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)), self.unit
        )
        return float(weights[0]) if is_one_label(u) and is_one_label(v) else weights

    def edges(self) -> Iterator[_Columns]:
        labels, rows = self.vertices.labels, self.vertices.rows
        for part in self.packed.parts():
            a, b = rows[part.u], rows[part.v]
            yield labels[np.minimum(a, b)], labels[np.maximum(a, b)], in_units(part.weight, self.unit)

    def counted(self) -> PackedGraph:
        """The graph with whole weights in its runs."""
        return self.packed.counted() if isinstance(self.packed, FloatGraph) else self.packed

    def chosen(self, labels: Any) -> Int32Array:
        """The vertices that have an edge, each once and in the order asked. None asks for all."""
        if labels is None:
            return self.vertices.numbers
        is_set = isinstance(labels, set | frozenset)
        found = self.vertices.find(list(labels) if is_set else labels)
        _, firsts = np.unique(found, return_index=True)
        found = found[np.sort(firsts)]
        found = found[found >= 0]
        return found[np.argsort(self.vertices.rows[found])] if is_set else found

    def related(self, chosen: Int32Array, k: int, score: str, min_weight: float) -> _Columns:
        order, k = self.vertices.order(len(chosen)), min(k, self.vertices.count)
        least = min_weight / self.unit * (1 - ROUGHNESS)  # So that 3 tenths are no less than 0.3.
        if score == "pagerank":
            heaps = self._by_pagerank(chosen, k, least, order)
        else:
            heaps = self._by_edges(chosen, k, score, least, order)
        counts = sort_heaps(heaps, order)
        size = int(counts.sum())
        scores = heaps.score[:size] if 2 * size > len(heaps.score) else heaps.score[:size].copy()
        v = self.vertices.labels_of(heaps.vertex[:size])
        del heaps
        if (
            size > FEW_ENTRIES
        ):  # The answer may be as large as the graph, so what was freed must not add to it.
            trim_heap(at_once=True)
        if score == "weight" and self.unit != 1:
            scores = in_units(scores, self.unit)
        return np.repeat(self.vertices.labels_of(chosen), counts), v, scores

    def _by_edges(self, chosen: Int32Array, k: int, score: str, least: float, order: LabelOrder) -> Heaps:
        sizes = np.full(len(chosen), k)
        if k * len(chosen) > max(FEW_ENTRIES, _ENTRIES_PER_EDGE * self.packed.m):
            sizes = np.minimum(sizes, self.packed.neighbour_counts()[chosen])
        heaps = empty_heaps(sizes)
        if len(chosen):
            offer_edges(
                self.packed, chosen, scoring_for(score, self._degrees, least, self._are_counts), heaps, order
            )
        return heaps

    def _by_pagerank(self, chosen: Int32Array, k: int, least: float, order: LabelOrder) -> Heaps:
        graph = heavy_part(self.packed, least) if least else self.packed
        degrees = graph.degrees()
        lanes = lanes_for(graph.n) if len(chosen) > NARROW_LANES else NARROW_LANES
        heaps = empty_heaps(np.full(len(chosen), k))
        for first in range(0, len(chosen), lanes):
            sources = chosen[first : first + lanes]
            offer_columns(pagerank(graph, degrees, sources, lanes, self._are_counts), first, heaps, order)
        return heaps

    def _weights(self, keys: NDArray[np.int64]) -> Float64Array:
        """Each key is u * 2**32 + v, for u <= v. Only the runs that may hold one are unpacked."""
        runs, order, weights = self.packed.runs, np.argsort(keys), np.zeros(len(keys))
        keys = keys[order]
        cuts = np.r_[np.searchsorted(keys, [run.first for run in runs]), len(keys)]
        for index in np.flatnonzero(np.diff(cuts)).tolist():
            asked = slice(cuts[index], cuts[index + 1])
            (part,) = self.packed.parts(index, len(runs))
            held = part.u.astype(np.int64) << 32 | part.v
            places = np.searchsorted(held, keys[asked], side="right") - 1
            weights[order[asked]] = np.where(held[places] == keys[asked], part.weight[places], 0)
        return weights


def warm_up() -> None:
    """Reach every kernel of this package: on a path, with few vertices chosen and with large heaps."""
    keys, vertices = HashKeys(0), VertexTable()
    path = vertices.number(hash_labels(np.arange(300), keys.label_key))
    runs = pack_runs(Edges(path[:-1], path[1:], np.ones(len(path) - 1, np.int64)))
    graph = LabelledGraph(PackedGraph(len(path), runs), vertices.view(), keys, 1.0)
    for asked, score in ((1, "cosine"), (len(path), "cosine"), (1, "pagerank"), (LANES, "pagerank")):
        graph.related(path[:asked], len(path), score, 0.0)


def in_units(counts: Float64Array, unit: float) -> Float64Array:
    """Dividing by 10 makes 3 tenths 0.3, where multiplying by 0.1 would make them 0.30000000000000004."""
    with np.errstate(over="ignore"):
        divisor = np.rint(1 / np.float64(unit))
        weights: Float64Array = counts / divisor if divisor and 1 / divisor == unit else counts * unit
    return weights


def heavy_part(packed: PackedGraph, least: float) -> BaseGraph:
    def read(index: int) -> Graph:
        (part,) = packed.parts(index, len(packed.runs))
        return part.take(np.flatnonzero(part.weight >= least))

    readers = [partial(read, index) for index in range(len(packed.runs))]
    return StreamedGraph(packed.n, sum(reader().m for reader in readers), readers)
