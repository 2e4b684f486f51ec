"""The options that the commands which start from a saved fit share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bayesmort.cli.flags import option
from bayesmort.cli.parsing import parse_rate
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_bounds

if TYPE_CHECKING:
    from bayesmort.forecasting.shocks import ShockOptions

FitFile = Annotated[Path, typer.Argument(metavar="FIT", help="A fit.nc, as bayesmort run writes.")]
Draws = Annotated[int, option("N", "Scenarios to simulate.", min=1)]
Interest = Annotated[
    str, option("RATE|FILE", "The discount rate, as 0.02 or 2%, or a table of maturity and rate.")
]
Year = Annotated[
    int | None,
    option("YEAR", "Value at the start of this year.", show_default="the year after the data"),
]
Closing = Annotated[
    Literal["kannisto", "gompertz", "constant"],
    typer.Option(help="The law that carries death rates on from the last age group to 120."),
]
ShockMethod = Annotated[
    str | None,
    option(
        "NAME",
        "Whether a shock multiplies the yearly odds of dying (odds) or the force of mortality "
        "(hazard).",
        panel="Shocks",
        show_default="odds",
    ),
]
ShockAges = Annotated[str | None, option("FIRST-LAST", "The age groups to shock.", panel="Shocks")]
ShockStart = Annotated[int | None, option("YEAR", "The first shocked year.", panel="Shocks")]
FuturePandemics = Annotated[
    str | None,
    option(
        "FREQUENCY,SEVERITY",
        "Add future pandemics. 0.04,0.15 is a chance of 4% a year of one that raises rates by 15% "
        "on average.",
    ),
]
Population = Annotated[
    list[str] | None, option("LABEL", "Which population of a joint fit to use. Repeat it for more.")
]
GivenLevels = Annotated[
    list[str] | None,
    option(
        "NAME:YEAR=LEVEL|FILE",
        "Forecast given circulatory:2040=0.4 of its last rate, or female:e65:2050=24..25. "
        "Repeat it for more, or name a .toml file.",
    ),
]
FutureCovariates = Annotated[
    Path | None, option("FILE", "A table of the future values of the fit's covariates.")
]
PhaseIn = Annotated[
    int | None, option("N", "The years until a shock has its full effect.", panel="Shocks", min=1)
]
_VIEW = "Your long-term view"
LongTermRate = Annotated[
    str | None,
    option(
        "RATE",
        "Your own yearly improvement in the long run, such as 1.5%. For one cause, write "
        "dementia=-1%.",
        panel=_VIEW,
    ),
]
LongTermYears = Annotated[
    int | None,
    option(
        "N",
        "The years until your long-term rate is reached.",
        panel=_VIEW,
        min=0,
        show_default="20",
    ),
]
LongTermTaper = Annotated[
    str | None,
    option(
        "FIRST-LAST",
        "The ages over which your long-term rate declines to 0, or none.",
        panel=_VIEW,
        show_default="85-110",
    ),
]


def long_term_view(rate: str | None, years: int | None, taper: str | None) -> Any:
    """The arguments of `with_long_term_rate` that were given, or None."""
    if rate is None:
        if years is not None or taper is not None:
            raise SpecificationError("--long-term-years and --taper need a --long-term-rate.")
        return None
    cause, _, rate = rate.rpartition("=")
    view: dict[str, Any] = {
        "rate": parse_rate("--long-term-rate", rate),
        "cause": cause.strip() or None,
    }
    if taper is not None:
        view["taper"] = None if taper.strip().lower() == "none" else parse_bounds("--taper", taper)
    return view if years is None else view | {"years": years}


def shock_options(
    shocks: Sequence[str] | None,
    method: str | None,
    ages: str | None,
    start: int | None,
    phase_in: int | None,
) -> ShockOptions:
    """The options of a shock that were given."""
    bounds = None if ages is None else parse_bounds("--shock-ages", ages)
    given: Any = {"method": method, "ages": bounds, "start": start, "phase_in": phase_in}
    given = {name: value for name, value in given.items() if value is not None}
    if given and not shocks:
        raise SpecificationError("The options of a shock need a --shock, such as cancer=0.5.")
    return given


def load_fits(paths: Sequence[Path], labels: Sequence[str] | None) -> list[Any]:
    """The fits in `paths`. A joint one gives its populations, or those of them in `labels`."""
    from bayesmort.catalog import load
    from bayesmort.studies.fits import each_fit

    fits = [load(path) for path in paths]
    if labels and not any(isinstance(fit, Mapping) for fit in fits):
        raise SpecificationError(
            "--population chooses among those of a joint fit, and this is none."
        )
    return each_fit(
        [{k: fit[k] for k in labels or fit} if isinstance(fit, Mapping) else fit for fit in fits]
    )
