"""The dynamics in PyMC: its priors, and the law of a path in the textbook and collapsed forms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from bayesmort.dynamics import regression
from bayesmort.dynamics.innovations import Innovations
from bayesmort.dynamics.options import INITIAL_DRIFT_SCALE, LOGIT_SCALES
from bayesmort.dynamics.parameters import parameters, process_of, unit_of
from bayesmort.dynamics.regression import Coefficients
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.errors import SpecificationError
from bayesmort.inference.arrays import Kernel, Values, is_symbolic, joined
from bayesmort.inference.variables import Priors, custom_variable, dims_for, report

#: The variables that the posterior leaves out, as it has them in the units of the series.
STANDARDISED = (
    *("later_path", "relation_raw", "log_strength", "initial_drift", "log_weight"),
    *(f"{name}_logit" for name in LOGIT_SCALES),
    *("Sigma_diagonal_raw", "Sigma_lower_raw", "Phi_raw", "Gamma_raw", "adjustment_raw"),
    *("standardised_root", "standardised_coefficients"),
)
NOT_TO_SIMULATE = (
    "The collapsed graph has integrated out the parameters that a simulation needs. Use "
    "model.build(data, collapsed=False), or call model.prior_predictive(data) or "
    "fit.posterior_predictive()."
)
# The number of nodes in the quadrature over a year's log precision.
_NODES = 41


@dataclass(frozen=True, eq=False)
class PathLaw:
    """The law of a path, with its parameters in the current model.

    Attributes:
        values: What `regression` takes. In the textbook form they include `matrix`, `root` and
            `rank`. With innovations of its own the collapsed form only sums over the rank.
    """

    dynamics: Dynamics
    values: Values
    innovations: Innovations | None

    @classmethod
    def of(
        cls, dynamics: Dynamics, prior: Priors, innovations: Callable[[int], Any], collapsed: bool
    ) -> "PathLaw":
        """Add the parameters of the dynamics to the model."""
        values = {name: prior(name) for name in dynamics.settings if is_symbolic(prior(name))}
        values |= dynamics.natural(_sampled(dynamics, prior))
        values |= {name: prior.made[name] for name in prior.made.keys() & {"tail_scale"}}
        own = None
        if dynamics.options.own_innovations:
            own = Innovations(innovations, len(dynamics.labels))
            values |= own.parameters
        if own or not collapsed:
            values |= _coefficients(dynamics, values)
            values["rank"] = np.array(dynamics.max_rank)
            if np.count_nonzero(dynamics.rank_prior({})) > 1:
                del values["rank"]
                if not collapsed:
                    values["rank"] = pm.Categorical("rank", dynamics.rank_prior(values))
        return cls(dynamics, values, own)

    def variable(self, name: str, near: np.ndarray, shift: Any, kernel: Kernel, **more: Any) -> Any:
        """Add the path after the first year of `near`. Plus `shift`, it follows the dynamics."""

        def logp(later: Any, given: Values) -> Any:
            return self._logp(given, joined([near[:1], later], axis=-2) + given["shift"])

        def random(given: Values, rng: np.random.Generator) -> np.ndarray:
            draws = {name: np.asarray(value)[None] for name, value in given.items()}
            return self.simulate(draws, near[:1] + given["shift"][:1], rng)[0] - given["shift"][1:]

        return custom_variable(
            name,
            near[1:],
            {**self.values, "shift": shift},
            logp=logp,
            random=random,
            kernel=None if "root" in self.values else kernel,
            dims=_dims(self.dynamics, "change", self.dynamics.dim),
            **more,
        )

    def report(self, path: Any, reported: Any) -> None:
        """Name the parameters as the posterior does, in the units of `reported`."""
        dynamics, values, coefficients = self.dynamics, self.values, None
        if "rank" in values:
            coefficients = self._of_rank(values, values["rank"])
        elif "root" in values:
            odds = pt.special.softmax(self._by_rank(values, path))
            report("rank_probability", odds, _dims(dynamics, "candidate_rank"))
        unit = unit_of(dynamics, path, reported)
        for name, (dims, x) in parameters(
            dynamics, values, coefficients, reported[0], unit
        ).items():
            report(name, x, _dims(dynamics, *dims))

    def _logp(self, values: Values, path: Any) -> Any:
        if "rank" in values:
            return self._by_year(values, path, [values["rank"]])[0]
        possible = np.flatnonzero(self.dynamics.rank_prior({}))
        return pt.logsumexp(self._by_rank(values, path)[possible])

    def _by_rank(self, values: Values, path: Any) -> Any:
        dynamics = self.dynamics
        if "root" not in values:
            gram = regression.gram_matrix(dynamics, values, pt.as_tensor(path))
            return regression.collapsed_by_rank(dynamics, values, gram)
        by_year = self._by_year(values, path, list(dynamics.coords["candidate_rank"]))
        return by_year.sum(axis=1) + pt.log(dynamics.rank_prior(values))

    def _by_year(self, values: Values, path: Any, ranks: list[Any]) -> Any:
        """The log density (rank, change) of each year, given those before it."""
        dynamics, n = self.dynamics, len(self.dynamics.labels)
        shocks, regressors = regression.regression(dynamics, values, pt.as_tensor(path))
        matrices = regression.of_rank(dynamics, values["matrix"], pt.stack(ranks))
        inverse = pt.linalg.solve_triangular(values["root"], np.eye(n), lower=True)
        weights = pt.exp(values["log_weights"] / 2)[..., None]
        noise = ((shocks - regressors @ matrices) * weights @ inverse).reshape((-1, n))
        if self.innovations:
            density = self.innovations.logp(noise, values)
        else:
            density = -(noise**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        spread = pt.log((values["root"] * np.eye(n)).sum(axis=0) * dynamics.scale).sum()
        return density.reshape((-1, dynamics.steps)) + n / 2 * values["log_weights"] - spread

    def _of_rank(self, values: Values, rank: Any) -> Coefficients:
        return Coefficients(
            regression.of_rank(self.dynamics, values["matrix"], rank), values["root"]
        )

    def simulate(self, draws: Values, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulate the years (sample, year, series) after `first`, for draws of `values`."""
        if "rank" not in draws:
            raise SpecificationError(NOT_TO_SIMULATE)
        dynamics, coefficients = self.dynamics, self._of_rank(draws, draws["rank"])
        process = process_of(dynamics, draws, coefficients, first, dynamics.scale + 0 * first)
        if self.innovations:
            noise = self.innovations.draw(draws, (len(first), dynamics.steps), rng)
        else:
            noise = process.noise(dynamics.steps, rng) / np.exp(draws["log_weights"] / 2)[..., None]
        return process.driven(noise, dynamics.clock[2:])

    def pointwise(self, path: Any) -> Any:
        """The textbook form's log density of each change, with its precision integrated out."""
        values = self.values
        if not self.dynamics.options.tail_scale:
            return self._by_year(values, path, [values["rank"]])[0]
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        spread = self.dynamics.setting(values, "tail_scale") * np.outer(
            nodes, ~self.dynamics.hidden
        )
        by_node = self._by_year({**values, "log_weights": spread}, path, [values["rank"]])
        return pt.logsumexp(by_node + np.log(weights / weights.sum())[:, None], axis=0)


def _dims(dynamics: Dynamics, *names: str) -> tuple[str, ...]:
    return dims_for({name: dynamics.coords[name] for name in names})


def _sampled(dynamics: Dynamics, prior: Priors) -> dict[str, Any]:
    """The parameters that both forms have: B, the filter, and each year's precision."""
    options, series = dynamics.options, _dims(dynamics, dynamics.dim)
    found = {}
    if dynamics.max_rank:
        found["relation_raw"] = pm.Normal(
            "relation_raw", dims=_dims(dynamics, "relation", "regressor")
        )
    if dynamics.loading_spread:
        found["log_strength"] = pm.Normal("log_strength", 0, dynamics.loading_spread)
    for name in options.filters:
        # The posterior's drift_gain is γ, and the prior is on γ / (1 - θ).
        share = prior.replacing(name, "drift_gain_share" if name == "drift_gain" else name, series)
        if share is None:
            scale = LOGIT_SCALES[name] * prior("filter_scale")
            found[f"{name}_logit"] = _normal(f"{name}_logit", logit(prior(name)), scale, series)
        else:
            found[f"{name}_logit"] = report(f"{name}_logit", pm.math.logit(share), series)
    if "drift_gain" in options.filters:
        found["initial_drift"] = pm.Normal("initial_drift", 0, INITIAL_DRIFT_SCALE, dims=series)
    if options.tail_scale and not dynamics.hidden.all():
        changes = _dims(dynamics, "weighted_change")
        found["log_weight"] = _normal("log_weight", 0.0, prior("tail_scale"), changes)
    return found


def _normal(name: str, mean: float, scale: Any, dims: tuple[str, ...]) -> Any:
    """Add a normal variable that the data say little of: not centred if its scale is learned."""
    if is_symbolic(scale):
        return report(name, mean + scale * pm.Normal(f"{name}_raw", dims=dims), dims)
    return pm.Normal(name, mean, scale, dims=dims)


def _coefficients(dynamics: Dynamics, values: Values) -> dict[str, Any]:
    """Add Σ, inverse-Wishart by Bartlett's decomposition, and the coefficients, normal given Σ."""
    n, series = len(dynamics.labels), _dims(dynamics, dynamics.dim)
    years = dynamics.setting(values, "covariance_years")
    squares = pm.ChiSquared("Sigma_diagonal_raw", n + 1 + years - np.arange(n), dims=series)
    bartlett = np.eye(n) * pt.sqrt(squares)
    if n > 1:
        lower = pm.Normal("Sigma_lower_raw", dims=_dims(dynamics, "pair"))
        bartlett = bartlett[np.tril_indices(n, -1)].set(lower)
    root = pt.linalg.solve_triangular(bartlett, np.eye(n) * years**0.5, lower=True)
    root = report("standardised_root", root, _dims(dynamics, dynamics.dim, f"other_{dynamics.dim}"))
    rows = [
        pm.Normal(name, dims=_dims(dynamics, dim, dynamics.dim))
        for name, dim in regression.ROWS.items()
        if len(dynamics.coords[dim])
    ]
    if not rows:
        return {"matrix": np.zeros((0, n)), "root": root}
    matrix = dynamics.coefficient_scales(values)[:, None] * pt.concatenate(rows) @ root
    if dynamics.max_rank and dynamics.pull_map.any():
        matrix += regression.prior_mean(dynamics, values, values["relations"])
    dims = dims_for({"column": range(dynamics.free_terms + dynamics.max_rank)}) + series
    return {"matrix": report("standardised_coefficients", matrix, dims), "root": root}
