"""The result of fitting the joint model, and its forecasts."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._random import stream
from bayesmort.data.pandemic import PANDEMIC_YEARS
from bayesmort.data.populations import Populations
from bayesmort.data.years import year_spans
from bayesmort.dynamics.hierarchy import Terms, onward
from bayesmort.fitting.display import sampler_facts
from bayesmort.fitting.joint import JointFit
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.containers import LIBRARY, arviz_container
from bayesmort.inference.diagnostics import Diagnostics, summary_table
from bayesmort.models.bounds import bounded, kept_open
from bayesmort.models.joint_setup import country_of, sex_loadings
from bayesmort.models.misfit import Misfit
from bayesmort.models.passing import further_waves
from bayesmort.models.posterior import some_draws

_PATHS = ("common", "sex", "shared_state", "own_state")


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalFit(JointFit):
    """The posterior of `Joint`.

    Attributes:
        posterior: The scales; the paths `common` and `sex`; and the states in the last year, of
            those two (`shared_state`) and of each population's deviation from them (`own_state`).
        diagnostics: If a fit by cause did not converge, they are the worst of it and this one.
        ages: The age structure, and each population's `fitted` log rates at the posterior mean.
        misfit: The state of each population's and age's persistent misfit in the last year.
    """

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    seed: int
    ages: xr.Dataset
    misfit: xr.Dataset

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01 and bulk ESS at least 400, with no divergence."""
        return self.diagnostics.converged

    @property
    def shock_years(self) -> tuple[int, ...]:
        """The years that were treated as passing shocks, in every population."""
        return tuple(self.data.years[self.ages["shocked"].to_numpy() > 0].tolist())

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model assumed."""
        last, notes = self.data.years[-1], []
        if self.shock_years:
            notes.append(f"Treated as a passing shock: {year_spans(self.shock_years)}.")
        if self._waves:
            years = year_spans(self._waves)
            notes.append(f"The data end within the pandemic, so {years} may have more of it.")
        if early := [label for label, own in self.data.items() if own.years[-1] < last]:
            who = "; ".join(early) if len(early) <= 3 else f"{len(early)} populations"
            notes.append(f"All forecasts start in {last + 1}. The data of {who} end before {last}.")
        if not self.ages["keeps_level"].all():
            notes.append(
                "Gaps in level between the countries partly close. Name any portfolio, whose gap "
                "is there to stay, in own_level."
            )
        if self.causes:
            notes.append("Each population's causes add up to its joint total.")
        return tuple(notes)

    @property
    def idata(self) -> Any:
        """The posterior and the sampler's statistics, for ArviZ."""
        posterior = self.posterior.assign_attrs(inference_library=LIBRARY)
        return arviz_container({"posterior": posterior, "sample_stats": self.sample_stats})

    def summary(
        self, variables: Iterable[str] | None = None, *, level: float = 0.9
    ) -> pd.DataFrame:
        """Mean, sd, central interval, R-hat and bulk ESS; by default of the estimated scales."""
        scales = [str(name) for name in self.posterior if name not in _PATHS]
        table = summary_table(self.posterior, scales if variables is None else variables, level)
        return table.dropna() if variables is None else table

    @property
    def _waves(self) -> list[int]:
        """The years of the pandemic that are still to come."""
        last = int(self.data.years[-1])
        under_way = getattr(self.model, "passing_shocks", False) and last in PANDEMIC_YEARS
        return [year for year in PANDEMIC_YEARS if under_way and year > last]

    def _groups(self) -> dict[str, xr.Dataset]:
        record = {"diagnostics": json.dumps(asdict(self.diagnostics)), "seed": str(self.seed)}
        statistics = self.sample_stats.assign_attrs(record)
        own = {"posterior": self.posterior, "sample_stats": statistics}
        return own | {"ages": self.ages, "misfit": self.misfit}

    @classmethod
    def _restored(
        cls, model: Any, data: Populations, groups: Mapping[str, xr.Dataset]
    ) -> "HierarchicalFit":
        statistics = groups["sample_stats"].copy()
        diagnostics = Diagnostics(**json.loads(statistics.attrs.pop("diagnostics")))
        run = groups["posterior"], statistics, diagnostics, int(statistics.attrs.pop("seed"))
        return cls(model, data, {}, *run, groups["ages"], groups["misfit"])

    def _facts(self) -> dict[str, str]:
        return super()._facts() | sampler_facts(self)


def future_total(fit: HierarchicalFit, place: int, horizon: int) -> Simulator:
    """One population's log rates. Those who share a term share the stream of its noise."""
    country, sexes = int(country_of(fit.data)[place]), sex_loadings(fit.data)
    posterior = fit.posterior.drop_vars(["common", "sex"]).isel(country=country)
    weight, loading, trend = (fit.ages[name].to_numpy() for name in ("weight", "loading", "trend"))
    time, pair = np.arange(1, horizon + 1), list(fit.data.countries.values())[country]
    signs = 2 * sexes[list(pair)]
    if not (fit.data.like.every_cause and sorted(signs) == [-1, 1]):
        pair = [place]
    states = {p: fit.misfit.isel(population=p) for p in pair}
    misfits = {p: Misfit.of(state, horizon) for p, state in states.items()}
    level = fit.ages["level"].to_numpy()
    bases = {p: level[p] + trend * time[:, None] + misfits[p].mean[..., 0] for p in pair}
    last = sum(2 * sexes[p] * (x["fitted"] + x["level"]).data[:, 0] for p, x in states.items())
    misfit = replace(misfits[place], gain=0, mean=0)  # type: ignore[arg-type]

    def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        seed, draws = int(rng.integers(2**63)), some_draws(posterior.isel(population=pair), sets)
        values = {str(name): x.to_numpy() for name, x in draws.items()}
        terms, shared = Terms.of(values), values["shared_state"]

        def term(name: str, state: np.ndarray, *key: int, scale: Any = 1.0) -> np.ndarray:
            noise = stream(seed, *key).standard_normal((horizon, 3, *state.shape[:2]))
            return onward(terms, name, state, scale * noise).swapaxes(0, 1)

        both, sex = term("common", shared[:, 0], 0), term("sex", shared[:, 1], 1)
        scale = values["country_scale"][:, None]
        both += term("country", 0 * shared[:, 0], 2, country, scale=scale)
        smooth = {
            p: bases[p] + (both + sexes[p] * sex + term("own", own, 3, p)) @ loading.T
            for p, own in zip(pair, values["own_state"].swapaxes(0, 1), strict=True)
        }
        rest = np.zeros((sets.size, horizon + 1, weight.size, 1))
        rest = misfit.added(rest, stream(seed, 4, place))[..., 0]
        # The components already hold all the uncertainty that their loadings can.
        future = smooth[place] + rest - (rest * weight) @ loading @ loading.T
        if len(pair) == 2:
            gap = np.sum([2 * sexes[p] * smooth[p] for p in pair], axis=0)
            future += sexes[place] * kept_open(gap, np.asarray(last))
        bounded(future[..., None], states[place], is_open=fit.data.like.age_limit is None)
        years, fading = fit.data.years[-1] + time, values["shock_fading"][:, None]
        return future[..., None] + further_waves(fit._waves, years, fading, 0.0, stream(seed, 5))

    return Simulator(paths, np.arange(posterior.sizes["chain"] * posterior.sizes["draw"]))
