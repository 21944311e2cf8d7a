"""What every ``sparsify`` method does around recovery: it checks the arguments, and warns its caller."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from sketchcore._hashing import HashKeys
from sketchcore._kernels.forking import IMPORTING
from sketchcore._spectral.convergence import Unconverged
from sketchcore._storage.state import Settings, StateView
from sketchcore.arguments import check_epsilon, check_max_edges, promises_epsilon
from sketchcore.errors import AccuracyWarning, SketchError

if TYPE_CHECKING:
    from sketchcore._recovery.pipeline import FindGraph
    from sketchcore.result import Sparsifier


def sparsified(
    settings: Settings,
    hold: Callable[[], StateView],
    epsilon: float | None,
    max_edges: int | None,
    previous: object,
    find_graph: "FindGraph | None" = None,
) -> "Sparsifier":
    """``find_graph`` is as for ``recover``."""
    with IMPORTING:
        from sketchcore._input.previous import read_previous
        from sketchcore._recovery.pipeline import recover
        from sketchcore.result import report_rounding, report_unconverged

    max_edges, is_promised = check_max_edges(max_edges), promises_epsilon(epsilon, max_edges)
    epsilon = settings.epsilon if epsilon is None else check_epsilon(epsilon)
    if previous is not None and max_edges is not None:
        raise SketchError(
            "give max_edges or previous, not both: the least error within a budget takes a new choice of "
            "nearly every row, so bound the size by epsilon instead"
        )
    rows = None if previous is None else read_previous(previous, HashKeys(settings.seed).label_key)
    with hold() as contents, Unconverged() as unconverged:
        result = recover(contents, epsilon, max_edges=max_edges, previous=rows, find_graph=find_graph)
    rounding_matters = report_rounding(result.report, contents.rounding, settings.weight_unit)
    is_doubtful = report_unconverged(result.report, unconverged)
    if rounding_matters or is_doubtful or (is_promised and not result.report.within_epsilon):
        warnings.warn("; ".join(result.report.warnings), AccuracyWarning, stacklevel=3)
    return result
