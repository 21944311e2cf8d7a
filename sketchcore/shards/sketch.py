"""``ShardedSketch``: asks a graph in shards what one asks a ``GraphSketch``."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from sketchcore._recovery.search import Decoder
from sketchcore._recovery.stopwatch import Stopwatch
from sketchcore._recovery.validation import Validation
from sketchcore._sparsifying import sparsified
from sketchcore._spectral.convergence import note_unconverged
from sketchcore._spectral.graph import BaseGraph, Graph
from sketchcore._storage.state import StateView
from sketchcore.errors import SketchError
from sketchcore.graph import FrozenGraph
from sketchcore.result import Report, Sparsifier
from sketchcore.shards.graph import ShardedGraph
from sketchcore.shards.index import Shards
from sketchcore.shards.related import FrozenShards
from sketchcore.shards.shard import hidden_edges, load_shard
from sketchcore.shards.workers import Workers


class ShardedSketch:
    """The workers load the shards for the first question, and keep them for as long as this is referred to.

    ``GraphSketch`` documents the methods. They also raise SnapshotError if a shard is missing or damaged.
    """

    def __init__(self, shards: Shards, workers: Workers) -> None:
        self.epsilon, self._shards, self._workers = shards.epsilon, shards, workers
        self._graph: ShardedGraph | None = None

    def sparsify(
        self, epsilon: float | None = None, *, max_edges: int | None = None, previous: object = None
    ) -> Sparsifier:
        settings = self._shards.stored.settings
        return sparsified(settings, self._without_edges, epsilon, max_edges, previous, self._find_graph)

    def graph(self) -> FrozenGraph:
        """It does not warn: see ``warnings``. If tables hide edges, its methods raise HiddenEdgesError."""
        return FrozenShards(self._with_every_edge, self._without_edges())

    def _with_every_edge(self) -> ShardedGraph:
        graph = self._loaded(needs_every_edge=True)
        if any(each.doubt for each in graph.facts):
            raise hidden_edges()
        return graph

    def _without_edges(self) -> StateView:
        shards = self._shards
        return StateView(
            shards.stored.settings, shards.vertices, (), {}, shards.total_units, 0, shards.rounding
        )

    def _loaded(self, needs_every_edge: bool) -> ShardedGraph:
        if self._graph is None:
            shards = self._shards
            load = partial(load_shard, shards.stored, shards.vertices.hashes, needs_every_edge)
            self._graph = ShardedGraph(shards.vertex_count, self._workers.hold(load, range(shards.count)))
        return self._graph

    def _find_graph(
        self, _: Decoder, limit: float, report: Report, watch: Stopwatch, rng: np.random.Generator
    ) -> tuple[BaseGraph, Validation | None]:
        """As ``decode``. If each term of a sum is within 1 +- e of its shard, so is the sum of the graph."""
        with watch("load"):
            graph = self._loaded(needs_every_edge=False)
        doubts = [each.doubt for each in graph.facts if each.doubt]
        if doubts and report.epsilon < limit:
            raise SketchError(
                f"epsilon {report.epsilon} is below these shards' limit of {limit}, and their tables hide "
                f"edges: ask for {limit} or more, or build them again with a smaller epsilon"
            )
        report.update(
            exact=not doubts,
            known_edges=sum(each.known_edges for each in graph.facts),
            negative_edges=sum(each.negative_edges for each in graph.facts),
        )
        for each in graph.facts:
            for kind, count in each.unconverged:
                note_unconverged(kind, count)
        if not doubts:
            return graph, None
        error, from_negatives, correlation, audited = map(max, zip(*doubts, strict=True))
        return graph, cast(Validation, _WorstShard(error, from_negatives, correlation, _Audited(audited)))


class _Audited(NamedTuple):
    """A shard's tables know only its own edges, so they audit its estimate, and not the thinned sum."""

    error: float

    def error_of(self, _: Graph) -> float:
        return self.error


class _WorstShard(NamedTuple):
    """What the steps after decoding read of a ``Validation``."""

    error: float
    from_negatives: float
    correlation: float
    audit: _Audited
