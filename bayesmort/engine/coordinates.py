"""The coordinates in which the curve is sampled and its parameters move.

A to K are badly collinear, so each is replaced by a number that the data see directly:

    A: log(-log q) of the child term at age 1      G: log(G H^70)      H: log H
    K: log(1 + K G H^x) at the oldest age          B, C, D: their logarithms
    F: the logit of its place between 15 and 35    E: log(E - 3)

Unbounded, the hump of a cause that has none spreads into old age and mimics the senescent term.

A parameter that moves less freely than those it is mixed with stands alone instead, as
log(-log A), log G or K, so that "constant" and "fixed" always refer to A to K themselves.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError, SpecificationError
from bayesmort.fitting.curve import PARAMETERS, group_nodes
from bayesmort.inference.arrays import math_for

#: Typical values, for the centre of a prior and for a parameter that the ages cannot show.
TYPICAL = {"B": 0.05, "C": 0.12, "E": 6.0, "F": 22.0, "K": 0.0}
_PIVOT_AGE = 70.0
_YOUNGEST_HUMP, _HUMP_RANGE, _LOWEST_E = 15.0, 20.0, 3.0


class Pivots(NamedTuple):
    """Which terms are present, and which coordinates are mixed. A switch is 0 or 1."""

    child: float
    hump: float
    child_at_one: float
    senescent_age: float
    relative_k: float
    oldest_age: float
    youngest_hump: float
    hump_range: float
    lowest_e: float


@dataclass(frozen=True)
class Coordinates:
    """The role of each parameter for given ages.

    Attributes:
        notes: What was dropped or fixed because the ages cannot show it.
    """

    moving: tuple[str, ...]
    constant: tuple[str, ...]
    fixed: Mapping[str, float]
    pivots: Pivots
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, data: MortalityData, constant: Collection[str], fixed: Mapping[str, float]
    ) -> "Coordinates":
        """The roles that the user chose, with whatever the ages cannot show fixed as well."""
        held, notes = dict(fixed), []
        for applies, values, note in _unseen(data.ages):
            if applies and not held.keys() >= values.keys():
                held = values | held
                notes.append(note)
            for term, others in (("A", "BC"), ("D", "EF")):
                if held.get(term) == 0:
                    held = {name: TYPICAL[name] for name in others} | held
        freedom = {p: 0 if p in held else 1 if p in constant else 2 for p in PARAMETERS}
        if max(freedom.values()) < 2:
            raise SpecificationError(
                "No parameter of the curve is left to move over time. Take one, such as G, out of "
                "`constant` or `fixed`."
            )

        def mixes(name: str, others: str) -> float:
            return float(freedom[name] >= max(1, *(freedom[other] for other in others)))

        pivots = Pivots(
            child=float(held.get("A") != 0),
            hump=float(held.get("D") != 0),
            child_at_one=mixes("A", "BC"),
            senescent_age=_PIVOT_AGE * mixes("G", "H"),
            relative_k=mixes("K", "GH"),
            oldest_age=float(group_nodes(data.ages, data.age_limit)[0].max()),
            youngest_hump=held.get("F", _YOUNGEST_HUMP),
            hump_range=_HUMP_RANGE * ("F" not in held),
            lowest_e=_LOWEST_E * ("E" not in held),
        )
        moving, still = (tuple(p for p in PARAMETERS if freedom[p] == role) for role in (2, 1))
        return cls(moving, still, held, pivots, tuple(notes))

    def of_fixed(self) -> np.ndarray:
        """The nine coordinates of the fixed parameters; zero for the others and a dropped term."""
        values = np.zeros(len(PARAMETERS))
        for name, value in self.fixed.items():
            if value:
                mapped = -np.log(value) if name == "A" else value
                values[PARAMETERS.index(name)] = value if name == "K" else np.log(mapped)
        return values

    def parameters(self, coordinates: Any) -> dict[str, Any]:
        """The parameters A to K, from coordinates (..., 9) that are draws or PyMC variables."""
        a, b, c, d, e, f, g, h, k = (coordinates[..., i] for i in range(len(PARAMETERS)))
        pivots, math = self.pivots, math_for(coordinates)
        log_g = g - pivots.senescent_age * h
        if pivots.relative_k:
            k = math.expm1(k) * math.exp(-log_g - pivots.oldest_age * h)
        a = a - pivots.child_at_one * math.exp(c) * math.log1p(math.exp(b))
        logarithms = {"B": b, "C": c, "D": d, "E": e, "G": log_g, "H": h}
        values = {name: math.exp(value) for name, value in logarithms.items()}
        values["E"] = pivots.lowest_e + values["E"]
        values["F"] = pivots.youngest_hump + pivots.hump_range / (1 + math.exp(-f))
        values |= {
            "A": pivots.child * math.exp(-math.exp(a)),
            "D": pivots.hump * values["D"],
            "K": k,
        }
        return {name: values[name] for name in PARAMETERS}

    def of_parameters(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """The coordinates of A to K, which inverts `parameters` for those that are not fixed."""
        a, b, c, d, e, f, g, h, k = (parameters[name] for name in PARAMETERS)
        pivots = self.pivots
        with np.errstate(all="ignore"):
            values = [
                np.log(-np.log(a)) + pivots.child_at_one * c * np.log1p(b),
                *np.log([b, c, d, e - pivots.lowest_e]),
                special.logit((f - pivots.youngest_hump) / pivots.hump_range),
                np.log(g) + pivots.senescent_age * np.log(h),
                np.log(h),
                np.log1p(k * g * h**pivots.oldest_age) if pivots.relative_k else k,
            ]
        return np.stack(values, -1)

    def still(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """The coordinates (..., 9) of the parameters that do not move, and zero for the others."""
        constant = np.isin(PARAMETERS, self.constant)
        return np.where(constant, self.of_parameters(parameters), self.of_fixed())

    def placement(self, names: Collection[str]) -> np.ndarray:
        """The matrix (name, 9) that puts some coordinates in their places among the nine."""
        return np.eye(len(PARAMETERS))[[PARAMETERS.index(name) for name in names]]


def checked_value(name: str, value: object) -> float:
    """Return `value` as a float, refusing one at which the parameter `name` cannot be fixed."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise SpecificationError(f"The fixed value of {name} must be a number, not {value!r}.")
    number = float(value)
    wording, holds = {
        "A": ("at least 0 and below 1", 0 <= number < 1),
        "D": ("at least 0 and below 1", 0 <= number < 1),
        "K": ("a number", True),
    }.get(name, ("positive", number > 0))
    if not holds:
        raise SpecificationError(f"The fixed value of {name} must be {wording}, not {value!r}.")
    return number


def _unseen(ages: np.ndarray) -> list[tuple[bool, dict[str, float], str]]:
    """The rules for what `ages` cannot show: whether each applies, what it fixes, and a note."""
    if (ages >= 30).sum() < 3:
        raise DataError(
            "The Heligman-Pollard curve needs at least three age groups from 30 up, to see the "
            "rise of mortality with age. Use more ages, or another model."
        )

    def fixing(names: str, reason: str) -> tuple[dict[str, float], str]:
        values = {name: TYPICAL[name] for name in names}
        listed = " and ".join(f"{name} at {value:g}" for name, value in values.items())
        return values, f"{reason}, so the curve fixes {listed}."

    start = f"The data start at age {ages[0]}, so the curve has no"
    young_adults = ((ages >= 10) & (ages < 35)).sum()
    return [
        (ages[0] >= 10, {"A": 0.0}, f"{start} child term."),
        (ages[0] >= 25, {"D": 0.0}, f"{start} hump."),
        (ages[:2].tolist() != [0, 1], *fixing("B", "Age 0 is not a group of its own")),
        ((ages < 15).sum() < 3, *fixing("C", "Fewer than three groups cover childhood")),
        (young_adults < 4, *fixing("EF", "Fewer than four groups cover ages 10 to 34")),
        (ages[-1] < 70 or (ages >= 30).sum() < 5, *fixing("K", "Few groups cover old age")),
    ]
