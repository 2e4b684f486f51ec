"""The options of a user's own table of mortality."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from bayesmort.cli.flags import option
from bayesmort.cli.layouts import Layouts
from bayesmort.cli.parsing import parse_rate
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_list

if TYPE_CHECKING:
    from bayesmort.forecasting.base_table import BaseTable

_PANEL = "Your own base table"
_BY_SEX = "[SEX=]FILE"

_option = partial(option, panel=_PANEL)
ScaleFiles = Annotated[
    list[str] | None,
    option(_BY_SEX, "A published scale of improvement, to value on as well.", panel=_PANEL),
]


def files_by_sex(texts: Sequence[str] | None) -> Any:
    """One file, a list of them, or a mapping if each is written as `male=FILE`."""
    parts = [text.partition("=") for text in texts or ()]
    named = {sex: Path(file) for sex, _, file in parts if sex in ("female", "male") and file}
    if named and len(named) < len(parts):
        raise SpecificationError("Give one file for each sex, as in female=a.csv and male=b.csv.")
    files = [Path(text) for text in texts or ()]
    return named or (files if len(files) > 1 else next(iter(files), None))


@dataclass(frozen=True)
class TableOptions:
    """The options of a base table as they were typed."""

    table: Annotated[
        list[str] | None,
        _option(
            _BY_SEX, "Your base table of q by age: CSV, Excel or XTbML. Repeat it for each sex."
        ),
    ] = None
    table_year: Annotated[
        int | None, _option("YEAR", "The year that the base table's rates are for.")
    ] = None
    table_sheet: Annotated[
        str | None, _option("NAME", "The base table's worksheet, if its file has several.")
    ] = None
    table_column: Annotated[
        str | None, _option("NAME", "The base table's column, if its file has several.")
    ] = None
    age_rating: Annotated[
        int, _option("YEARS", "Years to add to each age before it is looked up in the base table.")
    ] = 0
    table_share: Annotated[
        str, _option("SHARE", "The share of the base table's rates to use, as in 95% or 0.95.")
    ] = "1"
    ultimate: Annotated[
        bool, _option("", "Take a select table's ultimate rates.", "--ultimate")
    ] = False
    duration: Annotated[
        int | None,
        _option("YEARS", "Take a select table's rates at this many years after selection.", min=0),
    ] = None
    age_basis: Annotated[
        Literal["exact", "last", "next"] | None,
        _option(
            "exact|last|next",
            "Whether the base table's ages are exact, or at the last or next birthday.",
        ),
    ] = None
    experience: Annotated[
        list[str] | None,
        _option(_BY_SEX, "The scheme's deaths and exposures, which set its level."),
    ] = None
    records: Annotated[
        Path | None,
        _option(
            "FILE", "In place of --experience: the members' dates of birth, entry, exit and death."
        ),
    ] = None
    records_start: Annotated[
        str | None, _option("YYYY-MM-DD", "The first day of the records to count.")
    ] = None
    records_end: Annotated[
        str | None, _option("YYYY-MM-DD", "The day after the last of the records to count.")
    ] = None
    bands: Annotated[
        str | None,
        _option(
            "AMOUNT,...", "Show the experience in bands of pension that start at these amounts."
        ),
    ] = None
    weighting: Annotated[
        Literal["lives", "amounts"] | None,
        _option(
            "lives|amounts",
            "Whether the scheme's level of mortality is weighted by lives or by amounts.",
            show_default="amounts, if the records have them",
        ),
    ] = None

    def base(
        self, fits: Sequence[Any], layouts: Layouts, *, main: bool = False
    ) -> BaseTable | None:
        """The table that they describe. Without a file it is the population's own.

        Args:
            main: Whether it is the command's main table, which a --layout without a FILE is of.
        """
        from bayesmort.forecasting.base_table import BaseTable
        from bayesmort.studies.fits import first_year

        multiplier = parse_rate("--table-share", self.table_share)
        table = layouts.on(files_by_sex(self.table), main=main)
        if table and self.table_year is None:
            raise SpecificationError("Say which year the table's rates are of, with --table-year.")
        of_file = self.ultimate, self.age_basis, self.table_sheet, self.table_column
        experience = self._experience(layouts)
        if not (table or experience or self.age_rating or multiplier != 1):
            if self.table_year or any(of_file) or self.duration is not None:
                raise SpecificationError("--table-year, --ultimate and the like need a --table.")
            return None
        return BaseTable(
            table,
            year=self.table_year or first_year(fits),
            age_rating=self.age_rating,
            multiplier=multiplier,
            ultimate=self.ultimate,
            duration=self.duration,
            sheet=self.table_sheet,
            column=self.table_column,
            age_basis=self.age_basis,
            experience=experience,
            weighting=self.weighting,
        )

    def _experience(self, layouts: Layouts) -> Any:
        from bayesmort.actuarial.records import read_experience

        if self.records is None:
            if self.records_start or self.records_end or self.bands or self.weighting:
                raise SpecificationError("--bands, --weighting and the like need --records.")
            return layouts.on(files_by_sex(self.experience))
        if self.experience or not (self.records_start and self.records_end):
            raise SpecificationError(
                "--records takes --records-start and --records-end, and no --experience."
            )
        try:
            bands = [float(edge) for edge in parse_list(self.bands or "")]
        except ValueError:
            raise SpecificationError(
                f"--bands takes such as 5000,15000, not {self.bands!r}."
            ) from None
        source = layouts.on(self.records)
        return read_experience(source, start=self.records_start, end=self.records_end, bands=bands)
