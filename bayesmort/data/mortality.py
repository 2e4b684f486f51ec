"""Deaths and exposures of one population."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of
from bayesmort._lazy import public
from bayesmort.data import grid, summary
from bayesmort.data.ages import age_labels
from bayesmort.data.breaks import (
    Breaks,
    IcdChanges,
    break_years,
    breaks_by_cause,
    classification_index,
    compact_breaks,
    sizes_by_year,
    year_list,
)
from bayesmort.data.causes import ALL_CAUSES, seem_whole
from bayesmort.data.hierarchy import at_level, checked_hierarchy, regrouped
from bayesmort.data.preparation import Standard, comparability_ratio, standard_weights
from bayesmort.data.standards import named_sizes
from bayesmort.data.validation import checked_counts
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class MortalityData:
    """Deaths by year, age and cause, with the exposure that they arose from.

    Attributes:
        deaths: (year, age, cause). `age` is a group's first age. Counts may be zero or
            fractional; NaN is a missing count.
        exposure: (year, age), central exposure in person-years.
        age_limit: The age at which the last group ends, or None if it is open, as 85+ is.
        icd_changes: First years of new classifications: a list, or a mapping by cause in which
            the key "all" means every cause. Only changes inside the data's years are kept.
        exceptional_years: Years, such as those of a pandemic, that should not inform the trend.
        incomplete_years: Years whose deaths are not all registered. A fit leaves them out, or
            grosses them up if this maps each to the share that is.
        exposure_steps: Years in which a census revised the exposures. A fit puts the earlier years
            on the new basis, by the step that it measures or that this maps each year to.
        hierarchy: Wider causes, each with the causes or other wider ones that it holds. `regroup`
            then takes a level of it, and so does a forecast's.
        every_cause: Whether the causes cover all deaths, as life tables and reserves need. Leaving
            one out makes it False. By default it is True only if their names show it, as "all" or
            "other" does, and their rates are high enough.
        name, sex: Labels of the population.
        simulated: Whether the counts come from a simulation. Outputs say so.
        notes: What was assumed in reading and preparing the data.
        layout: That by which their table was read, as the text of a TOML file.
    """

    deaths: xr.DataArray
    exposure: xr.DataArray
    _: KW_ONLY
    age_limit: int | None = None
    icd_changes: IcdChanges = ()
    exceptional_years: Sequence[int] = ()
    name: str | None = None
    sex: str | None = None
    simulated: bool = False
    notes: Sequence[str] = ()
    every_cause: bool | None = None
    incomplete_years: Any = ()
    exposure_steps: Any = ()
    hierarchy: Any = None
    layout: str = ""

    def __post_init__(self) -> None:
        deaths, exposure = checked_counts(self.deaths, self.exposure, self.age_limit)
        object.__setattr__(self, "deaths", deaths)
        object.__setattr__(self, "exposure", exposure)
        exceptional = year_list("exceptional_years", self.exceptional_years)
        one_of("every_cause", whole := self.every_cause, (True, False, None))
        shares = sizes_by_year("incomplete_years", self.incomplete_years, self.years, 0.05, 1)
        steps = sizes_by_year("exposure_steps", self.exposure_steps, self.years[1:], 0.5, 2)
        for field, value in {
            "every_cause": seem_whole(deaths, exposure) if whole is None else bool(whole),
            "icd_changes": compact_breaks(self.breaks),
            "exceptional_years": tuple(year for year in exceptional if year in self.years),
            "notes": tuple(self.notes),
            "hierarchy": checked_hierarchy(self.hierarchy, self.causes),
            "incomplete_years": shares,
            "exposure_steps": steps,
        }.items():
            object.__setattr__(self, field, value)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> MortalityData:
        """Read a DataFrame in any layout, and with any option, that `bayesmort.read` takes."""
        return public("read")(frame, **options)

    @property
    def years(self) -> np.ndarray:
        """The calendar years, which are consecutive."""
        return grid.labels_of(self.deaths, "year")

    @property
    def ages(self) -> np.ndarray:
        """The first age of each group."""
        return grid.labels_of(self.deaths, "age")

    @property
    def causes(self) -> list[str]:
        """The labels of the causes."""
        return grid.labels_of(self.deaths, "cause").tolist()

    @property
    def breaks(self) -> Breaks:
        """The ICD changes of each cause."""
        return breaks_by_cause(self.icd_changes, self.causes, self.years)

    @property
    def rates(self) -> xr.DataArray:
        """Central death rates (year, age, cause); NaN where a count is missing or nobody lived."""
        exposure = np.where(self.exposure.data > 0, self.exposure.data, np.nan)
        return self.deaths.copy(False, self.deaths.data / exposure[..., None]).rename("rate")

    @property
    def label(self) -> str:
        """The population in a few words, for titles."""
        sex = "both sexes" if self.sex == "both" else self.sex
        text = ", ".join(part for part in (self.name, sex) if part) or "Population"
        return f"{text} (simulated)" if self.simulated else text

    def select(
        self,
        *,
        years: grid.Bounds | None = None,
        ages: grid.Bounds | None = None,
        causes: Iterable[str] | None = None,
    ) -> MortalityData:
        """Keep some years, age groups and causes.

        Bounds are inclusive and None is no bound. A group is kept if its first age is in bounds.
        """
        kept_ages = grid.within("ages", self.ages, ages)
        cells = {"year": grid.within("years", self.years, years), "age": kept_ages}
        names = grid.chosen_causes(self.causes, causes)
        return replace(
            self,
            deaths=self.deaths.isel(cells).sel(cause=names),
            exposure=self.exposure.isel(cells),
            age_limit=grid.limit_after(self.ages, kept_ages, self.age_limit),
            icd_changes={cause: self.breaks[cause] for cause in names},
            hierarchy=regrouped(self.hierarchy, {cause: [cause] for cause in names}),
            every_cause=self.every_cause and len(names) == len(self.causes),
        )

    def regroup(
        self,
        *,
        ages: Iterable[int] | None = None,
        causes: Mapping[str, Iterable[str]] | int | None = None,
    ) -> MortalityData:
        """Merge age groups or causes. No death is dropped; a sum with a missing part is missing.

        Args:
            ages: The first age of each new group. Each must start an existing group.
            causes: New label -> the causes that it merges. Causes not named stay as they are. Or a
                level of the `hierarchy`, of which 1 is the widest.
        """
        starts = self.ages if ages is None else np.array(sorted(set(ages)))
        if starts.size == 0 or starts[0] != self.ages[0] or not np.isin(starts, self.ages).all():
            raise DataError(
                f"New age groups must begin at {self.ages[0]}, and each must start where an "
                f"existing one does: {self.ages.tolist()}. Got {starts.tolist()}."
            )
        if not isinstance(causes, Mapping | None):
            causes = at_level(self.hierarchy, self.causes, causes)
        groups = grid.cause_groups(self.causes, causes or {})
        at = np.searchsorted(self.ages, starts)
        by_cause = [
            self.deaths.sel(cause=parts).to_numpy().sum(axis=2) for parts in groups.values()
        ]
        coords = {"year": self.years, "age": starts}
        return replace(
            self,
            deaths=xr.DataArray(
                np.add.reduceat(np.stack(by_cause, axis=2), at, axis=1),
                coords={**coords, "cause": list(groups)},
            ),
            exposure=xr.DataArray(np.add.reduceat(self.exposure.to_numpy(), at, axis=1), coords),
            icd_changes={
                name: break_years({part: self.breaks[part] for part in parts})
                for name, parts in groups.items()
            },
            hierarchy=regrouped(self.hierarchy, groups),
        )

    def total(self) -> MortalityData:
        """All causes as one. ICD changes move deaths between causes, so the total has none."""
        return replace(self.regroup(causes={ALL_CAUSES: self.causes}), icd_changes=())

    def standard_population(self, standard: Standard | int | None = None) -> xr.DataArray:
        """Weights by age: those of a year's exposure, the last by default, or of sizes given."""
        if standard is None:
            complete = self.years[np.isfinite(self.exposure.to_numpy()).all(axis=1)]
            standard = int((complete if complete.size else self.years)[-1])
        if isinstance(standard, int | np.integer):
            if standard not in self.years:
                raise DataError(
                    f"The standard year {standard} is not in {self.years[0]}-{self.years[-1]}."
                )
            standard = self.exposure.sel(year=standard)
        return standard_weights(standard, self.ages, self.age_limit, self.exposure)

    def standardize(self, standard: Standard | int | None = None) -> xr.DataArray:
        """Age-standardised death rates (year, cause).

        Args:
            standard: "esp2013", "who2000" or "us2000"; population sizes by first age, in the data's
                groups or finer ones; or a year whose exposure to use.
                The default is the last, as in Gaille and Sherris (2013).

        A rate is missing if the count at any age is. An age at which nobody lived adds nothing.
        """
        rates = self.rates.where(self.exposure != 0, 0.0)
        if isinstance(standard, str):
            sizes = named_sizes(standard, self.ages, self.age_limit, self.exposure.data)
            weights = self.exposure.copy(data=sizes / sizes.sum(axis=1, keepdims=True))
        else:
            weights = self.standard_population(standard)
        return (rates * weights).sum("age", skipna=False).rename("rate")

    def comparability_ratios(self) -> xr.DataArray:
        """New over old coding at each ICD change (change, age, cause); 1 where a cause has none.

        A ratio compares the two years on each side of the change (Gaille and Sherris, 2011). An
        age with a zero or missing rate there takes the ratio of all ages together.
        """
        changes = list(break_years(self.breaks))
        ratios = np.ones((len(changes), *self.deaths.shape[1:]))
        rates, exposure = self.rates.to_numpy(), self.exposure.to_numpy()
        for c, years in enumerate(self.breaks.values()):
            edges = [0, *(year - self.years[0] for year in years), self.years.size]
            for i, year in enumerate(years):
                ratios[changes.index(year), :, c] = comparability_ratio(
                    rates[..., c], exposure, *edges[i : i + 3]
                )
        coords = {"change": np.array(changes, dtype=int), "age": self.ages, "cause": self.causes}
        return xr.DataArray(ratios, coords, name="comparability_ratio")

    def comparable(self, coding: Literal["latest", "earliest"] = "latest") -> MortalityData:
        """Put all years on one coding by comparability ratios. The result has no ICD changes.

        The papers use the earliest coding; the latest keeps forecasts on today's.
        """
        one_of("coding", coding, ("latest", "earliest"))
        ratios = self.comparability_ratios()
        if ratios.sizes["change"] == 0:
            return self
        since_first = np.cumprod([np.ones(ratios.shape[1:]), *ratios.to_numpy()], axis=0)
        divisor = since_first / since_first[-1] if coding == "latest" else since_first
        index = classification_index(self.years, break_years(self.breaks))
        return replace(
            self,
            deaths=self.deaths / divisor[index],
            icd_changes=(),
            notes=(*self.notes, f"Deaths were put on the {coding} coding by comparability ratios."),
        )

    def replace(self, **changes: Any) -> MortalityData:
        """A copy with other attributes, such as `icd_changes` or `exceptional_years`."""
        return replace(self, **changes)

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, one row a cell, that `from_frame` and `bayesmort.read` read back."""
        table = xr.Dataset({"deaths": self.deaths, "exposure": self.exposure})
        frame = table.to_dataframe(["year", "age", "cause"]).reset_index()
        labels = dict(zip(self.ages, age_labels(self.ages, self.age_limit), strict=True))
        frame["age"] = frame["age"].map(labels)
        if self.sex is not None:
            frame.insert(1, "sex", self.sex)
        return frame

    def _facts(self) -> dict[str, str]:
        """What the data cover."""
        ages, causes = age_labels(self.ages, self.age_limit), self.causes
        causes = causes if len(causes) <= 12 else [*causes[:10], f"… ({len(causes)} in all)"]
        missing = int(self.deaths.isnull().sum())
        lines = {
            "years": year_spans(self.years),
            "ages": ", ".join(ages)
            if len(ages) <= 5
            else f"{', '.join(ages[:3])}, …, {ages[-1]} ({len(ages)} groups)",
            "causes": ", ".join(causes) + " (not all deaths)" * (not self.every_cause),
            "deaths": f"{float(self.deaths.sum()):,.0f}"
            + (f" ({missing:,} of {self.deaths.size:,} cells missing)" if missing else ""),
            "exposure": f"{float(self.exposure.sum()):,.0f} person-years",
            "ICD changes": summary.breaks_in_words(self.breaks),
        }
        if self.exceptional_years:
            lines["exceptional"] = year_spans(self.exceptional_years)
        return lines

    def __repr__(self) -> str:
        return summary.as_text(f"MortalityData: {self.label}", self._facts())

    def _repr_html_(self) -> str:
        causes = summary.by_cause(self.deaths, self.exposure)
        return summary.as_html(self.label, self._facts(), self.notes, causes)
