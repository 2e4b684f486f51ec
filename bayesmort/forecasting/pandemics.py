"""Future pandemics, added to any model's paths."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bayesmort._checks import one_of, positive_number, share
from bayesmort.data.mortality import MortalityData
from bayesmort.forecasting.simulation import Simulator
from bayesmort.lifetables.open_group import has_single_ages, open_factor, open_group_change
from bayesmort.lifetables.ungroup import Ungrouping


@dataclass(frozen=True)
class Pandemics:
    """How often pandemics strike a forecast, and how hard.

    Attributes:
        frequency: The chance that one starts in a year, such as 0.04.
        severity: The mean rise in all death rates in its first year, such as 0.15 for 15%. The
            rise is exponentially distributed, and the same at every single age.
        fading: The share of the excess that goes each year.
        cause: The cause that gets the added deaths. By default all rise alike.
    """

    frequency: float
    severity: float
    _: KW_ONLY
    fading: float = 0.5
    cause: str | None = None

    def __post_init__(self) -> None:
        positive_number("severity", self.severity)
        share("frequency", self.frequency)
        share("fading", self.fading)

    def added_to(self, simulator: Simulator, data: MortalityData) -> Simulator:
        """`simulator` of log rates with pandemics. A seed gives the same paths beneath them."""
        if self.cause is not None:
            one_of("cause", self.cause, data.causes)
        groups, factor = Ungrouping(data.ages, data.age_limit), float(open_factor(data)[-1])

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            log_rates = simulator.paths(sets, rng)
            shape = log_rates.shape[:2]
            rise = (rng.random(shape) < self.frequency) * rng.exponential(self.severity, shape)
            for t in range(1, shape[1]):
                rise[:, t] += (1 - self.fading) * rise[:, t - 1]
            rise = rise.reshape(*shape, *[1] * (log_rates.ndim - 2))
            if log_rates.ndim == 4 and data.every_cause and has_single_ages(groups):
                struck, rise = rise[..., 0, 0] > 0, rise.repeat(data.ages.size, axis=2)
                totals, own = np.exp(log_rates[struck]).sum(axis=-1).T, 1 + rise[struck, -1, 0]
                totals[-1] *= factor
                rise[struck, -1, 0] = open_group_change(totals, groups, lambda x: x * own) - 1
            if self.cause is None:
                return log_rates + np.log1p(rise)
            rates = np.exp(log_rates)
            rates[..., data.causes.index(self.cause)] += rise[..., 0] * rates.sum(axis=-1)
            with np.errstate(divide="ignore"):
                return np.log(rates)

        return replace(simulator, paths=paths, attrs={**simulator.attrs, "pandemics": str(self)})

    def __str__(self) -> str:
        where = "" if self.cause is None else f", as {self.cause}"
        return (
            f"a {self.frequency:.1%} chance a year of a pandemic that raises death rates by "
            f"{self.severity:.0%} on average{where}, and fades by {self.fading:.0%} a year"
        )
