"""``GraphSketch``: what a program creates, updates, saves and asks for a sparsifier."""

import io
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from sketchcore._cliques import update_clique
from sketchcore._format.body import read_state, write_contents
from sketchcore._input.labels import LabelsLike, hash_labels
from sketchcore._input.weights import count_weights, total_of
from sketchcore._kernels.forking import IMPORTING
from sketchcore._kernels.jit import in_parallel
from sketchcore._shared_state import SharedState
from sketchcore._sparsifying import sparsified
from sketchcore._storage.long_calls import add_long_call, is_long_call
from sketchcore._storage.sizing import shape_for
from sketchcore._storage.state import Settings, State, StateView
from sketchcore.arguments import check_epsilon, check_seed, check_storage, check_unit
from sketchcore.atomic import atomic_write
from sketchcore.errors import LabelError, SketchError, SnapshotError

if TYPE_CHECKING:
    import igraph
    import networkx
    from scipy import sparse

    from sketchcore.graph import FrozenGraph
    from sketchcore.result import Sparsifier

# Arrays this long are worth looking up on a thread each.
_WORTH_THREADS = 2**15


class GraphSketch:
    """A linear sketch of an undirected, weighted graph under edge inserts and deletes.

    Threads may share one, and a forked child gets a whole copy. It can be copied and pickled. A call that is
    refused leaves the graph as it was, and a call that only reads keeps it whole even if it is interrupted.

    Parameters
    ----------
    epsilon : float, default 0.5
        The smallest error that the tables are sized for, from 0.01 to below 1.
    seed : int, default 0
        Decides every hash and every random choice, from 0 to 2**64 - 1. Sketches must share it to merge.
    storage : {"hybrid", "exact", "sketch"}, default "hybrid"
        ``"hybrid"`` holds edges exactly until tables are smaller. ``"exact"`` never uses tables, so `graph`
        and `remove_vertices` always have every edge. ``"sketch"`` puts every edge in tables.
    weight_unit : float, optional
        Weights are rounded to multiples of this. Without it they must be whole numbers.

    Raises
    ------
    SketchError
        If an argument is out of range.

    References
    ----------
    M. Kapralov, N. Nouri, A. Sidford and J. Tardos, "Dynamic Streaming Spectral Sparsification in Nearly
    Linear Time and Space", arXiv:1903.12150.

    Examples
    --------
    >>> sketch = GraphSketch(epsilon=0.5)
    >>> sketch.insert([1, 2, 3], [2, 3, "alice"])
    >>> sketch.delete(1, 2)
    >>> sketch.sparsify().labels.tolist()
    [2, 3, 'alice']
    """

    def __init__(
        self, epsilon: float = 0.5, seed: int = 0, storage: str = "hybrid", weight_unit: float | None = None
    ) -> None:
        epsilon, seed, unit = check_epsilon(epsilon), check_seed(seed), check_unit(weight_unit)
        self._start(State(Settings(epsilon, seed, check_storage(storage), unit, shape_for(epsilon))))

    @property
    def epsilon(self) -> float:
        """The smallest error that the tables are sized for."""
        return self._state.settings.epsilon

    @property
    def seed(self) -> int:
        """The seed of every hash and random choice."""
        return self._state.settings.seed

    @property
    def storage(self) -> str:
        """``"hybrid"``, ``"exact"`` or ``"sketch"``, as given at the start."""
        return self._state.settings.storage

    @property
    def weight_unit(self) -> float | None:
        """The step in which weights are counted, or None for whole numbers."""
        return self._state.settings.weight_unit

    @property
    def nbytes(self) -> int:
        """The memory held, labels and buffers included."""
        return self._state.nbytes

    @property
    def vertex_count(self) -> int:
        """The vertices held. Those left without edges count until they are freed, in batches."""
        return self._state.vertices.count

    @property
    def total_weight(self) -> float:
        """Inserted minus deleted weight: the number of edges when every weight is 1."""
        return self._state.total_weight * (self.weight_unit or 1)

    @property
    def rounding_error(self) -> float:
        """The greatest ``|rounded - given| / |given|`` of any update's weight, deleted since or not.

        It is 0 without a ``weight_unit``, and for mere floating-point noise. Updates from a snapshot
        that did not record their rounding are not covered, and the report's warnings then say so.

        Examples
        --------
        >>> sketch = GraphSketch(weight_unit=0.1)
        >>> sketch.insert([1, 2], [2, 3], [0.3, 0.125])
        >>> round(sketch.rounding_error, 3)
        0.2
        """
        return self._state.rounding.error

    def insert(self, u: LabelsLike, v: LabelsLike, weight: ArrayLike = 1) -> None:
        """Add weight to one edge or to many. Self-loops and zero weights are ignored.

        Parameters
        ----------
        u, v : int, str or array_like of shape (edges,)
            The labels of the ends: 64-bit integers or non-empty strings. ``7`` and ``"7"`` are one vertex.
        weight : float or array_like of shape (edges,), default 1
            The weight to add. Inserting an edge twice doubles its weight.

        Raises
        ------
        LabelError
            If a label is missing or invalid, or ``u`` and ``v`` differ in length.
        WeightError
            If a weight is negative, missing, too large or not a number of units.
        CapacityError
            If the sketch would pass its limit on vertices or on total weight.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.insert("alice", "bob")
        >>> sketch.insert([1, 2], [2, 3], weight=[5, 2])
        >>> sketch.total_weight
        8
        """
        self._update(u, v, weight, sign=1)

    def delete(self, u: LabelsLike, v: LabelsLike, weight: ArrayLike = 1) -> None:
        """Subtract weight from one edge or from many. A delete may come before its insert.

        Parameters
        ----------
        u, v : int, str or array_like of shape (edges,)
            The labels of the ends: 64-bit integers or non-empty strings. ``7`` and ``"7"`` are one vertex.
        weight : float or array_like of shape (edges,), default 1
            The weight to subtract. An edge whose net weight is negative is left out of a sparsifier.

        Raises
        ------
        LabelError
            If a label is missing or invalid, or ``u`` and ``v`` differ in length.
        WeightError
            If a weight is negative, missing, too large or not a number of units.
        CapacityError
            If the sketch would pass its limit on vertices or on total weight.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.insert(1, 2, weight=5)
        >>> sketch.delete(2, 1, weight=2)
        >>> sketch.sparsify().weight
        array([3.])
        """
        self._update(u, v, weight, sign=-1)

    def update(self, u: LabelsLike, v: LabelsLike, weight: ArrayLike) -> None:
        """Insert and delete in one call: add the positive weights and subtract the negative ones.

        Parameters
        ----------
        u, v : int, str or array_like of shape (edges,)
            The labels of the ends: 64-bit integers or non-empty strings. ``7`` and ``"7"`` are one vertex.
        weight : float or array_like of shape (edges,)
            The signed change of each edge's weight.

        Raises
        ------
        LabelError
            If a label is missing or invalid, or ``u`` and ``v`` differ in length.
        WeightError
            If a weight is missing, too large or not a number of units.
        CapacityError
            If the sketch would pass its limit on vertices or on total weight.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.update([1, 2, 1], [2, 3, 2], [1, 1, -1])
        >>> sketch.sparsify().labels
        array([2, 3])
        """
        self._update(u, v, weight, sign=None)

    def insert_clique(self, members: LabelsLike, weight: float = 1) -> None:
        """Add weight between every two distinct members, as for the products in a basket.

        Parameters
        ----------
        members : array_like of shape (members,) or set
            Labels as for `insert`, at most 16,384 distinct ones. One that is listed twice counts once.
        weight : float, default 1
            The weight to add to each pair.

        Raises
        ------
        LabelError, WeightError, CapacityError
            As for `insert`. Too many members are a ``CapacityError``.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.insert_clique(["tea", "milk", "sugar", "tea"])
        >>> sketch.insert_clique({"tea", "milk"}, weight=2)
        >>> sketch.total_weight
        5
        """
        update_clique(self._shared, members, weight, sign=1)

    def delete_clique(self, members: LabelsLike, weight: float = 1) -> None:
        """Subtract weight between every two distinct members, which undoes `insert_clique`.

        Parameters
        ----------
        members : array_like of shape (members,) or set
            Labels as for `insert`, at most 16,384 distinct ones. One that is listed twice counts once.
        weight : float, default 1
            The weight to subtract from each pair.

        Raises
        ------
        LabelError, WeightError, CapacityError
            As for `delete`. Too many members are a ``CapacityError``.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.insert_clique([1, 2, 3])
        >>> sketch.delete_clique([3, 2])
        >>> sketch.total_weight
        2
        """
        update_clique(self._shared, members, weight, sign=-1)

    def insert_graph(self, graph: "networkx.Graph | igraph.Graph | sparse.sparray | sparse.spmatrix") -> None:
        """Insert every edge of a graph from another library.

        Parameters
        ----------
        graph : networkx.Graph, igraph.Graph or scipy.sparse.sparray
            An undirected graph, with weights in its edges' ``"weight"``; or a symmetric adjacency array,
            whose row numbers become the labels. An igraph vertex's label is its ``"name"``, or its index if
            the graph has no names.

        Raises
        ------
        SketchError
            If the graph is directed or the array is not symmetric; also as for `insert`.

        Examples
        --------
        >>> from scipy import sparse
        >>> sketch = GraphSketch()
        >>> sketch.insert_graph(sparse.csr_array([[0, 2], [2, 0]]))
        >>> sketch.total_weight
        2
        """
        with IMPORTING:
            from sketchcore._input.graphs import edges_of

        self.insert(*edges_of(graph))

    def merge(self, other: "GraphSketch") -> None:
        """Add another sketch's graph to this one's. The other sketch is not changed.

        Parameters
        ----------
        other : GraphSketch
            A sketch with the same ``epsilon``, ``seed`` and ``weight_unit``.

        Raises
        ------
        SketchError
            If one of those differs.
        HiddenEdgesError
            If the other sketch has tables, and this one's storage is ``"exact"``.
        CapacityError
            If the sum would pass the limit on vertices or on total weight.

        Examples
        --------
        >>> monday, tuesday = GraphSketch(), GraphSketch()
        >>> monday.insert([1, 2], [2, 3])
        >>> tuesday.delete(1, 2)
        >>> monday.merge(tuesday)
        >>> monday.total_weight
        1
        """
        if not isinstance(other, GraphSketch):
            raise SketchError(f"only a GraphSketch can be merged, not {type(other).__name__}")
        self._state.settings.check_can_merge(other._state.settings)
        with other._hold() as contents:
            self._shared.apply(lambda state: state.merge(contents))

    def remove_vertices(self, labels: LabelsLike) -> int:
        """Remove some vertices with every edge that they have. Later updates may bring them back.

        The sketch then holds neither their labels nor a hash of them. Each call rewrites it, so remove many
        at once where you can.

        Parameters
        ----------
        labels : int, str, array_like of shape (labels,) or set
            Labels as for `insert`. Those that the sketch does not hold are ignored.

        Returns
        -------
        int
            The number of edges removed.

        Raises
        ------
        LabelError
            If a label is missing or invalid.
        HiddenEdgesError
            If the tables hide some of their edges. Nothing is removed then.

        Examples
        --------
        >>> sketch = GraphSketch(storage="exact")
        >>> sketch.insert_clique(["alice", "bob", "carol"])
        >>> sketch.remove_vertices(["alice"])
        2
        >>> sketch.sparsify().labels.tolist()
        ['bob', 'carol']
        """
        with IMPORTING:
            from sketchcore._removal import remove_vertices

        hashed = hash_labels(
            [*labels] if isinstance(labels, set | frozenset) else labels, self._shared.label_key
        )
        return self._shared.apply(lambda state: remove_vertices(state, hashed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checksummed snapshot. A crash leaves the old file or the new one, never a part.

        It holds no label that has no edge.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write or replace.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> GraphSketch().save("graph.sketch")
        >>> Path("graph.sketch").exists()
        True
        """
        with self._hold() as contents, atomic_write(path) as file:
            write_contents(file, contents, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a snapshot that `save` or the service wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or os.PathLike
            The file to read.

        Returns
        -------
        GraphSketch
            The saved graph, with its arguments.

        Raises
        ------
        SnapshotError
            If the file is damaged, is not a snapshot, or comes from a later release.
        OSError
            If the file cannot be read.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.insert(1, 2, weight=5)
        >>> sketch.save("graph.sketch")
        >>> GraphSketch.load("graph.sketch").total_weight
        5
        """
        with Path(path).open("rb") as file:
            try:
                return cls._around(read_state(file)[0])
            except SnapshotError as error:
                raise SnapshotError(f"{os.fspath(path)}: {error}") from None

    def graph(self) -> "FrozenGraph":
        """The whole graph as it is now, for questions. It stays packed, and later updates leave it alone.

        Returns
        -------
        FrozenGraph
            It gives weights, neighbours, related vertices, communities and exact spectral answers.

        Examples
        --------
        >>> sketch = GraphSketch(storage="exact")
        >>> sketch.insert("tea", "milk", weight=3)
        >>> graph = sketch.graph()
        >>> sketch.delete("tea", "milk")
        >>> graph.weight("milk", "tea")
        3.0
        """
        with IMPORTING:
            from sketchcore.graph import frozen_graph

        with self._hold(for_recovery=True) as contents:
            return frozen_graph(contents)

    def sparsify(
        self, epsilon: float | None = None, *, max_edges: int | None = None, previous: object = None
    ) -> "Sparsifier":
        """Recover a spectral sparsifier of the present graph, which is not changed.

        Parameters
        ----------
        epsilon : float, optional
            The error allowed, from 0.01 to below 1. The default is the sketch's.
        max_edges : int, optional
            Give the least error within this many edges, and report it. ``epsilon`` then decides only
            ``report.within_epsilon``, and missing it is warned of only if it was given.
        previous : Sparsifier, table or tuple, optional
            An earlier result, from which this one is to differ in few rows. It may be a table with the
            columns ``u``, ``v`` and ``weight``, or a tuple ``(u, v, weight)`` or ``(u, v, unscaled_weight,
            scale)``. The report counts the rows that differ, or says why it started afresh. Rows that fit
            nothing cost only time.

        Returns
        -------
        Sparsifier
            A reweighted subgraph whose Laplacian H has (1 - epsilon) L <= H <= (1 + epsilon) L, and a report.

        Raises
        ------
        SketchError
            If ``epsilon`` is out of range, or is below the sketch's while the tables hide edges; or if
            ``max_edges`` cannot keep the components whole. The message then gives the least that can. Also if
            ``previous`` is not three columns of one length, or is given with ``max_edges``.

        Warns
        -----
        AccuracyWarning
            If the result misses ``epsilon``, in which case ``report.within_epsilon`` is false; if the
            rounding of weights to ``weight_unit`` matters beside ``epsilon``; or if an iteration did not
            converge.

        Examples
        --------
        >>> sketch = GraphSketch()
        >>> sketch.insert(*np.triu_indices(200, 1))  # 19,900 edges
        >>> h = sketch.sparsify(0.5)
        >>> len(h.weight) < 2000, h.report.within_epsilon
        (True, True)
        >>> len(sketch.sparsify(max_edges=1000).weight)
        1000
        >>> h = sketch.sparsify(previous=([], [], []))  # A start from no rows leaves room for changes.
        >>> sketch.insert(0, "new")
        >>> report = sketch.sparsify(previous=h).report
        >>> report.rows_added + report.rows_changed + report.rows_removed < 30, report.started_afresh
        (True, None)
        """
        hold = partial(self._hold, for_recovery=True)
        return sparsified(self._state.settings, hold, epsilon, max_edges, previous)

    def __repr__(self) -> str:
        return (
            f"<GraphSketch epsilon={self.epsilon} storage={self.storage!r}: "
            f"{self.vertex_count} vertices, total weight {self.total_weight}, {self.nbytes} bytes>"
        )

    def __getstate__(self) -> bytes:
        """Copies and pickles travel as snapshots."""
        file = io.BytesIO()
        with self._hold() as contents:
            write_contents(file, contents, {})
        return file.getvalue()

    def __setstate__(self, snapshot: bytes) -> None:
        self._start(read_state(io.BytesIO(snapshot))[0])

    @classmethod
    def _around(cls, state: State) -> Self:
        sketch = cls.__new__(cls)
        sketch._start(state)
        return sketch

    def _start(self, state: State) -> None:
        # Single numbers are read from ``_state`` without waiting for an update to end.
        self._state, self._shared = state, SharedState(state)

    def _hold(self, for_recovery: bool = False) -> StateView:
        return self._shared.hold(for_recovery)

    def _update(self, u: LabelsLike, v: LabelsLike, weight: ArrayLike, sign: int | None) -> None:
        if is_long_call(u, v, weight):
            self._shared.apply(lambda state: add_long_call(state, u, v, weight, sign))
            return
        is_long = isinstance(u, np.ndarray) and isinstance(v, np.ndarray) and u.size >= _WORTH_THREADS
        on_both = in_parallel if is_long else map
        # Reading the arguments may run the user's code, so it comes before the lock.
        labels = list(on_both(lambda given: hash_labels(given, self._shared.label_key), (u, v)))
        count = len(labels[0])
        if count != len(labels[1]):
            raise LabelError(f"u has {count} labels and v has {len(labels[1])}: they must pair up")
        loops = np.flatnonzero(labels[0].hashes == labels[1].hashes)
        weights, rounding = count_weights(weight, count, loops, self.weight_unit, signed=sign is None)
        weights = np.asarray(-weights) if sign == -1 else weights
        total = total_of(weights, count)
        absolute = abs(total) if sign else total_of(np.abs(weights), count)
        total -= total_of(weights[loops] if weights.ndim else weights, len(loops))

        def add(state: State) -> None:
            state.check_room(total)
            u_ids, v_ids = on_both(state.vertices.find, labels)
            state.vertices.add((labels[0], u_ids), (labels[1], v_ids))
            labels.clear()
            state.add(u_ids, v_ids, weights, total, absolute, rounding)

        self._shared.apply(add)


def shared_state(sketch: GraphSketch) -> SharedState:
    """For the library's modules that update or read a sketch in ways that are not public."""
    return sketch._shared


def sketch_of(state: State) -> GraphSketch:
    """A sketch that owns this state from now on."""
    return GraphSketch._around(state)
