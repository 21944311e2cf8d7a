"""The whole graph of some shards, for the questions that one pass or a few products can answer.

A vertex's best k neighbours are among its best k in each shard, if all score by the whole graph's degrees.
"""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sketchcore._hashing import HashKeys
from sketchcore._kernels.arrays import Float64Array, Int32Array, Int64Array
from sketchcore._kernels.jit import kernel
from sketchcore._queries.related.best import Heaps, empty_heaps, offer, offer_edges
from sketchcore._queries.related.labelled import FEW_ENTRIES, LabelledGraph, heavy_part
from sketchcore._queries.related.scores import Scoring, scoring_for
from sketchcore._queries.related.vertices import LabelOrder
from sketchcore._spectral.updating.matching import weights_in
from sketchcore._storage.packed_graph import PackedGraph
from sketchcore._storage.state import StateView
from sketchcore.errors import SketchError
from sketchcore.graph import FrozenGraph
from sketchcore.shards.graph import ShardedGraph
from sketchcore.shards.shard import Shard
from sketchcore.shards.workers import Held

_Result = TypeVar("_Result")


class FrozenShards(FrozenGraph):
    """``contents`` has the vertices, the settings and the rounding. Shards are loaded when first needed."""

    def __init__(self, load: Callable[[], ShardedGraph], contents: StateView) -> None:
        self._load, self._contents = load, contents

    @cached_property
    def _labelled(self) -> LabelledGraph:  # type: ignore[override]
        assert self._contents
        return _LabelledShards(self._load(), self._contents)

    @cached_property
    def _negative_edges(self) -> int:  # type: ignore[override]
        return sum(each.negative_edges for each in self._load().facts)

    def communities(self, resolution: float = 1.0, previous: object = None) -> NoReturn:
        raise SketchError(
            "finding communities visits each vertex's edges in turn, so it needs them all in one process, "
            "and this graph is in shards: cluster its sparsifier instead"
        )

    def __getstate__(self) -> dict[str, Any]:
        raise TypeError("a graph in shards stays with its workers, so it cannot be pickled")


class _LabelledShards(LabelledGraph):
    """It replaces each method that reads the runs of one packed graph."""

    def __init__(self, graph: ShardedGraph, contents: StateView) -> None:
        self._shards, settings = graph.shards, contents.settings
        super().__init__(
            cast(PackedGraph, graph), contents.vertices, HashKeys(settings.seed), settings.weight_unit or 1.0
        )

    def _by_edges(self, chosen: Int32Array, k: int, score: str, least: float, order: LabelOrder) -> Heaps:
        scoring, ranks = scoring_for(score, self._degrees, least, True), self.vertices.rows.astype(np.int64)
        heaps: Heaps = self._shards.reduce(
            partial(_best_in, chosen, k, scoring, ranks), partial(_best_of_both, k, ranks)
        )
        return heaps

    def _by_pagerank(self, chosen: Int32Array, k: int, least: float, order: LabelOrder) -> Heaps:
        if not least:
            return super()._by_pagerank(chosen, k, 0, order)
        heavy = copy.copy(self)
        heavy.packed = cast(PackedGraph, ShardedGraph(self.packed.n, _Heavy(self._shards, least)))
        return heavy._by_pagerank(chosen, k, 0, order)

    def _weights(self, keys: NDArray[np.int64]) -> Float64Array:
        distinct, places = np.unique(keys, return_inverse=True)
        return weights_in(self.packed, distinct)[places]


class _Heavy:
    """Held shards, seen without their edges that are lighter than ``least``."""

    def __init__(self, shards: Held[Shard], least: float) -> None:
        self._shards, self._least = shards, least

    def map(self, work: Callable[[Shard], _Result], chosen: slice = slice(None)) -> Iterator[_Result]:
        return self._shards.map(partial(_on_heavy_part, work, self._least), chosen)

    def reduce(self, work: Callable[[Shard], _Result], add: Callable[[_Result, _Result], _Result]) -> _Result:
        return self._shards.reduce(partial(_on_heavy_part, work, self._least), add)


def _on_heavy_part(work: Callable[[Shard], _Result], least: float, shard: Shard) -> _Result:
    heavy = copy.copy(shard)
    heavy.graph = heavy_part(cast(PackedGraph, shard.graph), least)
    return work(heavy)


def _best_in(chosen: Int32Array, k: int, scoring: Scoring, ranks: Int64Array, shard: Shard) -> Heaps:
    """A heap for each chosen vertex, in the whole graph's numbers. ``ranks`` has the order of the labels."""
    graph, numbers, own = cast(PackedGraph, shard.graph), shard.numbers, shard.places[chosen]
    sizes = np.where(own < graph.n, k, 0)
    if k * len(chosen) > FEW_ENTRIES:
        sizes = np.minimum(sizes, np.append(graph.neighbour_counts(), 0)[own])
    heaps = empty_heaps(sizes[sizes > 0])
    if sizes.any():
        local = scoring._replace(factors=scoring.factors[numbers], degrees=scoring.degrees[numbers])
        offer_edges(graph, own[sizes > 0], local, heaps, _by_rank(ranks[numbers]))
    return Heaps(np.r_[0, np.cumsum(sizes)], heaps.score, np.append(numbers, np.int32(-1))[heaps.vertex])


def _best_of_both(k: int, ranks: Int64Array, one: Heaps, other: Heaps) -> Heaps:
    both = empty_heaps(np.minimum(np.diff(one.starts) + np.diff(other.starts), k))
    for heaps in (one, other):
        _offer_heaps(heaps, both, _by_rank(ranks))
    return both


def _by_rank(ranks: Int64Array) -> LabelOrder:
    return ranks, np.empty(0, np.int64), np.empty(0, np.uint8)


@kernel
def _offer_heaps(given: Heaps, heaps: Heaps, order: LabelOrder) -> None:
    """Offer each heap the entries of the given one in its place."""
    for heap in range(len(heaps.starts) - 1):
        start, stop = heaps.starts[heap], heaps.starts[heap + 1]
        for i in range(given.starts[heap], given.starts[heap + 1]):
            offer(heaps, start, stop, given.score[i], np.int64(given.vertex[i]), order)
