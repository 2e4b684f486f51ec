"""The data options, which are the same in every command."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesmort.cli.flags import Decimal, Encoding, Sheet, layout_option, option
from bayesmort.cli.layouts import LayoutFiles, Layouts
from bayesmort.cli.parsing import (
    parse_columns,
    parse_exposure_options,
    parse_groups,
    parse_one,
    parse_pairs,
    parse_settings,
)
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import TYPED

if TYPE_CHECKING:
    from bayesmort.data.mortality import MortalityData

_option = functools.partial(option, panel="Data")


@dataclass(frozen=True)
class DataOptions:
    """The data options as they were typed."""

    exposure: Annotated[
        Path | None,
        _option("FILE", "The file of exposures or populations, if they are not with the deaths."),
    ] = None
    country: Annotated[
        list[str] | None, _option("NAME", "The country, where the files hold several.")
    ] = None
    sex: Annotated[str | None, _option("SEX", "female, male, or both for their sum.")] = None
    years: Annotated[
        str | None, _option("FIRST-LAST", "The years to keep, such as 1950-2016 or 1950-.")
    ] = None
    ages: Annotated[
        str | None, _option("FIRST-LAST", "The ages to keep, such as 25-84 or 25-.")
    ] = None
    causes: Annotated[str | None, _option("A,B", "The causes to keep.")] = None
    every_cause: Annotated[
        bool | None,
        _option(
            "",
            "Confirm that the causes add up to all deaths, if the file does not show it.",
            "--every-cause",
        ),
    ] = None
    icd_changes: Annotated[
        str | None,
        _option(
            "YEARS",
            "First years of new classifications: 1968,1979, or with breaks in one cause, "
            "1968,respiratory=1984. Or none.",
        ),
    ] = None
    exceptional_years: Annotated[
        str | None, _option("YEARS", "Years to leave out of the fit altogether.")
    ] = None
    incomplete_years: Annotated[
        str | None,
        _option(
            "YEAR=SHARE",
            "A year whose deaths are not all registered: 2024, or 2024=0.9 if 90% are.",
        ),
    ] = None
    exposure_steps: Annotated[
        str | None,
        _option(
            "YEAR=FACTOR",
            "A year from which a census revised the exposures: 2021, or 2021=1.05 if by 5%.",
        ),
    ] = None
    age_groups: Annotated[
        str | None, _option("AGES", "Merge ages into groups that start here: 0,1,5,15,...,85.")
    ] = None
    groups: Annotated[
        list[str] | None,
        _option(
            "NAME=A,B",
            "Merge causes by label or ICD code, as in lung=C33-C34. Repeat it, or name a table "
            "with the columns group and cause.",
            "--group",
        ),
    ] = None
    unknown_ages: Annotated[
        str | None,
        _option(
            "spread|drop",
            "Whether deaths of unknown age are spread over the ages (the default) or dropped.",
        ),
    ] = None
    absent: Annotated[
        str | None, layout_option("missing|zero", "What it means if a cause has no row in a cell.")
    ] = None
    columns: Annotated[
        list[str] | None,
        layout_option("ROLE=NAME", "What a column holds, as in deaths=Obs. Repeat it.", "--column"),
    ] = None
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep only these rows. Repeat it.")
    ] = None
    units: Annotated[
        list[str] | None,
        layout_option(
            "KIND=UNIT",
            "The unit of the deaths or exposures, as in exposure=1000 or 'deaths=per 100,000'.",
            "--unit",
        ),
    ] = None
    population_date: Annotated[
        str | None, layout_option("start|middle|end", "When in a year the population was counted.")
    ] = None
    suppressed: Annotated[
        str | None,
        _option(
            "impute|missing",
            "Whether the small counts that CDC WONDER hides are imputed (the default) or missing.",
        ),
    ] = None
    exposure_options: Annotated[
        list[str] | None,
        layout_option(
            "NAME=VALUE",
            "For the exposure file alone, as in sheet=Pop, where=Region=North or column=age=Alter.",
            "--exposure-option",
        ),
    ] = None
    layout: LayoutFiles = None
    sheet: Sheet = None
    encoding: Encoding = None
    decimal: Decimal = None

    @property
    def files(self) -> list[Path | None]:
        """The files that the options name."""
        groups = (Path(text) for text in self.groups or () if "=" not in text)
        return [self.exposure, *groups, *self.layouts.files]

    @property
    def layouts(self) -> Layouts:
        """The layouts that --layout gives."""
        return Layouts(self.layout)

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as keywords of `bayesmort.read`."""
        given = {
            name: value
            for name, value in asdict(self).items()
            if value not in (None, []) and name != "layout"
        }
        for name, value in given.items():
            if name in _PARSERS:
                given[name] = _PARSERS[name](f"--{name.replace('_', '-')}", value)
        return given

    def read(self, path: Path | None, defaults: Mapping[str, Any] | None = None) -> MortalityData:
        """One population: that at `path`, or the bundled one. The options override `defaults`."""
        from bayesmort.data.datasets import example_population
        from bayesmort.readers import read

        keywords = {**(defaults or {}), **self.keywords()}
        if (source := self.layouts.on(path, main=True)) is not None:
            files = {k: self.layouts.on(keywords.get(k)) for k in ("exposure", "groups")}
            return read(source, **keywords | files)
        if unusable := {"exposure", "country", "columns", "sheet"}.intersection(keywords):
            raise SpecificationError(f"The option {min(unusable)!r} needs a file to read.")
        _, last = keywords.get("years") or (None, None)
        bundled = example_population(keywords.pop("sex", "female"), pandemic=(last or 0) > 2019)
        data = read(bundled.to_frame(), **{"icd_changes": bundled.icd_changes, **keywords})
        return data.replace(name=bundled.name, simulated=True, notes=(), layout="")

    def read_each(
        self, path: Path | None, defaults: Mapping[str, Any] | None = None
    ) -> list[MortalityData]:
        """A population for each `--country` and each sex in `--sex female,male`."""
        countries = [[country] for country in self.country or []]
        return [
            replace(self, country=country or None, sex=sex or None).read(path, defaults)
            for country in countries or [[]]
            for sex in (self.sex or "").split(",")
        ]


_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "country": parse_one,
    "sex": parse_one,
    **TYPED,
    "groups": parse_groups,
    "columns": parse_columns,
    "where": parse_pairs,
    "units": lambda flag, texts: parse_settings("--unit", texts),
    "exposure_options": parse_exposure_options,
}
