"""The options that the commands which start from a saved fit share."""

from __future__ import annotations

import math
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bayesmort.cli.options import parse_bounds
from bayesmort.cli.sampler import NOT_CONVERGED
from bayesmort.data.causes import STANDARD_CAUSES
from bayesmort.errors import DataWarning, SpecificationError

if TYPE_CHECKING:
    from bayesmort.models.base import BaseFit
    from bayesmort.scenarios.shocks import ShockOptions


def option(metavar: str, text: str, *flags: str, panel: str | None = None, **more: Any) -> Any:
    """An option with its help."""
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, **more)


FitFile = Annotated[Path, typer.Argument(metavar="FIT", help="A fit.nc, as bayesmort run writes.")]
Draws = Annotated[int, option("N", "Scenarios to simulate.", min=1)]
Seed = Annotated[int, option("N", "The same seed gives the same results.", min=0)]
Interest = Annotated[
    str, option("RATE|FILE", "The discount rate, as 0.02 or 2%, or a table of maturity and rate.")
]
Year = Annotated[
    int | None, option("YEAR", "Value at the start of it.", show_default="the year after the data")
]
Closing = Annotated[
    Literal["kannisto", "gompertz", "constant"], typer.Option(help="The law of the oldest ages.")
]
Sheet = Annotated[
    str | None, option("NAME", "The worksheet to read.", panel="Where a file leaves it open")
]
Encoding = Annotated[
    str | None, option("NAME", "Such as cp1250.", panel="Where a file leaves it open")
]
Decimal = Annotated[
    str | None, option("MARK", "The decimal mark: . or ,", panel="Where a file leaves it open")
]
ShockMethod = Annotated[
    str | None, option("NAME", "odds or hazard.", panel="Shocks", show_default="odds")
]
ShockAges = Annotated[str | None, option("FIRST-LAST", "The age groups to shock.", panel="Shocks")]
ShockStart = Annotated[int | None, option("YEAR", "The first shocked year.", panel="Shocks")]
PhaseIn = Annotated[int | None, option("N", "Years until a shock is whole.", panel="Shocks", min=1)]


def parse_rate(flag: str, text: str) -> float:
    """A number from `0.02`, `0,02` or `2%`."""
    if (rate := _number(text)) is None:
        raise SpecificationError(f"{flag} takes a number such as 0.02 or 2%, not {text!r}.")
    return rate


def parse_interest(text: str) -> float | Path:
    """A flat rate, or the path of a yield curve."""
    rate = _number(text)
    if rate is None and not Path(text).expanduser().is_file():
        raise SpecificationError(
            f"--interest takes a rate such as 0.02 or 2%, or a yield curve's file, not {text!r}."
        )
    return Path(text) if rate is None else rate


def parse_shock(text: str) -> dict[str, float]:
    """Factors from `cancer=0.5` or `cancer=0.5,circulatory=0.8`."""
    # A cause may have commas in its name, and a factor may have a decimal comma.
    items = re.findall(r"([^=]*)=\s*(\d+,\d+\s*(?=,|$)|[^,]*),?|(.+)", text)
    factors = {cause.strip(): _number(factor) for cause, factor, _ in items if "%" not in factor}
    checked = {cause: factor for cause, factor in factors.items() if cause and factor is not None}
    if not items or len(checked) < len(items):
        raise SpecificationError(
            f"--shock takes CAUSE=FACTOR, once for each cause, not {text!r}. cancer=0.8 lowers "
            "cancer by 20%, and cancer=0 eliminates it."
        )
    return checked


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


def load_whole(path: Path) -> BaseFit:
    """Load a fit whose causes stand for all deaths, with a warning if they seem not to."""
    from bayesmort.catalog import load

    fit = load(path)
    if set(fit.data.causes) <= set(STANDARD_CAUSES) - {"other"}:
        warnings.warn(
            f"{path} holds only {', '.join(fit.data.causes)}, so nobody dies of anything else in "
            "these results. Fit all the causes.",
            DataWarning,
            stacklevel=1,
        )
    return fit


def stop_unless_converged(fits: Sequence[BaseFit]) -> None:
    """End a command whose results are written, with the status that its fits deserve."""
    if not all(fit.converged for fit in fits):
        print("Warning: the fit did not converge. Do not rely on these results.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)


def _number(text: str) -> float | None:
    bare = text.strip().replace(",", ".")
    try:
        value = float(bare.removesuffix("%"))
    except ValueError:
        return None
    return value / (100 if bare.endswith("%") else 1) if math.isfinite(value) else None
