"""What the models of deaths by age share: a latent path, count likelihoods and whitening."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.standardised import Dynamics, standardise
from bayesmort.inference.blocks import Block, Values
from bayesmort.inference.density_kernel import CompiledDensity
from bayesmort.inference.sampling import Density
from bayesmort.models.problems.base import Problem, hidden_changes
from bayesmort.models.problems.counts_kernel import counts_of
from bayesmort.models.problems.mode import Surface, Walk, find_mode

if TYPE_CHECKING:
    from bayesmort.models.age_model import BayesianAgeModel

#: Sort keys of `Block.order`: parameters of one age come first, under the age's position.
AFTER_AGES, LAST = 1e3, 1e6
_LOG_DISPERSION_SCALE = 2.0
# Scoring starts with much overdispersion, which forgives a poor first estimate.
_FIRST_DISPERSION = 30.0


class AgeProblem(Problem):
    """Deaths whose predictor depends on the path, which is zero in the first year.

    A subclass sets its priors from `reference`, then calls `_prepare`.
    """

    #: The kernels that give the log-likelihood, and the whole density, from `constants`.
    add_likelihood: Callable[..., float]
    posterior_density: Callable[..., tuple[float, np.ndarray]]
    constants: tuple[Any, ...]

    def __init__(self, model: BayesianAgeModel, data: MortalityData, reference: MortalityData):
        self.model, self.data = model, data
        self.observations = model._observations(reference)
        self._counts = counts_of(self.observations)
        self._is_own_reference = data is reference
        self._walk: Walk | None = None

    @abstractmethod
    def own_blocks(self) -> list[Block]:
        """The parameters besides the path and the dispersions."""

    @abstractmethod
    def own_arrays(self, values: Values) -> Values:
        """The natural arrays between the path and the log dispersions."""

    @abstractmethod
    def predictor(self, natural: Values) -> Any:
        """η (..., year, age, cause). It must work on PyTensor variables too."""

    @abstractmethod
    def jacobian(self, flat: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """η (cause, age, year), and its derivatives (cell, flat natural array)."""

    def _prepare(self, start: Values) -> None:
        """Find the reference's mode, and turn to the data."""
        first = {**start, "log_dispersion": np.log(_FIRST_DISPERSION)}
        self._find_mode(self.layout.join(first))
        if self.dynamics is not None:
            assert self._walk is not None
            path = self.natural(self.whitening.mode)["path"]
            self.dynamics = self._standardise(path, np.sqrt(np.diag(self._walk.covariance)))
            self._walk = replace(self._walk, dynamics=self.dynamics)
        if not self._is_own_reference:
            self.observations = self.model._observations(self.data)
            self._counts = counts_of(self.observations)
        self._find_mode(self.whitening.mode)

    def _follow_dynamics(
        self,
        path: np.ndarray,
        scale: np.ndarray,
        *,
        dim: str,
        labels: Sequence[str],
        log_rate_effect: np.ndarray,
        correlated: bool = False,
    ) -> None:
        """Set provisional dynamics from a first estimate of the path and of its changes' size."""
        seen = self.observations.used.sum(axis=1) > 0

        def dynamics_like(path: np.ndarray, scale: np.ndarray) -> Dynamics:
            return standardise(
                self.model,
                path,
                dim=dim,
                labels=labels,
                years=self.data.years,
                scale=scale,
                latent=True,
                hidden=hidden_changes(self.data.years, self.data.breaks, seen),
                log_rate_effect=log_rate_effect,
            )

        self._standardise = dynamics_like
        self.dynamics = dynamics_like(path, scale)
        self._walk = Walk(self.dynamics, np.diag(scale**2), correlated)

    def _find_mode(self, start: np.ndarray) -> None:
        surface = Surface(self._score, self._information)
        self.whitening, covariance = find_mode(
            self.layout, self.natural, surface, start, self._walk
        )
        if self._walk is not None and covariance is not None:
            self._walk = replace(self._walk, covariance=covariance)

    def _score(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        gradient, cuts = np.zeros(flat.size), self.natural.cuts()
        return self.add_likelihood(flat, gradient, cuts, *self.constants, self._counts), gradient

    def _information(self, flat: np.ndarray) -> sparse.csr_array:
        predictor, jacobian = self.jacobian(flat)
        weight = self.observations.mean(predictor.T).T
        own, places = np.zeros(flat.size), self.natural.positions("log_dispersion")
        if places.size:
            size = np.exp(flat[places])[:, None, None]
            share = weight / (weight + size)
            weight, own[places] = size * share, (share**2).sum(axis=(1, 2)) / 2
        return jacobian.T @ (sparse.diags_array(weight.ravel()) @ jacobian) + sparse.diags_array(
            own
        )

    def blocks(self) -> list[Block]:
        overdispersed = self.model.likelihood == "negative-binomial"
        dispersion = Block(
            "log_dispersion",
            {"cause": self.data.causes * overdispersed},
            np.log(self.model._prior("dispersion")),
            _LOG_DISPERSION_SCALE,
        )
        if self.dynamics is None:
            return [*self.own_blocks(), dispersion]
        changes = self.data.years[1:]
        coords = {"change": changes, self.dynamics.dim: self.dynamics.labels}
        path = Block("later_path", coords, scale=np.inf, order=LAST + changes[:, None])
        return [path, *self.own_blocks(), dispersion]

    def arrays(self, values: Values) -> Values:
        years = self.data.years.size
        lift = np.eye(years, years - 1, -1)
        return {
            **({} if self.dynamics is None else {"path": lift @ values["later_path"]}),
            **self.own_arrays(values),
            "log_dispersion": values["log_dispersion"],
        }

    def density(self) -> Density:
        expansion = self.whitening.expansion(self.layout, self.natural)
        model = None if self.dynamics is None else self.dynamics.regression
        return CompiledDensity(
            self.posterior_density, expansion, model, *self.constants, self._counts
        )

    def observe(self, values: Values, natural: Values, rng: np.random.Generator) -> xr.DataArray:
        size = np.exp(natural["log_dispersion"]) if natural["log_dispersion"].size else None
        deaths = self.observations.draw(self.predictor(natural), size, rng)
        dims = ("sample", *self.data.deaths.dims)
        return xr.DataArray(deaths, self.data.deaths.coords, dims, name="deaths")

    def _dispersion(self, natural: Values) -> dict[str, Any]:
        """The reported variable, if the likelihood has one."""
        size = np.exp(natural["log_dispersion"])
        return {"dispersion": (("sample", "cause"), size)} if size.size else {}

    def add_to_graph(self, values: dict[str, Any], *, collapsed: bool) -> None:
        from bayesmort.dynamics import graph
        from bayesmort.models.problems.counts_graph import observe_deaths

        if self.dynamics is not None:
            start = self.layout.split(self.whitening.mode)["later_path"]
            values["later_path"] = graph.latent_path(
                self.dynamics, values, start, collapsed=collapsed
            )
        natural = self.arrays(values)
        observe_deaths(
            self.observations, self.data, self.predictor(natural), natural["log_dispersion"]
        )
