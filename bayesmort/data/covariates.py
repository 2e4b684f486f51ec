"""Yearly series, such as smoking or income, that move mortality and are not themselves forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._frozen import FrozenMapping
from bayesmort.data.row_labels import without_row_labels
from bayesmort.errors import DataError

_TERMS = ("constant", "trend")


class Covariates(FrozenMapping[str, FrozenMapping[str, float]]):
    """Name -> year -> value. Years between two that have a value are interpolated."""

    @classmethod
    def of(cls, table: Any) -> "Covariates":
        """From a DataFrame by year, a named Series, or a mapping from name to year to value."""
        if isinstance(table, pd.Series):
            table = table.to_frame("covariate" if table.name is None else table.name)
        if isinstance(table, pd.DataFrame):
            years = [name for name in table if str(name).casefold() == "year"]
            table = table.set_index(years[0]) if years else table
            if (table := without_row_labels(table)).empty:
                raise DataError("The table of covariates needs a column of numbers by year.")
        elif not isinstance(table, Mapping):
            raise DataError(
                f"covariates must be a table with a row a year, not {type(table).__name__}."
            )
        found = cls({str(name): _by_year(str(name), own) for name, own in table.items()})
        if len(found) < len(table.keys()) or any(name in _TERMS for name in found):
            raise DataError("Each covariate needs a name of its own, other than constant or trend.")
        return found

    def changes(self, years: np.ndarray) -> np.ndarray:
        """(covariate, change), between consecutive `years`."""
        found = np.zeros((len(self), years.size))
        for row, (name, own) in zip(found, self.items(), strict=True):
            known = np.array([int(year) for year in own])
            if years[0] < known[0] or years[-1] > known[-1]:
                raise DataError(
                    f"The covariate {name!r} covers {known[0]}-{known[-1]}, and it is needed for "
                    f"{years[0]}-{years[-1]}. Use fewer years, or give it more: a forecast takes "
                    "future ones as covariates= or --covariates."
                )
            row[:] = np.interp(years, known, list(own.values()))
        return np.diff(found)

    def varying_changes(self, years: np.ndarray) -> np.ndarray:
        """`changes` in the `years` of some data, if a model can learn each one's effect there."""
        changes = self.changes(years)
        for name, own in zip(self, changes, strict=True):
            if np.ptp(own) <= 1e-9 * abs(own).max():
                raise DataError(
                    f"The covariate {name!r} changes alike in every year of the data, so its "
                    "effect cannot be told from the trend. Leave it out."
                )
        return changes

    def lagged(self, years: int) -> "Covariates":
        """With each value that many years later."""
        return Covariates.of(
            {k: {int(t) + years: x for t, x in own.items()} for k, own in self.items()}
        )

    def continued(self, future: "Covariates", last: int) -> "Covariates":
        """With the values of `future`, for the covariates that it has, after the year `last`."""
        found: dict[str, Any] = dict(self)
        for name, new in future.items():
            if name not in self:
                fitted = ", ".join(self) or "none"
                raise DataError(f"The fit has no covariate {name!r}. It has: {fitted}.")
            old = pd.Series({int(year): value for year, value in self[name].items()})
            past = old.reindex(range(old.index[0], old.index[-1] + 1)).interpolate().loc[:last]
            for year, value in new.items():
                if not np.isclose(past.get(int(year), value), value):
                    raise DataError(
                        f"{name!r} is {value:g} in {year}, and the fit had {past[int(year)]:g}. "
                        f"Give only the years after {last}, or fit again."
                    )
            found[name] = {**past.to_dict(), **{k: x for k, x in new.items() if int(k) > last}}
        return Covariates.of(found)

    def __repr__(self) -> str:
        spans = (f"{name}: {min(map(int, x))}-{max(map(int, x))}" for name, x in self.items())
        return f"{{{', '.join(spans)}}}"


def _by_year(name: str, values: Any) -> FrozenMapping[str, float]:
    try:
        pairs = sorted((int(str(year)), float(x)) for year, x in values.items() if pd.notna(x))
    except (AttributeError, TypeError, ValueError):
        pairs = []
    if not pairs or len(dict(pairs)) < len(pairs) or not np.isfinite(pairs).all():
        raise DataError(f"The covariate {name!r} needs finite numbers by year, and no year twice.")
    return FrozenMapping({str(year): value for year, value in pairs})
