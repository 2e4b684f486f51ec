"""The Heligman-Pollard curve, and the central rates that it gives to age groups.

q_x = A^((x+B)^C) + D exp(-E (ln x - ln F)²) + G H^x / (1 + K G H^x)
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bayesmort.data.ages import age_widths
from bayesmort.inference.arrays import Values, math_for

PARAMETERS = ("A", "B", "C", "D", "E", "F", "G", "H", "K")
#: The parameters of each of the three terms.
TERMS = {"child": ("A", "B", "C"), "hump": ("D", "E", "F"), "senescent": ("G", "H", "K")}

#: The floor on 1/(G H^x) + K, which a negative K would otherwise take through zero.
RECIPROCAL_FLOOR = 1e-3

# Within a group, people are spread over ages as in the stationary population of this Gompertz
# law. A single cause says nothing about survival, so the spread cannot come from the curve itself.
_HAZARD_AT_85, _HAZARD_SLOPE, _OLDEST_AGE = 0.11, 0.105, 120


def death_probability(parameters: Values, ages: np.ndarray) -> np.ndarray:
    """q at `ages`, in the shape (..., age) for parameters that broadcast to (...).

    Up to q = 1/2 this is the curve itself. Beyond, where the formula can pass 1, it continues
    smoothly as 1 - 1/(4q), so that every set of parameters gives a probability at every age.
    A = 0 drops the child term and D = 0 the hump, which is always zero at age 0.
    """
    math, x = math_for(*parameters.values()), np.asarray(ages, dtype=float)
    a, b, c, d, e, f, g, h, k = ((parameters[p] + np.zeros(()))[..., None] for p in PARAMETERS)
    with np.errstate(divide="ignore", over="ignore"):
        q = 1 / math.maximum(math.exp(-math.log(g) - x * math.log(h)) + k, RECIPROCAL_FLOOR)
        # The floor keeps a term that was dropped from having no gradient.
        q = q + (a > 0) * math.maximum(a, 1e-300) ** ((x + b) ** c)
        q = q + (x > 0) * d * math.exp(-e * math.log(np.where(x > 0, x, 1) / f) ** 2)
        return math.where(q <= 0.5, q, 1 - 0.25 / q)


def group_nodes(
    ages: Sequence[int] | np.ndarray, age_limit: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Ages (node,) and weights (node, group) that average a smooth curve over each group.

    They are the Gaussian quadrature of the group's people by single age: two nodes for five
    years and more for wider groups. Age 0, where the curve is not smooth, is a node of its own.
    """
    nodes, weights, groups = [], [], []
    for group, (first, width) in enumerate(zip(ages, age_widths(ages, age_limit), strict=True)):
        single = np.arange(first, max(min(first + width, _OLDEST_AGE), first + 1))
        hazard = _HAZARD_AT_85 * np.exp(_HAZARD_SLOPE * (single - 85))
        people = np.exp(hazard - np.cumsum(hazard)) * -np.expm1(-hazard) / hazard
        people /= people.sum()
        for part in (single == 0, single > 0):
            if part.any():
                count = min(part.sum(), 2 if part.sum() <= 5 else 3 if first >= 75 else 6)
                points, shares = _quadrature(single[part], people[part], int(count))
                nodes += list(points)
                weights += list(shares)
                groups += [group] * len(points)
    return np.array(nodes), np.array(weights)[:, None] * np.eye(len(ages))[groups]


def group_rates(
    parameters: Values,
    ages: Sequence[int] | np.ndarray,
    age_limit: int | None,
) -> np.ndarray:
    """Central death rates (..., group), each the mean of q / (1 - q/2) over the group's people."""
    nodes, weights = group_nodes(ages, age_limit)
    q = death_probability(parameters, nodes)
    return (q / (1 - q / 2)) @ weights


def _quadrature(points: np.ndarray, mass: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian rule of a discrete distribution, from its three-term recurrence."""
    if count == points.size:
        return points, mass
    previous, current = np.zeros(points.size), np.sqrt(mass / mass.sum())
    diagonal, beside = [], [0.0]
    for _ in range(count):
        diagonal.append(current @ (points * current))
        following = (points - diagonal[-1]) * current - beside[-1] * previous
        beside.append(float(np.linalg.norm(following)))
        previous, current = current, following / beside[-1]
    nodes, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
    return nodes, mass.sum() * vectors[0] ** 2
