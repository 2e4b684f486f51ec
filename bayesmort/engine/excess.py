"""The structure of passing shocks: an excess in some years, which fades in those after them.

    X_txc = Σ_s w_st E_sxc,   w_ss = 1,   w_st = lasting + (1 - lasting) (1 - f_c)^(t - s)

The second weight is that of the last year s of a run of shock years, in each later year t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import departures
from bayesmort.data.series import SeriesData
from bayesmort.engine.blocks import AFTER_AGES, Block
from bayesmort.inference.arrays import Labelled, Values, expit

#: The prior standard deviation of the logit of f.
FADING_SCALE = 1.0
# The share of the prior variance over ages that the sampled patterns hold.
_KEPT = 0.999
# The prior scale of a cause's excess, as a multiple of its rough size. It is weak on purpose, as
# what the prior shrinks away would go to the trend.
_ROOM = 2.0


def years_since(shock_years: Sequence[int] | np.ndarray, years: np.ndarray) -> np.ndarray:
    """(shock year, year): for how long its excess has faded, or -1 where it adds nothing."""
    shocks = np.asarray(shock_years, dtype=int)
    since = years - shocks[:, None]
    last = ~np.isin(shocks + 1, shocks)[:, None]
    return np.where((since == 0) | (last & (since > 0)), since, -1)


def weights(fading: Any, since: np.ndarray, lasting: float) -> Any:
    """w (shock year, year, cause), for draws or PyMC variables."""
    left = (1 - fading)[..., None, None, :] ** np.maximum(since, 1.0)[..., None]
    return (since == 0)[..., None] + (since > 0)[..., None] * (lasting + (1 - lasting) * left)


def spread_over_years(excess: Any, fading: Any, since: np.ndarray, lasting: float) -> Any:
    """X (year, age, cause) from E (shock year, age, cause) and f (cause,)."""
    by_cause = weights(fading, since, lasting).swapaxes(-1, -3) @ excess.swapaxes(-1, -3).mT
    return by_cause.swapaxes(-3, -2).mT


@dataclass(frozen=True, eq=False)
class Excess:
    """The term, bound to data. Without shock years it has no parameters, and adds nothing.

    Attributes:
        patterns: (pattern, age), smooth shapes of which E is a standard normal combination.
        scale: (cause,), which multiplies that.
        median: Of the prior of f, or f itself if it is `fixed`.
    """

    shock_years: tuple[int, ...]
    years: np.ndarray
    by_age: bool
    patterns: np.ndarray
    scale: np.ndarray
    median: float
    fixed: bool
    lasting: float

    @classmethod
    def of(
        cls,
        data: MortalityData | SeriesData,
        shock_years: Sequence[int],
        span: float | None,
        *fading: Any,
    ) -> "Excess":
        """With an excess that is smooth over `span` years of age, or of series without one.

        `fading` gives the last three fields.
        """
        by_age = span is not None
        ages = cast(MortalityData, data).ages / span if span else np.zeros(1)
        sizes, shapes = np.linalg.eigh(np.exp(-(np.subtract.outer(ages, ages) ** 2) / 2))
        kept = np.cumsum(sizes) > (1 - _KEPT) * sizes.sum()
        shapes = shapes[:, kept] * np.sqrt(sizes[kept])
        patterns = (shapes * np.where(shapes[-1] < 0, -1, 1)).T[::-1]
        scale = np.ones(len(data.causes))
        if shock_years:
            gaps, spreads = np.nan_to_num(departures(data, shock_years))
            scale = _ROOM * np.sqrt(np.maximum(gaps**2, spreads**2).mean(axis=0))
        return cls(
            tuple(shock_years), data.years, by_age, patterns, np.where(scale > 0, scale, 1), *fading
        )

    @cached_property
    def since(self) -> np.ndarray:
        return years_since(self.shock_years, self.years)

    @property
    def blocks(self) -> list[Block]:
        """The free parameters."""
        causes = self.scale.size * bool(self.shock_years)
        shape = (causes, len(self.shock_years), len(self.patterns))
        return [
            Block("shock_raw", shape, order=AFTER_AGES),
            Block(
                "shock_fading_logit",
                (causes * (not self.fixed),),
                self._logit,
                FADING_SCALE,
                order=AFTER_AGES,
            ),
        ]

    def arrays(self, values: Values) -> Values:
        """The natural arrays: E (cause, shock year, age), and the logit of f."""
        causes = self.blocks[0].shape[0]
        fading = np.full(causes, self._logit) if self.fixed else values["shock_fading_logit"]
        excess = self.scale[:causes, None, None] * values["shock_raw"] @ self.patterns
        return {"shock": excess, "fading_logit": fading}

    def reported(self, arrays: Values) -> Labelled:
        """E and f under the posterior's names."""
        if not self.shock_years:
            return {}
        excess, fading = arrays["shock"].swapaxes(-3, -2).mT, expit(arrays["fading_logit"])
        by_age = (("shock_year", "age", "cause"), excess)
        own = by_age if self.by_age else (("shock_year", "cause"), excess[..., 0, :])
        return {"shock_excess": own, "shock_fading": (("cause",), fading)}

    def sampled(self, excess: np.ndarray, fading: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of `reported`."""
        excess = excess if self.by_age else excess[..., None, :]
        raw = excess.mT.swapaxes(-3, -2) @ np.linalg.pinv(self.patterns) / self.scale[:, None, None]
        return {"shock_raw": raw, "shock_fading_logit": special.logit(fading)}

    def over_years(self, arrays: Values) -> Any:
        """X (year, age, cause) from the natural arrays."""
        if not self.shock_years:
            return np.zeros((1, 1, 1))
        excess, fading = arrays["shock"].swapaxes(-3, -2).mT, expit(arrays["fading_logit"])
        return spread_over_years(excess, fading, self.since, self.lasting)

    @property
    def _logit(self) -> float:
        return float(np.clip(special.logit(self.median), -40, 40))
