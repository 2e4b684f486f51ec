"""What a kind of model is, besides its equation and options. Its class states that once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bayesmort.fitting.likelihoods import Likelihood
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.posterior.fit import Fit
from bayesmort.terms.bound import Bound

if TYPE_CHECKING:
    from bayesmort.graphs.graph import Graph


@dataclass(frozen=True, kw_only=True)
class Form:
    """The terms of a kind of model, and their priors.

    Attributes:
        priors: Every prior that a user may replace.
        terms: The class that binds the model to data and sums its terms, for ages or for series.
        structure: The term that is a built-in model's own.
        settings: The sampler's defaults.
        likelihoods: The likelihoods that an age model may have.
        of_odds: Whether its predictor is of the odds of dying, which needs survivors.
        relates_causes: Whether the series of the dynamics can be those of different causes.
        continued: The yearly variables that `future` gives besides the factors.
        repeats: Variables of the posterior that only repeat others.
    """

    priors: Mapping[str, Prior]
    terms: type[Bound]
    structure: Any = None
    fit_class: type[Fit] = Fit
    settings: Settings = field(default_factory=Settings)
    likelihoods: tuple[Likelihood, ...] = ("negative-binomial", "poisson")
    of_odds: bool = False
    relates_causes: bool = True
    continued: tuple[str, ...] = ()
    repeats: tuple[str, ...] = ()

    @staticmethod
    def graph(bound: Bound) -> Graph:
        """The textbook graph of bound terms, without a total. This is what imports PyMC."""
        from bayesmort.graphs.graph import Graph

        return Graph.of(bound, None, collapsed=False)
