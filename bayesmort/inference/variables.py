"""PyMC variables with named dimensions, in the model that is being built."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.errors import SpecificationError
from bayesmort.inference.arrays import Kernel, Values, is_symbolic
from bayesmort.inference.distributions import Distribution


def dims_for(coords: Mapping[str, Sequence[Any] | np.ndarray]) -> tuple[str, ...]:
    """Add dimensions to the model."""
    for dim, labels in coords.items():
        pm.modelcontext(None).add_coord(dim, np.asarray(labels).tolist())
    return tuple(coords)


def report(name: str, value: Any, dims: tuple[str, ...]) -> Any:
    """Name `value`, unless the variable that it was computed from already has that name."""
    model = pm.modelcontext(None)
    if name not in model.named_vars:
        pm.Deterministic(name, pt.as_tensor(value), dims=dims)
    return model[name]


def adopt(root: pm.Model, part: pm.Model, prefix: str) -> None:
    """Move the variables of `part` to `root`, with `prefix` before their names and dimensions.

    PyMC's own submodels share their dimensions, so they could not have other causes.
    """
    for dim, labels in part.coords.items():
        root.add_coord(prefix + dim, labels, length=int(part.dim_lengths[dim].eval()))
        # PyMC 5 goes by this name to see that a dimension is still that of a posterior.
        part.dim_lengths[dim].name = prefix + dim
    for name, variable in part.named_vars.items():
        dims = part.named_vars_to_dims.get(name)
        dims = None if dims is None else tuple(dim and prefix + dim for dim in dims)
        variable.name = prefix + name
        if (value := part.rvs_to_values.get(variable)) is not None:
            value.name = value.name and prefix + value.name
            root.values_to_rvs[value] = variable
        for held in ("rvs_to_values", "rvs_to_transforms", "rvs_to_initial_values"):
            if variable in getattr(part, held):
                getattr(root, held)[variable] = getattr(part, held)[variable]
        root.add_named_variable(variable, dims)
    for kind in ("free_RVs", "observed_RVs", "deterministics", "potentials", "data_vars"):
        getattr(root, kind).extend(getattr(part, kind))


class Priors:
    """A model's priors by name, while its graph is built.

    Attributes:
        made: The variable of each prior that is a distribution, once it has been asked for.
    """

    def __init__(self, priors: Mapping[str, Any]) -> None:
        self._priors = priors
        self.made: dict[str, Any] = {}

    def __call__(self, name: str) -> Any:
        """The prior `name` as a number or, if it is a distribution, as a parameter of that name."""
        if isinstance(prior := self._priors[name], Distribution) and name not in self.made:
            self.made[name] = prior.variable(name)
        return self.made.get(name, prior)

    def replacing(self, name: str, variable: str, dims: tuple[str, ...]) -> Any:
        """Add `variable` with the distribution that replaces the median `name`, if there is one."""
        if not isinstance(prior := self._priors[name], Distribution):
            return None
        size, count = prior.quantile(0.5).size, len(pm.modelcontext(None).coords[dims[0]])
        if size not in (1, count):
            raise SpecificationError(
                f"The prior {name!r} has {size} values of an argument. Give one, or {count}."
            )
        return self.made.setdefault(name, prior.variable(variable, dims=dims))


def custom_variable(
    name: str,
    near: np.ndarray,
    arguments: Values,
    *,
    logp: Callable[[Any, Values], Any],
    random: Callable[[Values, np.random.Generator], np.ndarray],
    kernel: Kernel | None = None,
    **options: Any,
) -> Any:
    """A variable in the shape of `near`, from which samplers start, with a law of its own.

    `logp` may leave its terms apart, for LOO. `kernel` is what `fit` evaluates in its place.
    """
    names = [key for key, value in arguments.items() if is_symbolic(value)]
    inputs = [pt.as_tensor(near), *(arguments[key] for key in names)]
    axes = [f"({','.join(f'x{i}y{j}' for j in range(x.ndim))})" for i, x in enumerate(inputs)]
    signature = f"{','.join(axes)}->{axes[0]}"

    def named(values: Sequence[Any]) -> Values:
        return {**arguments, **dict(zip(names, values[1:], strict=True))}

    def draw(first: np.ndarray, *rest: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        each = np.vectorize(lambda *one: random(named(one), rng), [float], signature=signature)
        return each(first if size is None else np.broadcast_to(first, (*size, *near.shape)), *rest)

    variable = pm.CustomDist(
        name,
        *inputs,
        logp=lambda value, *given: logp(value, named(given)),
        random=draw,
        support_point=lambda variable, size, first, *rest: first,
        signature=signature,
        **options,
    )
    variable.owner.op.argument_names = names
    variable.owner.op.kernel = kernel and (lambda given: kernel({**arguments, **given}))
    return variable


def arguments_of(variable: Any) -> dict[str, Any] | None:
    """The symbolic arguments of a `custom_variable`, or None for any other variable."""
    op: Any = getattr(variable.owner, "op", None)
    if not hasattr(op, "argument_names"):
        return None
    return dict(zip(op.argument_names, op.dist_params(variable.owner)[1:], strict=True))
