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
    exits: Annotated[str | None, _option("ID,...", "Those who have left alive since then.")] = None
    cost_of_capital: Annotated[str, _option("RATE", "That of the risk margin.")] = "6%"
    capital_taper: Annotated[
        float, _option("FACTOR", "On the margin's capital, for each year that passes.")
    ] = 1.0
    economy: Annotated[
        Path | None, _option("FILE", "Scenarios, by scenario and year, of interest and inflation.")
    ] = None
    hedge: Annotated[
        list[str] | None, _option("KIND", "indemnity, index or q-forward:2035:75-84. Repeat it.")
    ] = None
    index: Annotated[
        list[str] | None, _option("LABEL", "The nation's population in a joint fit, for a hedge.")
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
