"""Lee-Carter's structure, α_x + β_x κ_t."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.first_estimate import FirstEstimate, first_estimate, net_of_noise
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.terms import cause_trends
from bayesmort.terms.departure_prior import Knots
from bayesmort.terms.factors import latent_dynamics
from bayesmort.terms.long_term import fall_by_age
from bayesmort.terms.structure import Patterns

# β changes about as much from age 0 to 5 as from 40 to 90, so its prior stretches the young ages.
_CHILDHOOD = 40.0
# Where β is a line between the departure's knots, how far an age may lie from that.
_OFF_THE_LINE = 0.003


class Period(Patterns):
    """Lee-Carter's structure, sampled as level + loading · path. The last year's path is zero.

    Sampling with Σβ = 1 would fail for a cause whose β changes sign and adds up to nearly nothing.
    So what is fixed is the loading's component along its first estimate.
    """

    @cached_property
    def first(self) -> FirstEstimate:
        # With the long-term term, β is the pattern of changes about the trend, and not the trend's.
        fall = fall_by_age(self.data) if self.has_long_term else None
        return first_estimate(self.bound.ordinary, self.bound.reference, fall)

    @cached_property
    def dynamics(self) -> Dynamics:
        first, effect = self.first, self._along.sum(axis=1)
        # A cause that is steadier than most is known to be so, and keeps more of its own trend.
        own_trends = cause_trends.applies(self.bound)
        at_most = net_of_noise(first, self.bound.ordinary) if own_trends else np.inf
        return latent_dynamics(
            self.bound, "cause", self.data.causes, first.path, first.scale, effect, at_most
        )

    def add_to_graph(self, terms: Any) -> None:
        level = self.level_variable(terms)
        loading = self._loadings.variable("loading_raw", self._smoothness(terms.prior))
        path = terms.path()
        self.name({"level": level, "loading": loading, "path": path - path[-1]})

    def predictor(self) -> Any:
        return self.bilinear(self._loadings)

    def reported(self, arrays: Values) -> Labelled:
        total = arrays["loading"].sum(axis=-1)[..., None, :]
        return {
            "alpha": (("age", "cause"), arrays["level"].mT),
            "beta": (("age", "cause"), arrays["loading"].mT / total),
            "kappa": (("year", "cause"), arrays["path"] * total),
        }

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        alpha, beta, kappa = (draws[name].to_numpy() for name in ("alpha", "beta", "kappa"))
        size = (beta * self._along.T).sum(axis=1, keepdims=True)
        return {
            "level": alpha.mT,
            "loading_raw": self._loadings.raw((beta / size).mT),
            "later_path": (kappa[:, 1:] - kappa[:, :1]) * size,
        }

    @property
    def _along(self) -> np.ndarray:
        return self.first.weight * self.first.loading

    @cached_property
    def _loadings(self) -> Pinned:
        values = Pinned.of(self._smoothness(self.prior), self._along, 1.0)
        return values.about(self.first.loading) if self.has_long_term else values

    def _smoothness(self, prior: Callable[[str], Any]) -> Any:
        """The prior covariance over ages of β, scaled to a root mean square near 1."""
        places = self.data.ages + _CHILDHOOD * np.log1p(self.data.ages)
        covariance = smooth_covariance(places, prior("beta_scale"), prior("beta_span"))
        basis = Knots.of(self.data).basis
        if not self.has_long_term or basis.shape[0] == basis.shape[1]:
            return covariance
        # Finer than the departure, β would take up single ages' trends by bending κ, in a funnel.
        lines = basis @ np.linalg.pinv(basis)
        return lines @ covariance @ lines + _OFF_THE_LINE**2 * np.eye(len(lines))
