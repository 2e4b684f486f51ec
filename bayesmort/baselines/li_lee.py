"""Coherent forecasts of several populations: a common factor, and stationary deviations from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort._random import stream
from bayesmort.baselines.bootstrap import (
    SAVED,
    bootstrapped,
    check_count,
    mixed,
    resampled_counts,
    resampled_rows,
    saved_replicates,
)
from bayesmort.baselines.fit import estimates_table
from bayesmort.baselines.lee_carter import LeeCarter
from bayesmort.baselines.reconciliation import reconciled
from bayesmort.data.pandemic import without_pandemic
from bayesmort.data.populations import Populations
from bayesmort.data.series import check_length, interpolated
from bayesmort.errors import DataError
from bayesmort.fitting.joint import JointFit, JointModel, by_cause, cause_groups
from bayesmort.forecasting.simulation import Simulator

_FEWEST_YEARS = 10
# A deviation's autoregression is held below a unit root, or the populations would diverge.
_MOST_KEPT = 0.99
_COMPONENTS = {"li-lee": 1, "product-ratio": 6}


@dataclass(frozen=True, eq=False, repr=False)
class CoherentFit(JointFit):
    """Point estimates of `LiLee`."""

    model: "LiLee"
    estimates: xr.Dataset
    replicates: Mapping[str, xr.Dataset] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether each fit by cause did. The totals' has a closed form."""
        return all(part.converged for part in self.causes.values())

    def summary(self) -> pd.DataFrame:
        """One row a parameter."""
        return estimates_table(self.estimates)

    def replicate(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """One refit to resampled deaths, and then to resampled steps of K and k."""
        deaths, exposure = self.data.counts()
        counts = resampled_counts(deaths, rng)
        return {"estimates": self.model._estimate(self.data, counts, exposure, rng)}

    def _groups(self) -> dict[str, xr.Dataset]:
        return {"estimates": self.estimates} | {SAVED + k: x for k, x in self.replicates.items()}


@dataclass(frozen=True)
class LiLee(JointModel):
    """Li and Lee (2005), or the product-ratio method of Hyndman, Booth and Yasmeen (2013).

        log m_ptx = a_px + Σ_j B_xj K_tj + Σ_j b_pxj k_ptj

    Both sums are by SVD. Each K is a random walk whose drift is uncertain, and each k an AR(1).
    Causes are forecast by `LeeCarter`, and add up to the total.

    Attributes:
        method: What K describes: the rates of all populations added up, for "li-lee", or their
            geometric mean, for "product-ratio". Either is chained from year to year over the
            populations that have both years.
        components: The terms in each sum. By default they are the papers' 1 and 6.
        jump_off: Whether forecasts start from the last "observed" or the "fitted" rates.
        keep_pandemic: Whether an excess in 2020-2022 counts as part of the trend.
        bootstrap: How many refits the forecasts mix, as in `LeeCarter`.
    """

    name: ClassVar[str] = "li-lee"
    method: Literal["li-lee", "product-ratio"] = "li-lee"
    components: int | None = None
    jump_off: Literal["observed", "fitted"] = "observed"
    keep_pandemic: bool = False
    bootstrap: int = 0

    def __post_init__(self) -> None:
        one_of("method", self.method, _COMPONENTS)
        one_of("jump_off", self.jump_off, ("observed", "fitted"))
        one_of("keep_pandemic", self.keep_pandemic, (True, False))
        check_count(self.bootstrap)
        if self.components is not None:
            whole_number("components", self.components, 1)

    def fit(
        self,
        data: Any,
        *,
        seed: int | None = None,
        progress: bool = False,
        cores: int | None = None,
    ) -> CoherentFit:
        """Estimate the model. `seed`, `progress` and `cores` are for the bootstrap."""
        data = Populations.of(data)
        if not self.keep_pandemic:
            subject = f"The {self.name} model"
            data = Populations({k: without_pandemic(own, subject) for k, own in data.items()})
        data = data.to_fit(each=True)
        deaths, exposure = data.counts()
        for label, seen in zip(data, exposure.any(axis=2), strict=True):
            check_length(data.years[seen], _FEWEST_YEARS, f"{label} in the {self.name} model")
        options: Any = {"seed": seed, "cores": cores, "progress": progress}
        fit = bootstrapped(
            CoherentFit(self, data, self._estimate(data, deaths, exposure)), **options
        )
        return replace(fit, causes=by_cause(data, lambda _, x: self._of_causes().fit(x, **options)))

    def _estimate(
        self, data: Populations, deaths: np.ndarray, exposure: np.ndarray, rng: Any = None
    ) -> xr.Dataset:
        """With `rng`, the second step is fitted to resampled residuals."""
        count = min(self.components or _COMPONENTS[self.method], deaths.shape[2], _FEWEST_YEARS - 2)
        log_rates = _log_rates(deaths, exposure)
        if (unseen := np.isnan(log_rates).all(axis=1)).any():
            place, age = np.argwhere(unseen)[0]
            raise DataError(
                f"{list(data)[place]} has no rate at age {data.like.ages[age]}. Merge that age "
                "with others, or leave it out."
            )
        loading, index = _factors(self._common(exposure, log_rates), count)
        steps = np.diff(index, axis=0)
        if rng is not None:
            steps = steps.mean(axis=0) + resampled_rows(
                steps, steps.std(0, ddof=1), len(steps), rng
            )
        own = [_deviation(rates - index @ loading.T, count, rng) for rates in log_rates]
        return xr.Dataset(
            {
                "B": (("age", "component"), loading),
                "K": (("year", "component"), index),
                "drift": ("component", steps.mean(axis=0)),
                "step_sd": ("component", steps.std(axis=0, ddof=1)),
            },
            {"population": list(data), "year": data.years, "age": data.like.ages},
        ).merge(xr.concat(own, "population", data_vars="all"))

    def _common(self, exposure: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """The log rates (year, age) that K describes, from zero."""
        logs = np.array([_bridged(own) for own in logs])
        both = np.isfinite(changes := np.diff(logs, axis=1))
        if self.method == "li-lee":
            people = np.where(np.isfinite(logs), np.maximum(exposure, 1e-9), 0)
            dying = np.nan_to_num(people * np.exp(logs))
            with np.errstate(invalid="ignore"):
                before, after = (
                    np.log((dying[:, s] * both).sum(axis=0) / (people[:, s] * both).sum(axis=0))
                    for s in (slice(-1), slice(1, None))
                )
            pooled = after - before
        else:
            pooled = np.nansum(changes, axis=0) / np.where(
                both.any(axis=0), both.sum(axis=0), np.nan
            )
        pooled = np.where(np.isnan(pooled), np.nanmean(pooled, axis=0), pooled)
        return np.cumsum([0 * pooled[0], *pooled], axis=0)

    def _of_causes(self) -> LeeCarter:
        return LeeCarter(
            jump_off=self.jump_off, keep_pandemic=self.keep_pandemic, bootstrap=self.bootstrap
        )

    def _added_up(self, part: Any, causes: Simulator, total: Simulator) -> Simulator:
        return reconciled(causes, total)

    def _total(self, fit: CoherentFit, place: int, horizon: int) -> Simulator:
        if fit.replicates:
            return mixed(fit.replicates, lambda x: self._future(x["estimates"], place, horizon))
        return self._future(fit.estimates, place, horizon)

    def _future(self, estimates: xr.Dataset, place: int, horizon: int) -> Simulator:
        e = {k: x.to_numpy() for k, x in estimates.isel(population=place).items()}
        last = np.flatnonzero(np.isfinite(e["k"][:, 0]))[-1]
        level = e["a"] + e["last_misfit"] * (self.jump_off == "observed")

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            seed, shape = int(rng.integers(2**63)), (sets.size, e["drift"].size)
            noise = e["step_sd"] * stream(seed, 0).standard_normal((horizon + 1, *shape))
            # A bootstrap's replicates have the drift's error already.
            error = 0.0 if self.bootstrap else noise[0] / np.sqrt(len(e["K"]) - 1)
            steps = e["drift"] + error + noise[1:]
            own = [e["k"][last]]
            for z in stream(seed, 1, place).standard_normal(
                (len(e["K"]) - 1 - last + horizon, *shape)
            ):
                own.append(e["constant"] + e["persistence"] * own[-1] + e["noise_sd"] * z)
            common = (e["K"][-1] + steps.cumsum(axis=0)) @ e["B"].T
            return (level + common + np.array(own[-horizon:]) @ e["b"].T).swapaxes(0, 1)[..., None]

        return Simulator(paths)

    def _fitted_total(self, fit: CoherentFit, place: int) -> Simulator:
        e = {k: x.to_numpy() for k, x in fit.estimates.isel(population=place).items()}
        log_rates = e["a"] + e["K"] @ e["B"].T + interpolated(e["k"]) @ e["b"].T
        own = log_rates[None, fit.data.years >= [*fit.data.values()][place].years[0], :, None]
        return Simulator(lambda sets, rng: np.repeat(own, sets.size, axis=0))

    def _restore(self, data: Populations, groups: Mapping[str, xr.Dataset]) -> CoherentFit:
        model = self._of_causes()
        causes = by_cause(data, lambda place, own: model._restore(own, cause_groups(groups, place)))
        return CoherentFit(self, data, groups["estimates"], saved_replicates(groups), causes=causes)


def _log_rates(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """A cell without a death counts half of one."""
    return np.log(np.maximum(deaths, 0.5) / np.where(exposure > 0, exposure, np.nan))


def _bridged(values: np.ndarray) -> np.ndarray:
    """`values` (year, age) with gaps filled, from the first year that has any to the last."""
    seen = np.isfinite(values).any(axis=1)
    inside = seen.cumsum() * seen[::-1].cumsum()[::-1] > 0
    return np.where(inside[:, None], interpolated(values), np.nan)


def _factors(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading loadings (age, count) and indices (year, count) of `values` about their mean."""
    left, sizes, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    sign = np.where(right[:count].sum(axis=1) < 0, -1, 1)
    return right[:count].T * sign, (left * sizes)[:, :count] * sign


def _deviation(gaps: np.ndarray, count: int, rng: Any) -> xr.Dataset:
    """One population's terms, from its log rates (year, age) less the common part."""
    gaps = _bridged(gaps)
    seen, index = np.isfinite(gaps[:, 0]), np.full((len(gaps), count), np.nan)
    level, (loading, own) = gaps[seen].mean(axis=0), _factors(gaps[seen], count)
    index[seen], (kept, left) = own, _autoregression(own)
    if rng is not None:
        sample = [own[0]]
        for shock in resampled_rows(left, left.std(axis=0, ddof=2), len(left), rng):
            sample.append(left.mean(axis=0) + kept * sample[-1] + shock)
        kept, left = _autoregression(np.array(sample))
    return xr.Dataset(
        {
            "a": ("age", level),
            "b": (("age", "component"), loading),
            "k": (("year", "component"), index),
            "constant": ("component", left.mean(axis=0)),
            "persistence": ("component", kept),
            "noise_sd": ("component", left.std(axis=0, ddof=2)),
            "last_misfit": ("age", gaps[seen][-1] - level - loading @ own[-1]),
        }
    )


def _autoregression(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of each column that is kept from year to year, and what that leaves."""
    before, after = values[:-1] - values[:-1].mean(axis=0), values[1:]
    kept = (before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300)
    kept = np.clip(kept, -_MOST_KEPT, _MOST_KEPT)
    return kept, after - kept * values[:-1]
