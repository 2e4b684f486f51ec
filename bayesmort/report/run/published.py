"""A paper's headline figures, which its study file carries, beside those of this run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._checks import one_of
from bayesmort.baselines.johansen import Johansen
from bayesmort.errors import BayesmortError, SpecificationError
from bayesmort.report.page import Section, Table
from bayesmort.report.run.results import Part, Results

_MEASURES = {
    "mape": "Mean MAPE, %",
    "no_change_ratio": "Mean no-change ratio",
    "relations": "Long-run relations",
    "gain": "Years gained",
}


@dataclass(frozen=True, kw_only=True)
class Figure:
    """One published figure.

    Attributes:
        measure: A held-out score; the number of "relations"; or the "gain" in life expectancy at
            `age` in `year` from eliminating `cause`, as Alai, Gaille and Sherris (2013) find it.
        baseline: The label of the study's baseline that is the paper's model.
        of: Whose figure it is, in words.
        sex: That of the populations that it is shown for. By default it is shown for all.
    """

    measure: str
    baseline: str
    value: float
    of: str
    sex: str | None = None
    cause: str = ""
    age: int = 0
    year: int = 0

    @classmethod
    def read(cls, table: Any, baselines: Mapping[str, Any]) -> "Figure":
        """From a table of a study file."""
        if not isinstance(table, dict):
            raise SpecificationError("Each figure is a table of its own, under [[published]].")
        for key in table:
            one_of("key", key, cls.__annotations__)
        figure = cls(**table)
        one_of("measure", figure.measure, _MEASURES)
        one_of("baseline", figure.baseline, baselines)
        one_of("sex", figure.sex, (None, "female", "male"))
        if not isinstance(figure.value, Real):
            raise SpecificationError(f"value must be a number, not {figure.value!r}.")
        if figure.measure == "gain" and not (figure.cause and figure.year):
            raise SpecificationError("A gain needs its cause and its year.")
        return figure

    def __str__(self) -> str:
        gain = f" at {self.age} in {self.year} without {self.cause}" * (self.measure == "gain")
        return f"{_MEASURES[self.measure]}{gain}: {self.baseline}"


def compared(results: Results, figures: Sequence[Figure]) -> pd.DataFrame:
    """One row a figure. What this run cannot give is missing."""
    rows = [
        (
            str(x),
            x.of,
            float(x.value),
            _ours(results, x, x.baseline),
            _ours(results, x, results.name),
        )
        for x in figures
        if x.sex in (None, results.data.sex)
    ]
    return pd.DataFrame(rows, columns=["Figure", "Of", "Published", "Here", results.name])


def published_part(results: Results) -> Part | None:
    """Nothing, unless the study has published figures."""
    if (table := compared(results, results.published)).empty:
        return None
    caption = (
        f"“Here” is the paper's model on this run's data and years, and the last column is "
        f"{results.name} on them. They repeat the paper only if those are the paper's. Relations "
        "are by the trace test, or the likeliest number."
    )
    formats = dict.fromkeys(table.columns[2:], ".3g")
    return Part(Section("Beside the paper", [Table(table, caption, formats=formats)]))


def _ours(results: Results, figure: Figure, label: str) -> float:
    if figure.measure not in ("relations", "gain"):
        if results.held_out is None:
            return np.nan
        return results.held_out.scores.groupby("model")[figure.measure].mean().get(label, np.nan)
    model: Any = results.baselines.get(label)
    try:
        if figure.measure == "gain":
            return _gain(results.fit if model is None else model.fit(results.data), figure)
        if model is None:
            return float(np.ravel(results.fit.rank_probabilities.idxmax())[0])
        fit = (replace(model, rank=None) if isinstance(model, Johansen) else model).fit(
            results.data
        )
        return float(getattr(fit, "dynamics", [fit.estimates])[0].attrs["rank"])
    except (BayesmortError, AttributeError, LookupError):
        return np.nan  # The model has no such quantity, or the data lack its cause or year.


def _gain(fit: Any, figure: Figure) -> float:
    base = fit.fitted().select(years=(figure.year, figure.year))
    shocked = base.shock({figure.cause: 0.0}, closing="constant")
    return float(shocked.gain_over(base, figure.age, ax=0.5).median())
