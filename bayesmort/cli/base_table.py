"""The options of a user's own table of mortality."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from bayesmort.cli.flags import option
from bayesmort.cli.parsing import parse_rate
from bayesmort.errors import SpecificationError

if TYPE_CHECKING:
    from bayesmort.forecasting.base_table import BaseTable

_PANEL = "Your own base table"
_BY_SEX = "[SEX=]FILE"

TableFiles = Annotated[
    list[str] | None,
    option(_BY_SEX, "q by age: CSV, Excel or XTbML. Repeat it for each sex.", panel=_PANEL),
]
TableYear = Annotated[int | None, option("YEAR", "That of its rates.", panel=_PANEL)]
AgeRating = Annotated[int, option("YEARS", "To add to each age.", panel=_PANEL)]
TableShare = Annotated[str, option("SHARE", "Of its rates, as 95% or 0.95.", panel=_PANEL)]
Ultimate = Annotated[
    bool, option("", "Take a select table's ultimate rates.", "--ultimate", panel=_PANEL)
]
AgeBasis = Annotated[
    Literal["exact", "last", "next"] | None,
    option("exact|last|next", "Whether its ages are exact, or by a birthday.", panel=_PANEL),
]
ExperienceFiles = Annotated[
    list[str] | None,
    option(_BY_SEX, "The scheme's deaths and exposures, which set its level.", panel=_PANEL),
]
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


def base_of(
    table: Sequence[str] | None,
    year: int | None,
    age_rating: int,
    share: str,
    ultimate: bool,
    age_basis: Any,
    experience: Sequence[str] | None,
    fits: Sequence[Any],
) -> BaseTable | None:
    """The table that the options describe. Without a file it is the population's own."""
    from bayesmort.forecasting.base_table import BaseTable
    from bayesmort.studies.fits import first_year

    multiplier = parse_rate("--table-share", share)
    if table and year is None:
        raise SpecificationError("Say which year the table's rates are of, with --table-year.")
    if not (table or experience or age_rating or multiplier != 1):
        if year or ultimate or age_basis:
            raise SpecificationError("--table-year, --ultimate and --age-basis need a --table.")
        return None
    return BaseTable(
        files_by_sex(table),
        year=year or first_year(fits),
        age_rating=age_rating,
        multiplier=multiplier,
        ultimate=ultimate,
        age_basis=age_basis,
        experience=files_by_sex(experience),
    )
