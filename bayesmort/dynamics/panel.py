"""Priors that many countries' past has taught.

`benchmarks/panel_priors.py` writes panel.json, and `benchmarks/cause_priors.py` causes.json.
"""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from bayesmort.data.mortality import MortalityData

TABLE = Path(__file__).with_name("panel.json")
CAUSE_TABLE = TABLE.with_name("causes.json")
#: The first ages of the panel's groups, of which the last is open.
AGES = (0, 1, *range(5, 100, 5))
#: More causes than this have too few years to show their relations, and would take minutes.
MOST_TOGETHER = 8
#: What is known of any death rate, and of a cause beside a departure. The rest is known only of all
#: causes together.
_OF_ANY_RATE = ("long_term_drift",)
_OF_ANY_CAUSE = (
    *_OF_ANY_RATE,
    "long_term_drift_scale",
    "drift_gain",
    "drift_persistence",
    "filter_scale",
)
#: Beside a departure, one population's years say too little of how its drift moves, so the filter
#: stays near the panel's. This is assumed.
_FILTER_SCALE = 0.3


@cache
def _table() -> dict[int, dict[str, dict[str, Any]]]:
    return {int(year): row for year, row in json.loads(TABLE.read_text())["to_year"].items()}


def panel_priors(model: str, last_year: float) -> dict[str, Any]:
    """The panel's priors for `model`, learned from data up to `last_year` if there are any."""
    year = max((year for year in _table() if year <= last_year), default=min(_table()))
    return dict(_table()[year][model])


@cache
def _of_causes() -> dict[str, float]:
    return json.loads(CAUSE_TABLE.read_text())


def departure_priors(data: MortalityData) -> dict[str, Any]:
    """The sizes of a departure and of the factor beside it: for all causes, or for single ones."""
    found = panel_priors("departure", data.years[-1])
    return found if is_total(data) else found | _of_causes()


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
        beside = departure_priors(data)
        del found["transitory_share"]
        found["filter_scale"] = _FILTER_SCALE
        found["drift_gain"] = beside["common_gain"]
        found["drift_persistence"] = round(math.exp(-1 / beside["common_life"]), 3)
        if not is_total(data):
            # The constant passes through the filter, and its scale is in yearly steps.
            lasting = beside["common_step"] * (1 + found["drift_gain"] * beside["common_life"])
            found["long_term_drift_scale"] = round(beside["long_term_spread"] / lasting, 3)
    # The factors of Heligman-Pollard are a curve's parameters, which move unlike a log rate.
    if model == "heligman-pollard" or not (departure or is_total(data)):
        return {name: found[name] for name in _OF_ANY_RATE}
    return found if is_total(data) else {name: found[name] for name in _OF_ANY_CAUSE}
