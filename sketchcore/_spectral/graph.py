"""The weighted graphs that recovery and the questions work on: held in arrays, or streamed in parts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore._kernels.arrays import Float64Array, Int32Array
from sketchcore._kernels.heap import trim_heap
from sketchcore._kernels.intrinsics import prefetch
from sketchcore._kernels.jit import THREADS, in_parallel, kernel
from sketchcore._spectral.lanes import (
    NARROW_LANES,
    Block,
    as_block,
    block_kernel,
    lanes_for,
    new_block,
    row,
    set_row,
    width,
)

# A thread's share of a product has to outweigh waking it, and clearing and adding its own output.
_THREAD_MIN_EDGES = 100_000
_THREAD_MIN_EDGES_PER_VERTEX = 4
# Each of those outputs takes 32 bytes a vertex. Beyond this many, they may take a byte an edge in all.
_FEW_THREADS = 8
_OUTPUT_BYTES_PER_VERTEX = 32

# From here on, a narrow product copies each vertex's two rows side by side, so that one cache miss gets both.
_PAIRING_EDGES_PER_VERTEX = 12

# On a smaller graph, faulting pages in again would cost more than their memory is worth.
_TRIMMING_EDGES = 2**19

# ``map_shares`` cuts a graph into this many shares on any machine, or into more of about this many edges.
_LEAST_SHARES = 16
_SHARE_EDGES = 2**22

# Edges between asking for a row and using it: about one trip to memory.
# Kernels index with np.uint64 to spare the test for a negative index.
PREFETCH_DISTANCE = 96

_Result = TypeVar("_Result")
_Sum = TypeVar("_Sum", float, Float64Array)


class BaseGraph(ABC):
    """Vertices ``0 .. n-1``, some perhaps isolated, and ``m`` edges, each once with a positive weight.

    Attributes
    ----------
    is_quick_to_read
        Whether a product is about as quick as on arrays, so that unpacking it would only cost memory.
    """

    n: int
    is_quick_to_read = False

    @property
    @abstractmethod
    def m(self) -> int: ...

    @abstractmethod
    def parts(self, share: int = 0, shares: int = 1) -> Iterator["Graph"]:
        """The edges in one of ``shares`` consecutive shares, a part at a time."""

    def map_shares(self, work: Callable[[int, Iterator["Graph"]], _Result]) -> list[_Result]:
        """One pass over the edges: ``work(number, parts)`` for each share of them, in order.

        The shares do not depend on the threads, so their numbers can seed a draw. A graph may run ``work`` in
        other processes, so it has to pickle, and what it changes may be lost.
        """
        shares = max(_LEAST_SHARES, self.m // _SHARE_EDGES)
        return in_parallel(lambda share: work(share, self.parts(share, shares)), range(shares))

    def sum_shares(self, work: Callable[[int, Iterator["Graph"]], _Sum]) -> _Sum:
        """The same for results that add up. They may have a row a vertex, so there is a share a thread."""
        shares = self._shares_for(THREADS)
        return reduce(add, in_parallel(lambda share: work(share, self.parts(share, shares)), range(shares)))

    def in_memory(self) -> "Graph":
        return union(self.n, [self])

    def renumbered(self, new: Int32Array) -> "BaseGraph":
        """The same edges between ``new[u]`` and ``new[v]``, with those of one ``u`` together."""
        graph = self.in_memory()
        ends = new[graph.u], new[graph.v]
        rows = sparse.csr_array((graph.weight, ends), shape=(self.n, self.n)).tocoo(copy=False)
        return Graph(self.n, rows.row, rows.col, rows.data)

    def degrees(self) -> Float64Array:
        """Weighted degrees."""
        degrees = np.zeros(self.n)
        for part in self.parts():
            _add_degrees(part.u, part.v, part.weight, degrees)
        return degrees

    def neighbour_counts(self) -> Int32Array:
        counts = np.zeros(self.n, np.int32)
        for part in self.parts():
            _count_ends(part.u, part.v, counts)
        return counts

    def components(self) -> tuple[int, Int32Array]:
        """How many components there are, isolated vertices included, and each vertex's."""
        parent = np.arange(self.n, dtype=np.int32)
        for _ in self._joining_edges(parent):
            pass
        return _number_trees(parent), parent

    def spanning_forest(self) -> "Graph":
        """The edges that join two trees, as they come."""
        joining = self._joining_edges(np.arange(self.n, dtype=np.int32))
        return union(self.n, [part.take(edges) for part, edges in joining])

    def _joining_edges(self, parent: Int32Array) -> Iterator[tuple["Graph", NDArray[np.int64]]]:
        """Each part, and its edges that join two trees. It reads no further once a single tree is left."""
        joining, trees = np.empty(self.n, np.int64), self.n
        for part in self.parts():
            count = join(part.u, part.v, parent, joining)
            yield part, joining[:count]
            if (trees := trees - count) == 1:
                return

    def laplacian_product(self, vectors: NDArray[Any]) -> Float64Array:
        """``L @ vectors``, for vectors of shape (n, k)."""
        product, lanes = np.empty(vectors.shape), lanes_for(self.n)
        out = new_block(self.n, np.float64, lanes)
        for first in range(0, vectors.shape[1], lanes):
            columns = vectors[:, first : first + lanes]
            self.multiply(as_block(columns, np.float64, lanes), out)
            product[:, first : first + lanes] = out[:, : columns.shape[1]]
        return product

    def multiply(self, block: Block, out: Block, threads: int = THREADS) -> None:
        """``out = L @ block``. It streams over the edges, so it needs no memory an edge."""
        shares = self._shares_for(threads)
        step = 2 if block.shape[1] == NARROW_LANES and self.m >= _PAIRING_EDGES_PER_VERTEX * self.n else 1
        # All are made here, since the heap of another thread would keep them for good.
        outputs = [out] if step == 1 else []
        outputs += [new_block(step * self.n, out.dtype, out.shape[1]) for _ in range(shares - len(outputs))]

        def multiply_share(share: int) -> None:
            output = outputs[share]
            if step == 2:
                _interleave(block, output)
            self.add_currents(share, shares, output if step == 2 else block, output[step - 1 :], step)

        def add_up(adder: int) -> None:
            start, stop = self.n * adder // adders, self.n * (adder + 1) // adders
            for output in outputs:
                if output is not out:
                    _add_rows(output[step - 1 :], step, start, stop, out)

        out.fill(0)
        in_parallel(multiply_share, range(shares))
        in_parallel(add_up, range(adders := max(shares // 2, 1)))

    def add_currents(self, share: int, shares: int, potential: Block, out: Block, step: int) -> None:
        """``out += L @ potential``, for one share's edges. Vertex a has row ``step * a`` of both blocks."""
        for part in self.parts(share, shares):
            _add_currents(part.u, part.v, part.weight, potential, out, step)

    def _shares_for(self, threads: int) -> int:
        worthwhile = self.m // max(_THREAD_MIN_EDGES, _THREAD_MIN_EDGES_PER_VERTEX * self.n)
        affordable = max(_FEW_THREADS, self.m // (_OUTPUT_BYTES_PER_VERTEX * self.n + 1))
        return max(1, min(threads, worthwhile, affordable))


@dataclass(frozen=True)
class Graph(BaseGraph):
    """A graph held in arrays, at 16 bytes an edge."""

    n: int
    u: Int32Array
    v: Int32Array
    weight: Float64Array

    def __post_init__(self) -> None:
        # Any other layout would compile every kernel again.
        for name, dtype in (("u", np.int32), ("v", np.int32), ("weight", np.float64)):
            array = np.ascontiguousarray(getattr(self, name), dtype)
            object.__setattr__(self, name, array if array.flags.writeable else array.copy())

    @property
    def m(self) -> int:
        return len(self.u)

    def parts(self, share: int = 0, shares: int = 1) -> Iterator["Graph"]:
        yield (
            self
            if shares == 1
            else self.take(slice(self.m * share // shares, self.m * (share + 1) // shares))
        )

    def in_memory(self) -> "Graph":
        return self

    def take(self, chosen: NDArray[Any] | slice) -> "Graph":
        return Graph(self.n, self.u[chosen], self.v[chosen], self.weight[chosen])


class StreamedGraph(BaseGraph):
    """A graph whose parts are unpacked each time that they are read, from any thread."""

    def __init__(self, n: int, m: int, readers: Sequence[Callable[[], Graph]]) -> None:
        self.n, self._m, self._readers = n, m, readers

    @property
    def m(self) -> int:
        return self._m

    def parts(self, share: int = 0, shares: int = 1) -> Iterator[Graph]:
        count = len(self._readers)
        return (read() for read in self._readers[count * share // shares : count * (share + 1) // shares])


def trim_for(graph: BaseGraph) -> None:
    """Between two steps on a large graph, so that the holes that one leaves do not add to the next's peak."""
    trim_heap(at_once=graph.m > _TRIMMING_EDGES)


def union(n: int, parts: Sequence[BaseGraph]) -> Graph:
    """The edges of parts that share none, in order and in new arrays."""
    return gathered(n, sum(part.m for part in parts), (piece for part in parts for piece in part.parts()))


def gathered(n: int, m: int, parts: Iterable[Graph]) -> Graph:
    """The same for ``m`` edges in parts that come one by one, so that each can go once it is copied."""
    u, v, weight, start = np.empty(m, np.int32), np.empty(m, np.int32), np.empty(m), 0
    for part in parts:
        place = slice(start, start + part.m)
        u[place], v[place], weight[place] = part.u, part.v, part.weight
        start = place.stop
    return Graph(n, u, v, weight)


@block_kernel
def _add_currents(
    u: Int32Array, v: Int32Array, weight: Float64Array, potential: Block, out: Block, step: int
) -> None:
    """Edge (a, b) carries the current weight * (potential[a] - potential[b]) from a to b."""
    # Differences first: degree * x - sum would lose a light edge beside a heavy one.
    lanes, edge = step * width(out), 0
    for distance in (PREFETCH_DISTANCE, 0):
        stop = len(u) - distance
        while edge < stop:
            # A run of edges from one vertex sums in a register.
            a = u[np.uint64(edge)]
            here, total = row(potential, step * a), row(out, step * a)
            prefetch(potential, lanes * u[np.uint64(edge + distance)])
            while edge < stop and u[np.uint64(edge)] == a:
                ahead, b = v[np.uint64(edge + distance)], step * v[np.uint64(edge)]
                prefetch(out, lanes * ahead)
                if step == 1:
                    prefetch(potential, lanes * ahead)
                current = (here - row(potential, b)) * weight[np.uint64(edge)]
                total = total + current
                set_row(out, b, row(out, b) - current)
                edge += 1
            set_row(out, step * a, total)


@block_kernel
def _interleave(block: Block, rows: Block) -> None:
    for i in range(len(block)):
        set_row(rows, 2 * i, row(block, i))


@block_kernel
def _add_rows(rows: Block, step: int, start: int, stop: int, out: Block) -> None:
    for i in range(start, stop):
        set_row(out, i, row(out, i) + row(rows, step * i))


@kernel
def _add_degrees(u: Int32Array, v: Int32Array, weight: Float64Array, degrees: Float64Array) -> None:
    for edge in range(len(u)):
        degrees[u[edge]] += weight[edge]
        degrees[v[edge]] += weight[edge]


@kernel
def _count_ends(u: Int32Array, v: Int32Array, counts: Int32Array) -> None:
    for edge in range(len(u)):
        counts[np.uint32(u[edge])] += 1
        counts[np.uint32(v[edge])] += 1


@kernel
def join(u: Int32Array, v: Int32Array, parent: Int32Array, joining: NDArray[np.int64]) -> int:
    """Add edges to a union-find forest. Lists those that joined two trees, and returns their number."""
    count = 0
    for edge in range(len(u)):
        a, b = u[edge], v[edge]
        # Rem's algorithm: climb from the higher parent, splicing it under the lower.
        while parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            above = parent[a]
            parent[a] = parent[b]
            if above == a:
                joining[count] = edge
                count += 1
                break
            a = above
    return count


@kernel
def _number_trees(parent: Int32Array) -> int:
    """Replace each parent, which is never a later vertex, by its tree's number. Return the count."""
    count = 0
    for vertex in range(len(parent)):
        if parent[vertex] == vertex:
            parent[vertex] = count
            count += 1
        else:
            parent[vertex] = parent[parent[vertex]]
    return count
