"""The options of `reserve` for a scheme's year: the change, the margin, the economy and hedges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from bayesmort.cli.basis import load_fits
from bayesmort.cli.flags import option
from bayesmort.cli.layouts import Layouts
from bayesmort.cli.parsing import parse_rate
from bayesmort.studies.typed import parse_list

_option = partial(option, panel="The scheme's year")


@dataclass(frozen=True)
class YearEndOptions:
    """Those options as they were typed."""

    previous: Annotated[
        Path | None, _option("DIR", "The last valuation's results, to explain the change from.")
    ] = None
    exits: Annotated[
        str | None, _option("ID,...", "The members who have left alive since the last valuation.")
    ] = None
    cost_of_capital: Annotated[
        str, _option("RATE", "The yearly cost of capital, for the risk margin.")
    ] = "6%"
    capital_taper: Annotated[
        float,
        _option(
            "FACTOR",
            "A factor on the risk margin's capital for each year that passes, such as 0.96.",
        ),
    ] = 1.0
    economy: Annotated[
        Path | None,
        _option(
            "FILE", "A table of your own scenarios of interest and inflation, by scenario and year."
        ),
    ] = None
    hedge: Annotated[
        list[str] | None,
        _option(
            "KIND",
            "A longevity hedge to measure: indemnity, index or q-forward:2035:75-84. Repeat it "
            "for more.",
        ),
    ] = None
    index: Annotated[
        list[str] | None,
        _option(
            "LABEL", "Which population of a joint fit is the nation that an index hedge follows."
        ),
    ] = None

    def settings(self, fit_files: Sequence[Path], layouts: Layouts) -> dict[str, Any]:
        """As `studies.reserve` takes them."""
        return {
            "previous": self.previous,
            "exits": parse_list(self.exits) if self.exits else (),
            "cost_of_capital": parse_rate("--cost-of-capital", self.cost_of_capital),
            "capital_taper": self.capital_taper,
            "economy": layouts.on(self.economy),
            "hedges": self.hedge or (),
            "index": load_fits(fit_files, self.index) if self.index else None,
        }
