"""Readers of mortality files.

`tables` is the core, which reads any table by its layout. For deaths, `detection` tells each file's
format, and `publishers` or `guessing` complete its layout. `assembly` then makes long
rows, checks them and adds them up, in the same way for every format.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from bayesmort.data.breaks import IcdChanges, Sizes
from bayesmort.data.grid import Bounds
from bayesmort.data.mortality import MortalityData
from bayesmort.readers.assembly.grouping import Groups
from bayesmort.readers.detection import Source
from bayesmort.readers.reading import Reading
from bayesmort.readers.tables.layout import LayoutLike


def read(
    source: Source,
    *,
    exposure: Source | None = None,
    layout: LayoutLike = None,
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
        layout: Where things are, if that cannot be guessed: a TOML file, as `bayesmort check
            --write-layout` drafts it, or a mapping of its keys. The keywords below that are also
            its keys take their place, in both files. The result records the layout that was used.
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
    given = dict(locals())
    return Reading.of(**given).data()
