"""How far taking the counts as normal has misjudged a posterior, told from its draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.engine.integrated import Integrated
from bayesmort.fitting.likelihoods import Observations


@dataclass(frozen=True, eq=False)
class Fitted:
    """The posterior of the predictor η. Its arrays are (series, year, age, ...).

    Attributes:
        others: Draws (sample, year, age, series) of η without the states.
        dispersion: (sample, series), or None if the counts have none.
    """

    observations: Observations
    integrated: Integrated
    others: np.ndarray
    dispersion: np.ndarray | None

    def shifts(self) -> np.ndarray:
        """How far the exact likelihood would move each η, in standard deviations, to first order.

        That is η's covariance with the logarithm of the importance weight (Giordano, Broderick and
        Jordan, 2018). The weights themselves would fail any large table, as they add up its errors.
        """
        found, (mean, slope, _) = self.integrated.filter, self.expected
        pulls = (slope - found.information * (self.integrated.estimate - mean))[..., None]
        of_states = found.system.read(found.smoothed(found.system.reading.mT[:, None] @ pulls))
        apart = self._means - mean[..., None]
        # A series is moved by its own cells alone, as those of the others would mostly add noise.
        weights = (pulls * apart).sum(axis=(1, 2))
        of_others = apart @ weights[:, None, :, None] / weights.shape[1]
        spread = np.sqrt((apart**2).mean(axis=-1) + found.doubt.variances)
        return (of_states + of_others)[..., 0] / spread

    @cached_property
    def expected(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of η, and those of the exact log-likelihood's slope and information in it."""
        means, variances = self._means.swapaxes(0, -1), self.integrated.filter.doubt.variances
        spread = np.moveaxis(np.maximum(variances, 0), 0, -1) ** 0.5
        slope, information = np.zeros((2, *spread.shape))
        # Two points stand for the states' normal law, given each draw.
        for side in (-spread, spread):
            mean, variance = self.observations.moments(means + side, self.dispersion)
            plain = variance if self.dispersion is None else mean
            share = np.divide(plain, variance, out=0 * mean, where=variance > 0)
            slope += (share * (self.observations.deaths - mean)).mean(axis=0) / 2
            information += (share * plain).mean(axis=0) / 2
        slope, information = (np.moveaxis(x, -1, 0) for x in (slope, information))
        return self._means.mean(axis=-1), slope, information

    @cached_property
    def _means(self) -> np.ndarray:
        """The mean of η (series, year, age, sample), given each draw of the others."""
        estimate = self.integrated.estimate[..., None]
        return estimate - self.integrated.filter.residuals(estimate - self.others.swapaxes(0, -1))
