"""The terms that models share, as PyMC variables."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import logit

from bayesmort._checks import one_of
from bayesmort.data.breaks import coding_steps
from bayesmort.data.series import interpolated
from bayesmort.dynamics.graph import PathLaw
from bayesmort.dynamics.standardised import Dynamics, hidden_changes
from bayesmort.engine.excess import FADING_SCALE, spread_over_years
from bayesmort.engine.graph_kernels import counts_kernel, path_kernel
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.engine.target import Target
from bayesmort.errors import SpecificationError
from bayesmort.fitting.likelihoods import LOG_DISPERSION_SCALE, Observations, ordinary_cells
from bayesmort.inference.arrays import Labelled, Values, applied, is_symbolic, math_for
from bayesmort.inference.variables import Priors, custom_variable, dims_for, report
from bayesmort.models.definition import Definition
from bayesmort.models.predictor import CELLS, arguments, coding_effects, predict

Method = TypeVar("Method", bound=Callable[..., Any])


def _recorded(method: Method) -> Method:
    """Note the variables that `method` adds, to tell them from the model's own."""

    @wraps(method)
    def recording(self: "Terms", *given: Any, **options: Any) -> Any:
        graph = pm.modelcontext(None).root
        before = set(graph.named_vars)
        result = method(self, *given, **options)
        self.made |= graph.named_vars.keys() - before
        return result

    return cast(Method, recording)


class Terms:
    """What `equations` builds with. `coords`, `factors`, `icd_steps` and `deaths` are public.

    Attributes:
        name: That of the submodel, if causes are fitted apart, and otherwise empty.
        coords: The labels of `year`, `age`, `cause`, `classification` and `cohort`, for `pm.Model`.
        made: The names of the variables that these methods added.
        law: That of the path, once there is one.
    """

    def __init__(self, model: Definition, data: Any, name: str, *, collapsed: bool) -> None:
        self.model, self.data, self.name, self.collapsed = model, data, name, collapsed
        self.coords = {dim: np.asarray(x).tolist() for dim, x in model._coords(data).items()}
        self.priors, self.prefix = Priors(model._all_priors), f"{name}::" if name else ""
        self.excess = model._excess(data)
        self.made: set[str] = set()
        self.law: PathLaw | None = None
        self.target: Target | None = None

    @_recorded
    def factors(self, estimate: xr.DataArray, *, effect: Any) -> Any:
        """Yearly factors (year, series) that follow the dynamics, and are zero in the last year.

        They are added to the model under the name in its class's `factors`, "kappa" by default.

        Args:
            estimate: A rough path, with the dimension `year` and one that labels the series. It
                scales the priors of the dynamics, and sampling starts from it.
            effect: How far each series moves when all log death rates rise by one: 1 for a level
                on the scale of a log rate, and 0 for a change of shape. A series' drift fades to
                this times the prior `long_term_drift`.
        """
        path = self._latent(self._bound(estimate, effect))
        assert self.law is not None
        dims = self.dims("year") + dims_for({self.law.dynamics.dim: self.law.dynamics.labels})
        return pm.Deterministic(self.model.factors, path - path[-1], dims=dims)

    @_recorded
    def icd_steps(self) -> Any:
        """`delta` (classification, age, cause): what each earlier coding adds to the predictor.

        The step at each ICD change is smooth over ages, and δ is zero for the latest coding.
        """
        data, (causes, years) = self.data, coding_steps(self.data.breaks)
        steps = np.zeros((0, data.ages.size))
        if years.size:
            labels = [f"{data.causes[c]} {year}" for c, year in zip(causes, years, strict=True)]
            scale, span = self.prior("icd_step_scale"), self.prior("icd_step_span")
            steps = self.smooth("icd_step", scale, span, dims_for({"step": labels}))
        delta = pt.as_tensor(coding_effects(steps, data))
        return pm.Deterministic("delta", delta, dims=self.dims("classification", "age", "cause"))

    @_recorded
    def deaths(self) -> Any:
        """The observed `deaths`, about the predictor plus any passing shocks.

        Each cause has a `dispersion`. A cell that is missing or exceptional has no deaths and no
        exposure, so it adds nothing.
        """
        observations: Observations = cast(Any, self.model)._observations(self.data)
        log_dispersion, causes = np.zeros(len(self.data.causes)), self.dims("cause")
        if observations.likelihood == "negative-binomial":
            if (dispersion := self.priors.replacing("dispersion", "dispersion", causes)) is None:
                median = np.log(self.prior("dispersion"))
                log_dispersion = pm.Normal(
                    "log_dispersion", median, LOG_DISPERSION_SCALE, dims=causes
                )
                dispersion = pt.exp(log_dispersion)
            log_dispersion = report("log_dispersion", pt.log(dispersion), causes)
            report("dispersion", dispersion, causes)

        self._shocks()

        def size(given: Values) -> Any:
            own = given["log_dispersion"]
            return math_for(own).exp(own) if is_symbolic(log_dispersion) else None

        def random(given: Values, rng: np.random.Generator) -> np.ndarray:
            return np.nan_to_num(observations.draw(given["predictor"], size(given), rng))

        return custom_variable(
            "deaths",
            observations.deaths,
            {"predictor": self.predictor(pm.modelcontext(None)), "log_dispersion": log_dispersion},
            logp=lambda value, given: observations.log_likelihood(
                given["predictor"], size(given), value
            ),
            random=random,
            kernel=counts_kernel(observations),
            observed=observations.deaths,
            dims=self.dims(*CELLS),
        )

    def dims(self, *names: str) -> tuple[str, ...]:
        """These dimensions, under the names that they have in a submodel."""
        return dims_for({name: self.coords[name] for name in names})

    @_recorded
    def prior(self, name: str) -> Any:
        """One of the model's priors: its number, or a parameter if it is a distribution."""
        return self.priors(name)

    @cached_property
    def dynamics(self) -> Dynamics | None:
        """Those of a built-in model, bound to its most likely path."""
        self.target = self.model._target(self.data, self.data)
        return self.target.dynamics if self.target else None

    @_recorded
    def path(self) -> Any:
        """A built-in model's latent path (year, series), which follows the dynamics from zero."""
        assert self.dynamics is not None
        return self._latent(self.dynamics)

    @_recorded
    def series(self, observed: np.ndarray, shift: Any) -> Any:
        """The path `observed + shift` less any passing shocks, which follows the dynamics."""
        assert self.dynamics is not None
        shift = shift - self._shocks()[..., 0, :]
        return self._follow(self.dynamics, "observed", observed, shift, observed=observed[1:])

    def smooth(self, name: str, scale: Any, span: Any, rows: tuple[str, ...]) -> Any:
        """Normal patterns (rows, age), whose correlation falls by a factor of e over `span`."""
        correlation = smooth_covariance(self.data.ages, 1.0, span)
        root = scale * math_for(correlation).linalg.cholesky(correlation)
        return pm.MvNormal(name, 0, chol=root, dims=rows + self.dims("age"))

    def pinned(self, name: str, pinned: Pinned, covariance: Any, dim: str = "contrast") -> Any:
        """Patterns (cause, age) that are N(0, `covariance`) but for the sums that `pinned` fixes.

        The variable `name` is standard normal, unless the covariance has parameters of its own.
        """
        if not pinned.basis.size:
            return pt.as_tensor(pinned.mean)
        dims = self.dims("cause") + dims_for({dim: range(pinned.shape[1])})
        if not is_symbolic(covariance):
            return pinned(pm.Normal(name, dims=dims))
        projected = pt.linalg.solve(covariance, pinned.basis).mT
        precision = projected @ pinned.basis
        mean = -pt.linalg.solve(precision, applied(projected, pinned.mean), b_ndim=1)
        spread = pt.linalg.solve(precision, np.eye(pinned.shape[1]))
        return pinned(pm.MvNormal(name, mean, spread, dims=dims))

    def predictor(self, graph: pm.Model) -> Any:
        """η (year, age, cause), with any passing shocks, from the variables of `graph`."""
        function, variables = cast(Any, self.model).predictor, self.variables(graph)
        for name in arguments(function).keys() & variables.keys():
            dims, variable = variables[name]
            if len(dims) != variable.ndim or None in dims:
                raise SpecificationError(
                    f"The predictor takes {name!r}, so that needs named dimensions. Give it "
                    "dims, such as dims=('age', 'cause')."
                )
        values = predict(function, variables, self.data, self.data.years)
        if self.excess.shock_years:
            excess, fading = (variables[name][1] for name in ("shock_excess", "shock_fading"))
            values = values + spread_over_years(
                excess, fading, self.excess.since, self.excess.lasting
            )
        return pt.specify_shape(
            pt.broadcast_to(values, self.data.deaths.shape), self.data.deaths.shape
        )

    def variables(self, graph: pm.Model) -> Labelled:
        """The variables of this part of `graph`, by their names within it."""
        found = {}
        for name, variable in graph.root.named_vars.items():
            if name.startswith(self.prefix):
                dims = graph.root.named_vars_to_dims.get(name, ())
                own = tuple(dim and dim.removeprefix(self.prefix) for dim in dims)
                found[name.removeprefix(self.prefix)] = own, variable
        return found

    @_recorded
    def finish(self, graph: pm.Model) -> None:
        """Name the parameters of the dynamics, in the units that the factors were given."""
        variables = self.variables(graph)
        if "deaths" not in variables and "observed" not in variables:
            raise SpecificationError("The equations observe nothing. End them with terms.deaths().")
        if self.law is not None:
            one_of("name of the factors", self.model.factors, variables)
            self.law.report(self._path, variables[self.model.factors][1])

    def _shocks(self) -> Any:
        """X (year, age, cause). A shock year's excess is smooth over ages, and the last fades."""
        excess, causes = self.excess, self.dims("cause")
        if not excess.shock_years:
            return excess.over_years({})
        dims = self.dims("cause", "shock_year") + dims_for(
            {"shock_shape": range(len(excess.patterns))}
        )
        sampled = {"shock_raw": pm.Normal("shock_raw", dims=dims)}
        if not excess.fixed:
            if (fading := self.priors.replacing("shock_fading", "shock_fading", causes)) is None:
                pm.Normal("shock_fading_logit", logit(excess.median), FADING_SCALE, dims=causes)
            logits = None if fading is None else pm.math.logit(fading)
            sampled["shock_fading_logit"] = report("shock_fading_logit", logits, causes)
        arrays = excess.arrays(sampled)
        for name, (own, value) in excess.reported(arrays).items():
            report(name, value, self.dims(*own))
        return excess.over_years(arrays)

    def _latent(self, dynamics: Dynamics) -> Any:
        near = dynamics.rough - dynamics.rough[0]
        self._follow(dynamics, "later_path", near, np.zeros_like(near))
        return self._path

    def _follow(
        self, dynamics: Dynamics, name: str, near: np.ndarray, shift: Any, **more: Any
    ) -> Any:
        if self.law is not None:
            raise SpecificationError("A model has one set of factors. Give all the series at once.")
        self.law = PathLaw.of(dynamics, self.priors, self.model.innovations, self.collapsed)
        later = self.law.variable(name, near, shift, path_kernel(dynamics, near[0]), **more)
        self._path = dynamics.from_zero(later) + (np.eye(len(near), 1) * near[0] + shift)
        return self._path

    def _bound(self, estimate: xr.DataArray, effect: Any) -> Dynamics:
        data, dims = self.model._ordinary(self.data), getattr(estimate, "dims", ())
        if len(dims) != 2 or estimate.sizes.get("year") != data.years.size:
            raise SpecificationError(
                f"The estimate of the factors must be a DataArray of the {data.years.size} years "
                "by the series, with the dimension 'year' and one other."
            )
        estimate, graph = estimate.transpose("year", ...), pm.modelcontext(None)
        dim, seen = str(estimate.dims[1]), np.asarray(ordinary_cells(data).any(axis=1))
        labels = graph.coords.get(dim) or estimate[dim].to_numpy().tolist()
        if len(labels) != estimate.shape[1] or np.size(effect) not in (1, len(labels)):
            raise SpecificationError(
                f"There are {len(labels)} labels of {dim!r}, so the estimate needs as many series, "
                "and `effect` one number or as many."
            )
        hidden = np.asarray(hidden_changes(data.years, data.breaks, seen).all(axis=1))
        path = np.where(seen.any(axis=1, keepdims=True), estimate, np.nan)
        changes = np.diff(path, axis=0)[~hidden]
        if not (np.isfinite(changes).sum(axis=0).min() > 2 and np.nanstd(changes, axis=0).all()):
            raise SpecificationError(
                "Each series of the estimate must vary by year, as that scales its priors."
            )
        return Dynamics(
            self.model._dynamics,
            dim,
            list(labels),
            data.years,
            rough=interpolated(np.where(np.isfinite(path), path, np.nan)),
            scale=np.nanstd(changes, axis=0),
            latent=True,
            hidden=hidden,
            effect=np.ones(len(labels)) * effect,
        )
