"""The result of fitting a Bayesian model."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import probability, whole_number
from bayesmort._random import resolve_seed, stream
from bayesmort.data.covariates import Covariates
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.process import Process, stable_draws
from bayesmort.dynamics.relations import cointegrating_relations
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import BaseFit
from bayesmort.fitting.display import sampler_facts
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.containers import LIBRARY, arviz_container
from bayesmort.inference.diagnostics import Diagnostics, summary_table
from bayesmort.inference.distributions import Distribution
from bayesmort.models.definition import Definition
from bayesmort.models.passing import Passing
from bayesmort.models.posterior import by_chain, identified, some_draws
from bayesmort.models.witness import witness

#: What the names of the total's saved groups begin with.
TOTAL = "total_"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit):
    """A posterior, with the model and data that it came from.

    Attributes:
        posterior: Draws (chain, draw, ...), in the papers' parameters and units.
        sample_stats: The sampler's statistics for each draw.
        seed: The seed that repeats the fit.
        misfit: For an age model, the state of each age's persistent misfit in the last year.
        total: The fit of all causes together, if forecasts add up to one. If it did not converge,
            `diagnostics` are the worst of both.
    """

    model: Definition
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    seed: int
    misfit: xr.Dataset | None = None
    _cautions: tuple[str, ...] = ()
    total: "Fit | None" = None

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01 and bulk ESS at least 400, with no divergence."""
        return self.diagnostics.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model assumed in order to fit these data, and what its forecasts leave out."""
        covariates = ", ".join(self.model._dynamics.covariates)
        return (
            *self.model._notes(self.data),
            *self._core._passing.notes(self.data),
            *["In forecasts the causes add up to a model of all causes together."]
            * bool(self.total),
            *[f"Forecasts take the future of {covariates} as known, and its effect as causal."]
            * bool(covariates),
            *self._cautions,
        )

    @property
    def shock_years(self) -> tuple[int, ...]:
        """The years that were treated as passing shocks."""
        return (
            tuple(self.posterior["shock_year"].to_numpy().tolist())
            if "shock_excess" in self.posterior
            else ()
        )

    def excess_deaths(self) -> xr.DataArray:
        """The deaths (draw, year, cause) that passing shocks added, from the first one on."""
        if not (self.shock_years and isinstance(self.data, MortalityData)):
            raise SpecificationError(
                "This fit has no passing shocks in counts of deaths. Name some with shock_years."
            )
        draws = some_draws(
            self.posterior[["shock_excess", "shock_fading"]], np.arange(self._draw_count)
        )
        added = self._core._passing.deaths(draws).sum("age").reindex(cause=self.data.causes)
        whole = added.fillna(self.data.deaths.sum("age")).rename(sample="draw")
        return whole.rename("excess_deaths")

    @property
    def idata(self) -> Any:
        """The fit for ArviZ and PyMC, as `to_arviz` gives it."""
        return self.to_arviz()

    def to_arviz(self, *, log_likelihood: bool = False, posterior_predictive: bool = False) -> Any:
        """The fit as `InferenceData` for ArviZ 0.x, or as a `DataTree` for ArviZ 1.

        Its posterior also has the free variables of `model.build(data, collapsed=False)`, so that
        PyMC's own functions can take it with that graph.

        Args:
            log_likelihood: Add each observation's log probability in each draw, for `arviz.loo`
                and `arviz.compare`.
            posterior_predictive: Add simulated data for each draw.

        An age model's observations are along `cell`: the counts that it used. Those of `VECM` are
        along `change`: the years after the first.
        """
        predicted, sets = self.model._predicted(self._core), np.arange(self._draw_count)

        def group(values: xr.DataArray) -> xr.Dataset:
            return by_chain(
                values.rename(draw="sample").to_dataset(), self.posterior.sizes["chain"]
            )

        groups = {
            "posterior": self._for_pymc.assign_attrs(inference_library=LIBRARY),
            "sample_stats": self.sample_stats,
            "observed_data": predicted.observed().to_dataset(),
        }
        if log_likelihood:
            groups["log_likelihood"] = group(predicted.log_likelihood(sets))
        if posterior_predictive:
            simulated = predicted.simulated(sets, stream(self.seed, 2))
            groups["posterior_predictive"] = group(predicted.observed(simulated))
        return arviz_container(groups)

    def summary(
        self, variables: Iterable[str] | None = None, *, level: float = 0.9
    ) -> pd.DataFrame:
        """One row a parameter: mean, sd, central interval, R-hat and bulk ESS.

        If a prior is a distribution, the column `prior` has it beside its parameter.
        """
        names = identified(self.model, self.posterior) if variables is None else variables
        table = summary_table(self.posterior, names, level)
        if laws := {k: str(v) for k, v in self.model.priors.items() if isinstance(v, Distribution)}:
            laws["drift_gain_share"] = laws.pop("drift_gain", "")
            table["prior"] = [laws.get(row.partition("[")[0], "") for row in table.index]
        return table

    def posterior_predictive(self, *, draws: int = 500, seed: int | None = None) -> xr.DataArray:
        """Data simulated from the fit, with NaN in the cells that it skipped.

        They are deaths (draw, year, age, cause), or the series of `VECM` (draw, year, cause).
        """
        rng = stream(resolve_seed(seed))
        return self.model._predicted(self._core).simulated(self._some_sets(draws, rng), rng)

    def predictive_check(
        self, *, level: float = 0.9, draws: int = 500, seed: int | None = 0
    ) -> pd.DataFrame:
        """Compare each cause's deaths with those simulated from an age model's fit.

        Returns:
            By cause: `coverage`, the share of counts inside their central interval at `level`; and
            two statistics of each draw's Pearson residuals (Gelman, Meng and Stern, 1996).
            `spread` is their root mean square, and `persistence` their correlation from one year
            to the next. `spread_p` and `persistence_p` are the shares of draws whose simulated
            deaths give a higher value: near 0 or 1, the likelihood misses something.
        """
        tail, rng = (1 - probability("level", level)) / 2, stream(resolve_seed(seed))
        if not hasattr(predicted := self.model._predicted(self._core), "check"):
            raise SpecificationError(
                "This checks counts of deaths. For series, compare fit.posterior_predictive() with "
                "the data."
            )
        return predicted.check(self._some_sets(draws, rng), tail, rng)

    @property
    def rank_probabilities(self) -> pd.Series | pd.DataFrame:
        """The posterior probability of each rank; a column a cause if causes were fitted apart.

        They depend on the prior `loading_scale`: see `rank_sensitivity`.
        """
        mean = self._with_dynamics()["rank_probability"].mean(("chain", "draw"))
        mean = mean.rename(candidate_rank="rank").rename("probability")
        return mean.transpose("rank", ...).to_pandas()

    def rank_sensitivity(
        self, loading_scales: Sequence[float] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Rank probabilities (loading scale, rank), refitting under each `loading_scale`.

        The default scales are the fit's own, a third of it, and three times it. Where the
        relations' strength is learned, a scale is its prior median. `options` are those of `fit`.
        """
        if self.rank_probabilities.ndim > 1:
            raise SpecificationError("Each cause has its own rank here. Fit one cause, then ask.")
        own, rows = self.model._dynamics.loading_scale(self.data.years.size), {}
        for scale in (own / 3, own, own * 3) if loading_scales is None else loading_scales:
            priors = {**cast(Any, self.model)._learned, **self.model.priors, "loading_scale": scale}
            model, fit = replace(cast(Any, self.model), priors=priors), self
            if scale != own or "loading_scale" in self.posterior:
                fit = model.fit(self.data, seed=self.seed, **options)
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

    def _with_covariates(self, future: Any) -> "Fit":
        model = cast(Any, self.model)
        table = model.covariates.continued(Covariates.of(future), int(self.data.years[-1]))
        total = self.total and self.total._with_covariates(future)
        return replace(self, model=replace(model, covariates=table), total=total)

    def _with_dynamics(self) -> xr.Dataset:
        if "rank" not in self.posterior:
            raise SpecificationError("This model has no period effects, so it has no dynamics.")
        return self.posterior

    def _responses(self, horizon: int) -> np.ndarray:
        """(sample, 0..horizon, series, shocked series): the effect of a unit innovation."""
        draws = some_draws(self._with_dynamics(), np.arange(self._draw_count))
        return Process.after(draws, draws[self.model.factors].to_numpy()).responses(horizon)

    def _simulator(self, paths: Callable[[xr.Dataset, np.random.Generator], Any]) -> Simulator:
        """Of the `paths` that follow from draws along `sample`, none of them explosive."""
        if "rank" not in self.posterior:
            sets, attrs, table = np.arange(self._draw_count), {}, np.arange(self._draw_count)
        else:
            # Causes that were fitted apart are independent, so each skips its own explosive draws.
            roots = self.posterior["largest_root"].to_numpy().reshape(self._draw_count, -1)
            stable, shares = zip(*map(stable_draws, roots.T), strict=True)
            sets, attrs, table = stable[0], {"explosive_share": max(shares)}, np.arange(len(roots))
            if len(stable) > 1:
                sets = np.arange(max(map(len, stable)))
                table = np.column_stack([np.resize(own, sets.size) for own in stable])
        return Simulator(
            lambda s, rng: paths(some_draws(self.posterior, table[s]), rng), sets, attrs
        )

    @cached_property
    def _core(self) -> "Fit":
        """The fit of the posterior's causes alone, by a model that names its shock years."""
        model = replace(self.model._taught(self.data), shock_years=self.shock_years)
        if self.posterior.sizes["cause"] == len(self.data.causes):
            return replace(self, model=model)
        causes = self.posterior["cause"].to_numpy().tolist()
        return replace(self, model=model, data=self.data.select(causes=causes))

    @property
    def _passing(self) -> Passing:
        eve = self.misfit["eve"].to_numpy() if self.misfit and "eve" in self.misfit else 0.0
        return Passing(self.model, self.data, eve)

    @cached_property
    def _for_pymc(self) -> xr.Dataset:
        """The posterior, with the free variables of the textbook graph."""
        from bayesmort.models.graph import Graph

        graph = Graph.of(self._core.model, self._core.data, collapsed=False)
        draws = some_draws(self.posterior, np.arange(self._draw_count))
        free = graph.free_variables(draws, stream(self.seed, 3))
        return (
            self.posterior.merge(by_chain(free, self.posterior.sizes["chain"]), join="exact")
            if free
            else self.posterior
        )

    @property
    def _draw_count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def _some_sets(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.resize(rng.permutation(self._draw_count), whole_number("draws", count, 1))

    def _dispersions(self) -> np.ndarray | None:
        if "dispersion" not in self.posterior:
            return None
        medians = self.posterior["dispersion"].median(("chain", "draw"))
        return medians.reindex(cause=self.data.causes).to_numpy()

    def _groups(self) -> dict[str, xr.Dataset]:
        record = {"diagnostics": json.dumps(asdict(self.diagnostics)), "seed": str(self.seed)}
        record |= {"cautions": json.dumps(self._cautions)} if self._cautions else {}
        groups = {
            "posterior": self.posterior,
            "sample_stats": self.sample_stats.assign_attrs(record),
        }
        groups |= {} if self.misfit is None else {"misfit": self.misfit}
        if self.total is not None:
            own = self.total._groups() | {"counts": cast(Any, self.total.data).deaths.to_dataset()}
            groups |= {TOTAL + name: group for name, group in own.items()}
        return groups | witness(self)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | sampler_facts(self)
