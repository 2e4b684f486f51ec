"""Convergence: rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021).

The figures equal ArviZ's. They are computed here for all parameters at once, because ArviZ's loop
over a thousand parameters can take longer than the sampling did.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, special

from bayesmort._checks import one_of, probability
from bayesmort._cores import available_cores, side_by_side
from bayesmort.data.grid import element_names
from bayesmort.errors import FitError, SpecificationError

MAX_RHAT = 1.01
MIN_ESS = 400
_THREADS = 4


@dataclass(frozen=True)
class Diagnostics:
    """How well the sampler did, over every identified quantity.

    Attributes:
        worst_rhat, worst_ess: The quantities with the highest R-hat and the lowest bulk ESS.
        attempts: How many runs it took; each further one is more careful than the last.
        target_accept: The acceptance rate that the last run aimed at.
        steps_per_draw: The mean number of gradients that a draw took.
        seconds: The time spent in the sampler, tuning included, over all attempts.
        approximation_error: How far taking the counts as normal misjudged the worst fitted log
            rate, in standard deviations. It is None if that was not checked.
        exact: Whether that was too far, so that the counts' own likelihood was sampled instead.
    """

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    worst_rhat: str
    worst_ess: str
    attempts: int
    target_accept: float
    steps_per_draw: float
    seconds: float
    approximation_error: float | None = None
    exact: bool = False

    @classmethod
    def of(cls, posterior: xr.Dataset, cores: int | None = None, **facts: Any) -> "Diagnostics":
        """The verdict on every variable of `posterior`, with the other `facts` of its run."""
        table = convergence_table(posterior, map(str, posterior), cores).dropna()
        if table.empty:
            raise FitError("No variable changes from draw to draw, so the sampler was stuck.")
        return cls(
            max_rhat=float(table["r_hat"].max()),
            min_ess_bulk=float(table["ess_bulk"].min()),
            worst_rhat=str(table["r_hat"].idxmax()),
            worst_ess=str(table["ess_bulk"].idxmin()),
            **facts,
        )

    @property
    def mixed(self) -> bool:
        """Whether R-hat is at most 1.01 and bulk ESS at least 400."""
        return self.max_rhat <= MAX_RHAT and self.min_ess_bulk >= MIN_ESS

    @property
    def converged(self) -> bool:
        """Whether the chains mixed, with no divergence."""
        return self.mixed and self.divergences == 0

    @staticmethod
    def worst_of(parts: "Mapping[str, Diagnostics]") -> "Diagnostics":
        """The verdict on several separate runs together, given by their labels."""
        rhat = max(parts, key=lambda label: parts[label].max_rhat)
        ess = min(parts, key=lambda label: parts[label].min_ess_bulk)
        runs = parts.values()
        errors = [x.approximation_error for x in runs if x.approximation_error is not None]
        return replace(
            max(runs, key=lambda run: (run.attempts, run.target_accept)),
            max_rhat=parts[rhat].max_rhat,
            worst_rhat=f"{rhat}: {parts[rhat].worst_rhat}",
            min_ess_bulk=parts[ess].min_ess_bulk,
            worst_ess=f"{ess}: {parts[ess].worst_ess}",
            divergences=sum(run.divergences for run in runs),
            steps_per_draw=float(np.mean([run.steps_per_draw for run in runs])),
            seconds=sum(run.seconds for run in runs),
            approximation_error=max(errors, default=None),
            exact=any(run.exact for run in runs),
        )

    def complaint(self, model: str) -> str:
        """The message that `model` did not converge, with what to try."""
        remedies = [] if self.mixed else ["more draws"]
        if self.divergences:
            known = np.isfinite(self.target_accept)
            remedies.append(
                f"a target_accept above {self.target_accept:g}"
                if known
                else "a higher target_accept"
            )
        return (
            f"The {model} model did not converge: {self}. It needs R-hat at most {MAX_RHAT}, bulk "
            f"ESS at least {MIN_ESS} and no divergence. Try {' and '.join(remedies)}"
            + ("." if model == "joint" else ", or a simpler model, such as one of fixed rank.")
        )

    def __str__(self) -> str:
        return (
            f"R-hat {self.max_rhat:.3f} at most ({self.worst_rhat}), bulk ESS "
            f"{self.min_ess_bulk:.0f} at least ({self.worst_ess}), {self.divergences} divergences"
        )


def summary_table(posterior: xr.Dataset, variables: Iterable[str], level: float) -> pd.DataFrame:
    """A table of each element's mean, sd, central interval at `level`, R-hat and bulk ESS."""
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise SpecificationError("Name at least one variable, or leave `variables` out for all.")
    for name in names:
        one_of("variable", name, list(posterior))
    tail, count = (
        (1 - probability("level", level)) / 2,
        posterior["chain"].size * posterior["draw"].size,
    )
    draws = np.hstack([posterior[name].to_numpy().reshape(count, -1) for name in names])
    convergence = convergence_table(posterior, names)
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    moments = {"mean": draws.mean(0), "sd": draws.std(0), "lower": lower, "upper": upper}
    return pd.concat([pd.DataFrame(moments, convergence.index), convergence], axis=1)


def convergence_table(
    posterior: xr.Dataset, names: Iterable[str], cores: int | None = None
) -> pd.DataFrame:
    """`r_hat` and `ess_bulk` of each element of the named variables; NaN for a constant one.

    An element with a draw that is not finite has the worst of both.
    """
    arrays = [posterior[name] for name in names]
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    samples = np.concatenate([a.to_numpy().reshape(chains, draws, -1) for a in arrays], axis=2)
    result = np.full((samples.shape[2], 2), np.nan)
    # An element that is NaN in every draw is one that its model does not have.
    broken = ~np.isfinite(samples).all(axis=(0, 1)) & ~np.isnan(samples).all(axis=(0, 1))
    result[broken] = np.inf, 0
    varying = np.flatnonzero((samples.max(axis=(0, 1)) > samples.min(axis=(0, 1))) & ~broken)

    def fill(chosen: np.ndarray) -> None:
        result[chosen] = _rhat_and_ess(np.moveaxis(samples[..., chosen], 2, 0))

    jobs = [partial(fill, varying[i : i + 32]) for i in range(0, varying.size, 32)]
    side_by_side(jobs, min(cores or available_cores(), _THREADS))
    index = [name for a in arrays for name in element_names(a.isel(chain=0, draw=0))]
    return pd.DataFrame(result, index=index, columns=["r_hat", "ess_bulk"])


def _rhat_and_ess(samples: np.ndarray) -> np.ndarray:
    """R-hat and bulk ESS (quantity, 2), from samples (quantity, chain, draw)."""
    half = samples.shape[2] // 2
    split = np.concatenate([samples[..., :half], samples[..., -half:]], axis=1)
    bulk = _normal_scores(split)
    tails = _normal_scores(abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.column_stack([np.fmax(_rhat(bulk), _rhat(tails)), _ess(bulk)])


def _normal_scores(samples: np.ndarray) -> np.ndarray:
    """Replace each quantity's draws by the normal quantiles of their ranks; ties share a rank."""
    flat = samples.reshape(len(samples), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ranked = np.take_along_axis(flat, order, axis=1)
    # Repeated draws are common, so the sum of a run's first and last positions indexes a table.
    edges = np.ones((len(flat), size + 1), dtype=bool)
    edges[:, 1:-1] = ranked[:, 1:] != ranked[:, :-1]
    position = np.arange(size, dtype=np.int32)
    first = np.maximum.accumulate(edges[:, :-1] * position, axis=1)
    last = size - 1 - np.maximum.accumulate(edges[:, :0:-1] * position, axis=1)[:, ::-1]
    table = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty_like(flat, dtype=float)
    np.put_along_axis(scores, order, table[first + last], axis=1)
    return scores.reshape(samples.shape)


def _rhat(samples: np.ndarray) -> np.ndarray:
    draws = samples.shape[2]
    between = samples.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((draws - 1) / draws + between / samples.var(axis=2, ddof=1).mean(axis=1))


def _ess(samples: np.ndarray) -> np.ndarray:
    """The ESS by Geyer's initial monotone sequence, on autocorrelations pooled over chains."""
    count, chains, draws = samples.shape
    means = samples.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(samples - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, length)[:, :draws] / draws
    within = autocovariance[:, :1] * draws / (draws - 1)
    correlation = 1 - (within - autocovariance) / (
        autocovariance[:, :1] + means.var(axis=1, ddof=1)
    )
    correlation[:, 0] = 1
    pairs = correlation[:, : max((draws - 1) // 2, 1) * 2].reshape(count, -1, 2).sum(axis=2)
    stop = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), pairs.shape[1] - 1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < stop[:, None])
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(correlation[np.arange(count), 2 * stop], 0)
    return chains * draws / np.maximum(time, 1 / np.log10(chains * draws))
