"""PyMC distributions as plain data, which can be saved, shown and summarised without PyMC."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesmort._frozen import FrozenMapping
from bayesmort.errors import SpecificationError, unknown_name

#: PyMC's name -> its arguments, in the order that PyMC keeps them -> SciPy's name and arguments.
_FAMILIES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "Beta": lambda alpha, beta: ("beta", alpha, beta),
    "Cauchy": lambda alpha, beta: ("cauchy", alpha, beta),
    "Exponential": lambda scale: ("expon", 0, scale),
    "Gamma": lambda alpha, beta: ("gamma", alpha, 0, 1 / beta),
    "HalfCauchy": lambda beta: ("halfcauchy", 0, beta),
    "HalfNormal": lambda sigma: ("halfnorm", 0, sigma),
    "HalfStudentT": lambda nu, sigma: ("t", nu, 0, sigma),
    "InverseGamma": lambda alpha, beta: ("invgamma", alpha, 0, beta),
    "Laplace": lambda mu, b: ("laplace", mu, b),
    "Logistic": lambda mu, s: ("logistic", mu, s),
    "LogitNormal": lambda mu, sigma: ("johnsonsb", -mu / sigma, 1 / sigma),
    "LogNormal": lambda mu, sigma: ("lognorm", sigma, 0, np.exp(mu)),
    "Normal": lambda mu, sigma: ("norm", mu, sigma),
    "Pareto": lambda alpha, m: ("pareto", alpha, 0, m),
    "StudentT": lambda nu, mu, sigma: ("t", nu, mu, sigma),
    "Triangular": lambda lower, c, upper: (
        "triang", (c - lower) / (upper - lower), lower, upper - lower
    ),
    "Uniform": lambda lower, upper: ("uniform", lower, upper - lower),
    "Weibull": lambda alpha, beta: ("weibull_min", alpha, 0, beta),
}  # fmt: skip
_CUTS = {"truncated_below": -math.inf, "truncated_above": math.inf}


class Distribution(FrozenMapping[str, Any]):
    """A prior under PyMC's names, such as {"distribution": "Gamma", "alpha": 2.0, "beta": 0.1}.

    An argument may be a list, with a value for each series or cause. `truncated_below` and
    `truncated_above` bound any family.
    """

    def __init__(self, items: Mapping[str, Any]) -> None:
        given = dict(items)
        family = given.pop("distribution", None)
        if not isinstance(family, str) or family not in _FAMILIES:
            raise SpecificationError(unknown_name("distribution", family, _FAMILIES))
        names = _arguments(family)
        if set(given) - set(_CUTS) != set(names):
            raise SpecificationError(f"A {family} distribution takes {' and '.join(names)}.")
        try:
            numbers = {name: _plain(given[name]) for name in (*names, *_CUTS) if name in given}
            super().__init__({"distribution": family, **numbers})
            median = self.quantile(0.5)
            valid = median.size > 0 and bool(np.isfinite(median).all())
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise SpecificationError(f"These are not the arguments of a {family}: {given}.")

    @classmethod
    def of(cls, variable: Any) -> "Distribution":
        """Read the distribution that `pm.Gamma.dist(...)` or `pm.Truncated.dist(...)` gives."""
        import pymc as pm

        op, values = getattr(variable.owner, "op", None), numbers_of(variable)
        cuts: Any = ()
        if isinstance(op, pm.Truncated | pm.TruncatedNormal):
            op, values, cuts = getattr(op, "base_rv_op", op), values[:-2], values[-2:]
        family = "Normal" if isinstance(op, pm.TruncatedNormal) else type(op).__name__
        family = next((name for name in _FAMILIES if isinstance(op, getattr(pm, name))), family)
        if family not in _FAMILIES:
            raise SpecificationError(
                f"A prior cannot be saved as {family.removesuffix('RV')}. Choose from "
                f"{', '.join(_FAMILIES)}, each of which may be truncated."
            )
        names = _arguments(family)
        given = dict(zip(names, values[-len(names) :], strict=True))
        if family == "Gamma":  # PyMC keeps the scale, and takes the rate.
            given["beta"] = 1 / given["beta"]
        given |= {k: cut for k, cut in zip(_CUTS, cuts, strict=False) if np.isfinite(cut).all()}
        return cls({"distribution": family, **given})

    def quantile(self, level: float) -> np.ndarray:
        """The value below which the share `level` lies. Levels 0 and 1 give the bounds."""
        from scipy import stats

        family = self["distribution"]
        with np.errstate(all="ignore"):
            name, *arguments = _FAMILIES[family](*(np.array(self[k]) for k in _arguments(family)))
            law = getattr(stats, name)(*arguments)
            lower, upper = (np.array(self.get(cut, default)) for cut, default in _CUTS.items())
            lower = np.maximum(lower, 0) if family.startswith("Half") else lower
            first, last = law.cdf(lower), law.cdf(upper)
            value = np.clip(law.ppf(first + level * (last - first)), lower, upper)
        return np.where(last > first, value, np.nan)

    def variable(self, name: str, **options: Any) -> Any:
        """A variable with this prior, in the current PyMC model."""
        import pymc as pm

        family = getattr(pm, self["distribution"])
        arguments = {k: np.array(self[k]) for k in _arguments(self["distribution"])}
        if not _CUTS.keys() & self.keys():
            return family(name, **arguments, **options)
        lower, upper = (
            end if np.isfinite(end).all() else None for end in map(self.quantile, (0, 1))
        )
        return pm.Truncated(name, family.dist(**arguments), lower, upper, **options)

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            return f"[{', '.join(map(shown, value))}]" if np.ndim(value) else f"{value:.6g}"

        pairs = (f"{name}={shown(value)}" for name, value in self.items() if name != "distribution")
        return f"{self['distribution']}({', '.join(pairs)})"


def numbers_of(variable: Any) -> list[np.ndarray]:
    """The arguments of a PyMC distribution, which must be plain numbers."""
    from pymc.pytensorf import constant_fold

    if not hasattr(getattr(variable.owner, "op", None), "dist_params"):
        raise SpecificationError("A prior is one distribution, such as pm.Gamma.dist(2, 0.1).")
    op, inputs = variable.owner.op, variable.owner.inputs
    # A truncated distribution has no signature, and lists its generator and size first.
    parameters = inputs[2:] if hasattr(op, "base_rv_op") else op.dist_params(variable.owner)
    parameters = [x for x in parameters if hasattr(x, "dtype")]
    values = constant_fold(parameters, raise_not_constant=False)
    if any(hasattr(value, "owner") for value in values):
        raise SpecificationError(
            "The arguments of a prior must be numbers. For a hierarchy, write a model of your own."
        )
    return [np.squeeze(value).astype(float) for value in values]


def _arguments(family: str) -> list[str]:
    return list(inspect.signature(_FAMILIES[family]).parameters)


def _plain(value: Any) -> float | tuple[float, ...]:
    numbers = np.asarray(value, dtype=float)
    return tuple(map(float, numbers)) if numbers.ndim else float(numbers)
