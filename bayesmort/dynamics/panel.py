"""Priors that many countries' past has taught. `benchmarks/panel_priors.py` writes panel.json."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from bayesmort.data.mortality import MortalityData

TABLE = Path(__file__).with_name("panel.json")
#: The first ages of the panel's groups, of which the last is open.
AGES = (0, 1, *range(5, 100, 5))
#: What the panel says of any death rate. The rest it says only of all causes together.
_OF_ANY_CAUSE = ("long_term_drift",)
#: Beside a departure, one population's years say too little of how its drift moves, so the filter
#: stays near the panel's. This is assumed.
_FILTER_SCALE = 0.3


@cache
def _table() -> dict[int, dict[str, dict[str, Any]]]:
    return {int(year): row for year, row in json.loads(TABLE.read_text())["to_year"].items()}


def panel_priors(model: str, last_year: float) -> dict[str, Any]:
    """Those of one of its parts, from no later than `last_year` if there are any."""
    year = max((year for year in _table() if year <= last_year), default=min(_table()))
    return dict(_table()[year][model])


def is_total(data: MortalityData) -> bool:
    """Whether the data are of all causes together, as the panel's are."""
    return bool(data.every_cause) and len(data.causes) == 1


def dynamics_priors(model: str, data: Any, departure: bool = False) -> dict[str, float]:
    """The priors of a model's dynamics that the panel has for `data`: none for a plain table.

    A `departure` takes over the winters and much of the moving drift, and leaves the factors less.
    """
    if not isinstance(data, MortalityData):
        return {}
    found = panel_priors("dynamics", data.years[-1])
    if departure:
        beside = panel_priors("departure", data.years[-1])
        del found["transitory_share"]
        found["filter_scale"] = _FILTER_SCALE
        found["drift_gain"] = beside["common_gain"]
        found["drift_persistence"] = round(math.exp(-1 / beside["common_life"]), 3)
    # The factors of Heligman-Pollard are a curve's parameters, which move unlike a log rate.
    whole = is_total(data) and model != "heligman-pollard"
    return found if whole else {name: found[name] for name in _OF_ANY_CAUSE}
