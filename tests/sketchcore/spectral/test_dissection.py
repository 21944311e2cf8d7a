"""Factors that threads share, on small graphs that are made to be cut as large ones are."""

import numpy as np
import pytest

from sketchcore._kernels import jit
from sketchcore._spectral.factor import dissection
from sketchcore._spectral.factor.cholesky import Cholesky
from sketchcore._spectral.graph import Graph
from sketchcore._spectral.lanes import NARROW_LANES, as_block
from sketchcore._spectral.solver import LaplacianSolver
from sketchcore._spectral.thinning import locality
from sketchcore._spectral.thinning.search import thin
from tests.graphs import families, large_graphs
from tests.judge import assert_sparsifier
from tests.sketchcore.spectral.graphs import as_graph, dense_laplacian, edges_of

N = 900


@pytest.fixture(autouse=True)
def _small_domains(monkeypatch):
    monkeypatch.setattr(dissection, "_LEAST_EDGES", 500)


def band(rng, heaviest=1.0, gaps=()):
    """Each vertex meets the next four. No edge spans a gap, and the vertex there is isolated."""
    u = np.repeat(np.arange(N - 4), 4)
    v = u + np.tile(np.arange(1, 5), N - 4)
    keeps = np.all([(v < gap) | (u > gap) for gap in (N, *gaps)], axis=0)
    return Graph(N, u[keeps], v[keeps], heaviest ** rng.random(keeps.sum()))


GRAPHS = {
    "band": band,
    "weights to 1e6": lambda rng: band(rng, 1e6),
    "components that end at the cuts and between them": lambda rng: band(rng, gaps=(100, N // 4, N // 2)),
}


def leaves(domain):
    return sum(map(leaves, domain.halves)) or 1


def pivots(domain):
    inner = (half.rows.start + pivots(half) for half in domain.halves)
    return np.concatenate([*inner, domain.columns.order])


def as_matrix(factor):
    blocks = [np.eye(N, 16, -first) for first in range(0, N, 16)]
    for block in blocks:
        factor.apply(block, block)
    return np.hstack(blocks)[:, :N]


@pytest.mark.parametrize("name", GRAPHS)
def test_each_vertex_is_eliminated_once_and_the_factor_is_near_the_inverse(name):
    graph = GRAPHS[name](rng := np.random.default_rng(0))
    whole = dissection.dissect(graph, rng)
    assert leaves(whole) >= 4
    assert sorted(pivots(whole)) == list(range(N))

    inverse = as_matrix(Cholesky(graph, rng))
    assert np.allclose(inverse, inverse.T)
    values = np.sort(np.linalg.eigvals(dense_laplacian(graph) @ inverse).real)[graph.components()[0] :]
    assert 0 < values[-1] < 30 * values[0]  # As for a factor in one piece.


def test_solves_are_exact():
    graph = band(rng := np.random.default_rng(0), 100, gaps=(300,))
    rhs = rng.standard_normal((N, 20))
    expected = np.linalg.pinv(dense_laplacian(graph), 1e-12) @ rhs
    assert np.allclose(LaplacianSolver(graph).solve(rhs, 1e-10), expected, atol=1e-6)


def test_random_potentials_have_the_factors_inverse_as_their_covariance():
    factor = Cholesky(band(rng := np.random.default_rng(0)), rng)
    drops = np.diff(np.hstack([factor.random_potentials(np.float64, 16, rng) for _ in range(200)]), axis=0)
    expected = np.diff(np.diff(as_matrix(factor), axis=0), axis=1).diagonal()
    assert np.allclose(np.square(drops).mean(axis=1), expected, rtol=0.15)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    def potentials(threads):
        monkeypatch.setattr(jit, "THREADS", threads)
        rng = np.random.default_rng(0)
        factor, block = Cholesky(band(rng), rng), as_block(rng.random((N, 4)), np.float32, NARROW_LANES)
        factor.round_to_float32()
        factor.apply(block, block)
        return block

    assert np.array_equal(potentials(1), potentials(2))


def test_a_graph_with_no_narrow_cut_in_its_numbering_stays_whole():
    graph = band(rng := np.random.default_rng(0))
    shuffled = graph.renumbered(rng.permutation(N).astype(np.int32))
    assert leaves(dissection.dissect(shuffled, rng)) == 1


def test_communities_with_random_edges_between_them_are_brought_together_and_cut(monkeypatch):
    monkeypatch.setattr(locality, "_MIN_VERTICES", 0)
    rng = np.random.default_rng(0)
    u, v, weight = large_graphs.communities(rng, 6000, 60_000, 30)
    renumbered, _ = locality.localised(graph := as_graph((u, v, weight)))
    assert np.quantile(abs(renumbered.u - renumbered.v), 0.95) < 400  # A community has 200 vertices.
    assert leaves(dissection.dissect(renumbered, rng)) >= 2
    assert_sparsifier((u, v, weight), edges_of(thin(graph, 0.5, 1.5, rng).graph), 0.5)


def test_an_expander_keeps_its_numbers(monkeypatch):
    monkeypatch.setattr(locality, "_MIN_VERTICES", 0)
    graph = as_graph(families.random_graph(np.random.default_rng(0), 2000, 0.01))
    assert locality.localised(graph)[1] is None
