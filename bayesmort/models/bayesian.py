"""What the four Bayesian models share: building, fitting and simulating from the prior."""

from __future__ import annotations

import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from bayesmort._checks import whole_number
from bayesmort._random import resolve_seed, stream
from bayesmort.dynamics.options import DynamicsOptions
from bayesmort.errors import ConvergenceWarning
from bayesmort.inference.diagnostics import MAX_RHAT, MIN_ESS, Diagnostics
from bayesmort.inference.sampling import Settings
from bayesmort.models.fit import Fit
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.models.problems.base import Problem


@dataclass(frozen=True, kw_only=True)
class BayesianModel(DynamicsOptions, ABC):
    """An immutable specification that holds no data."""

    name: ClassVar[str]
    #: The variable of the posterior that follows the dynamics.
    _path: ClassVar[str]
    _fit_class: ClassVar[type[Fit]] = Fit
    _settings: ClassVar[Settings] = Settings()
    _attempts: ClassVar[int] = 3

    @abstractmethod
    def _accept(self, data: Any) -> Any:
        """The data as a fit keeps them, or an error if the model cannot take them."""

    @abstractmethod
    def _problems(self, data: Any, reference: Any = None) -> list[Problem]:
        """The model bound to `data`: one problem, or one a cause if causes are fitted apart.

        Priors are scaled to `reference` if there is one, which calibration by simulation needs.
        """

    @abstractmethod
    def _simulator(self, fit: Fit, horizon: int) -> Simulator: ...

    def _assemble(self, parts: list[xr.Dataset], data: Any) -> xr.Dataset:
        """One dataset from those of the problems."""
        return parts[0]

    def _misfit(self, fit: Fit) -> xr.Dataset | None:
        """What forecasts need besides the posterior."""
        return None

    def build(self, data: Any, *, collapsed: bool = True) -> pm.Model:
        """The model as a PyMC graph with named dimensions, to inspect, extend or sample.

        Args:
            collapsed: Integrate out the coefficients, Σ and the rank of the dynamics, as `fit`
                does. With False every parameter is a named variable, and PyMC's prior and
                posterior predictive sampling work.
        """
        from bayesmort.models.graph import build

        data = self._accept(data)
        return build(self._problems(data), data.causes, collapsed=collapsed)

    def fit(
        self,
        data: Any,
        *,
        seed: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        progress: bool = False,
        graph: pm.Model | None = None,
    ) -> Fit:
        """Sample the posterior by NUTS.

        A run that does not converge is repeated with smaller steps or longer chains: at most
        twice, or three times for the VECM. If `draws`, `tune`, `chains` or `target_accept` is
        given, there is one run.

        Args:
            cores: How many chains run at once. The result does not depend on it.
            graph: A model from `build` for the same data, perhaps extended, to sample in place of
                the compiled kernels. Variables that were added to it join the posterior.

        Warns:
            ConvergenceWarning: If R-hat exceeds 1.01, bulk ESS is below 400, or a draw diverged.
        """
        from bayesmort.models.estimation import estimate

        data, seed = self._accept(data), resolve_seed(seed)
        asked = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
        posterior, statistics, diagnostics = estimate(
            self,
            data,
            replace(self._settings, cores=cores, **given),
            attempts=1 if given else self._attempts,
            seed=seed,
            progress=progress,
            graph=graph,
        )
        if not diagnostics.converged:
            warnings.warn(_not_converged(self.name, diagnostics), ConvergenceWarning, stacklevel=2)
        fit = self._fit_class(self, data, posterior, statistics, diagnostics, seed)
        return replace(fit, misfit=self._misfit(fit))

    def prior_predictive(
        self, data: Any, *, draws: int = 500, seed: int | None = None
    ) -> xr.Dataset:
        """Parameters from the prior, named as in the posterior, and the data that each gives.

        `data` sets the years, exposures and scale of the priors. The simulated data are `observed`
        for a series model and `deaths` for an age model.
        """
        data, rng = self._accept(data), stream(resolve_seed(seed))
        count = whole_number("draws", draws, 1)
        parts = [
            problem.prior(count, rng).rename(sample="draw") for problem in self._problems(data)
        ]
        return self._assemble(parts, data)

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> Fit:
        statistics = groups["sample_stats"].copy()
        diagnostics = Diagnostics(**json.loads(statistics.attrs.pop("diagnostics")))
        seed = int(statistics.attrs.pop("seed"))
        return self._fit_class(
            self, data, groups["posterior"], statistics, diagnostics, seed, groups.get("misfit")
        )


def _not_converged(name: str, outcome: Diagnostics) -> str:
    remedies = [] if outcome.mixed else ["more draws"]
    if outcome.divergences:
        remedies.append(f"a target_accept above {outcome.target_accept:g}")
    return (
        f"The {name} model did not converge: {outcome}. It needs R-hat at most {MAX_RHAT}, bulk "
        f"ESS at least {MIN_ESS} and no divergence. Try {' and '.join(remedies)}, or a simpler "
        "model, such as one of fixed rank."
    )
