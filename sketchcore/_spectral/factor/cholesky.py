"""An approximate Cholesky factor of a Laplacian, applied to a block of vectors at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from sketchcore._kernels.arrays import Float64Array
from sketchcore._kernels.intrinsics import prefetch
from sketchcore._kernels.jit import in_parallel
from sketchcore._spectral.factor.dissection import Domain, dissect
from sketchcore._spectral.factor.elimination import Columns
from sketchcore._spectral.graph import PREFETCH_DISTANCE, BaseGraph
from sketchcore._spectral.lanes import Block, block_kernel, random_block, row, set_row, width

# Columns that hold about PREFETCH_DISTANCE entries.
_PREFETCH_PIVOTS = 8


class Cholesky:
    """``U' D U``, near the graph's Laplacian and with the same null vectors."""

    def __init__(self, graph: BaseGraph, rng: np.random.Generator) -> None:
        self._whole = dissect(graph, rng)

    def round_to_float32(self) -> None:
        """Take a third less memory. Float32 blocks give the same results, since they round each share too."""
        self._whole = _rounded(self._whole)

    def apply(self, residual: Block, out: Block) -> None:
        """Solve with the factors, up to a constant on each component."""
        np.copyto(out, residual)
        _forward_in(self._whole, out)
        _backward_in(self._whole, lambda inverse_pivot: inverse_pivot, out)

    def random_potentials(self, dtype: DTypeLike, lanes: int, rng: np.random.Generator) -> Block:
        """Lanes whose covariance is the factors' inverse."""
        block = random_block(np.ones(self._whole.rows.stop), dtype, lanes, rng)
        _backward_in(self._whole, np.sqrt, block)
        return block


def _rounded(domain: Domain) -> Domain:
    columns = domain.columns._replace(share=domain.columns.share.astype(np.float32))
    return domain._replace(halves=tuple(map(_rounded, domain.halves)), columns=columns)


def _forward_in(domain: Domain, block: Block) -> None:
    in_parallel(lambda half: _forward_in(half, block[half.rows]), domain.halves)
    _forward(domain.columns, block)


def _backward_in(domain: Domain, scale: Callable[[Float64Array], Float64Array], block: Block) -> None:
    _backward(domain.columns, scale(domain.inverse_pivot), block)
    in_parallel(lambda half: _backward_in(half, scale, block[half.rows]), domain.halves)


@block_kernel
def _forward(columns: Columns, block: Block) -> None:
    """Solve U' y = block in place: each pivot passes its current on to its neighbours, by their shares."""
    order, start, neighbour, share = columns
    last = start[-1] - 1
    for step in range(len(order)):
        prefetch(block, width(block) * order[min(step + _PREFETCH_PIVOTS, len(order) - 1)])
        current = row(block, order[step])
        for entry in range(start[step], start[step + 1]):
            prefetch(block, width(block) * neighbour[np.uint64(min(entry + PREFETCH_DISTANCE, last))])
            target = neighbour[np.uint64(entry)]
            set_row(block, target, row(block, target) + current * share[np.uint64(entry)])


@block_kernel
def _backward(columns: Columns, scale: Float64Array, block: Block) -> None:
    """Solve U x = scale * block in place: each pivot adds its neighbours' potentials, by their shares."""
    order, start, neighbour, share = columns
    for step in range(len(order) - 1, -1, -1):
        prefetch(block, width(block) * order[max(step - _PREFETCH_PIVOTS, 0)])
        potential = row(block, order[step]) * scale[step]
        for entry in range(start[step + 1] - 1, start[step] - 1, -1):
            prefetch(block, width(block) * neighbour[np.uint64(max(entry - PREFETCH_DISTANCE, 0))])
            potential = potential + row(block, neighbour[np.uint64(entry)]) * share[np.uint64(entry)]
        set_row(block, order[step], potential)
