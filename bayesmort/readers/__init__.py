"""Readers of mortality files.

`detection` tells the format of each file. One module a format turns it into long rows
(`records`), and `assembly` checks those and adds them up, in the same way for every format.
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from bayesmort._checks import one_of, whole_number
from bayesmort._files import paths_among, without_folders
from bayesmort.data.breaks import IcdChanges, Sizes, year_list
from bayesmort.data.grid import Bounds, check_bounds
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError, DataWarning, SpecificationError, unknown_name
from bayesmort.readers.assembly.countries import same_country
from bayesmort.readers.assembly.gridding import assemble
from bayesmort.readers.assembly.grouping import Groups, checked_groups
from bayesmort.readers.assembly.records import Counts, Request, listed
from bayesmort.readers.detection import Inventory, Source
from bayesmort.readers.guessing.measures import checked_units
from bayesmort.readers.publishers import who
from bayesmort.readers.tables.columns import SEX_ROLES, checked_columns
from bayesmort.readers.tables.labels import key, parse_sex, text_of


def read(
    source: Source,
    *,
    exposure: Source | None = None,
    country: str | int | None = None,
    sex: str | None = None,
    years: Bounds | None = None,
    ages: Bounds | None = None,
    causes: Iterable[str] | None = None,
    every_cause: bool | None = None,
    icd_changes: IcdChanges | None = None,
    exceptional_years: Iterable[int] = (),
    incomplete_years: Iterable[int] | Sizes = (),
    exposure_steps: Iterable[int] | Sizes = (),
    age_groups: Iterable[int] | None = None,
    groups: Groups | None = None,
    hierarchy: Mapping[str, Iterable[str]] | None = None,
    unknown_ages: Literal["spread", "drop"] = "spread",
    absent: Literal["missing", "zero"] | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    units: Mapping[str, float | str] | None = None,
    population_date: Literal["start", "middle", "end"] | None = None,
    suppressed: Literal["impute", "missing"] = "impute",
    exposure_options: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> MortalityData:
    """Read the deaths and exposures of one population.

    The format is told from the content: the WHO Mortality Database, the Human Mortality
    Database, the Human Cause-of-Death Database, CDC WONDER, or your own table, long or wide, in
    CSV, TSV, Excel or Parquet. What was assumed is in the result's `notes`.

    Args:
        source: A file, zip or folder, a list of them, or a DataFrame.
        exposure: The same, if the exposures are not in `source`.
        country: A name, or WHO's code, where the files hold several.
        sex: "female", "male", or "both" for their sum.
        years, ages: Inclusive bounds (first, last), where None is no bound. An age group is kept
            if its first age is in bounds.
        causes: The causes to keep, after grouping.
        every_cause: Whether they hold all deaths, if the file does not show it.
        icd_changes: First years of new classifications: a list, or a mapping by cause in which
            "all" means every cause. By default, those that WHO's and WONDER's files show.
        exceptional_years: Years that should not inform the trend.
        incomplete_years: Years whose deaths are not all registered, or the share that is, by year.
        exposure_steps: Years in which a census revised the exposures, or the factor, by year.
        age_groups: Merge the ages into groups that start at these.
        groups: New cause -> its labels or ICD ranges, as in `{"lung": "C33-C34"}`; or a table with
            the columns group and cause.
        hierarchy: Wider causes and what each holds, as in `{"cancer": ["lung", "gut"]}`. The causes
            stay apart, and results can be read at any level.
        unknown_ages: Whether deaths of unknown age are spread in proportion or dropped.
        absent: What it means if a cause has no row in some year and age of your table. With
            "zero", a dash is zero too. By default it is missing, unless zero is as likely.
        columns: Role -> column name, as in `{"deaths": "Obs"}`, for names that are not usual.
        where: Column -> the value, or values, of the rows to keep: `{"Region": "North"}`.
        units: In place of what the file says: `{"exposure": 1000}`, or `{"deaths": "per 100,000"}`.
        population_date: When in each year the population was counted, if the file does not say.
        suppressed: Whether WONDER's suppressed counts are imputed within their bounds, or missing.
        exposure_options: `columns`, `where`, `country`, `sheet`, `encoding` and `decimal` for the
            file of exposures alone, where they differ.
        sheet, encoding, decimal: Needed only where the file leaves them open.

    Raises:
        DataError: With the file, the line and the way out.

    Warns:
        DataWarning: If years or cells had to be left out or taken as missing.
    """
    one_of("value of unknown_ages", unknown_ages, ("spread", "drop"))
    one_of("value of absent", absent, ("missing", "zero", None))
    one_of("every_cause", every_cause, (True, False, None))
    one_of("population_date", population_date, ("start", "middle", "end", None))
    one_of("value of suppressed", suppressed, ("impute", "missing"))
    check_bounds("years", years)
    check_bounds("ages", ages)
    request = Request(
        country=None if country is None else text_of(country),
        sex=None if sex is None else _checked_sex(sex),
        years=years,
        ages=ages,
        causes=None if causes is None else [text_of(c) for c in _items("causes", causes)],
        every_cause=every_cause,
        icd_changes=icd_changes,
        exceptional_years=year_list("exceptional_years", exceptional_years),
        faults={"incomplete_years": incomplete_years, "exposure_steps": exposure_steps},
        age_groups=None
        if age_groups is None
        else sorted(
            {whole_number("Each of age_groups", age) for age in _items("age_groups", age_groups)}
        ),
        groups=checked_groups(groups),
        columns=checked_columns(columns),
        absent=absent,
        unknown_ages=unknown_ages,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        where=_checked_where(where),
        units=checked_units(units),
        population_date=population_date,
        suppressed=suppressed,
    )
    deaths, exposed = _find(
        source, exposure, request, _of_exposure(request, exposure, exposure_options)
    )
    data = assemble(deaths, exposed, request).replace(hierarchy=hierarchy)
    for note in (note for note, grave in request.notes.items() if grave):
        warnings.warn(note, DataWarning, stacklevel=2)
    stem = Path(source).resolve().stem if isinstance(source, str | os.PathLike) else None
    # The notes go into saved fits and reports, which are passed on.
    paths = list(paths_among(source, exposure))
    notes = (without_folders(note, paths) for note in request.notes)
    return data.replace(
        name=deaths.population or request.country or stem,
        notes=(*_provenance(deaths, exposed), *notes),
    )


def _checked_sex(sex: object) -> str:
    try:
        if (parsed := parse_sex(sex)) != "unknown":
            return parsed
    except ValueError:
        pass
    raise SpecificationError(unknown_name("sex", sex, (*SEX_ROLES, "both")))


def _items(name: str, given: object) -> list[object]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise SpecificationError(f"{name} is empty. Leave it out to keep the data as they are.")
    return items


def _checked_where(where: object) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise SpecificationError(f'where is such as {{"Region": "North"}}, not {where!r}.')
    return {str(k): list(map(text_of, _items("where", x))) for k, x in (where or {}).items()}


def _of_exposure(request: Request, exposure: object, options: Mapping[str, Any] | None) -> Request:
    """The request as it stands for the file of exposures."""
    if options and exposure is None:
        raise SpecificationError("The options of a file of exposures need that file: --exposure.")
    checks = {"columns": checked_columns, "where": _checked_where}
    for name in options or {}:
        one_of("option of the exposure", name, (*checks, "country", "sheet", "encoding", "decimal"))
    own: Any = {k: checks[k](x) if k in checks else x for k, x in (options or {}).items()}
    return replace(request, **own)


def _find(
    source: Source, exposure: Source | None, request: Request, own: Request
) -> tuple[Counts, Counts]:
    """The deaths, and the exposures of the same country, whose `own` request may differ."""
    main = Inventory.of(source, request)
    other = main if exposure is None else Inventory.of(exposure, own)
    inventories = dict.fromkeys((main, other))
    _check_mapping(inventories, request)
    _check_mapping(inventories, own)
    official = main.country_names() | other.country_names()
    if (deaths := main.counts("deaths", request, official)) is None:
        raise main.lacking("deaths")
    stated = None if deaths.format == who.FORMAT else deaths.population
    if request.country and stated and not same_country(stated, request.country):
        raise DataError(f"{deaths.name} is for {stated}, not {request.country}.")
    named = own.country != request.country
    narrowed = own if named else replace(own, country=deaths.population or request.country)
    if (exposed := other.counts("exposure", narrowed, official)) is None:
        raise other.lacking("exposure")
    if not named:
        _check_one_population(deaths, exposed)
    if skipped := [Path(name).name for each in inventories for name in each.refusals]:
        request.note(f"Files that were not used: {listed(skipped)}.")
    return deaths, exposed


def _check_mapping(inventories: Iterable[Inventory], request: Request) -> None:
    """A column or a sheet that the user named must be in one of the files."""
    every = [table for inventory in inventories for table in inventory.tables(every=True)]
    tabs = [table.tab for table in every if table.tab]
    if request.sheet is not None and tabs and key(request.sheet) not in map(key, tabs):
        raise DataError(f"{every[0].name}: {unknown_name('sheet', request.sheet, tabs)}")
    for name in request.where:
        if not any(name in table.columns or table.find(name) for table in every):
            choices = dict.fromkeys(column for table in every for column in table.columns)
            raise DataError(f"No rows can be chosen by it: {unknown_name('column', name, choices)}")
    tables = [table for inventory in inventories for table in inventory.tables()]
    for role, name in request.columns.items():
        found = any(name in table.columns or table.find(name) for table in tables)
        if tables and not found and role not in SEX_ROLES:
            choices = dict.fromkeys(column for table in tables for column in table.columns)
            raise DataError(f"{tables[0].name}: {unknown_name('column', name, choices)}")


def _check_one_population(deaths: Counts, exposure: Counts) -> None:
    if not (deaths.population and exposure.population):
        return
    if not same_country(deaths.population, exposure.population):
        raise DataError(
            f"The deaths in {deaths.name} are for {deaths.population}, but the exposures in "
            f"{exposure.name} are for {exposure.population}. Give the exposures of the same "
            f"population. If they are, say --exposure-option 'country={exposure.population}'."
        )


def _provenance(deaths: Counts, exposure: Counts) -> list[str]:
    def origin(counts: Counts) -> str:
        return f"{listed((Path(name).name for name in counts.files), 12)} ({counts.format})"

    if origin(deaths) == origin(exposure):
        return [f"Deaths and exposures: {origin(deaths)}."]
    return [f"Deaths: {origin(deaths)}.", f"Exposures: {origin(exposure)}."]
