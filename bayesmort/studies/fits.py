"""The fits that a study starts from, a population at a time."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from bayesmort.errors import ConvergenceWarning, SpecificationError
from bayesmort.fitting.base import BaseFit
from bayesmort.forecasting.long_term_rate import LongTermRate
from bayesmort.readers.yearly import read_covariates

#: One fit, a joint one, or a list of either.
Fits: TypeAlias = BaseFit | Mapping[str, BaseFit] | Sequence[BaseFit | Mapping[str, BaseFit]]
#: Of each forecast that a conditional one is set beside.
COMPARED_DRAWS = 1000


def each_fit(fits: Fits, covariates: Any = None, long_term_rate: Any = None) -> list[Any]:
    """Each population's fit, with future `covariates` from a table or a file, and any view."""
    given: Any = fits if isinstance(fits, list | tuple) else [fits]
    found: list[Any] = [
        own for fit in given for own in (fit.values() if isinstance(fit, Mapping) else [fit])
    ]
    for fit in found or [fits]:
        if not isinstance(fit, BaseFit):
            raise SpecificationError(
                f"This study starts from a fit, not from a {type(fit).__name__}. Get one from "
                "model.fit(data), or from bayesmort.load(path)."
            )
    if isinstance(covariates, str | os.PathLike):
        covariates = read_covariates(covariates)
    found = found if covariates is None else [fit._with_covariates(covariates) for fit in found]
    return [fit._with_view(LongTermRate.of(long_term_rate)) for fit in found]


def first_year(fits: Sequence[Any]) -> int:
    """The first that all of them forecast."""
    return max(int(fit.data.years[-1]) for fit in fits) + 1


def check_converged(fits: Sequence[BaseFit]) -> bool:
    """Whether they all converged, with a warning if not: a saved fit gave its own long ago."""
    converged = all(fit.converged for fit in fits)
    if not converged:
        message = "The fit did not converge. Do not rely on these results."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return converged
