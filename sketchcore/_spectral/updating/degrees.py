"""The first mending: rows are added, changed or dropped until the degrees are near the graph's.

Most of what a changing graph does to a sparsifier shows in the degrees, and they need no eigenvector. With
x the relative error of a degree, and a and b one over the degrees of an edge's ends, the mending lowers

    sum over vertices of heft * x^2  +  sum over rows of (stiffness * (weight - usual weight)^2 + rent),

where stiffness follows resistance^2 - a^2 - b^2. Those are the terms of the sum of the eigenvalues' squared
errors that belong to one vertex or to one edge. A change is made only if it gains more than its price.

Heft is 1, or a hub's rows over a usual vertex's. One row hardly moves a hub, so without heft no change
would be worth its price there, and every neighbour's shortfall would be made up at the hub's expense.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sketchcore._kernels.arrays import Float64Array, Int32Array
from sketchcore._kernels.jit import kernel
from sketchcore._spectral.updating.candidates import Candidates

# Times the squared error. At 0.5, a row then changes for two degrees that are each about a fifth off.
_PRICE = 0.14
# Above this error, so few rows share a degree that its squared error grows as the fourth power.
_COARSE_ERROR = 0.5
# The share of it that is paid to change a row once more.
_PRICE_AGAIN = 0.2
# Each sweep asks for this many times the price, so that the changes that gain most come first.
_BARS = (16.0, 6.0, 2.5, 1.5, 1.0, 1.0)
# From this bar, a change cannot wait.
_URGENT = 6.0

# The squared errors alone would make it 1. More keeps the rows more even, and needs fewer eigenvectors.
_STIFFNESS = 3.0
# Beside a hub the stiffness vanishes, though one row should not come to carry a whole vertex.
_LEAST_STIFFNESS = 0.1

# A row this many times past its greatest weight is cut back whatever that does to the degrees.
_OVERWEIGHT = 2.0

# Thickening lightens every row by this factor, which at an error of 0.5 leaves each vertex one row short.
THICKENING = 0.945
# At this pressure, a new row costs a twentieth of the price.
_THICKENING_PRESSURE = -0.95


class _Prices(NamedTuple):
    """What a change has to gain in one sweep."""

    price: float
    bar: float  # times the price
    lightening: float  # the share of that which a row pays to become lighter
    allowance: float  # the sweep ends once it has changed this many rows


def degree_ratios(candidates: Candidates) -> Float64Array:
    return candidates.rows().degrees() * candidates.inverse_degrees


def mend_degrees(candidates: Candidates, level: float, allowance: float | None = None) -> None:
    """Bring the rows' degrees near ``level`` times the graph's.

    Once ``allowance`` rows have changed, the changes that gain little are left for a quieter round. Until
    then, if rows are short, heavy ones are lightened at a discount, so that others are added beside them.
    """
    sweep = _sweeper(candidates, level)
    for bar in _BARS:
        pressure, changed = candidates.pressure(), np.count_nonzero(candidates.weight != candidates.before)
        if allowance is None or bar >= _URGENT:
            sweep(max(pressure, 0), bar, 1, np.inf)
        else:
            sweep(pressure, bar, min(1 + pressure, 1), allowance - changed)
    candidates.reconnect()


def thicken(candidates: Candidates, level: float) -> None:
    """Multiply all rows by THICKENING, and make up the degrees with new ones. That narrows the bulk."""
    candidates.weight *= THICKENING
    candidates.before *= THICKENING
    sweep = _sweeper(candidates, level)
    for bar in _BARS:
        sweep(_THICKENING_PRESSURE, bar, 1, np.inf)
    candidates.reconnect()


def _sweeper(candidates: Candidates, level: float) -> Callable[[float, float, float, float], None]:
    """Cut back the overweight rows, and prepare what all sweeps share."""
    edges, weight, inverse = candidates.edges, candidates.weight, candidates.inverse_degrees
    limits, chance, error = candidates.limits(), candidates.chance(), candidates.error
    np.copyto(weight, limits[2], where=weight > _OVERWEIGHT * limits[2])
    squares = np.square(candidates.resistance)
    stiffness = np.maximum(
        squares - inverse[edges.u] ** 2 - inverse[edges.v] ** 2, _LEAST_STIFFNESS * squares
    )
    stiffness *= _STIFFNESS
    rows = candidates.rows()
    heft = np.maximum(rows.neighbour_counts() / (2 * candidates.rate), 1)
    vertices = (inverse, heft, rows.degrees() * inverse - level)
    price = _PRICE * (error * max(1, error / _COARSE_ERROR)) ** 2

    def sweep(pressure: float, bar: float, lightening: float, allowance: float) -> None:
        # An edge that any sample would keep pays less rent, but is never paid more than the price.
        rent = price * (pressure - chance * min(1 + pressure, 1))
        prices = _Prices(*map(float, (price, bar, lightening, allowance)))
        _sweep(edges.u, edges.v, weight, (candidates.before, stiffness, rent), limits, vertices, prices)

    return sweep


@kernel
def _sweep(
    u: Int32Array,
    v: Int32Array,
    weight: Float64Array,
    terms: tuple[Float64Array, Float64Array, Float64Array],
    limits: tuple[Float64Array, Float64Array, Float64Array, Float64Array],
    vertices: tuple[Float64Array, Float64Array, Float64Array],
    prices: _Prices,
) -> None:
    """Give each edge in turn its best weight, or none, if that gains ``bar`` times the price.

    A step s raises its ends' squared errors by s (2 slope + curve s). ``excess`` is x, and is kept current.
    """
    (before, stiffness, rent), (usual, least, most, floor), (inverse, heft, excess) = terms, limits, vertices
    price, bar, lightening, allowance = prices
    for edge in range(len(u)):
        one, other, now = np.uint32(u[edge]), np.uint32(v[edge]), weight[edge]
        a, b = inverse[one], inverse[other]
        slope = heft[one] * excess[one] * a + heft[other] * excess[other] * b
        if now == 0 and slope >= 0:
            continue
        curve = heft[one] * a * a + heft[other] * b * b
        best = (curve * now - slope + stiffness[edge] * usual[edge]) / (curve + stiffness[edge])
        best = min(max(best, least[edge]), most[edge])
        held = stiffness[edge] * (now - usual[edge]) ** 2 + rent[edge] if now else 0.0
        gain = held - stiffness[edge] * (best - usual[edge]) ** 2 - rent[edge]
        gain -= (best - now) * (2 * slope + curve * (best - now))
        if now and floor[edge] == 0:
            without = held + now * (2 * slope - curve * now)
            if without > gain:
                best, gain = 0.0, without
        is_first = now == before[edge]
        cost = price * (bar if is_first else bar - 1 + _PRICE_AGAIN)
        if gain > cost * (lightening if now > best > 0 else 1):
            allowance -= is_first
            if allowance < 0:
                return
            weight[edge] = best
            excess[one] += (best - now) * a
            excess[other] += (best - now) * b
