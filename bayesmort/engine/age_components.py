"""Several populations' log rates as a few smooth age components, with an estimate for each year.

    log m_ptx = level_px + trend_x (t - last year) + Σ_k loading_xk y_ptk

The loadings are orthonormal when ages are weighted by their deaths, so the estimates of y are
nearly independent. The levels and the trend hold only what the loadings cannot.
"""

from dataclasses import dataclass, replace

import numpy as np

#: A rise at all ages, a tilt and a bend.
COMPONENTS = 3
#: The vast variance of an estimate whose year has too few ages to tell the components apart.
UNKNOWN = 1e4
# The years over which a change is measured, to tell how much each age moves.
_SPAN = 10
# Ages with fewer than this share of the deaths at or below them move as the next does.
_YOUNGEST = 0.02
# In pooling, no cell counts for more deaths than this: no model fits large counts to their noise.
_MOST_DEATHS = 500.0
# The likelihood is expanded about a point within about this distance of a smooth path. A point that
# followed the noise of a few deaths would give unlucky years too much weight.
_NEAR, _SMOOTH_YEARS = 0.05, 3.0
# The years of age over which a statistic is smoothed.
_SMOOTH_AGES = 5.0
# The last years of a population, whose deaths weight the ages.
_RECENT = 20
_SWEEPS = 15


@dataclass(frozen=True, eq=False)
class AgeComponents:
    """The age patterns that the populations share, and each one's level.

    Attributes:
        weight, trend: (age,)
        loading: (age, component)
        level, level_variance: (population, age). A level is shrunk toward that of the others.
    """

    weight: np.ndarray
    loading: np.ndarray
    trend: np.ndarray
    level: np.ndarray
    level_variance: np.ndarray

    @classmethod
    def of(
        cls, deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, ordinary: np.ndarray
    ) -> "AgeComponents":
        """Estimate it from counts (population, year, age), in the `ordinary` years (year,)."""
        deaths, exposure = deaths * ordinary[:, None], exposure * ordinary[:, None]
        near = np.exp(-(np.subtract.outer(ages, ages) ** 2) / (2 * _SMOOTH_AGES**2))
        weight, loading = _loadings(deaths, exposure, ages, near)
        time = np.arange(1 - ordinary.size, 1.0)[:, None]
        pooled = np.log((deaths.sum(axis=(0, 1)) + 0.5) / (exposure.sum(axis=(0, 1)) + 0.5))
        level = np.tile(pooled, (len(deaths), 1))
        found = cls(weight, loading, np.zeros(ages.size), level, level * 0)
        spread, path = np.full(ages.size, 0.01), np.zeros((*deaths.shape[:2], loading.shape[1]))
        for _ in range(_SWEEPS):
            path = found._nearer(deaths, exposure, path)
            expected = exposure * np.exp(found.log_rates(path))
            sizes = expected / (1 + expected / _MOST_DEATHS)
            gaps = np.clip((deaths - expected) / np.maximum(expected, 1e-300), -1, None)
            # The logarithm is the better step where deaths are many, but biased where few.
            gaps = np.where(expected > 50, np.log1p(np.maximum(gaps, -0.9)), gaps)
            seen = sizes.sum(axis=1) + 1e-9
            centred = time - ((sizes * time).sum(axis=1) / seen)[:, None]
            change = (sizes * centred * gaps).sum(axis=(0, 1)) - found.trend / 0.01**2
            change = found.apart(change / ((sizes * centred**2).sum(axis=(0, 1)) + 1 / 0.01**2))
            own = found.level + np.clip((sizes * (gaps - change * time)).sum(axis=1) / seen, -1, 1)
            trust = 1 / (1 / seen + spread)
            centre = (trust * own).sum(axis=0) / trust.sum(axis=0)
            deviation, variance = (own - centre) * trust * spread, 1 / (seen + 1 / spread)
            spread = near @ (deviation**2 + variance).mean(axis=0) / near.sum(axis=0)
            level = pooled + found.apart(centre + deviation - pooled)
            found = cls(weight, loading, found.trend + change, level, variance)
        return replace(
            found, level_variance=variance + 1 / trust.sum(axis=0) * (1 - trust * spread)
        )

    def log_rates(self, path: np.ndarray) -> np.ndarray:
        """The log rates (population, year, age), from y (population, year, component)."""
        time = np.arange(1 - path.shape[-2], 1.0)[:, None]
        return self.level[:, None] + self.trend * time + path @ self.loading.T

    def apart(self, values: np.ndarray) -> np.ndarray:
        """The part of `values` (..., age) that the loadings cannot hold."""
        return values - (values * self.weight) @ self.loading @ self.loading.T

    def estimates(self, deaths: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate y (population, year, component) and its variance, as if nothing else moved."""
        path = np.zeros((*deaths.shape[:2], self.loading.shape[1]))
        for _ in range(_SWEEPS):
            path = self._nearer(deaths, exposure, path)
        information, score = self._expanded(deaths, exposure, path)
        covariance = np.linalg.inv(information + np.eye(path.shape[2]) / UNKNOWN)
        variance = np.where(
            exposure.any(axis=2, keepdims=True), covariance.diagonal(0, 2, 3), np.inf
        )
        return path + (covariance @ score[..., None])[..., 0], variance

    def _expanded(
        self, deaths: np.ndarray, exposure: np.ndarray, path: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Poisson information and score of y at `path`."""
        expected = exposure * np.exp(self.log_rates(path))
        outer = self.loading[:, :, None] * self.loading[:, None]
        return np.tensordot(expected, outer, 1), (deaths - expected) @ self.loading

    def _nearer(self, deaths: np.ndarray, exposure: np.ndarray, path: np.ndarray) -> np.ndarray:
        """A Newton step toward the point about which the likelihood is expanded."""
        information, score = self._expanded(deaths, exposure, path)
        years, eye = np.arange(path.shape[1]), np.eye(path.shape[2])
        near = np.exp(-abs(years - years[:, None]) / _SMOOTH_YEARS)
        pull = information @ path[..., None] + score[..., None]
        pooled, pulls = (np.einsum("ts,ps...->pt...", near, x) for x in (information, pull))
        smooth = np.linalg.solve(pooled + eye, pulls)
        wanted = np.linalg.solve(information + eye / _NEAR**2, pull + smooth / _NEAR**2)[..., 0]
        return path + np.clip(wanted - path, -0.5, 0.5)


def _loadings(
    deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each age's share of recent deaths, and polynomials in age times how much that age moves."""
    recent = deaths * (np.cumsum(deaths.sum(axis=2)[:, ::-1] > 0, axis=1)[:, ::-1, None] <= _RECENT)
    shares = recent.sum(axis=1) / np.maximum(recent.sum(axis=(1, 2)), 1e-300)[:, None]
    weight = (weight := shares.mean(axis=0) + 1e-6) / weight.sum()
    lag = min(_SPAN, deaths.shape[1] // 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs, noise = np.log(deaths / exposure), 1 / deaths
        changes, noise = logs[:, lag:] - logs[:, :-lag], noise[:, lag:] + noise[:, :-lag]
        trust = np.where(np.isfinite(changes), 1 / (noise + 0.01) ** 2, 0)
        squares = np.where(trust > 0, trust * (changes**2 - noise), 0).sum(axis=(0, 1))
    trust = trust.sum(axis=(0, 1))
    # An age that shows little, or nothing, moves as all ages do.
    usual, prior = max(squares.sum() / (trust.sum() + 1e-9), 1e-4), 1 / 0.01**2
    size = np.sqrt(
        np.maximum((near @ squares + prior * usual) / (near @ trust + prior), usual / 25)
    )
    places = np.maximum(ages, ages[np.searchsorted(weight.cumsum(), _YOUNGEST)])
    powers = (places - weight @ places)[:, None] ** np.arange(min(COMPONENTS, len({*places})))
    basis, upper = np.linalg.qr((np.sqrt(weight) * size)[:, None] * powers)
    return weight, basis * np.sign(upper.diagonal()) / np.sqrt(weight)[:, None]
