"""The Lee-Carter model in two steps: α, β and κ for each cause, then a forecast of κ."""

import warnings
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.baselines import bilinear
from bayesmort.baselines.age_model import ClassicalAgeFit
from bayesmort.baselines.gapc import Counts
from bayesmort.baselines.johansen import Johansen
from bayesmort.baselines.linked import LinkedBaseline, estimable, goodness
from bayesmort.baselines.second_step import Dynamics, series_model
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.data.breaks import break_years, classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, interpolated
from bayesmort.errors import DataWarning, SpecificationError
from bayesmort.forecasting.simulation import Paths

#: Where β is near zero at the ages with most deaths, matching their total wrecks the other ages.
_MAX_MOVE = 10


@dataclass(frozen=True)
class LeeCarter(LinkedBaseline):
    """Lee and Carter (1992), with the ICD terms of Passannante (2013-14).

        log μ_xtc = α_xc + β_xc κ_tc + Σ_i δ_xc^(i) f_i(t),   Σ_x β_xc = 1

    κ is 0 in the last ordinary year, and δ is 0 in the latest classification. Exceptional years
    inform neither α, β and δ nor the forecast; their κ matches their total deaths.

    Attributes:
        method: "poisson" for maximum likelihood, or "svd" for least squares on log rates, with κ
            then matched to each year's total deaths where that can be done.
        dynamics: What forecasts the κ of all causes: "random-walk" (with drift), "arima",
            "johansen", or an `ARIMA` or `Johansen` with options of its own.
        icd: "dummies" estimates δ, and tells its steps from κ's by the thesis's penalised spline.
            "ratios" applies comparability ratios, and "none" ignores the changes.
        jump_off: Whether forecasts start from the "fitted" or the last "observed" rates.
        link, clip: As the models with cohorts take them.
    """

    name: ClassVar[str] = "lee-carter-ml"
    method: Literal["poisson", "svd"] = "poisson"
    dynamics: Dynamics = "random-walk"
    icd: Literal["dummies", "ratios", "none"] = field(default="dummies", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("poisson", "svd"))
        if self.method == "svd" and self.link != "log":
            raise SpecificationError("The SVD is of log rates. For another link, leave method out.")
        self._second_step()

    def _second_step(self) -> SeriesModel:
        return series_model(self.dynamics, Johansen())

    def _estimate(self, data: MortalityData) -> xr.Dataset:
        counts, starts = self._counts(data), [data.years[0], *break_years(data.breaks)]
        fits = [self._estimate_cause(data, c, own) for c, own in enumerate(counts)]
        delta = [
            fit.level[classification_index(np.array(starts), changes)] - fit.level[-1]
            for fit, changes in zip(fits, data.breaks.values(), strict=True)
        ]
        estimates = xr.Dataset(
            {
                "alpha": (("age", "cause"), np.column_stack([fit.level[-1] for fit in fits])),
                "beta": (("age", "cause"), np.column_stack([fit.beta for fit in fits])),
                "kappa": (("year", "cause"), np.column_stack([fit.kappa for fit in fits])),
                "delta": (("classification", "age", "cause"), np.stack(delta, axis=-1)),
            },
            coords={**data.deaths.coords, "classification": starts},
        )
        # Each classification's levels trade off against κ, and β's scale does.
        count = sum(fit.level.size + fit.beta.size - len(fit.level) - 1 for fit in fits)
        estimates.attrs["parameter_count"] = count + sum(
            int(own.exposure.any(axis=1).sum()) for own in counts
        )
        estimates.attrs["converged"] = int(all(fit.converged for fit in fits))
        if self.method == "poisson":
            estimates.attrs.update(goodness(counts, self._eta(estimates, data)))
        return estimates

    def _series(self, estimates: xr.Dataset, data: MortalityData) -> list[SeriesData]:
        left_out = data.exceptional_years
        return [SeriesData(estimates["kappa"], exceptional_years=left_out, name=data.label)]

    def _estimate_cause(self, data: MortalityData, c: int, counts: Counts) -> bilinear.Bilinear:
        known = np.isfinite(data.rates.to_numpy()[..., c])
        deaths, exposure = (np.where(known, x, 0) for x in (data.deaths[..., c], data.exposure))
        coding = classification_index(data.years, data.breaks[data.causes[c]])
        topped, used = estimable(counts, coding)
        if self.method == "svd":
            fit = bilinear.by_svd(counts.deaths[used], counts.exposure[used], coding[used])
        else:
            fit = bilinear.by_likelihood(topped, coding[used])
        if self.link == "logit":
            exposure = np.maximum(exposure - deaths / 2, 0)  # The odds are deaths over survivors.
        kappa = np.interp(data.years, data.years[used], fit.kappa)
        matched = bilinear.matched_to_deaths(fit._replace(kappa=kappa), deaths, exposure, coding)
        keep, move = self.method == "poisson", abs(np.outer(matched - kappa, fit.beta)[used]).max()
        if not keep and (np.isnan(move) or move > np.log(_MAX_MOVE)):
            keep = True
            warnings.warn(
                f"For {data.causes[c]} in {data.label}, κ is left as the SVD gives it: matching "
                f"each year's deaths is impossible, or would move a rate over {_MAX_MOVE}-fold. "
                "Use method='poisson' for a fit that weighs ages by their deaths.",
                DataWarning,
                stacklevel=2,
            )
        kappa = np.where((used & keep) | np.isnan(matched), kappa, matched)
        steps = np.zeros(1)
        if coding.any():
            steps = bilinear.coding_steps(data.years[used], kappa[used], coding[used])
        steps += kappa[used][-1]
        return bilinear.Bilinear(
            fit.level + np.outer(steps, fit.beta),
            fit.beta / fit.beta.sum(),
            np.where(known.any(axis=1), (kappa - steps[coding]) * fit.beta.sum(), np.nan),
            fit.converged,
        )

    def _log_rates(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        return self._from_link(self._eta(estimates, data))

    def _eta(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        alpha, beta, kappa, delta = (
            estimates[name].to_numpy() for name in ("alpha", "beta", "kappa", "delta")
        )
        coding = classification_index(data.years, break_years(data.breaks))
        return alpha + beta * interpolated(kappa)[:, None] + delta[coding]

    def _paths(self, fit: ClassicalAgeFit, data: MortalityData, horizon: int) -> Paths:
        alpha, beta = (fit.estimates[name].to_numpy() for name in ("alpha", "beta"))

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            kappa = self._second_step()._simulate(fit.dynamics[0], horizon, sets.size, rng)
            return self._from_link(alpha + beta * kappa[:, :, None])

        return paths
