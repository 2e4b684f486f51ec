"""The dynamics as a process to simulate, in NumPy and in the units of the series."""

from dataclasses import dataclass, fields, replace

import numpy as np
import xarray as xr


@dataclass(frozen=True, eq=False)
class Process:
    """Parameters and current state, each with a leading dimension of draws.

        Δy_t = base_drift + b_{t-1} - transitory_share · u_{t-1} + u_t
        u_t  = pi y_{t-1} + Σ_i gamma_i Δy_{t-i} + constant + trend · t + covariate Δx_t + ε_t
        b_t  = drift_persistence · b_{t-1} + drift_gain · u_t

    ε is `root` times standardised innovations. The state is `level` (y), `changes` (the last Δy,
    latest first), `shock` (u), `drift` (b) and `time` (t, counted from the first year of the data).
    With `own_tails`, each series has its own wild years.
    """

    pi: np.ndarray
    constant: np.ndarray
    trend: np.ndarray
    covariate: np.ndarray
    gamma: np.ndarray
    root: np.ndarray
    base_drift: np.ndarray
    transitory_share: np.ndarray
    drift_gain: np.ndarray
    drift_persistence: np.ndarray
    level: np.ndarray
    changes: np.ndarray
    shock: np.ndarray
    drift: np.ndarray
    time: int
    tail_scale: np.ndarray | float = 0.0
    own_tails: bool = False

    @classmethod
    def after(cls, posterior: xr.Dataset, levels: np.ndarray) -> "Process":
        """The process at the end of `levels` (sample, year, series), from draws along `sample`."""
        count, _, n = levels.shape

        def draws(name: str, *shape: int) -> np.ndarray:
            return posterior[name].to_numpy() if name in posterior else np.zeros((count, *shape))

        pi, gamma = draws("Pi"), draws("Gamma", 0, n, n)
        terms = {"constant": np.zeros((count, n)), "trend": np.zeros((count, n))}
        for i, name in enumerate(posterior["regressor"].to_numpy()[n:]):
            terms[name] = pi[..., n + i]
        for i, name in enumerate(posterior["term"].to_numpy() if "Phi" in posterior else ()):
            terms[name] = draws("Phi")[..., i]
        others = [terms.pop(name) for name in list(terms)[2:]]
        tail_scale = posterior.get("tail_scale", posterior["Sigma"].attrs.get("tail_scale", 0.0))
        shares = ("base_drift", "transitory_share", "drift_gain", "drift_persistence")
        return cls(
            pi=pi[..., :n],
            covariate=np.dstack([np.zeros((count, n, 0)), *others]),
            gamma=gamma,
            root=draws("Sigma_root") if "Sigma_root" in posterior else _root(draws("Sigma")),
            level=levels[:, -1],
            changes=np.diff(levels[:, -gamma.shape[1] - 1 :], axis=1)[:, ::-1],
            shock=draws("last_shock", n),
            drift=draws("last_drift", n),
            time=levels.shape[1] - 1,
            tail_scale=np.broadcast_to(tail_scale, count),
            own_tails="volatility" in posterior and posterior["volatility"].ndim > 2,
            **terms,
            **{name: draws(name, n) for name in shares},
        )

    def select(self, draws: np.ndarray) -> "Process":
        """The process with only the chosen `draws`."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[draws] for k, v in values.items() if np.ndim(v)})

    def noise(self, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """Standardised innovations (draw, year, series). A random precision gives heavy tails."""
        count, n = self.level.shape
        raw = rng.standard_normal((count, horizon, n if self.own_tails else 1))
        log_weight = np.reshape(self.tail_scale, (-1, 1, 1)) * raw
        return rng.standard_normal((count, horizon, n)) * np.exp(-log_weight / 2)

    def driven(self, noise: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The levels, from standardised `noise` and the covariates' `changes` (covariate, year)."""
        return self.run(noise @ self.root.mT + (self.covariate @ changes).mT)

    def run(self, innovations: np.ndarray) -> np.ndarray:
        """The levels (draw, year, series) that follow from `innovations` of that shape."""
        level, changes, shock, drift = self.level, self.changes, self.shock, self.drift
        path = np.empty_like(innovations)
        for step in range(innovations.shape[1]):
            carried = self.base_drift + drift - self.transitory_share * shock
            shock = (
                np.einsum("dij,dj->di", self.pi, level)
                + np.einsum("dlij,dlj->di", self.gamma, changes)
                + self.constant
                + self.trend * (self.time + step + 1)
                + innovations[:, step]
            )
            drift = self.drift_persistence * drift + self.drift_gain * shock
            changes = np.concatenate([(carried + shock)[:, None], changes], axis=1)[:, :-1]
            level = path[:, step] = level + carried + shock
        return path

    def responses(self, horizon: int) -> np.ndarray:
        """The effect (draw, 0..horizon, series, shocked series) of a unit innovation on y."""
        count, n = self.level.shape
        impulses = np.zeros((n + 1, count, horizon + 1, n))
        impulses[range(n), :, 0, range(n)] = 1
        quiet = self.run(impulses[n])
        return np.stack([self.run(impulse) - quiet for impulse in impulses[:n]], axis=-1)

    def largest_root(self) -> np.ndarray:
        """The largest modulus among the roots of each draw: 1 with unit roots and none beyond."""
        count, lags, n, _ = self.gamma.shape
        coupled = np.flatnonzero(self.pi.any(axis=(1, 2)) | (lags > 0))
        own = self.select(coupled)
        # Rows that give u, b and y from the state (y, u, b, Δy lags) of the year before.
        eye = np.eye(n * (3 + lags)).reshape(3 + lags, n, -1)
        u = own.pi @ eye[0] + sum(own.gamma[:, i] @ eye[3 + i] for i in range(lags))
        change = u + eye[2] - own.transitory_share[..., None] * eye[1]
        b = own.drift_persistence[..., None] * eye[2] + own.drift_gain[..., None] * u
        older = [np.broadcast_to(eye[3 + i], u.shape) for i in range(lags - 1)]
        transition = np.concatenate([eye[0] + change, u, b, *[change][:lags], *older], axis=1)
        roots = np.ones(count)
        roots[coupled] = abs(np.linalg.eigvals(transition)).max(axis=1, initial=0)
        return roots


def _root(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor, which draws from a wide prior can leave without precision to spare."""
    return np.linalg.cholesky(covariance * (1 + 1e-12 * np.eye(covariance.shape[-1])))
