"""The dynamics on the standardised scale on which its priors are stated.

Each series is divided by the size of its yearly changes, and the lagged levels are whitened. Both
steps treat all series alike, so results do not depend on the order or the units of the series.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg
from scipy.special import logit

from bayesmort._checks import check_rank
from bayesmort.data.series import check_length
from bayesmort.data.trends import TRENDS
from bayesmort.dynamics.kernel import Regression
from bayesmort.dynamics.options import DynamicsOptions
from bayesmort.errors import SpecificationError
from bayesmort.inference.blocks import Block, Values

# Whitening does not magnify a combination of levels that varies by less than this many yearly
# changes. Otherwise a chance near-collinearity would look like a strong relation.
_LEVEL_FLOOR = 3.0
# A logit whose share is zero to working precision.
_NEVER = -40.0
# The prior standard deviation of each logit of the filter, before `filter_scale` multiplies it.
_LOGIT_SCALES = {"transitory_share": 1.3, "drift_gain": 1.2, "drift_persistence": 1.0}
_INITIAL_DRIFT_SCALE = 2.0


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Options, bound to the scale of particular series.

    Attributes:
        dim, labels: The dimension that lists the series, and their names.
        regression: The constants of the regression, as the kernel takes them.
        level_origin, level_slope: The whitened levels' offset in year t is origin + slope · t.
        term_map: (term, 2), each unrestricted term as a combination of 1 and t.
        rank_prior: The prior probability of each rank from 0.
        weighted: (change,), whether heavy tails give the change a precision of its own.
    """

    options: DynamicsOptions
    dim: str
    labels: Sequence[str]
    years: np.ndarray
    regression: Regression
    level_origin: np.ndarray
    level_slope: np.ndarray
    term_map: np.ndarray
    rank_prior: np.ndarray
    weighted: np.ndarray

    @property
    def max_rank(self) -> int:
        return self.rank_prior.size - 1

    @property
    def regressors(self) -> list[str]:
        """What the cointegrating relations combine: the series, then any restricted term."""
        return [*self.labels, *TRENDS[self.options.trend].restricted]

    @property
    def free_terms(self) -> int:
        """How many regressors there are besides the relations."""
        return len(self.term_map) + self.regression.lags * len(self.labels)

    @property
    def tail_scale(self) -> float:
        return self.options._prior("tail_scale") if self.options.dynamics == "adaptive" else 0.0

    def blocks(self) -> list[Block]:
        """The parameters that cannot be integrated out."""
        series = {self.dim: self.labels}
        relations = {"relation": np.arange(1, self.max_rank + 1), "regressor": self.regressors}
        blocks = [Block("relation_raw", relations)]
        for name in filters_of(self.options):
            median = logit(self.options._prior(name))
            scale = self.options._prior("filter_scale") * _LOGIT_SCALES[name]
            blocks.append(Block(f"{name}_logit", series, median, scale))
        if "drift_gain" in filters_of(self.options):
            blocks.append(Block("initial_drift", series, scale=_INITIAL_DRIFT_SCALE, order=np.inf))
        if self.tail_scale:
            changes = {"weighted_change": self.years[1:][self.weighted]}
            blocks.append(Block("log_weight", changes, scale=self.tail_scale))
        return blocks

    def median_filter(self, lags: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The filter at its prior medians, for approximations.

        Returns:
            The matrix (change, change) that takes changes less their drift to innovations, cut
            after `lags`; and, if the drift moves, what is left of `initial_drift` in each change.
        """
        filters, steps = filters_of(self.options), self.years.size - 1
        passing, gain, persistence = (
            self.options._prior(k) * (k in filters) for k in _LOGIT_SCALES
        )
        decay = persistence ** np.arange(steps)
        average = np.append(1, (1 - passing) * gain * decay[:-1]) - passing * np.eye(1, steps, 1)[0]
        weights = np.linalg.inv(np.tril(linalg.toeplitz(average)))
        return np.triu(np.tril(weights), -lags), decay if gain else None

    def natural(self, values: Values) -> Values:
        """The natural arrays that every model starts with. Its `path` comes next."""
        off = np.zeros(len(self.labels))
        weights = values.get("log_weight", np.zeros(self.weighted.sum()))
        return {
            "relation_raw": _mixing(self.max_rank) @ values["relation_raw"],
            **{name: values.get(f"{name}_logit", off + _NEVER) for name in _LOGIT_SCALES},
            "initial_drift": values.get("initial_drift", off),
            "log_weight": weights @ np.eye(self.weighted.size)[self.weighted],
        }


def _mixing(relations: int) -> np.ndarray:
    """An orthogonal matrix that spreads each relation over all the sampled rows of B.

    B's prior is unchanged. Without it the sampler tunes long steps for a relation beyond the
    likeliest rank, and freezes when the rank rises and the data bear on that relation.
    """
    return fft.dct(np.eye(relations), axis=0, norm="ortho") if relations else np.eye(0)


def filters_of(options: DynamicsOptions) -> list[str]:
    """The parts of the filter that are switched on; a prior median of zero switches one off."""
    if options.dynamics != "adaptive":
        return []
    names = [name for name in ("transitory_share", "drift_gain") if options._prior(name)]
    return [*names, "drift_persistence"] if "drift_gain" in names else names


def years_needed(options: DynamicsOptions, series: int) -> int:
    """The fewest years that leave the data, not only the prior, something to say."""
    return max(10, options.var_order + 2 + min(series, 8))


def standardise(
    options: DynamicsOptions,
    path: np.ndarray,
    *,
    dim: str,
    labels: Sequence[str],
    years: np.ndarray,
    scale: np.ndarray,
    latent: bool,
    hidden: np.ndarray,
    log_rate_effect: np.ndarray | None,
) -> Dynamics:
    """Bind `options` to series like `path` (year, series), whose yearly changes are of `scale`.

    Args:
        latent: Whether the series are parameters. They then enter relative to their first year,
            so that the density does not depend on their arbitrary origin.
        hidden: (change,), where the data do not show the change of any series. Its precision
            would only make a funnel with its size, so it is held at 1.
        log_rate_effect: How far each series moves when all log death rates rise by one. It turns
            the prior's long-term drift into the series' units. None if they are not mortality.
    """
    count = len(labels)
    check_length(years, years_needed(options, count), f"a model of {count} series")
    rank_prior = _rank_prior(options, count)
    restricted, unrestricted = TRENDS[options.trend]
    time = np.arange(1.0, years.size)
    scaled = (path - latent * path[0]) / scale
    mean_change = np.diff(scaled, axis=0).mean(axis=0) * ("constant" in unrestricted)

    # The columns of `affine` give each regressor's offset as a combination of 1 and t.
    levels, affine = scaled[:-1], np.zeros((count + len(restricted), 2))
    if options.trend != "none":
        affine[:count, 0] = -levels.mean(axis=0)
    if restricted:
        affine[-1] = (-time.mean(), 1) if restricted == ("trend",) else (10 * _LEVEL_FLOOR, 0)
    clock = np.stack([np.ones_like(time), time])
    columns = np.eye(len(affine), count) @ levels.T + affine @ clock
    variances, axes = np.linalg.eigh(columns @ columns.T / time.size)
    whiten = axes / np.sqrt(variances + _LEVEL_FLOOR**2) @ axes.T

    drift, drift_scale = mean_change, options._prior("drift_scale")
    if log_rate_effect is not None and (long_term := options._long_term_drift()) is not None:
        drift = long_term * log_rate_effect / scale
        drift_scale = options._prior("long_term_drift_scale")
    term_map = np.array([[1, 0], [-time.mean() / time.std(), 1 / time.std()]])[: len(unrestricted)]
    lags = options.var_order - 1
    scales = [
        *[drift_scale, options._prior("trend_scale")][: len(unrestricted)],
        *np.repeat(options._prior("lag_scale") / np.arange(1, lags + 1), count),
    ]
    loading_scale, prior_years = (
        options._loading_scale(years.size),
        options._prior("covariance_years"),
    )
    ranks = np.arange(rank_prior.size)
    with np.errstate(divide="ignore"):
        rank_weight = np.log(rank_prior) - count * ranks * np.log(loading_scale)
    regression = Regression(
        scale=np.array(scale, dtype=float),
        anchor=float(latent),
        drift=drift,
        lags=lags,
        lag_centre=mean_change,
        terms=term_map @ clock,
        level_map=np.ascontiguousarray(whiten[:, :count]),
        level_offset=whiten @ affine @ clock,
        prior=np.concatenate(
            [np.array(scales) ** -2.0, [prior_years] * count, [loading_scale**-2] * ranks[-1]]
        ),
        degrees=count + 1.0 + prior_years,
        rank_weight=rank_weight,
    )
    origin, slope = (whiten @ affine).T
    return Dynamics(
        options, dim, labels, years, regression, origin, slope, term_map, rank_prior, ~hidden
    )


def _rank_prior(options: DynamicsOptions, count: int) -> np.ndarray:
    """The prior probability of each rank, up to the highest that has any."""
    rank = 0 if options.dynamics == "random-walk" else options.rank
    weights = options._prior("rank")
    if rank is not None:
        check_rank(rank, count)
        return np.eye(rank + 1)[rank]
    if weights is None:
        weights = options._prior("relation_odds") ** np.arange(count)
    weights = np.trim_zeros(np.array(weights), "b")
    if weights.size > count + 1:
        raise SpecificationError(
            f"The prior 'rank' gives weight to rank {weights.size - 1}, but there are only "
            f"{count} series."
        )
    return weights / weights.sum()
