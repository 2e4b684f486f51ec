"""The result of fitting a Bayesian model."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of, probability
from bayesmort.dynamics.process import Process, stable_draws
from bayesmort.dynamics.relations import cointegrating_relations
from bayesmort.errors import SpecificationError
from bayesmort.inference.diagnostics import Diagnostics, convergence_table
from bayesmort.models.base import BaseFit
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    from bayesmort.models.bayesian import BayesianModel

# Functions of other variables, which would only repeat those in diagnostics and summaries.
_DERIVED = ("level", "coordinate", "rank_probability", "largest_root", "base_drift")


def identified(posterior: xr.Dataset) -> list[str]:
    """The variables on which convergence is judged. None depends on an arbitrary rotation."""
    return [str(name) for name in posterior if name not in _DERIVED]


def stacked(variable: xr.DataArray) -> np.ndarray:
    """A variable of the posterior with its draws counted across chains."""
    return variable.to_numpy().reshape(-1, *variable.shape[2:])


def future_paths(posterior: xr.Dataset, path: str, horizon: int) -> Simulator:
    """The factors called `path` (draw, year, series), in their last year and `horizon` more."""
    process = Process.after(posterior, posterior[path])
    sets, share = stable_draws(posterior["largest_root"].to_numpy())

    def paths(draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.hstack([process.level[draws, None], process.simulate(draws, horizon, rng)])

    return Simulator(paths, sets, {"explosive_share": share})


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit):
    """A posterior, with the model and data that it came from.

    Attributes:
        posterior: Draws (chain, draw, ...), in the papers' parameters and units.
        sample_stats: The sampler's statistics for each draw.
        seed: The seed that repeats the fit.
        misfit: For an age model, the state of each age's persistent misfit in the last year.
    """

    model: BayesianModel
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    seed: int
    misfit: xr.Dataset | None = None

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01 and bulk ESS at least 400, with no divergence."""
        return self.diagnostics.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model assumed in order to fit these data."""
        return ()

    @property
    def idata(self) -> Any:
        """The fit in the container that the installed ArviZ expects."""
        return self.to_arviz()

    def to_arviz(self) -> Any:
        """The fit as `InferenceData` for ArviZ 0.x, or as a `DataTree` for ArviZ 1."""
        from bayesmort.inference.containers import arviz_container

        return arviz_container({"posterior": self.posterior, "sample_stats": self.sample_stats})

    def summary(
        self, variables: Iterable[str] | None = None, *, level: float = 0.9
    ) -> pd.DataFrame:
        """One row a parameter: mean, sd, central interval, R-hat and bulk ESS."""
        variables = [variables] if isinstance(variables, str) else variables
        names = identified(self.posterior) if variables is None else list(variables)
        for name in names:
            one_of("variable", name, list(self.posterior))
        tail = (1 - probability("level", level)) / 2
        count = self._draw_count
        draws = np.hstack([self.posterior[name].to_numpy().reshape(count, -1) for name in names])
        convergence = convergence_table(self.posterior, names)
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
        moments = {"mean": draws.mean(0), "sd": draws.std(0), "lower": lower, "upper": upper}
        return pd.concat([pd.DataFrame(moments, convergence.index), convergence], axis=1)

    @property
    def rank_probabilities(self) -> pd.Series | pd.DataFrame:
        """The posterior probability of each rank; a column a cause if causes were fitted apart.

        They depend on the prior `loading_scale`: see `rank_sensitivity`.
        """
        mean = self._with_dynamics()["rank_probability"].mean(("chain", "draw"))
        return (
            mean.rename(candidate_rank="rank")
            .rename("probability")
            .transpose("rank", ...)
            .to_pandas()
        )

    def rank_sensitivity(
        self, loading_scales: Sequence[float] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Rank probabilities (loading scale, rank), refitting under each `loading_scale`.

        The default scales are the fit's own, a third of it, and three times it. `options` are
        those of the model's `fit`.
        """
        if self.rank_probabilities.ndim > 1:
            raise SpecificationError("Each cause has its own rank here. Fit one cause, then ask.")
        own = self.model._loading_scale(self.data.years.size)
        rows = {}
        for scale in (own / 3, own, own * 3) if loading_scales is None else loading_scales:
            model = replace(self.model, priors={**self.model.priors, "loading_scale": scale})
            fit = self if scale == own else model.fit(self.data, seed=self.seed, **options)
            rows[scale] = fit.rank_probabilities
        return pd.DataFrame(rows).T.rename_axis("loading_scale")

    def relations(
        self, rank: int | None = None, *, normalize: Sequence[str] | None = None
    ) -> xr.Dataset:
        """`alpha` and `beta` of Π = α β', for the draws that have one rank.

        Args:
            rank: The default is the most probable rank above zero.
            normalize: One series a relation, whose coefficients in β become the identity matrix.
                By default β is orthonormal.
        """
        return cointegrating_relations(self._with_dynamics(), rank, normalize)

    def _with_dynamics(self) -> xr.Dataset:
        if "rank" not in self.posterior:
            raise SpecificationError("This model has no period effects, so it has no dynamics.")
        return self.posterior

    def _responses(self, horizon: int) -> np.ndarray:
        """(sample, 0..horizon, series, shocked series): the effect of a unit innovation."""
        posterior = self._with_dynamics()
        return Process.after(posterior, posterior[self.model._path]).responses(horizon)

    @property
    def _draw_count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def _draws(self, sets: np.ndarray, names: Sequence[str] | None = None) -> xr.Dataset:
        """Some draws, counted across chains, along the dimension `sample`."""
        chain, draw = (xr.Variable("sample", i) for i in divmod(sets, self.posterior.sizes["draw"]))
        return (self.posterior if names is None else self.posterior[list(names)]).isel(
            chain=chain, draw=draw
        )

    def _groups(self) -> dict[str, xr.Dataset]:
        record = {"diagnostics": json.dumps(asdict(self.diagnostics)), "seed": str(self.seed)}
        groups = {
            "posterior": self.posterior,
            "sample_stats": self.sample_stats.assign_attrs(record),
        }
        return groups if self.misfit is None else {**groups, "misfit": self.misfit}

    def __repr__(self) -> str:
        years, sizes = self.data.years, self.posterior.sizes
        return "\n".join(
            [
                f"Fit: {self.model!r}",
                f"  data     {self.data.label}, {years[0]}-{years[-1]}",
                f"  draws    {sizes['chain']} chains of {sizes['draw']:,}, seed {self.seed}",
                f"  {'converged' if self.converged else 'NOT CONVERGED'}: {self.diagnostics}",
                *(f"  note     {note}" for note in self.notes),
            ]
        )
