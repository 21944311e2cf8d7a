"""The Johnson-Lindenstrauss embedding of the effective resistance metric (Spielman and Srivastava).

With B the incidence matrix, W the weights and Q random signs, the points are pinv(L) B' W^(1/2) Q.
"""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketchcore._kernels.arrays import Float32Array, Float64Array, Int32Array
from sketchcore._kernels.jit import THREADS
from sketchcore._spectral.graph import BaseGraph, Graph
from sketchcore._spectral.lanes import (
    LANES,
    Block,
    as_block,
    block_kernel,
    lanes_for,
    new_block,
    row,
    set_row,
)
from sketchcore._spectral.sampling import add_local_leverages, average_neighbours, energies, inverse_of
from sketchcore._spectral.solver import LaplacianSolver, for_each_block

# Far below the projection's own noise, which is sqrt(2 / dimensions).
_TOLERANCE = 0.03
# Close enough to sample a large graph by. What is left of the error gathers on a few edges, and can
# overstate their leverages several times, so it will not do for a maximum.
_LOOSE_TOLERANCE = 0.2

# Four times as many made sparsifiers only 1% smaller.
_LEVERAGE_DIMENSIONS = 32
_NARROW_LEVERAGE_DIMENSIONS = 16

# On a large graph with fewer, solving blocks side by side would be the peak of recovery's memory.
_SIDE_BY_SIDE_EDGES_PER_VERTEX = 14

# With this many times more edges, a cut's sampling error is small beside any other.
_MOST_EXTRA = 10

# An edge's signs are the product of two rows of a table this long, picked by two random bytes.
_SIGN_PATTERNS = 256


def resistance_embedding(
    solver: LaplacianSolver, dimensions: int, rng: np.random.Generator
) -> NDArray[np.floating]:
    """Points of shape (n, dimensions) whose squared distances, within a component, are near resistances."""
    points, lanes = np.empty((solver.graph.n, dimensions), solver.dtype), solver.lanes
    generators = rng.spawn(math.ceil(dimensions / lanes))

    def embed(first: int, threads: int) -> None:
        block = _random_potentials(solver, generators[first // lanes], _TOLERANCE, threads)
        points[:, first : first + lanes] = block[:, : dimensions - first] / math.sqrt(dimensions)

    for_each_block(embed, dimensions, lanes)
    return points


def leverages(
    solver: LaplacianSolver,
    rng: np.random.Generator,
    extra_for_cuts: float = 0.0,
    *,
    loosely: bool = False,
) -> Float32Array:
    """Each edge's weight times its resistance, roughly.

    With P the random walk, ``pinv(L) = inv(D) + P inv(D) + P pinv(L) P'``. The degrees give the first two
    terms, so only the last carries a projection's noise, and few dimensions do. Half of the second, which is
    negative, is left out: that errs high at vertices of low degree, by an eighth on a square grid.

    The last term is the leverage that an edge has from crossing cuts. It is scaled up until it has added
    ``extra_for_cuts`` to the leverage of an average vertex.
    """
    scores = energies(solver.graph, cut_embedding(solver, rng, loosely=loosely))
    if extra_for_cuts:
        extra = extra_for_cuts * np.count_nonzero(solver.degrees)
        scores *= 1 + extra / max(float(scores.sum()), extra / _MOST_EXTRA)
    add_local_leverages(solver.graph, inverse_of(solver.degrees), scores)
    return scores


def cut_embedding(solver: LaplacianSolver, rng: np.random.Generator, *, loosely: bool) -> list[Block]:
    """Points, in wide blocks, whose squared distances are near the last term in ``leverages``.

    ``loosely`` solves a large graph to a loose tolerance.
    """
    lanes = solver.lanes
    dimensions = _LEVERAGE_DIMENSIONS if lanes == LANES else _NARROW_LEVERAGE_DIMENSIONS
    tolerance = _LOOSE_TOLERANCE if loosely and lanes < LANES else _TOLERANCE
    blocks = [new_block(solver.graph.n, solver.dtype) for _ in range(dimensions // LANES)]
    generators = rng.spawn(dimensions // lanes)

    def embed(first: int, threads: int) -> None:
        block = _random_potentials(solver, generators[first // lanes], tolerance, threads)
        average_neighbours(solver.graph, solver.degrees, block, 1, threads)
        columns = blocks[first // LANES][:, first % LANES :][:, :lanes]
        np.divide(block, math.sqrt(dimensions), out=columns)

    if lanes < LANES and solver.graph.m < _SIDE_BY_SIDE_EDGES_PER_VERTEX * solver.graph.n:
        for first in range(0, dimensions, lanes):
            embed(first, THREADS)
    else:
        for_each_block(embed, dimensions, lanes)
    return blocks


def _random_potentials(
    solver: LaplacianSolver, rng: np.random.Generator, tolerance: float, threads: int
) -> Block:
    """Potentials of a random current on every edge. Each lane's covariance is ``pinv(L)``."""
    currents = random_currents(solver.graph, solver.dtype, rng, solver.lanes)
    return solver.solve_block(currents, tolerance, threads)


def random_currents(
    graph: BaseGraph, dtype: DTypeLike, rng: np.random.Generator, lanes: int = LANES
) -> Block:
    """By vertex, the net of a current of +-sqrt(weight) on every edge. Each lane's covariance is L."""
    signs = as_block(rng.choice((-1.0, 1.0), (2 * _SIGN_PATTERNS, lanes)), dtype, lanes)
    currents = new_block(graph.n, dtype, lanes)
    for part in graph.parts():
        picks = rng.integers(_SIGN_PATTERNS, size=2 * part.m, dtype=np.uint8)
        _inject(part.u, part.v, part.weight, signs, picks, currents)
    return currents


@block_kernel
def _inject(
    u: Int32Array, v: Int32Array, weight: Float64Array, signs: Block, picks: NDArray[np.uint8], out: Block
) -> None:
    """Send sign * sqrt(weight) along each edge. Its sign is the product of two picked rows of ``signs``."""
    for edge in range(len(u)):
        sign = row(signs, picks[2 * edge]) * row(signs, _SIGN_PATTERNS + picks[2 * edge + 1])
        current = sign * math.sqrt(weight[edge])
        set_row(out, u[edge], row(out, u[edge]) + current)
        set_row(out, v[edge], row(out, v[edge]) - current)


def smooth(graph: Graph, vectors: NDArray[np.floating], rounds: int) -> NDArray[np.floating]:
    """Replace each vertex's row by its neighbours' weighted mean, ``rounds`` times. Isolated rows stay."""
    degrees, lanes = graph.degrees(), lanes_for(graph.n)
    smoothed = np.empty_like(vectors)

    def smooth_columns(first: int, threads: int) -> None:
        columns = vectors[:, first : first + lanes]
        block = as_block(columns, vectors.dtype, lanes)
        average_neighbours(graph, degrees, block, rounds, threads)
        smoothed[:, first : first + lanes] = block[:, : columns.shape[1]]

    for_each_block(smooth_columns, vectors.shape[1], lanes)
    return smoothed
