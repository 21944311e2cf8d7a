"""Thinning, step 6 of recovery: the fewest edges whose spectrum stays within a given range of the graph's.

Draw a balanced sample by leverage, move weight from its greatest eigenvectors to its least, and search the
sampling rate. Only a converged measurement, from a start that the repair never saw, lets a sample out.
"""

import math
from functools import partial

import numpy as np

from sketchcore._spectral.eigenvalues import MARGIN, spread
from sketchcore._spectral.graph import BaseGraph
from sketchcore._spectral.thinning.balanced import chances
from sketchcore._spectral.thinning.coarse import expected_by_degrees
from sketchcore._spectral.thinning.trials import Thinned, Trials

__all__ = ["FIRST_RATE", "MARGIN", "NARROWEST", "thin"]

# In a narrower range, the measurement's margin would be lost in float32 rounding.
NARROWEST = 0.004

# The first rate is this over the squared error: just enough for a dense random graph, the hardest kind.
FIRST_RATE = 1.9
# The search aims this far inside the allowed error, about the spread between two draws.
_AIM = 0.985
# It ends when another sample would save less than this share of the edges, or after this many.
_WORTH_A_TRIAL = 0.04
_TRIALS = 4
# While none has passed it goes on, up to this many: by then the rate has grown a hundredfold.
_MAX_TRIALS = 12
# On a large or streamed graph, a trial takes seconds and has to save more.
_WORTH_A_LARGE_TRIAL = 0.1
# It aims to leave a wider margin too, which shortens its measurement.
_LARGE_AIM = 0.97
# The first rate is this much higher, so that one trial will do. A coarse sparsifier's own error takes most.
_RESERVE_IF_COARSE = 1.16
# That error varies more with sparse cuts, and a near miss costs a second measurement.
_RESERVE_IF_COARSE_WITH_CUTS = 1.19
# On the graph itself, with sparse cuts, it depends on the share that is kept, since a large share errs less.
_RESERVE_FOR_CUTS = (0.25, 0.4), (1.08, 1.02)
# If no sample of a coarse sparsifier passes, the next one is this many times as dense.
_DENSER = 4
# A bound on one move of the rate, since error follows 1/sqrt(rate) only in the bulk.
_LONGEST_MOVE = 1.5
# A result that keeps more than this share of the edges is not worth its error.
_WORTH_THINNING = 0.99

# Past this factor, the rate makes its longest move whatever the rest of the measurement would show.
_HOPELESS = math.sqrt(_LONGEST_MOVE)


def thin(
    graph: BaseGraph, low: float, high: float, rng: np.random.Generator, is_estimate: bool = False
) -> Thinned:
    """Thin ``graph`` as far as keeps its generalised eigenvalues within ``[low, high]``.

    If no sample will do, or the range has no room around 1, the result is the graph itself.
    ``is_estimate`` says that the graph was estimated from tables: see ``Trials``.
    """
    best = None
    if low <= 1 <= high and high - low >= NARROWEST:
        low = max(low, 0)
        best = _smallest(graph, spread(low, high), rng, is_estimate)
    if best is None:
        return Thinned(graph.in_memory(), 1.0, 1.0)
    margin = best.margin * (high - low)
    # Scale every weight, by as little as brings the eigenvalues within the range.
    return best.scaled(min(max(1.0, (low + margin) / best.low), (high - margin) / best.high))


def _smallest(graph: BaseGraph, limit: float, rng: np.random.Generator, is_estimate: bool) -> Thinned | None:
    """The smallest sample found whose spread is within the limit by a margin, if any is worth having."""
    rate, density = FIRST_RATE / (limit * (1 - 2 * MARGIN)) ** 2, 1
    if not _has_edges_to_spare(graph, rate / _LONGEST_MOVE):
        return None
    while True:
        trials = Trials(graph, density * rate, rng, is_estimate)
        if best := _search(trials, rate, limit):
            return trials.in_given_numbers(best)
        if not trials.is_coarse:
            return None
        del trials
        density *= _DENSER


def _has_edges_to_spare(graph: BaseGraph, rate: float) -> bool:
    """Judged by local leverages. They sum to at most 1 a vertex, which settles it for a dense graph."""
    if _WORTH_THINNING * graph.m > rate * graph.n:
        return True
    kept = expected_by_degrees(graph, partial(chances, rate=rate))
    return kept < _WORTH_THINNING * graph.m and graph.m > graph.n - graph.components()[0]


def _search(trials: Trials, rate: float, limit: float) -> Thinned | None:
    graph, worth, aim = trials.solver.graph, _WORTH_A_TRIAL, _AIM
    if trials.is_large:
        if trials.stops_early:
            worth, aim = _WORTH_A_LARGE_TRIAL, _LARGE_AIM
        if trials.is_coarse:
            rate *= _RESERVE_IF_COARSE if trials.solver.is_expander else _RESERVE_IF_COARSE_WITH_CUTS
        elif not trials.solver.is_expander:
            rate *= float(np.interp(trials.expected_edges(rate) / graph.m, *_RESERVE_FOR_CUTS))
    best, fewest, failing, passing = None, _WORTH_THINNING * graph.m, 0.0, math.inf
    for trial in range(1, _MAX_TRIALS + 1):
        sample, error = trials.draw(rate), 0.0
        if sample.m < fewest:
            result, error = trials.repair_and_measure(sample, limit, _HOPELESS)
            if error <= 1:
                best, fewest = result, sample.m
            del result
        del sample
        if error <= 1:
            passing = rate
        else:
            failing = rate
        if aim <= error <= 1:
            break
        rate *= min(max((error / aim) ** 2, 1 / _LONGEST_MOVE), _LONGEST_MOVE)
        if not failing < rate < passing:
            rate = math.sqrt(failing * passing)
        if passing < math.inf and (trial >= _TRIALS or trials.expected_edges(rate) > (1 - worth) * fewest):
            break
    return best
