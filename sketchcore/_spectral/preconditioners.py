"""Cheap stand-ins for the inverse of a Laplacian: its degrees, or an approximate Cholesky factor."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from sketchcore._kernels.arrays import Float32Array, Float64Array
from sketchcore._spectral.calibration import calibrate_in_place
from sketchcore._spectral.factor.cholesky import Cholesky
from sketchcore._spectral.graph import BaseGraph
from sketchcore._spectral.lanes import LANES, Block, block_kernel, random_block, row, set_row
from sketchcore._spectral.sampling import (
    add_energies,
    add_local_leverages,
    average_neighbours,
    chunks,
    independent_sample,
    inverse_of,
    local_leverages,
)

# Above this many edges a vertex, factoring a sample is quicker than factoring the graph.
DENSE_EDGES_PER_VERTEX = 12
# With 5, some vertices get no edge. With 12, a solve saves a tenth of its steps, and each costs a fifth more.
SAMPLE_EDGES_PER_VERTEX = 8
_CALIBRATION_ROUNDS = 3
# A sample is trusted if no edge of the graph, had it been drawn, would carry more than this share of a cut.
_LUCKY_LEVERAGE = 0.3
# A thin cut that one sample overweights by luck is drawn that many times as densely in the next.
_SOUND_SAMPLES = 3
# True leverages sum to 1 a vertex. Estimates far above that came from a poor sample, and do not count.
_SOUND_LEVERAGE_PER_VERTEX = 4
_MAX_SAMPLES = 6
# The weight of a sample's own chances in the next one's, beside the leverages that it gave.
_CARRIED = 0.5


class Preconditioner(Protocol):
    def apply(self, residual: Block, out: Block) -> None:
        """Rough potentials for these currents. ``out`` may be ``residual``."""

    def random_potentials(self, dtype: DTypeLike, lanes: int, rng: np.random.Generator) -> Block:
        """Lanes whose covariance is the matrix that ``apply`` multiplies by."""


class Jacobi:
    """Divides by the degrees."""

    def __init__(self, degrees: Float64Array) -> None:
        self._inverse = np.divide(1, degrees, out=np.zeros(len(degrees)), where=degrees > 0)

    def apply(self, residual: Block, out: Block) -> None:
        scale_rows(residual, self._inverse, out)

    def random_potentials(self, dtype: DTypeLike, lanes: int, rng: np.random.Generator) -> Block:
        return random_block(np.sqrt(self._inverse), dtype, lanes, rng)


def factorise(graph: BaseGraph, degrees: Float64Array, lanes: int, rng: np.random.Generator) -> Cholesky:
    """Factor the graph or, if it is dense, a sample.

    The first sample is drawn by degrees. Only if some cut is thin enough for luck to matter are further ones
    drawn, each by the resistances of the one before.
    """
    vertices, inverse = int(np.count_nonzero(degrees)), inverse_of(degrees)
    if graph.m <= DENSE_EDGES_PER_VERTEX * vertices:
        return Cholesky(graph, rng)
    chance, samples, sound_samples = local_leverages(graph, inverse), 0, 0
    while True:
        total = float(np.minimum(chance, 1, out=chance).sum())
        chance *= SAMPLE_EDGES_PER_VERTEX * vertices / total
        sample, is_uncertain = independent_sample(graph, np.minimum(chance, 1, out=chance), rng)
        calibrate_in_place(sample, degrees, is_uncertain, _CALIBRATION_ROUNDS)
        factor = Cholesky(sample, rng)
        samples += 1
        sound_samples += total <= _SOUND_LEVERAGE_PER_VERTEX * vertices
        if sound_samples == _SOUND_SAMPLES or samples == _MAX_SAMPLES:
            return factor
        scores, points = np.zeros(graph.m, np.float32), factor.random_potentials(np.float64, LANES, rng)
        average_neighbours(sample, sample.degrees(), points)
        points /= math.sqrt(LANES)
        add_energies(graph, points, scores)
        if not _leaves_a_cut_to_luck(scores, chance):
            return factor
        add_local_leverages(graph, inverse, scores)
        # The old chances stay in, so that one lucky sample cannot hide a cut that an earlier one showed.
        chance *= _CARRIED / SAMPLE_EDGES_PER_VERTEX
        chance += scores
        del sample, factor, scores, points


def _leaves_a_cut_to_luck(leverages: Float32Array, chance: Float32Array) -> bool:
    """A draw adds an edge's weight 1 / chance - 1 times over. ``leverages`` are those from crossing cuts."""
    return any(
        np.any(leverages[at] * (1 - chance[at]) > _LUCKY_LEVERAGE * chance[at]) for at in chunks(chance)
    )


@block_kernel
def scale_rows(block: Block, scale: Float64Array, out: Block) -> None:
    for i in range(len(block)):
        set_row(out, i, row(block, i) * scale[i])
