"""What a run found, and what each part of its report is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import shock_years
from bayesmort.evaluation.results import Backtest
from bayesmort.fitting.base import Model
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.ungroup import EXTRAPOLATE_FROM
from bayesmort.lifetables.whole import is_whole
from bayesmort.report.figures import panels
from bayesmort.report.page import HEADLINES, Bullets, Picture, Section, opened


@dataclass(frozen=True)
class Results:
    """The results of a run.

    Attributes:
        fit: On all years: a `Fit`, or a baseline's or an ensemble's fit.
        test: Waits for `held_out`.
        rank_sensitivity: Rank probabilities by prior, where they were computed.
        warnings: Those that fitting and forecasting gave.
        published: The figures of the study's paper.
    """

    fit: Any
    forecast: Forecast
    baselines: Mapping[str, Model]
    test: Callable[[], Backtest | None]
    rank_sensitivity: pd.DataFrame | None
    warnings: Sequence[str]
    published: Sequence[Any] = ()

    @property
    def data(self) -> MortalityData:
        """The data of all years."""
        return self.fit.data

    @property
    def name(self) -> str:
        """The model's name in commands."""
        return self.fit.model.name

    @property
    def held_out(self) -> Backtest | None:
        """The model, under its name, and the `baselines` on the last years."""
        return self.test()

    @property
    def converged(self) -> bool:
        """Whether the model converged, on all years and on those before the holdout."""
        earlier = self.held_out is None or self.held_out.fits["converged"].iloc[0]
        return bool(self.fit.converged and earlier)

    @property
    def modelled_causes(self) -> list[str]:
        """The causes that have parameters."""
        return getattr(self.fit, "_bound", self.fit).data.causes

    @property
    def by_age(self) -> bool:
        """Whether the forecast has ages."""
        return "age" in self.forecast.rates.dims

    @property
    def life_table_ages(self) -> list[int]:
        """Where to quote life expectancy: the first age and 65, if there is a whole life table."""
        limit = self.data.age_limit
        to_the_end = limit is None or (limit >= EXTRAPOLATE_FROM and self.data.ages.size > 1)
        if not (self.by_age and to_the_end and is_whole(self.data) and is_whole(self.forecast)):
            return []
        return [int(age) for age in self.data.ages if age in (self.data.ages[0], 65)]

    @cached_property
    def standardized(self) -> Forecast:
        """The forecast of age-standardised rates."""
        if not self.by_age:
            return self.forecast
        return self.forecast.standardize(self.data.standard_population())

    @cached_property
    def fitted(self) -> Forecast:
        """An age model's rates in the data's years."""
        return self.fit.fitted()

    @cached_property
    def residuals(self) -> xr.DataArray:
        """An age model's deviance residuals (year, age, cause)."""
        return self.fit.residuals()

    @cached_property
    def base_year(self) -> int:
        """The year that changes are measured from: the last ordinary one with no missing count."""
        years = self.data.years
        whole = self.data.standardize().notnull().all("cause").to_numpy()
        unusual = [
            *self.data.exceptional_years,
            *shock_years(self.data, getattr(self.fit, "shock_years", ())),
        ]
        usable = years[whole & ~np.isin(years, unusual)]
        return int((usable if usable.size else years)[-1])


@dataclass(frozen=True)
class Part:
    """A section, and what it found, in sentences of which the most important is first."""

    section: Section
    findings: Sequence[str] = ()


def arranged(
    outlook: Sequence[Part | None], test: Part, others: Sequence[Part | None], cautions: list[str]
) -> tuple[list[Section], list[str]]:
    """A report's sections, and all its findings.

    It opens with two findings of the `outlook`, and with how the model did in its `test`. Each of
    the others heads its own section, unless that section already says it.
    """
    firsts = [part.findings[0] for part in outlook if part and part.findings]
    later = [text for part in outlook if part for text in part.findings[1:]]
    headlines, sections = [*[*firsts, *later][: HEADLINES - 1], test.findings[0]], []
    findings: list[str] = []
    for part in filter(None, (*outlook, test, *others)):
        own = [x for x in part.findings if x not in headlines and not _says(part.section, x)]
        sections.append(Section(part.section.title, [*own, *part.section.blocks]))
        findings += part.findings
    charts = [part.section.title for part in outlook if part]
    return opened(sections, headlines, cautions=cautions, chart_from=charts), findings


def _says(section: Section, text: str) -> bool:
    """Whether `text` is in one of the section's paragraphs or lists."""
    paragraphs = [block for block in section.blocks if isinstance(block, str)]
    items = [item for block in section.blocks if isinstance(block, Bullets) for item in block.items]
    return any(text in each for each in (*paragraphs, *items))


def by_cause(
    results: Results,
    draw: Callable[[str, Axes], object],
    *,
    alt: str,
    caption: str,
    modelled: bool = False,
) -> Picture:
    """A figure with one plot a cause. With `modelled`, only those that have parameters."""
    causes = results.modelled_causes if modelled else results.data.causes
    return panels(causes, draw, alt=alt, caption=caption, height=2.4 if len(causes) > 2 else 3.2)


def interval(draws: xr.DataArray | np.ndarray) -> np.ndarray:
    """The median of some draws, then the ends of their central 90% interval."""
    return np.quantile(np.asarray(draws), [0.5, 0.05, 0.95], axis=0)
