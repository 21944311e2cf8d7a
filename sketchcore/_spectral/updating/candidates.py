"""The edges that an update may change: the given rows, and a sample of the graph's other edges."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sketchcore._kernels.arrays import Float64Array, Int64Array
from sketchcore._spectral.embedding import cut_embedding
from sketchcore._spectral.graph import BaseGraph, Graph, union
from sketchcore._spectral.sampling import chunks, inverse_of
from sketchcore._spectral.solver import LaplacianSolver
from sketchcore._spectral.thinning.balanced import chances
from sketchcore._spectral.thinning.coarse import Leverages
from sketchcore._spectral.thinning.search import FIRST_RATE
from sketchcore._spectral.updating.matching import heaviest_forest, missing_links, pair_keys, places_in

# Each edge is a candidate this many times as often as a fresh sample would keep it. Heavy edges are thus
# the likelier ones, and they also last longest.
_POOL = 4.0

# No change takes a row further from its edge's true weight than this share of the error, in leverage.
_REACH = 0.6
# Nor below this share of the weight that a fresh sample would give it: so light a row is not worth having.
_LIGHTEST = 0.4

# The size to aim at, over a fresh result's. That one has the bulk of its eigenvalues at the limits, where no
# few changes can move them, so rows that are to be mended cheaply have to be more.
ABOVE_FRESH = 1.15
# The rate that gives about this size, over thinning's first, by the graph's edges. Repair saves most on few,
# and a large graph is thinned with a reserve.
_EDGES, _RATES = (3e3, 5e4, 5e5, 1.2e6), (0.8, 1.0, 1.1, 1.25)
# The pressure to shed rows grows by 1 for each tenth past that size, between these bounds.
_PRESSURE_SLOPE = 10
_PRESSURES = (-0.8, 3.0)

# A leverage can round to zero in float32.
_LEAST_LEVERAGE = 1e-20


class Candidates:
    """The rows of a sparsifier as they are mended, among the edges that might become rows.

    ``rows`` are distinct edges of the graph, in which they have the weights ``true``. The eigenvalues are
    to lie within 1 +- ``error``.

    Attributes
    ----------
    edges
        The candidates, at their true weights. Every other array has an entry for each.
    before, weight
        The weight as a row at the start and now, or 0.
    resistance
        Between the ends, roughly.
    size, rate
        The number of rows to aim at, and the rate of a sample of that size.
    solver
        Of the rows as they were given, with links where they fall apart.
    """

    def __init__(
        self,
        graph: BaseGraph,
        degrees: Float64Array,
        rows: Graph,
        true: Float64Array,
        error: float,
        rng: np.random.Generator,
    ) -> None:
        self.error, self.degrees, self.inverse_degrees = error, degrees, inverse_of(degrees)
        self.rate = float(np.interp(np.log1p(graph.m), np.log(_EDGES), _RATES)) * FIRST_RATE / error**2
        links, cuts = missing_links(graph, rows, degrees)
        self.solver = LaplacianSolver(union(graph.n, [rows, Graph(graph.n, links.u, links.v, cuts)]))
        points = [] if self.solver.is_expander else cut_embedding(self.solver, rng, loosely=True)
        leverages = Leverages(self.inverse_degrees, points)
        shares = graph.map_shares(partial(_draw, leverages, self.rate, int(rng.integers(2**63))))
        self.size = sum(expected for _, expected in shares)
        drawn = union(graph.n, [part for parts, _ in shares for part in parts])
        del shares
        taken = union(graph.n, [Graph(graph.n, rows.u, rows.v, true), links])
        is_new = places_in(np.sort(pair_keys(taken.u, taken.v)), pair_keys(drawn.u, drawn.v)) < 0
        # A sweep takes the first candidate that will do. In the graph's order that would favour the same few
        # vertices in every round, until the rows gathered on them and no longer resembled the graph.
        self.edges = union(graph.n, [taken, drawn.take(rng.permutation(np.flatnonzero(is_new)))])
        self.resistance = np.maximum(leverages(self.edges), _LEAST_LEVERAGE) / self.edges.weight
        self.before = np.pad(rows.weight, (0, self.edges.m - rows.m))
        self.weight = self.before.copy()

    def rows(self) -> Graph:
        kept = np.flatnonzero(self.weight)
        return Graph(self.edges.n, self.edges.u[kept], self.edges.v[kept], self.weight[kept])

    def aim_at(self, size: float) -> None:
        self.size, self.rate = size, self.rate * size / self.size

    def pressure(self) -> float:
        """How much to prefer fewer rows. It is 0 at the size aimed at, and negative below it."""
        return float(np.clip(_PRESSURE_SLOPE * (np.count_nonzero(self.weight) / self.size - 1), *_PRESSURES))

    def chance(self, chosen: Int64Array | slice = slice(None)) -> Float64Array:
        """That a fresh sample would keep each of these."""
        leverage = np.minimum(self.edges.weight[chosen] * self.resistance[chosen], 1)
        return chances(leverage.astype(np.float32), self.rate).astype(np.float64)

    def limits(
        self, chosen: Int64Array | slice = slice(None)
    ) -> tuple[Float64Array, Float64Array, Float64Array, Float64Array]:
        """The weight that a fresh sample would give each, and the least and greatest that a change may.

        The fourth array is the least once more, but 0 where the row may go altogether.
        """
        true, reach = self.edges.weight[chosen], _REACH * self.error / self.resistance[chosen]
        usual = true / self.chance(chosen)
        least = np.maximum(true - reach, _LIGHTEST * usual)
        return usual, least, np.maximum(true + reach, usual), np.where(true > reach, least, 0)

    def reconnect(self) -> None:
        """Add the heaviest candidates that join what the rows leave apart."""
        count, component = self.rows().components()
        if count > self.solver.component_count:
            u, v = component[self.edges.u], component[self.edges.v]
            crossing = np.flatnonzero(u != v)
            links = crossing[heaviest_forest(u[crossing], v[crossing], self.edges.weight[crossing], count)]
            self.weight[links] = self.limits(links)[0]


def _draw(
    leverages: Leverages, rate: float, seed: int, share: int, parts: Iterator[Graph]
) -> tuple[list[Graph], float]:
    """Candidates from one share of the graph, and the edges that a sample at ``rate`` would have there."""
    rng, drawn, expected = np.random.default_rng([seed, share]), [], 0.0
    for part in parts:
        for chunk in map(part.take, chunks(part)):
            chance = chances(leverages(chunk), rate)
            expected += float(chance.sum())
            drawn.append(chunk.take(np.flatnonzero(rng.random(chunk.m, np.float32) < _POOL * chance)))
    return drawn, expected
