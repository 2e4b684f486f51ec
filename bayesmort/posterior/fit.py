"""The result of fitting a Bayesian model."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import probability, whole_number
from bayesmort._random import resolve_seed, stream
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.process import Process
from bayesmort.dynamics.relations import cointegrating_relations
from bayesmort.dynamics.stability import is_stable
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import BaseFit
from bayesmort.fitting.options import dynamics_of, learned_priors, with_covariates
from bayesmort.forecasting.shares import shared_out
from bayesmort.forecasting.simulation import Simulator, simulate_terms
from bayesmort.inference.containers import LIBRARY, arviz_container
from bayesmort.inference.diagnostics import Diagnostics, summary_table
from bayesmort.inference.distributions import Distribution
from bayesmort.posterior.draws import TOTAL, by_chain, identified_variables, prefixed, some_draws
from bayesmort.posterior.predictive import PredictedDeaths
from bayesmort.posterior.witness import witness

#: What the names of the total's saved groups begin with.
TOTAL_GROUPS = "total_"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit):
    """A posterior, with the model and data that it came from.

    Attributes:
        posterior: Draws (chain, draw, ...), in the papers' parameters and units.
        sample_stats: The sampler's statistics for each draw.
        seed: The seed that repeats the fit.
        departure: The sizes of that term, which are constants of its prior, if the model has it.
        total: The fit of all causes together, if the causes are its shares. If it did not converge,
            `diagnostics` are the worst of both.
    """

    model: Any
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    seed: int
    departure: xr.Dataset | None = None
    _cautions: tuple[str, ...] = ()
    total: "Fit | None" = None

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01 and bulk ESS at least 400, with no divergence."""
        return self.diagnostics.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model assumed in order to fit these data, and what its forecasts leave out."""
        shares = ["In forecasts the causes are shares of a model of all causes together."]
        return (*self._bound.notes(), *shares * (self.total is not None), *self._cautions)

    @property
    def shock_years(self) -> tuple[int, ...]:
        """The years that were treated as passing shocks."""
        years = self.posterior["shock_year"].data if "shock_excess" in self.posterior else ()
        return tuple(map(int, years))

    def components(self, horizon: int, *, draws: int = 2000, seed: int | None = None) -> Any:
        """What moves a forecast: each term's part (draw, term, year, age, cause) in its log rates.

        They add up to the log rates of `forecast` with the same arguments. `level` is the age
        structure in the last year of the data, and the others are what they add to that. Where the
        causes are `shares` of a total, the other terms are the total's.
        """
        simulator = self._simulator(whole_number("horizon", horizon, 1))
        return simulate_terms(simulator, self.data, horizon, draws, resolve_seed(seed))

    def excess_deaths(self) -> Any:
        """The deaths (draw, year, cause) that passing shocks added, from the first one on."""
        if not (self.shock_years and isinstance(self.data, MortalityData)):
            raise SpecificationError(
                "This fit has no passing shocks in counts of deaths. Name some with shock_years."
            )
        added = self._bound.excess_deaths(some_draws(self.posterior, np.arange(self._draw_count)))
        return added.rename(sample="draw").rename("excess_deaths")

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
        predicted, sets = self._predicted(self._for_pymc), np.arange(self._draw_count)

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
        names = identified_variables(self.model, self.posterior) if variables is None else variables
        table = summary_table(self.posterior, names, level)
        if laws := {k: str(v) for k, v in self.model.priors.items() if isinstance(v, Distribution)}:
            laws["drift_gain_share"] = laws.pop("drift_gain", "")
            table["prior"] = [laws.get(row.partition("[")[0], "") for row in table.index]
        return table

    def posterior_predictive(self, *, draws: int = 500, seed: int | None = None) -> Any:
        """Data simulated from the fit, with NaN in the cells that it skipped.

        They are deaths (draw, year, age, cause), or the series of `VECM` (draw, year, cause).
        """
        rng = stream(resolve_seed(seed))
        return self._predicted(self.posterior).simulated(self._some_sets(draws, rng), rng)

    def predictive_check(
        self, *, level: float = 0.9, draws: int = 500, seed: int | None = 0
    ) -> Any:
        """Compare each cause's deaths with those simulated from an age model's fit.

        Returns:
            By cause: `coverage`, the share of counts inside their central interval at `level`; and
            two statistics of each draw's Pearson residuals (Gelman, Meng and Stern, 1996).
            `spread` is their root mean square, and `persistence` their correlation from one year
            to the next. `spread_p` and `persistence_p` are the shares of draws whose simulated
            deaths give a higher value: near 0 or 1, the likelihood misses something.
        """
        tail, rng = (1 - probability("level", level)) / 2, stream(resolve_seed(seed))
        if not hasattr(predicted := self._predicted(self.posterior), "check"):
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
        own, rows = dynamics_of(self.model).loading_scale(self.data.years.size), {}
        for scale in (own / 3, own, own * 3) if loading_scales is None else loading_scales:
            priors = {**learned_priors(self.model), **self.model.priors, "loading_scale": scale}
            model, fit = replace(self.model, priors=priors), self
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

    def free_variables(self, sets: np.ndarray) -> xr.Dataset:
        """The draws `sets`, along `sample`, with the free variables of the textbook graph."""
        rng = stream(self.seed, 3)
        draws = self._bound.completed(some_draws(self.posterior, sets % self._draw_count), rng)
        # The graph is the one that `build` gives, which sizes its own departure.
        graph = self.model.form.graph(self._bound.with_table(None))
        free = graph.free_variables(draws, rng)
        draws = draws.drop_vars(["departure"] * (len(graph.parts) > 1), errors="ignore")
        parts = [draws.merge(free, join="exact")]
        if self.total is not None:
            parts.append(prefixed(self.total.free_variables(sets), TOTAL))
        return xr.merge(parts, join="exact", compat="no_conflicts", combine_attrs="override")

    def _with_covariates(self, future: Any) -> "Fit":
        total = self.total and self.total._with_covariates(future)
        return replace(self, model=with_covariates(self.model, self.data, future), total=total)

    def _with_dynamics(self) -> xr.Dataset:
        if "rank" not in self.posterior:
            raise SpecificationError("This model has no period effects, so it has no dynamics.")
        return self.posterior

    def _responses(self, horizon: int) -> np.ndarray:
        """The effect (sample, 0..horizon, series, shocked series) of a unit innovation."""
        draws = some_draws(self._with_dynamics(), np.arange(self._draw_count))
        return Process.after(draws, draws[self.model.factors].to_numpy()).responses(horizon)

    def _simulator(self, horizon: int) -> Simulator:
        def terms(sets: np.ndarray, rng: np.random.Generator, apart: bool = True) -> Any:
            return self._bound.future(some_draws(self.posterior, sets), horizon, rng, apart)

        # A fit of an early format still holds the draws that the prior rules out.
        sets = np.flatnonzero(is_stable(self.posterior))
        share = self.sample_stats.attrs.get("explosive_share", 1 - sets.size / self._draw_count)
        attrs = {"explosive_share": float(share)} if "rank" in self.posterior else {}
        own = Simulator(lambda own, rng: terms(own, rng, False)["all"], sets, attrs, terms)
        if self.total is None:
            return own
        return shared_out(own, self.total._simulator(horizon), self._bound.variances)

    @cached_property
    def _unshocked(self) -> np.ndarray | None:
        if self.total is not None:
            return self.total._unshocked
        if not self._bound.has_shocks:
            return None
        draws = some_draws(self.posterior, self._some_sets(1000, rng := stream(self.seed, 5)))
        return self._bound.unshocked(draws, rng)

    def _fitted(self) -> Simulator:
        def log_rates(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return self._bound.fitted(some_draws(self.posterior, sets), rng)

        return Simulator(log_rates, np.arange(self._draw_count))

    @cached_property
    def _bound(self) -> Any:
        """The model's terms, as they were fitted."""
        known = {"shock_years": self.shock_years, "causes": self.posterior["cause"].data.tolist()}
        return self.model.form.terms.of(self.model, self.data, table=self.departure, **known)

    def _predicted(self, posterior: xr.Dataset) -> Any:
        """The distribution that the fit gives the data. `posterior` may hold more than its own."""
        bound, rng = self._bound, stream(self.seed, 4)
        if not hasattr(bound, "observations"):
            return self.model.form.graph(bound).predicted_series(self._for_pymc)
        own = posterior.drop_vars([name for name in posterior.variables if "::" in str(name)])
        return PredictedDeaths(bound.data, own, bound.observations, lambda x: bound.past(x, rng))

    @cached_property
    def _for_pymc(self) -> xr.Dataset:
        """The posterior, with the free variables of the textbook graph."""
        draws = self.free_variables(np.arange(self._draw_count))
        return by_chain(draws, self.posterior.sizes["chain"])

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
        groups |= {} if self.departure is None else {"departure": self.departure}
        if self.total is not None:
            own = self.total._groups() | {"counts": self.total._bound.whole.deaths.to_dataset()}
            groups |= {TOTAL_GROUPS + name: group for name, group in own.items()}
        return groups | witness(self)

    def _facts(self) -> dict[str, str]:
        sizes = self.posterior.sizes
        return super()._facts() | {
            "draws": f"{sizes['chain']} chains of {sizes['draw']:,}, seed {self.seed}",
            "sampler": f"{'converged' if self.converged else 'NOT CONVERGED'}: {self.diagnostics}",
        }


def saved_fields(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """The fields of a `Fit` that its saved `groups` hold."""
    statistics = groups["sample_stats"].copy()
    return {
        "posterior": groups["posterior"],
        "diagnostics": Diagnostics(**json.loads(statistics.attrs.pop("diagnostics"))),
        "seed": int(statistics.attrs.pop("seed")),
        "_cautions": tuple(json.loads(statistics.attrs.pop("cautions", "[]"))),
        "sample_stats": statistics,
        "departure": groups.get("departure"),
    }
