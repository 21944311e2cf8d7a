"""Recovery from first step to last, and its report. It is the paper's Sparsify (Algorithm 1, Section 3.2).

``search`` decodes edges from the tables. If some stay hidden, ``validation`` estimates the graph and that
estimate's error. ``thin`` then drops edges, within the part of epsilon that is left.
"""

import math
from collections.abc import Callable

import numpy as np

from sketchcore._hashing import HashKeys
from sketchcore._input.previous import PreviousRows
from sketchcore._input.rounding import ROUNDING_SHARE, Rounding
from sketchcore._input.units import room_for_sparsifying
from sketchcore._kernels.arrays import Float64Array
from sketchcore._queries.communities.noise import noise_notes
from sketchcore._recovery.previous import Previous
from sketchcore._recovery.search import Decoder, Effort, Steps
from sketchcore._recovery.stopwatch import Stopwatch
from sketchcore._recovery.validation import Validation, validate
from sketchcore._spectral.graph import BaseGraph, Graph, trim_for
from sketchcore._spectral.neighbourhoods import neighbourhoods
from sketchcore._spectral.thinning.budget import thin_to_budget
from sketchcore._spectral.thinning.search import thin
from sketchcore._storage.state import StateView
from sketchcore.errors import SketchError
from sketchcore.progress import Step, note_progress
from sketchcore.result import Report, Sparsifier

# The estimate's error is known from one resampling, and the truth may be worse by this factor.
_CAUTION = 1.1
# That error and thinning's add up to this share of epsilon: see ``_combined``.
_BUDGET = 0.95
# The two errors multiply, which stretches the upper end more than the lower. So thinning aims lower, by
# this share of their product.
_SKEW = 0.2
# With less room than this share of epsilon, thinning would hardly drop an edge.
_LEAST_ROOM = 0.1

# While the estimate's error is above this share of epsilon, the search starts again with the next effort.
_GOOD_ENOUGH = 0.6
# Or while this many edges like the one that matters most could make it so. Where several were found by luck
# in one cut, the bootstrap resamples around their sum, and can miss half of the error.
_LUCKY_EDGES = 2.5
# Cuts come first, as there are few of them.
_EFFORTS = (Effort(), Effort(cuts=4), Effort(rows=4, cuts=8), Effort(rows=16, cuts=16))

# A good estimate is thinned up to this many times, until a result passes the audit.
_THINNINGS = 3

_ALL_STEPS = Steps()

FindGraph = Callable[
    [Decoder, float, Report, Stopwatch, np.random.Generator], tuple[BaseGraph, Validation | None]
]


def recover(
    contents: StateView,
    epsilon: float,
    steps: Steps = _ALL_STEPS,
    max_edges: int | None = None,
    previous: PreviousRows | None = None,
    find_graph: FindGraph | None = None,
) -> Sparsifier:
    """With ``max_edges``, epsilon only guides the decoding and judges the result.

    With ``previous``, an update of those rows takes the first thinning's place, and is judged alike.
    ``find_graph`` takes the place of ``decode``, for a graph whose edges are not in ``contents``.
    """
    watch, rng = Stopwatch(), np.random.default_rng(contents.settings.seed)
    report = Report(epsilon=epsilon, estimated_error=None, audit_error=None)
    note_progress(Step.DECODING)
    decoder = Decoder(contents, steps, watch)
    graph, validation = (find_graph or decode)(decoder, contents.settings.epsilon, report, watch, rng)
    with watch("thin"):
        earlier = None if previous is None else Previous(previous, contents, decoder)
    del decoder
    is_estimate = validation is not None
    for _ in range(_THINNINGS):
        with watch("thin"):
            if max_edges is None:
                bounds = _bounds(epsilon, contents.rounding, validation)
                result = (earlier.thin if earlier else thin)(graph, *bounds, rng, is_estimate)
            else:
                result = thin_to_budget(graph, max_edges, rng, is_estimate)
        report.update(measured_error=float(result.error))
        if not validation:
            break
        with watch("audit"):
            report.update(audit_error=validation.audit.error_of(result.graph))
        report.update(estimated_error=_combined(report.measured_error, validation))
        if report["audit_error"] <= epsilon or report["estimated_error"] > epsilon:
            break
    _conclude(report, validation, is_short=max_edges is not None and result.graph.m < graph.m)
    note_progress(Step.FINISHING)
    trim_for(graph)
    with watch("thin"):
        around = None if result.graph.m == graph.m and not result.error else neighbourhoods(graph)
        rows, scale = result.scaled(contents.settings.weight_unit or 1).graph, 1.0
        if earlier:
            rows, scale = earlier.conclude(rows, report)
    with watch("communities"):
        report.update(notes=noise_notes(graph, result.graph))
    report.update(seconds=watch.seconds)
    del result
    trim_for(graph)
    return _in_user_terms(rows, scale, around, contents, report)


def decode(
    decoder: Decoder, limit: float, report: Report, watch: Stopwatch, rng: np.random.Generator
) -> tuple[BaseGraph, Validation | None]:
    """The graph itself if the tables give up every edge, and otherwise an estimate of it.

    ``limit`` is the epsilon that the tables were sized for.
    """
    if report.epsilon < limit and not decoder.is_exact:
        raise SketchError(
            f"epsilon {report.epsilon} is below this sketch's limit of {limit}, and its tables hide "
            f"edges: ask for {limit} or more, or rebuild the sketch with a smaller epsilon"
        )
    audit = None
    for effort in () if decoder.is_exact else _EFFORTS:
        search = decoder.search(effort, rng)
        if decoder.is_exact:
            break
        report.update(known_edges=search.known_count, negative_edges=len(search.known.negative.u))
        note_progress(Step.DECODING, 0.7)
        validation = validate(decoder, search, audit, watch, rng)
        feared = max(validation.error, _LUCKY_EDGES * validation.from_one_edge)
        if feared <= _GOOD_ENOUGH * report.epsilon or effort == _EFFORTS[-1]:
            report.update(exact=False)
            return validation.estimate, validation
        audit = validation.audit
        del search, validation
    graph, negative = decoder.everything()
    report.update(exact=True, known_edges=graph.m, negative_edges=len(negative.u))
    return graph, None


def _combined(thinning_error: float, validation: Validation) -> float:
    """The two errors add as deviations do: in squares, unless they are correlated."""
    error = _CAUTION * validation.error
    return math.sqrt(thinning_error**2 + error**2 + 2 * validation.correlation * thinning_error * error)


def _bounds(epsilon: float, rounding: Rounding, validation: Validation | None) -> tuple[float, float]:
    """The range of eigenvalues that rounding and the estimate leave for thinning."""
    is_slight = rounding.error <= ROUNDING_SHARE * epsilon
    allowed = room_for_sparsifying(epsilon, rounding.error) if is_slight else epsilon
    if not validation:
        return 1 - allowed, 1 + allowed
    # The room is the error of thinning at which ``_combined`` reaches the budget.
    error, correlation = _CAUTION * validation.error, validation.correlation
    left = (_BUDGET * allowed) ** 2 - (1 - correlation**2) * error**2
    room = max(math.sqrt(max(left, 0)) - correlation * error, _LEAST_ROOM * allowed)
    centre = 1 - _SKEW * room * min(validation.error, room)
    return centre * (1 - room), centre * (1 + room)


def _conclude(report: Report, validation: Validation | None, is_short: bool) -> None:
    """``is_short`` says that a budget cost the result some edges."""
    missed = [
        f"the {name.replace('_', ' ')} is {report[name]:.3f}"
        for name in ("measured_error", "estimated_error", "audit_error")
        if report[name] is not None and not report[name] <= report.epsilon
    ]
    warnings = (
        [f"{' and '.join(missed)}, above epsilon {report.epsilon}: {_remedy(report, validation, is_short)}"]
        if missed
        else []
    )
    report.update(within_epsilon=not missed, warnings=warnings)
    if report.negative_edges:
        hidden = "" if report.exact else "; the tables may hide more, which cannot be left out"
        warnings.append(
            f"{report.negative_edges} edges were deleted more than inserted, and are left out{hidden}"
        )


def _remedy(report: Report, validation: Validation | None, is_short: bool) -> str:
    """Only what can help. Asking again cannot: other random choices have been tried."""
    if validation and validation.from_negatives > validation.error / 2:
        return "insert the weight that was deleted without being inserted, or rebuild from a correct stream"
    if is_short and (not validation or _CAUTION * validation.error < report.epsilon):
        return "allow more edges"
    rebuild = "rebuild the sketch with a smaller epsilon, which has larger tables"
    worst = max(report["estimated_error"] or 0, report["audit_error"] or 0)
    enough = math.ceil(20 * worst / _BUDGET**2) / 20
    return f"ask for epsilon {enough:g}, or {rebuild}" if report.epsilon < enough < 1 else rebuild


def _in_user_terms(
    result: Graph, scale: float, around: Float64Array | None, contents: StateView, report: Report
) -> Sparsifier:
    """The weights of ``result`` are in the user's units already."""
    has_edge = np.zeros(result.n, bool)
    has_edge[result.u] = has_edge[result.v] = True
    labels, order = contents.vertices.user_labels(has_edge, HashKeys(contents.settings.seed))
    place = np.zeros(result.n, np.int32)
    place[np.flatnonzero(has_edge)[order]] = np.arange(len(order))
    u, v = np.minimum(place[result.u], place[result.v]), np.maximum(place[result.u], place[result.v])
    by_ends = np.argsort(u.astype(np.int64) << 32 | v)
    unit = contents.settings.weight_unit or 1
    report.update(vertices=len(labels), edges=result.m, total_weight=contents.total_weight * unit)
    if around is not None:
        around = around[np.flatnonzero(has_edge)[order]] * (unit, 1)
    u, v, weight = u[by_ends], v[by_ends], result.weight[by_ends]
    del by_ends, place
    trim_for(result)
    return Sparsifier(labels[order], u, v, weight, report, around, scale)
