"""Samples of a graph that is too large to unpack, drawn by leverage while it streams past.

The first pilot sample is drawn by degrees alone, and each later one by the resistances of the one before.
Leaving edges out only raises resistances. So a pilot can understate a leverage only through an edge that
was drawn by luck and now outweighs its cut, and the first pilot with no such edge can be trusted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sketchcore._kernels.arrays import Float32Array, Float64Array, Int64Array
from sketchcore._spectral.calibration import calibrate_in_place
from sketchcore._spectral.embedding import cut_embedding
from sketchcore._spectral.graph import BaseGraph, Graph, gathered, join
from sketchcore._spectral.lanes import Block
from sketchcore._spectral.sampling import add_local_leverages, energies, inverse_of
from sketchcore._spectral.solver import LaplacianSolver

# Edges a vertex in a pilot.
_PILOT_RATE = 16
_MOST_PILOTS = 6
# A drawn edge has a leverage near 1 / _PILOT_RATE.
# One with more than this, at less than this chance, was lucky.
_LUCKY_LEVERAGE = 0.4
_LUCKY_CHANCE = 0.5
# True leverages sum to 1 a vertex. Estimates far above that came from a pilot that missed a cut.
_SOUND_LEVERAGE_PER_VERTEX = 2

# Leverages are summed over every so many edges. None is above 1, so that sum is within a percent or so.
_TOTAL_STRIDE = 8
# A sample of the coarse sparsifier is calibrated again, so its own degrees need only be near.
_CALIBRATION_ROUNDS = 6

_Chances = Callable[[Graph], Float32Array]
_Drawn = tuple[Graph, Float32Array]


@dataclass(frozen=True)
class Leverages:
    """Estimates the leverages of any edges of a graph, from its degrees and from ``cut_embedding``."""

    inverse_degrees: Float64Array
    points: list[Block]

    def __call__(self, part: Graph, /) -> Float32Array:
        scores = energies(part, self.points)
        add_local_leverages(part, self.inverse_degrees, scores)
        return np.minimum(scores, 1, out=scores)


class StreamSampler:
    """Draws from a graph by leverage, in memory that follows the vertices.

    Attributes
    ----------
    degrees
        The graph's weighted degrees.
    leverages
        The estimate from the last pilot.
    """

    def __init__(self, graph: BaseGraph, rng: np.random.Generator) -> None:
        self._graph, self._rng = graph, rng
        self.degrees, self._forest = graph.degrees(), graph.spanning_forest()
        self.leverages = Leverages(inverse_of(self.degrees), [])
        self._total = vertices = float(np.count_nonzero(self.degrees))
        for _ in range(_MOST_PILOTS):
            pilot, chance = self._connected_sample(_PILOT_RATE * vertices)
            solver = LaplacianSolver(pilot)
            if solver.is_expander and not self.leverages.points:
                break  # A cut cannot be thin in the graph and wide in its sample, so degrees tell all.
            self.leverages = replace(self.leverages, points=cut_embedding(solver, rng, loosely=True))
            del solver
            was_lucky = np.any((self.leverages(pilot) > _LUCKY_LEVERAGE) & (chance < _LUCKY_CHANCE))
            totals = graph.map_shares(partial(_total, self.leverages, _TOTAL_STRIDE))
            self._total = _TOTAL_STRIDE * sum(totals)
            if not was_lucky and self._total <= _SOUND_LEVERAGE_PER_VERTEX * vertices:
                break

    def draw(self, chances_of: _Chances) -> _Drawn:
        """Edges drawn independently, at their own weights, and the chance that each had."""
        return _joined(self._graph.n, self._drawn_shares(chances_of))

    def coarse_sparsifier(self, edges: float) -> Graph:
        """A reweighted sample of at most about this many edges, with the graph's components and degrees."""
        sample, chance = self._connected_sample(edges)
        calibrate_in_place(sample, self.degrees, chance < 1, _CALIBRATION_ROUNDS)
        return sample

    def _connected_sample(self, edges: float) -> _Drawn:
        """Where the draw split a component, edges of the graph join it again at their own weight."""
        n, rule = self._graph.n, partial(linear_chances, rate=edges / self._total)
        drawn = self._drawn_shares(partial(_chances, self.leverages, rule))
        parent = np.arange(n, dtype=np.int32)
        joining: Int64Array = np.empty(n, np.int64)
        for part, chance in drawn:
            join(part.u, part.v, parent, joining)
            np.divide(part.weight, chance, out=part.weight)
        links = self._forest.take(joining[: join(self._forest.u, self._forest.v, parent, joining)])
        drawn.append((links, np.ones(links.m, np.float32)))
        return _joined(n, drawn)

    def _drawn_shares(self, chances_of: _Chances) -> list[_Drawn]:
        seed = int(self._rng.integers(2**63))
        return self._graph.map_shares(partial(_draw, self._graph.n, chances_of, seed))


def linear_chances(leverages: Float32Array, rate: float) -> Float32Array:
    """In place."""
    leverages *= np.float32(rate)
    return np.minimum(leverages, 1, out=leverages)


def expected_by_degrees(graph: BaseGraph, rule: Callable[[Float32Array], Float32Array]) -> float:
    """The edges that a draw would keep, if ``rule`` gives their chances from their local leverages."""
    chances_of = partial(_chances, Leverages(inverse_of(graph.degrees()), []), rule)
    return sum(graph.map_shares(partial(_total, chances_of, 1)))


def _chances(leverages: Leverages, rule: Callable[[Float32Array], Float32Array], part: Graph) -> Float32Array:
    return rule(leverages(part))


def _total(values_of: _Chances, stride: int, _: int, parts: Iterator[Graph]) -> float:
    return sum(float(values_of(part.take(slice(None, None, stride))).sum()) for part in parts)


def _draw(n: int, chances_of: _Chances, seed: int, share: int, parts: Iterator[Graph]) -> _Drawn:
    rng, drawn = np.random.default_rng([seed, share]), []
    for part in parts:
        chance = chances_of(part)
        kept = np.flatnonzero(rng.random(part.m, np.float32) < chance)
        drawn.append((part.take(kept), chance[kept]))
    return _joined(n, drawn)


def _joined(n: int, drawn: list[_Drawn]) -> _Drawn:
    """It empties the list as it goes, so the edges are never held twice."""
    chance = np.concatenate([np.empty(0, np.float32), *(chance for _, chance in drawn)])
    drawn.reverse()
    return gathered(n, len(chance), (drawn.pop()[0] for _ in range(len(drawn)))), chance
