"""The options of a user's own table of mortality, and the tables that follow from a fit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from bayesmort.cli.flags import option
from bayesmort.cli.parsing import parse_rate
from bayesmort.errors import SpecificationError

if TYPE_CHECKING:
    import pandas as pd

    from bayesmort.forecasting.base_table import BaseTable

_PANEL = "Your own base table"
_BY_SEX = "[SEX=]FILE"
#: Draws that are ungrouped at a time.
_CHUNK = 250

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


def input_files(*options: Sequence[str] | None) -> list[Path]:
    """Those that the options name, which no output may replace."""
    texts = (text for given in options for text in given or ())
    return [Path(text.removeprefix("female=").removeprefix("male=")) for text in texts]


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


def first_year(fits: Sequence[Any]) -> int:
    """The first that all of them forecast."""
    return max(int(fit.data.years[-1]) for fit in fits) + 1


def tables_of(
    fits: Sequence[Any],
    base: BaseTable | None,
    percentiles: Sequence[float],
    *,
    last_year: int,
    closing: Any,
    **options: Any,
) -> pd.DataFrame:
    """Each population's `projection_table`. `options` are those of a forecast."""
    import pandas as pd

    from bayesmort.actuarial.cohorts import require_forecast
    from bayesmort.actuarial.sources import rebasing_of
    from bayesmort.fitting.given import shared_out
    from bayesmort.forecasting.base_table import check_sexes
    from bayesmort.forecasting.projection_tables import projection_table

    tables, conditions = {}, shared_out(options.pop("given", None), fits)
    rebasings = [rebasing_of(fit, base, closing, options["seed"]) for fit in fits] if base else []
    if len({getattr(fit.data, "sex", None) for fit in fits}) > 1:
        check_sexes(rebasings)
    for number, fit in enumerate(fits):
        rebasing, options["given"] = rebasings[number] if base else None, conditions[number]
        horizon = last_year - int(fit.data.years[-1])
        chunks = map(require_forecast, fit.forecast_chunks(horizon, chunk_size=_CHUNK, **options))
        label = getattr(fit, "label", fit.data.label)
        label += f" ({number + 1})" * (label in tables)
        tables[label] = projection_table(chunks, percentiles, closing, rebasing)
    return pd.concat(tables, names=["population"]).reset_index(0)
