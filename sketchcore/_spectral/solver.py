"""Laplacian systems: a solver for any graph and preconditioner, and the one that thinning makes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore._kernels.arrays import Float64Array
from sketchcore._kernels.jit import THREADS, in_parallel
from sketchcore._spectral.components import Components
from sketchcore._spectral.conjugate_gradients import ConjugateGradients
from sketchcore._spectral.convergence import Iteration, note_unconverged
from sketchcore._spectral.factor.cholesky import Cholesky
from sketchcore._spectral.graph import BaseGraph, trim_for
from sketchcore._spectral.lanes import LANES, NARROW_LANES, Block, as_block, dots, lanes_for, zeros_like
from sketchcore._spectral.preconditioners import Jacobi, Preconditioner, factorise, scale_rows

# Jacobi is kept if the normalised Laplacian's spectrum, which ends by 2, starts about here: a condition
# number of 10, like a factor's.
_EXPANDER_GAP = 0.2
# A Rayleigh quotient below this shows at once that it does not.
_CLEARLY_SLOW = 0.08
# A slower mode starts with a size near 1 in each lane, so once the whole error is below this there is none.
SLOW_MODE_SIZE = 0.05

# float32 rounds a potential to 1e-7 of its size. Its differences then keep nearly five digits as long as
# degree * resistance stays below this, and degrees stay far from overflow.
_SINGLE_STIFFNESS = 3e4
_SINGLE_DEGREES = (1e-9, 1e12)
_SINGLE_TOLERANCE = 1e-3

# From this many edges, and this many a vertex, products are nearly all of a step under Jacobi.
_SHARED_EDGES, _SHARED_EDGES_PER_VERTEX = 2**20, 32

# No graph tried took a fifth of this; it ends a tolerance that rounding puts out of reach.
_MAX_STEPS = 500


class Solver:
    """Applies the pseudo-inverse of a graph's Laplacian, by products alone. It uses the shared threads.

    Attributes
    ----------
    gap
        The least eigenvalue of the preconditioned Laplacian, which turns a residual into a bound on the
        error. At 1, a tolerance is met only roughly.
    dtype
        The narrowest float in which this graph's potentials keep their differences.
    lanes
        The width of the blocks that are quickest on this graph. Either width may be passed.
    """

    def __init__(
        self,
        graph: BaseGraph,
        components: Components,
        preconditioner: Preconditioner,
        gap: float = 1.0,
        lanes: int | None = None,
    ) -> None:
        self.graph, self.components, self.preconditioner, self.gap = graph, components, preconditioner, gap
        self.degrees, self.lanes = graph.degrees(), lanes or lanes_for(graph.n)
        self.dtype = dtype_for(self.degrees)
        if isinstance(preconditioner, Cholesky):
            resistance = np.square(self.rough_potentials(np.random.default_rng(0))).mean(axis=1)
            if np.max(self.degrees * resistance) > _SINGLE_STIFFNESS:
                self.dtype = np.float64
            if self.dtype is np.float32 and self.lanes < LANES:
                preconditioner.round_to_float32()

    @property
    def component_count(self) -> int:
        return self.components.count

    def solve(self, rhs: NDArray[Any], tolerance: float = 1e-3) -> Float64Array:
        """``pinv(L) @ rhs`` for shape (n, k), each column to about this relative error in the energy norm."""
        solution = np.empty(rhs.shape)

        def solve_columns(columns: slice, lanes: int, threads: int) -> None:
            block: NDArray[Any] = as_block(rhs[:, columns], np.float64, lanes)
            self.pseudo_inverse(block, tolerance, threads)
            solution[:, columns] = block[:, : columns.stop - columns.start]

        self.in_blocks(solve_columns, rhs.shape[1])
        return solution

    def pseudo_inverse(self, rhs: Float64Array, tolerance: float, threads: int = THREADS) -> Float64Array:
        """As ``solve``, for a block of float64, which is overwritten and returned."""
        self.components.centre(rhs)
        scale = np.abs(rhs).max(axis=0, initial=np.finfo(float).tiny)
        rhs /= scale
        is_single = self.dtype is np.float32 and tolerance >= _SINGLE_TOLERANCE
        currents = as_block(rhs, np.float32, rhs.shape[1]) if is_single else rhs
        rhs[:] = self.solve_block(currents, tolerance, threads)
        self.components.centre(rhs)
        rhs *= scale
        return rhs

    def solve_block(self, rhs: Block, tolerance: float, threads: int = THREADS) -> Block:
        """Solve up to a constant on each component. ``rhs`` sums to zero on each, and is overwritten.

        Lanes that run out of steps or overflow are returned as they are, and noted as unconverged.
        """
        iteration = ConjugateGradients(self.graph, self.preconditioner, rhs, threads)
        if failed := np.count_nonzero(~iteration.converge(self.gap * tolerance**2, _MAX_STEPS)):
            note_unconverged(Iteration.SOLVE, int(failed))
        return iteration.solution

    def precondition(self, residual: Block, out: Block) -> None:
        self.preconditioner.apply(residual, out)

    def rough_potentials(self, rng: np.random.Generator) -> Block:
        """Random lanes whose covariance is the preconditioner: a rough resistance embedding for no solve."""
        return self.preconditioner.random_potentials(self.dtype, self.lanes, rng)

    def in_blocks(self, work: Callable[[slice, int, int], None], columns: int) -> None:
        """Call ``work(some of the columns, lanes, threads)`` for each block of them.

        Where threads can share a product, one block runs at a time, so that only one is in memory.
        """

        def call(first: int, threads: int) -> None:
            count = min(self.lanes, columns - first)
            work(slice(first, first + count), self.lanes if count > NARROW_LANES else NARROW_LANES, threads)

        is_dense = self.graph.m >= max(_SHARED_EDGES, _SHARED_EDGES_PER_VERTEX * self.graph.n)
        if is_dense and isinstance(self.preconditioner, Jacobi):
            for first in range(0, columns, self.lanes):
                call(first, THREADS)
        else:
            for_each_block(call, columns, self.lanes)


class LaplacianSolver(Solver):
    """With a preconditioner that is close enough to the inverse to stand in for it.

    Attributes
    ----------
    is_expander
        Whether every component mixes so fast that dividing by the degrees is that close.
    """

    def __init__(self, graph: BaseGraph, lanes: int | None = None) -> None:
        # Its randomness changes only the speed, so callers need not supply it.
        rng, degrees, components = np.random.default_rng(0), graph.degrees(), Components(graph)
        lanes = lanes or lanes_for(graph.n)
        self.is_expander = _has_spectral_gap(graph, degrees, components, lanes, rng)
        trim_for(graph)
        preconditioner = Jacobi(degrees) if self.is_expander else factorise(graph, degrees, lanes, rng)
        super().__init__(graph, components, preconditioner, lanes=lanes)


def for_each_block(work: Callable[[int, int], None], columns: int, lanes: int = LANES) -> None:
    """Call ``work(first column, threads)``: blocks run side by side, and share out the threads."""
    firsts = range(0, columns, lanes)
    in_parallel(lambda first: work(first, max(THREADS // len(firsts), 1)), firsts)


def dtype_for(degrees: Float64Array) -> type[np.floating[Any]]:
    """float32, unless these degrees come near the ends of its range."""
    least, most = _SINGLE_DEGREES
    return np.float32 if np.all((degrees == 0) | ((least < degrees) & (degrees < most))) else np.float64


def _has_spectral_gap(
    graph: BaseGraph, degrees: Float64Array, components: Components, lanes: int, rng: np.random.Generator
) -> bool:
    """Whether random vectors vanish under Chebyshev polynomials that are small only above the gap.

    Conjugate gradients would be no test: they also remove a few slow modes quickly.
    """
    jacobi, dtype = Jacobi(degrees), dtype_for(degrees)
    start = jacobi.random_potentials(dtype, lanes, rng).astype(np.float64)
    components.centre(start, degrees)
    current = as_block(start, dtype, lanes)
    del start
    previous, work = zeros_like(current), zeros_like(current)
    centre, radius = 1 + _EXPANDER_GAP / 2, 1 - _EXPANDER_GAP / 2
    at_zero, at_zero_before, lead = 1.0, 0.0, 1 / radius
    while True:
        scale_rows(current, degrees, work)
        masses = dots(current, work)
        size = math.sqrt(masses.mean())
        # With a gap, no polynomial lengthens the vectors, whose size starts near sqrt(n).
        if size <= SLOW_MODE_SIZE * at_zero or not size <= 2 * math.sqrt(graph.n):
            return size <= SLOW_MODE_SIZE * at_zero
        graph.multiply(current, work)
        if np.any(dots(current, work) < _CLEARLY_SLOW * masses):
            return False
        jacobi.apply(work, work)
        current, previous = lead * (centre * current - work) - previous, current
        at_zero, at_zero_before, lead = lead * centre * at_zero - at_zero_before, at_zero, 2 / radius
