import numpy as np
import pytest

from sketchcore._spectral.embedding import leverages, resistance_embedding, smooth
from sketchcore._spectral.solver import LaplacianSolver
from tests.graphs.families import chain
from tests.sketchcore.spectral.graphs import SMALL, as_graph, dense_laplacian, small


def resistances(graph, u, v):
    laplacian = dense_laplacian(graph)
    roots = np.unique(graph.components()[1], return_index=True)[1]
    laplacian[roots, roots] += np.maximum(laplacian[roots, roots], 1)
    inverse = np.linalg.inv(laplacian)
    return inverse[u, u] + inverse[v, v] - 2 * inverse[u, v]


@pytest.mark.parametrize("name", ["expander", "two cliques", "chain", "mesh", "heavy matching"])
def test_squared_distances_are_near_resistances(name):
    graph, rng = small(name), np.random.default_rng(0)
    solver = LaplacianSolver(graph)
    points = resistance_embedding(solver, 200, rng)
    u, v = rng.choice(graph.n, (2, 100), replace=False)
    ratio = np.square(points[u] - points[v]).sum(axis=1) / resistances(graph, u, v)
    assert (points.shape, points.dtype) == ((graph.n, 200), solver.dtype)
    # The projection's standard deviation is 0.1.
    assert 0.6 < ratio.min() < ratio.max() < 1.5


@pytest.mark.parametrize("name", SMALL)
def test_leverages_are_near_the_true_ones(name):
    graph = small(name)
    found = leverages(LaplacianSolver(graph), np.random.default_rng(0))
    ratio = found / (graph.weight * resistances(graph, graph.u, graph.v))
    assert 0.2 < ratio.min() < ratio.max() < 4
    assert 0.95 < np.median(ratio) < 1.2


@pytest.mark.parametrize("seed", range(5))
def test_no_leverage_of_a_large_graph_is_far_too_high(seed):
    """Recovery searches again if the greatest is high. Loose solves overstate a few links several times."""
    rng, size, links = np.random.default_rng(seed), 64, 100
    graph = as_graph(chain(rng, long=300, cliques=600, size=size, links=links))
    is_link = abs(graph.u // size - graph.v // size) == 1
    # A link's current spreads over the clique at each end, and crosses by all the links.
    assert leverages(LaplacianSolver(graph), rng)[is_link].max() < 1.5 * (2 / size + 1 / links)


def test_smoothing_averages_neighbours_and_leaves_isolated_vertices():
    graph = small("scattered")
    vectors = np.random.default_rng(0).standard_normal((graph.n, 20))
    laplacian = dense_laplacian(graph)
    walk = np.eye(graph.n) - laplacian / np.maximum(laplacian.diagonal(), 1)[:, None]
    assert np.allclose(smooth(graph, vectors, 3), walk @ walk @ walk @ vectors, atol=1e-5)
