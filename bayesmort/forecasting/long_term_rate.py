"""A user's own view of how fast mortality improves in the long term, in the manner of the CMI.

    improvement_tx = w_t own_tx + (1 - w_t) rate · taper_x,   w_t = 1 - 3τ² + 2τ³,   τ = t / years

The improvement is that of the geometric mean over draws, in the t-th year of the forecast. Every
draw is multiplied by the same factor, so the view moves the fan and keeps its width.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._checks import whole_number
from bayesmort.data.ages import age_widths
from bayesmort.errors import DataError, SpecificationError

# No population has kept up a change this fast, so a larger rate is a percentage.
_FASTEST = 0.1
# The most years that the members of an open group are taken to be beyond its first age.
_OPEN_YEARS = 10


@dataclass(frozen=True)
class LongTermRate:
    """A view, with the arguments of `Forecast.with_long_term_rate`."""

    rate: float
    years: int = 20
    taper: tuple[float, float] | None = (85, 110)
    cause: str | None = None

    def __post_init__(self) -> None:
        number = isinstance(self.rate, Real) and not isinstance(self.rate, bool)
        if not (number and abs(self.rate) < _FASTEST):
            raise SpecificationError(
                f"A long-term rate is a yearly share, such as 0.015 for 1.5%, not {self.rate!r}."
            )
        whole_number("The years to the long-term rate", self.years, 0)
        if self.taper is None:
            return
        ages = np.asarray(self.taper)
        if ages.shape != (2,) or ages.dtype.kind not in "iuf" or not 0 <= ages[0] < ages[1] < 200:
            raise SpecificationError(
                "A taper is the age at which the long-term rate starts to fall and that at which "
                f"it is 0, such as (85, 110), not {self.taper!r}."
            )
        object.__setattr__(self, "taper", tuple(ages.tolist()))

    @classmethod
    def of(cls, given: Any) -> "LongTermRate | None":
        """From a rate, or from a mapping of the arguments."""
        if given is None or isinstance(given, cls):
            return given
        if not isinstance(given, dict):
            return cls(given)
        if "rate" not in given or given.keys() - {"rate", "years", "taper", "cause"}:
            raise SpecificationError(
                "long_term_rate takes rate, and may take years, taper and cause, not "
                f"{', '.join(given)}."
            )
        # TOML has no None.
        options: Any = given | ({"taper": None} if given.get("taper") is False else {})
        return cls(**options)

    def __str__(self) -> str:
        taper = "" if self.taper is None else ", and falling to 0 from age {:g} to {:g}"
        whose = "" if self.cause is None else f" for {self.cause}"
        reached = f"{100 * self.rate:g}% a year{whose}, reached in {self.years} years"
        return reached + taper.format(*self.taper or ())

    def factors(self, chunks: Iterable[Any]) -> xr.DataArray:
        """(year, age, cause): what puts the forecast that these `chunks` make up on the view."""
        sums, first, count = 0.0, 0.0, 0
        for chunk in chunks:
            if taken := chunk.attrs.keys() & {"shock", "given"}:
                raise DataError(
                    f"This forecast has {chunk.attrs[min(taken)]}, which a long-term rate would "
                    "undo. Give the rate to a plain forecast, and any shock after that."
                )
            calm = chunk.without_passing_shocks().select(causes=self.cause)
            ages, rates = chunk.ages, calm.rates.data.sum(axis=-1)
            sums, count = sums + np.log(np.maximum(rates, 1e-30)).sum(axis=0), count + len(rates)
            first = first + chunk.rates.data[:, 0].sum(axis=(0, -1))
        central = np.divide(sums, count)
        widths = age_widths(ages, chunk.age_limit)
        left = np.minimum(count / (first + 1e-9), _OPEN_YEARS)
        middles = ages + np.where(np.isinf(widths), left, (widths - 1) / 2)
        target = self.rate * (np.interp(middles, self.taper, (1, 0)) if self.taper else 1)
        start = chunk.years[0] - 1 if chunk.history is None else chunk.history.years[-1]
        way = np.clip((chunk.years[1:, None] - start) / max(self.years, 1), 0, 1)
        gaps = (3 * way**2 - 2 * way**3) * (np.log1p(-target) - np.diff(central, axis=0))
        logs = np.pad(gaps.cumsum(axis=0), ((1, 0), (0, 0)))
        moved = [self.cause in (None, cause) for cause in chunk.causes]
        cells = {"year": chunk.years, "age": ages, "cause": chunk.causes}
        return xr.DataArray(np.exp(logs[..., None] * moved), cells)

    def applied(self, forecast: Any, factors: xr.DataArray) -> Any:
        """`forecast`, or a chunk of it, times its `factors`."""
        views = filter(None, [forecast.attrs.get("long-term rate"), str(self)])
        attrs = {**forecast.attrs, "long-term rate": "; ".join(views)}
        return replace(forecast, rates=(forecast.rates * factors).rename("rate"), attrs=attrs)
