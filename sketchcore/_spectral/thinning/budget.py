"""Thinning to a budget: the least error within a given number of edges."""

import math

import numpy as np

from sketchcore._spectral.graph import BaseGraph
from sketchcore._spectral.thinning.balanced import balanced_sample_of_size, expected_edges
from sketchcore._spectral.thinning.trials import Thinned, Trials
from sketchcore.errors import SketchError

# Draws differ in error by a few percent, so a small graph gets the best of this many.
_DRAWS = 3
_SMALL_EDGES = 2**20

# The rate is sought between these, in this many halvings of its logarithm: to 0.1%.
_RATES = 0.1, 1e12
_HALVINGS = 15


def thin_to_budget(
    graph: BaseGraph, max_edges: int, rng: np.random.Generator, is_estimate: bool = False
) -> Thinned:
    """A reweighted subgraph of exactly ``max_edges`` edges, or the graph itself if it has no more.

    Its weights are scaled so that it errs as much below as above. Raise SketchError if that many edges
    cannot keep the components whole.
    """
    if graph.m <= max_edges:
        return Thinned(graph.in_memory(), 1.0, 1.0)
    least = graph.n - graph.components()[0]
    if max_edges < least:
        raise SketchError(
            f"{max_edges} edges cannot keep this graph's components whole: the least that can is {least}"
        )
    trials = Trials(graph, max_edges / least, rng, is_estimate)
    rate, results = _rate_for(trials, max_edges), []
    for _ in range(_DRAWS if graph.m <= _SMALL_EDGES else 1):
        sample = balanced_sample_of_size(trials.solver, trials.scores, rate, max_edges, rng)
        result, _ = trials.repair_and_measure(sample, limit=math.inf, hopeless=math.inf)
        # A measurement that did not settle has no lower end to centre on.
        centre = (result.low + result.high) / 2 if result.low else max(result.high / 2, 1)
        results.append(result.scaled(1 / centre))
    return trials.in_given_numbers(min(results, key=lambda result: result.error))


def _rate_for(trials: Trials, edges: int) -> float:
    low, high = _RATES
    for _ in range(_HALVINGS):
        rate = math.sqrt(low * high)
        is_few = expected_edges(trials.scores, rate) < edges
        low, high = (rate, high) if is_few else (low, rate)
    return high
