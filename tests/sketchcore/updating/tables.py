"""A reader's view of a sparsifier: a plain dict, against which each update and its report are checked."""

from typing import NamedTuple

import numpy as np

from sketchcore import GraphSketch
from tests.judge import assert_sparsifier

NO_ROWS = ([], [], [])
# How near a measured error is to the true one, as a share of epsilon. Only a large graph's may be lower.
ACCURACY = 0.01


def table_of(u, v, weight):
    return {frozenset((str(a), str(b))): float(w) for a, b, w in zip(u, v, weight, strict=True)}


def rows_of(result):
    return table_of(result.u, result.v, result.unscaled_weight)


def changes_between(before, after):
    """Added, changed and removed."""
    changed = sum(before[pair] != after[pair] for pair in before.keys() & after.keys())
    return len(after.keys() - before.keys()), changed, len(before.keys() - after.keys())


def reported_changes(result):
    return result.report.rows_added, result.report.rows_changed, result.report.rows_removed


def judge(graph, result, margin=ACCURACY):
    """``margin`` is how far the measured error may be below the true one, as a share of epsilon."""
    report = result.report
    error = assert_sparsifier(graph, (result.u, result.v, result.weight), report.epsilon)
    assert report.within_epsilon
    if report.exact:
        assert -margin <= (report.measured_error - error) / report.epsilon <= ACCURACY
    assert np.array_equal(result.weight, result.unscaled_weight * report.scale)


class Refresh(NamedTuple):
    share: float  # of the rows before, those that were added, changed or removed
    report: dict


class Follower:
    """A sketch, every update that it was given, and its latest sparsifier."""

    def __init__(self, graph, margin=ACCURACY, **settings):
        self.sketch, self._updates, self._margin = GraphSketch(**settings), [], margin
        self.update(*graph)
        self.result = self.sketch.sparsify()

    @property
    def graph(self):
        return tuple(np.concatenate(column) for column in zip(*self._updates, strict=True))

    def update(self, u, v, weight):
        self._updates.append((np.asarray(u), np.asarray(v), np.broadcast_to(weight, len(u))))
        self.sketch.update(*self._updates[-1])

    def refresh(self, epsilon=None):
        before, self.result = self.result, self.sketch.sparsify(epsilon, previous=self.result)
        judge(self.graph, self.result, self._margin)
        changes = changes_between(rows_of(before), rows_of(self.result))
        assert reported_changes(self.result) == changes
        assert self.result.report.rescaled == (self.result.scale != before.scale)
        return Refresh(sum(changes) / max(len(before.u), 1), self.result.report)
