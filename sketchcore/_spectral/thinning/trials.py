"""One trial of thinning: a sample is repaired against a graph in memory, and measured against the whole."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sketchcore._kernels.arrays import Float32Array, Int32Array
from sketchcore._spectral.calibration import calibrate_in_place
from sketchcore._spectral.eigenvalues import MARGIN, WIDE_MARGIN, EigenIteration, margin_left, spread
from sketchcore._spectral.embedding import leverages
from sketchcore._spectral.graph import BaseGraph, Graph, trim_for
from sketchcore._spectral.lanes import LANES, Block, lanes_for
from sketchcore._spectral.sampling import add_energies, chunks
from sketchcore._spectral.solver import LaplacianSolver
from sketchcore._spectral.thinning.balanced import balanced_sample, expected_edges
from sketchcore._spectral.thinning.coarse import StreamSampler, expected_by_degrees, linear_chances
from sketchcore._spectral.thinning.locality import localised
from sketchcore.progress import Step, note_progress

# A coarse sparsifier has this many times the result's edges. Repair then does 5/6 of what it could.
_COARSE_FACTOR = 6
# A graph is unpacked if it has no more edges than this, or than this many coarse sparsifiers.
_CHEAP_TO_UNPACK = 2**20
_WORTH_STREAMING = 2

# An estimate errs most on sparse cuts, so thinning spends this share of its edges on erring little there.
_EXTRA_FOR_CUTS = 0.1

# On a large graph, the size of a draw is foretold from every so many edges.
_SCORE_STRIDE = 17

# Repair takes a tenth off the error in six rounds; thirty take off only a further twentieth.
_ROUNDS = 6
# On a large graph it cannot move the bulk of the spectrum, and only mends the few eigenvalues outside it.
# An expander seldom has any.
_NARROW_EXPANDER_ROUNDS = 1
# So once a round has gained less than this share of the error, one at half the stride is the last.
_WORTH_A_ROUND = 0.015
_ROUND_STEPS = 8
# With sparse cuts a few eigenvalues lie just outside the bulk, and take about this many steps to show.
_GUESS_STEPS = 32
# The most that a log-weight moves in the first round, over the error. It falls in a line to nothing.
_STRIDE = 0.6
# A sample that misses the allowed error by less than this factor is repaired once more, at this stride.
_NEAR_MISS = 1.03
_SECOND_STRIDE = 0.2


class Thinned(NamedTuple):
    """A reweighted subgraph, and its measured eigenvalues against the graph.

    They can be trusted to ``margin`` times their range.
    """

    graph: Graph
    low: float
    high: float
    margin: float = MARGIN

    @property
    def error(self) -> float:
        return max(1 - self.low, self.high - 1)

    def scaled(self, factor: float) -> "Thinned":
        if factor == 1:
            return self
        graph = Graph(self.graph.n, self.graph.u, self.graph.v, self.graph.weight * factor)
        return Thinned(graph, self.low * factor, self.high * factor, self.margin)


class Trials:
    """What the trials on one graph share. ``rate`` is about the edges a vertex that they will draw.

    Attributes
    ----------
    solver
        Its graph is the one to draw from: the whole graph, perhaps renumbered, or a coarse sparsifier.
    is_coarse
        Whether it is a coarse sparsifier.
    is_large
        Whether a measurement is costly enough to be worth shortening.
    stops_early
        Whether solves, rounds of repair and the search all stop early. They do on a large graph, unless it
        is an estimate: they are cheap beside decoding one.
    """

    def __init__(self, graph: BaseGraph, rate: float, rng: np.random.Generator, is_estimate: bool) -> None:
        note_progress(Step.SAMPLING)
        self._rng, self._whole = rng, graph
        self._old: Int32Array | None = None
        self.is_coarse = is_worth_streaming(graph, rate)
        is_narrow = lanes_for(graph.n) < LANES
        self.is_large = self.is_coarse or is_narrow
        self.stops_early = self.is_large and not is_estimate
        working: BaseGraph
        if self.is_coarse:
            sampler = StreamSampler(graph, rng)
            note_progress(Step.SAMPLING, 0.3)
            working = sampler.coarse_sparsifier(_COARSE_FACTOR * rate * np.count_nonzero(sampler.degrees))
            del sampler
        else:
            working, self._old = localised(
                graph if is_narrow and graph.is_quick_to_read else graph.in_memory()
            )
            self._whole = working
        trim_for(working)
        note_progress(Step.SAMPLING, 0.5 if self.is_coarse else 0.1)
        self.solver = LaplacianSolver(working)
        note_progress(Step.SAMPLING, 0.65)
        trim_for(working)
        self._extra_for_cuts = _EXTRA_FOR_CUTS if is_estimate else 0.0
        self._some_scores = self.scores[::_SCORE_STRIDE].copy() if is_narrow else self.scores

    @cached_property
    def scores(self) -> Float32Array:
        """The leverages of the edges of the solver's graph."""
        scores = leverages(self.solver, self._rng, self._extra_for_cuts, loosely=self.stops_early)
        trim_for(self.solver.graph)
        return scores

    def expected_edges(self, rate: float) -> float:
        some = self._some_scores
        return expected_edges(some, rate) * self.solver.graph.m / len(some)

    def draw(self, rate: float) -> Graph:
        """A large graph seldom needs a second draw, so its leverages make room for the measurement."""
        note_progress(Step.SAMPLING, 0.85)
        sample = balanced_sample(self.solver, self.scores, rate, self._rng)
        if self.solver.lanes < LANES:
            del self.scores
        return sample

    def repair_and_measure(self, sample: Graph, limit: float, hopeless: float) -> tuple[Thinned, float]:
        """The sample with better weights, and its spread as a share of what ``limit`` and MARGIN allow.

        That share is ``hopeless`` if the measurement passed it, or did not settle. The sample is used up.
        """
        allowed = limit * (1 - 2 * MARGIN)

        def margin_for(low: float, high: float) -> float:
            if not self.is_large or limit == math.inf:
                return MARGIN
            left = margin_left(low, high, limit)
            # The range of a sample that has failed only steers the search.
            return min(left, WIDE_MARGIN) if left >= MARGIN else WIDE_MARGIN

        for stride in (_STRIDE, _SECOND_STRIDE):
            self._repair(sample, stride)
            extremes = self._iteration(sample, self._whole, self._guess(sample))
            settled = extremes.converge(hopeless * allowed, margin_for=margin_for)
            low, high = extremes.range
            error = spread(low, high) / allowed if settled else hopeless
            if stride == _SECOND_STRIDE or not 1 < error < _NEAR_MISS:
                break
            # The measurement has found what the short rounds missed.
            self._reweight(sample, extremes, _SECOND_STRIDE)
            del extremes
        return Thinned(sample, low if settled else 0.0, high, margin_for(low, high)), error

    def in_given_numbers(self, result: Thinned) -> Thinned:
        trim_for(self.solver.graph)
        if self._old is None:
            return result
        graph = result.graph
        return result._replace(graph=Graph(graph.n, self._old[graph.u], self._old[graph.v], graph.weight))

    def _repair(self, sample: Graph, stride: float) -> None:
        rounds, is_narrow, before = _ROUNDS, self.solver.lanes < LANES, math.inf
        if is_narrow and self.solver.is_expander:
            rounds = _NARROW_EXPANDER_ROUNDS
        for done in range(rounds):
            note_progress(Step.REPAIRING, done / rounds)
            extremes = self._iteration(sample, self.solver.graph)
            for _ in range(_ROUND_STEPS):
                extremes.step()
            error = spread(*extremes.range)
            is_last = is_narrow and self.stops_early and error > (1 - _WORTH_A_ROUND) * before
            self._reweight(sample, extremes, stride * (1 - done / rounds) * (0.5 if is_last else 1))
            if is_last:
                return
            before = error

    def _iteration(self, sample: Graph, graph: BaseGraph, guess: Block | None = None) -> EigenIteration:
        trim_for(self.solver.graph)
        return EigenIteration(self.solver, sample, self._rng, graph, guess)

    def _guess(self, sample: Graph) -> Block | None:
        """The sample's extreme eigenvectors against the coarse sparsifier, where they save passes."""
        if not self.is_coarse or self.solver.is_expander:
            return None
        extremes = self._iteration(sample, self.solver.graph)
        for _ in range(_GUESS_STEPS):
            extremes.step()
        return extremes.finish()

    def _reweight(self, sample: Graph, extremes: EigenIteration, stride: float) -> None:
        """Strengthen the edges that carry the least eigenvectors' energy, and weaken the greatest's."""
        vectors, descends, error = extremes.finish(), extremes.descends, spread(*extremes.range)
        trim_for(self.solver.graph)
        weak, strong = np.zeros((2, sample.m), np.float32)
        for energy, side in ((weak, descends > 0), (strong, descends < 0)):
            add_energies(sample, vectors * side, energy)
            energy /= max(energy.sum(), np.finfo(np.float32).tiny)
        for at in chunks(sample):
            # Both sum to 1. Adding their mean below keeps edges that carry little of either nearly still.
            pull = (weak[at] - strong[at]) / (weak[at] + strong[at] + 2 / sample.m)
            sample.weight[at] *= np.exp(stride * error * pull)
        if self.solver.lanes < LANES:
            # With so few vectors, chance alone pulls all the edges of a hub the same way.
            calibrate_in_place(sample, self.solver.degrees, np.ones(sample.m, bool), rounds=1)


def is_worth_streaming(graph: BaseGraph, rate: float) -> bool:
    """Whether the coarse sparsifier for ``rate`` edges a vertex would be much smaller than the graph."""
    rate *= _COARSE_FACTOR
    if isinstance(graph, Graph) or graph.m <= _CHEAP_TO_UNPACK:
        return False
    if graph.m > _WORTH_STREAMING * rate * graph.n:
        return True
    # A vertex of low degree has fewer edges than that to give.
    return graph.m > _WORTH_STREAMING * expected_by_degrees(graph, partial(linear_chances, rate=rate))
