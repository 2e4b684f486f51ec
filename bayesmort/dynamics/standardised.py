"""The dynamics on the standardised scale on which its priors are stated.

Each series is divided by the size of its yearly changes, and the lagged levels are whitened. Both
steps treat all series alike, so results do not depend on the order or the units of the series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from bayesmort._checks import check_rank
from bayesmort.data.breaks import Breaks
from bayesmort.data.series import check_length
from bayesmort.data.trends import TRENDS
from bayesmort.dynamics.options import LOGIT_SCALES, DynamicsOptions
from bayesmort.errors import SpecificationError
from bayesmort.inference.arrays import Values, joined

# Whitening does not magnify a combination of levels that varies by less than this many yearly
# changes. Otherwise a chance near-collinearity would look like a strong relation.
_LEVEL_FLOOR = 3.0
# A logit whose share is zero to working precision.
_NEVER = -40.0


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The options of the dynamics, bound to particular series.

    Methods take `values`, the variables of the model by name. A prior that is among them is a
    parameter, and any other is the number in `options`.

    Attributes:
        dim, labels: The dimension that lists the series, and their names.
        rough: (year, series), a first estimate of the path.
        scale: (series,), the size of its yearly changes.
        latent: Whether the series are parameters. They then enter relative to their first year,
            so that the density does not depend on their arbitrary origin.
        hidden: (change,), where the data do not show the change of any series. Its precision
            would only make a funnel with its size, so it is held at 1.
        effect: How far each series moves when all log death rates rise by one. It turns the
            prior's long-term drift into the series' units. None if they are not mortality.
        lead: (series,), how far each one's own long-term drift lies above that.
    """

    options: DynamicsOptions
    dim: str
    labels: Sequence[str]
    years: np.ndarray
    rough: np.ndarray
    scale: np.ndarray
    latent: bool
    hidden: np.ndarray
    effect: np.ndarray | None
    lead: np.ndarray | float = 0.0

    def __post_init__(self) -> None:
        count = len(self.labels)
        check_length(self.years, self.options.years_needed(count), f"a model of {count} series")
        priors = {
            **self.options.priors,
            "loading_scale": self.options.loading_scale(self.years.size),
        }
        object.__setattr__(self, "options", replace(self.options, priors=priors))
        if self.options.rank is not None:
            check_rank(self.options.rank, count)
        if self.max_rank > count:
            raise SpecificationError(
                f"The prior 'rank' gives weight to rank {self.max_rank}, but there are only "
                f"{count} series."
            )

    @property
    def steps(self) -> int:
        return self.years.size - 1

    @property
    def lags(self) -> int:
        return self.options.var_order - 1

    @cached_property
    def max_rank(self) -> int:
        return len(self.labels) - 1 if self._rank_weights is None else self._rank_weights.size - 1

    @property
    def loading_spread(self) -> float:
        """The standard deviation of the log of the relations' strength, or 0 if that is fixed."""
        return self.options.priors["loading_spread"] if self.max_rank else 0.0

    @property
    def free_terms(self) -> int:
        """How many regressors there are besides the relations."""
        return len(self.term_map) + self.lags * len(self.labels)

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The labels of every dimension of the dynamics' variables."""
        restricted, unrestricted = TRENDS[self.options.trend]
        labels, lags = list(self.labels), np.arange(1, self.lags + 1)
        return {
            self.dim: labels,
            f"other_{self.dim}": labels,
            "pair": np.arange(len(labels) * (len(labels) - 1) // 2),
            "change": self.years[1:],
            "weighted_change": self.years[1:][~self.hidden],
            "term": [*unrestricted, *self.options.covariates],
            "lag": lags,
            "lagged_change": [f"{name}, lag {lag}" for lag in lags for name in labels],
            "regressor": [*labels, *restricted],
            "relation": np.arange(1, self.max_rank + 1),
            "candidate_rank": np.arange(self.max_rank + 1),
        }

    @cached_property
    def clock(self) -> np.ndarray:
        """The deterministic rows (2 + covariates, change): 1, t and each covariate's change."""
        changes = self.options.covariates.varying_changes(self.years)
        return np.vstack([np.ones(self.steps), np.arange(1.0, self.steps + 1), changes])

    @cached_property
    def term_map(self) -> np.ndarray:
        """Each unrestricted term and covariate, standardised, as a combination of `clock`."""
        time, changes = self.clock[1], self.clock[2:]
        sizes = np.array([1, time.std(), *np.sqrt((changes**2).mean(axis=1))])
        every = np.diag(1 / sizes)
        every[1:, 0] = -self.clock[1:].mean(axis=1) / sizes[1:] * (self._deterministic > 0)
        return np.delete(every, np.s_[self._deterministic : 2], axis=0)

    @cached_property
    def mean_change(self) -> np.ndarray:
        """What is subtracted from lagged changes, and stands in for those before the data."""
        return np.diff(self.scaled(self.rough), axis=0).mean(axis=0) * (self._deterministic > 0)

    @cached_property
    def level_map(self) -> np.ndarray:
        """The whitened levels (regressor), as combinations of the lagged ones and `clock`."""
        levels, restricted = self.scaled(self.rough)[:-1], TRENDS[self.options.trend].restricted
        count = len(self.labels)
        affine = np.zeros((count + len(restricted), len(self.clock)))
        if self.options.trend != "none":
            affine[:count, 0] = -levels.mean(axis=0)
        if restricted == ("trend",):
            affine[-1, :2] = -self.clock[1].mean(), 1
        elif restricted:
            affine[-1, 0] = 10 * _LEVEL_FLOOR
        centred = np.hstack([np.eye(len(affine), count), affine])
        columns = centred @ np.vstack([levels.T, self.clock])
        variances, axes = np.linalg.eigh(columns @ columns.T / self.steps)
        return axes / np.sqrt(variances + _LEVEL_FLOOR**2) @ axes.T @ centred

    @cached_property
    def pull_map(self) -> np.ndarray:
        """The map (regressor, series) from a relation to its adjustment's mean, in prior scales.

        The series are expected to move against a departure, which keeps explosive roots away.
        """
        levels = self.level_map[:, : len(self.labels)]
        return -self.options.priors["loading_pull"] * levels / np.linalg.norm(levels)

    @cached_property
    def mixing(self) -> np.ndarray:
        """An orthogonal matrix that spreads each relation over all the sampled rows of B.

        B's prior is unchanged. Without it the sampler tunes long steps for a relation beyond the
        likeliest rank, and freezes when the rank rises and the data bear on that relation.
        """
        return fft.dct(np.eye(self.max_rank), axis=0, norm="ortho") if self.max_rank else np.eye(0)

    def from_zero(self, later: Any) -> Any:
        """A latent path (year, series) from its years after the first, in which it is zero."""
        return np.eye(self.steps + 1, self.steps, -1) @ later

    def scaled(self, path: Any) -> Any:
        """A path (year, series) on the standardised scale."""
        return (path - path[..., :1, :] if self.latent else path) / self.scale

    def setting(self, values: Values, name: str) -> Any:
        """The prior `name`, from `values` or the options, as a vector of length 1."""
        return values[name][..., None] if name in values else np.array([self.options.priors[name]])

    def drift(self, values: Values) -> Any:
        """The drift (series,) that is subtracted from the changes before they are filtered."""
        if not self._fades:
            return self.mean_change
        return (self.setting(values, "long_term_drift") * self.effect + self.lead) / self.scale

    def coefficient_scales(self, values: Values) -> Any:
        """The prior scale of each regressor's coefficients: the terms, lags and relations."""
        lags = np.repeat(self.coords["lag"], len(self.labels))
        scales = [self.setting(values, name) for name in self._term_scales]
        scales += [self.setting(values, "lag_scale") / lags] * (self.lags > 0)
        scales += [self.setting(values, "loading_scale")] * self.max_rank
        return joined([np.zeros(0), *scales], ndim=1)

    def rank_prior(self, values: Values) -> Any:
        """The prior probability of each rank, up to the highest that has any."""
        weights = self._rank_weights
        if weights is None:
            weights = self.setting(values, "relation_odds") ** np.arange(self.max_rank + 1.0)
        return weights / weights.sum(axis=-1, keepdims=True)

    @property
    def settings(self) -> list[str]:
        """The priors that bear on the path's density, other than through a variable of its own."""
        used = {
            "covariance_years": True,
            "long_term_drift": self._fades,
            "lag_scale": self.lags,
            "loading_scale": self.max_rank,
            "relation_odds": self.max_rank and self._rank_weights is None,
        }
        return [*dict.fromkeys(self._term_scales), *(name for name in used if used[name])]

    def natural(self, values: Values) -> dict[str, Any]:
        """The parameters that are not integrated out, with whatever is switched off at rest."""
        off, weighted = np.zeros(len(self.labels)), ~self.hidden
        relations = values.get("relation_raw", np.zeros((self.max_rank, len(self.level_map))))
        weights = values.get("log_weight", np.zeros(weighted.sum()))
        return {
            "relations": self.mixing @ relations,
            **{f"{k}_logit": values.get(f"{k}_logit", off + _NEVER) for k in LOGIT_SCALES},
            "initial_drift": values.get("initial_drift", off),
            "log_weights": weights @ np.eye(self.steps)[weighted],
            "log_strengths": values.get("log_strength", np.zeros(()))[..., None],
        }

    @property
    def _deterministic(self) -> int:
        return len(TRENDS[self.options.trend].unrestricted)

    @property
    def _term_scales(self) -> list[str]:
        """The name of each term's prior."""
        own = ["long_term_drift_scale" if self._fades else "drift_scale", "trend_scale"]
        return own[: self._deterministic] + ["covariate_scale"] * len(self.options.covariates)

    @cached_property
    def _fades(self) -> bool:
        return self.effect is not None and self.options.long_term_drift is not None

    @cached_property
    def _rank_weights(self) -> np.ndarray | None:
        """The prior weight of each rank from 0, or None if they follow from `relation_odds`."""
        rank = 0 if self.options.kind == "random-walk" else self.options.rank
        weights = self.options.priors["rank"] if rank is None else np.eye(rank + 1)[rank]
        return None if weights is None else np.trim_zeros(np.array(weights), "b")


def hidden_changes(years: np.ndarray, breaks: Breaks, seen: np.ndarray) -> np.ndarray:
    """The changes (change, cause) that the data do not show, given where a cause was `seen`."""
    broken = np.transpose([np.isin(years[1:], listed) for listed in breaks.values()])
    return broken | ~seen[1:] | ~seen[:-1]
