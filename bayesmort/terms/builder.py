"""What a model's `equations` name their terms with."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.dynamics.graph import PathLaw
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.graph_kernels import path_kernel
from bayesmort.engine.patterns import Pinned
from bayesmort.errors import SpecificationError
from bayesmort.fitting.options import all_priors
from bayesmort.inference.arrays import Labelled
from bayesmort.inference.variables import Priors, dims_for
from bayesmort.terms import coding, cohorts, deaths, factors, long_term
from bayesmort.terms.departure import Beside, Departure
from bayesmort.terms.predictor import arguments

Method = TypeVar("Method", bound=Callable[..., Any])
_UNNAMED = (
    "The equations do not name the departure from their age structure, so misfit=True added it. "
    "Call terms.departure() to keep it, or say misfit=False."
)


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
    """Each method adds one term to the PyMC model that is open, and so to its forecasts.

    `coords`, `factors`, `icd_steps`, `cohorts`, `long_term`, `departure` and `deaths` are public.

    Attributes:
        coords: The labels of `year`, `age`, `cause`, `classification` and `cohort`, for `pm.Model`.
        total: The deaths from all causes, if these are their split.
        prefix: What these variables' names begin with in the whole graph.
        names, made: The names, without that, of all of them and of those that these methods added.
        built_in, law, cohort_values, departure_term: The structure, the law of the path, the values
            that γ may take and the departure, once there are any.
    """

    def __init__(self, bound: Any, collapsed: bool, total: Any) -> None:
        self.bound, self.model, self.data = bound, bound.model, bound.data
        self.collapsed = collapsed
        self.coords = {dim: np.asarray(labels).tolist() for dim, labels in bound.coords.items()}
        self.priors, self.prefix = Priors(all_priors(self.model)), ""
        self.names: list[str] = []
        self.total = total
        self.made: set[str] = set()
        self.notes = [_UNNAMED] * getattr(self.model, "misfit", False)
        self.built_in: Any = None
        self.law: PathLaw | None = None
        self.cohort_values: Pinned | None = None
        self.departure_term: Departure | None = None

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
        dynamics = factors.from_estimate(self.bound, estimate, effect, pm.modelcontext(None).coords)
        path, dims = self.path(dynamics), ("year", *dims_for({dynamics.dim: dynamics.labels}))
        return pm.Deterministic(self.model.factors, path - path[-1], dims=dims)

    @_recorded
    def icd_steps(self) -> Any:
        """`delta` (classification, age, cause): what each earlier coding adds to the predictor.

        The step at each ICD change is smooth over ages, and δ is zero for the latest coding.
        """
        return coding.add_to_graph(self.data, self.prior)

    @_recorded
    def cohorts(self) -> Any:
        """`gamma` (cohort, cause), an effect of the year of birth, for the predictor to add."""
        own = getattr(self.built_in, "cohorts", None)
        self.cohort_values = own or cohorts.effects(self.data, self.bound.prior, 2)
        return cohorts.add_to_graph(self.cohort_values, self.prior)

    @_recorded
    def long_term(self) -> None:
        """Put many countries' long-term fall by age in the place of the factors' steady drift.

        It applies to all causes together, and needs the departure and adaptive dynamics.
        """
        if self.bound.allows_long_term:
            long_term.add_to_graph(self.data, self.prior)

    def departure(self) -> None:
        """Let each age part from the structure, unless the model has `misfit=False`."""
        self.notes = []

    @_recorded
    def deaths(self) -> Any:
        """The observed `deaths`, about the sum of the terms and any passing shocks. Call it last.

        Each cause has a `dispersion`. A cell that is missing or exceptional has no deaths and no
        exposure, so it adds nothing.
        """
        self.bound.shocks.add_to_graph(self.priors)
        self.name_dynamics()
        if self.built_in is not None:
            self.departure_term = self.built_in.departure
        elif self.model.misfit:
            beside = Beside(self.law is not None, cohorts=0.0 if self.cohort_values else None)
            self.departure_term = Departure.of(self.bound, beside)
        return deaths.add_to_graph(self.predictor(pm.modelcontext(None)), self)

    @_recorded
    def prior(self, name: str) -> Any:
        """One of the model's priors: its number, or a parameter if it is a distribution."""
        return self.priors(name)

    @_recorded
    def structure(self) -> None:
        """Add the structure of a built-in model."""
        self.built_in = self.bound.structure
        self.built_in.add_to_graph(self)

    def path(self, dynamics: Dynamics | None = None) -> Any:
        """A latent path (year, series) from zero. A built-in model's dynamics are at its mode."""
        dynamics = dynamics or self.built_in.target.dynamics
        near = dynamics.rough - dynamics.rough[0]
        return self._follow(dynamics, "later_path", near, np.zeros_like(near))

    def series(self, observed: np.ndarray, shift: Any) -> Any:
        """The path `observed + shift` less any passing shocks, which follows the dynamics."""
        shocks = self.bound.shocks
        shift = shift - shocks.effect(shocks.add_to_graph(self.priors), self.data.years)[..., 0, :]
        return self._follow(
            self.built_in.dynamics, "observed", observed, shift, observed=observed[1:]
        )

    def predictor(self, graph: pm.Model) -> Any:
        """η (year, age, cause) but for the departure, from the variables of `graph`."""
        variables, taken = self.variables(graph), arguments(self.model.predictor)
        for name in taken.keys() & variables.keys():
            dims, variable = variables[name]
            if len(dims) != variable.ndim or None in dims:
                raise SpecificationError(
                    f"The predictor takes {name!r}, so that needs named dimensions. Give it "
                    "dims, such as dims=('age', 'cause')."
                )
        for name in self.made & {"gamma", *["delta"] * bool(self.data.icd_changes)} - {*taken}:
            raise SpecificationError(f"The predictor must take {name!r}, or that term is lost.")
        shape = self.data.deaths.shape
        return pt.specify_shape(pt.broadcast_to(self.bound.but_departure(variables), shape), shape)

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
    def name_dynamics(self) -> None:
        """Name the parameters of the dynamics, in the units that the factors were given."""
        if self.law is not None:
            variables = self.variables(pm.modelcontext(None))
            one_of("name of the factors", self.model.factors, variables)
            self.law.report(self._path, variables[self.model.factors][1])

    def _follow(
        self, dynamics: Dynamics, name: str, near: np.ndarray, shift: Any, **more: Any
    ) -> Any:
        if self.law is not None:
            raise SpecificationError("A model has one set of factors. Give all the series at once.")
        self.law = PathLaw.of(dynamics, self.priors, self.model.innovations, self.collapsed)
        later = self.law.variable(name, near, shift, path_kernel(dynamics, near[0]), **more)
        self._path = dynamics.from_zero(later) + (np.eye(len(near), 1) * near[0] + shift)
        return self._path
