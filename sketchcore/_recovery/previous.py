"""An earlier sparsifier in the sketch's vertex numbers and units, and the rows in which a new one differs."""

import copy
import zlib

import numpy as np

from sketchcore._input.previous import PreviousRows
from sketchcore._recovery.decode.confirm import confirm_hidden
from sketchcore._recovery.search import Decoder
from sketchcore._spectral.graph import BaseGraph, Graph
from sketchcore._spectral.thinning.search import thin
from sketchcore._spectral.thinning.trials import Thinned
from sketchcore._spectral.updating.matching import pair_keys, places_in, weights_in
from sketchcore._spectral.updating.mending import CannotUpdateError
from sketchcore._spectral.updating.update import Updated, bounds_with_room, update
from sketchcore._storage.state import StateView
from sketchcore.result import Report

# No sketch's weights span this much, and dividing a new weight by a far smaller scale could overflow.
_MOST_SCALE = 1e30


class Previous:
    """The given rows that name two of the sketch's vertices. ``decoder`` has ended its search."""

    def __init__(self, given: PreviousRows, contents: StateView, decoder: Decoder) -> None:
        self._count, self._scale, self._unit = len(given.u), given.scale, contents.settings.weight_unit or 1
        hashes = contents.vertices.hashes
        order = np.argsort(hashes).astype(np.int32)
        ends = [np.r_[order, -1][places_in(hashes[order], end)] for end in (given.u, given.v)]
        pairs = Graph(len(hashes), ends[0], ends[1], given.weight)
        pairs = pairs.take(np.flatnonzero((pairs.u >= 0) & (pairs.v >= 0) & (pairs.u != pairs.v))[::-1])
        # Of a repeated pair the last row counts, as in a compacted topic.
        self._keys, last = np.unique(pair_keys(pairs.u, pairs.v), return_index=True)
        self._pairs = pairs.take(last)
        self._is_confirmed = np.zeros(len(last), bool)
        if not decoder.is_exact:
            # An estimate holds only a sample of the stored edges.
            is_known = weights_in(decoder.everything()[0], self._keys) > 0
            self._is_confirmed = is_known | confirm_hidden(decoder.layers, self._pairs)
        # With the sketch's seed alone, rows would be mended against the same random vectors in every round.
        digest = zlib.crc32(np.sort(self._pairs.weight).tobytes())
        self._rng = np.random.default_rng((contents.settings.seed, digest))
        self._updated: Updated | None = None
        self._why_afresh = None if self._count else "there were no previous rows"

    def thin(
        self, graph: BaseGraph, low: float, high: float, rng: np.random.Generator, is_estimate: bool
    ) -> Thinned:
        """As ``search.thin``, which is what it falls back on. To call it again rejects its last result."""

        def fresh_size() -> int:
            return thin(graph, low, high, copy.deepcopy(rng), is_estimate).graph.m

        if self._updated:
            self._updated, self._why_afresh = None, "the mended rows disagreed with the sketch's tables"
        if not self._why_afresh:
            with np.errstate(over="ignore"):
                weight = self._pairs.weight * self._scale / self._unit
            rows = Graph(graph.n, self._pairs.u, self._pairs.v, weight)
            try:
                updated = update(graph, rows, self._is_confirmed, (low, high), fresh_size, self._rng)
                if 1 / _MOST_SCALE < self._scale * updated.scale < _MOST_SCALE:
                    self._updated = updated
                    return updated.result
                self._why_afresh = "the previous weights are out of all proportion to the graph's"
            except CannotUpdateError as error:
                self._why_afresh = str(error)
        return thin(graph, *bounds_with_room(low, high), rng, is_estimate)

    def conclude(self, rows: Graph, report: Report) -> tuple[Graph, float]:
        """Split the last result, given in the user's units, into rows and a scale, and report the changes."""
        scale = 1.0
        if self._updated:
            source, scale = self._updated.source, self._scale * self._updated.scale
            # Rows that stay are copied, since arithmetic would not give them back to the bit.
            weight = np.where(source >= 0, self._pairs.weight[source], rows.weight / scale)
            rows = Graph(rows.n, rows.u, rows.v, weight)
        places = places_in(self._keys, pair_keys(rows.u, rows.v))
        kept = np.flatnonzero(places >= 0)
        report.update(
            rows_added=rows.m - len(kept),
            rows_changed=int(np.count_nonzero(rows.weight[kept] != self._pairs.weight[places[kept]])),
            rows_removed=self._count - len(kept),
            scale=scale,
            rescaled=scale != self._scale,
            started_afresh=self._why_afresh,
        )
        return rows, scale
