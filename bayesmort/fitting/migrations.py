"""What a file of an older format version meant, in today's terms."""

from typing import Any

from bayesmort.data.causes import STANDARD_CAUSES, high_enough
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, seen
from bayesmort.data.populations import Populations
from bayesmort.dynamics.panel import MOST_TOGETHER, dynamics_priors, is_total

# The defaults that the panel of countries now sets.
_PRIORS = {
    "long_term_drift": -0.012,
    "long_term_drift_scale": 0.07,
    "drift_gain": 0.12,
    "drift_persistence": 0.9,
    "transitory_share": 0.2,
    "tail_scale": 0.7,
}


def from_version_1(specification: dict[str, Any], data: Any) -> Any:
    """Complete `specification`, in place, and give the data."""
    if isinstance(data, MortalityData) and not set(data.causes) <= set(STANDARD_CAUSES[:-1]):
        # Nobody could say then whether causes under their own names were all, so their rates do.
        whole = data.every_cause or high_enough(data.deaths, data.exposure)
        data = data.replace(every_cause=whole)
    _name_options(specification, data)
    return data


def from_version_2(specification: dict[str, Any], data: Any) -> None:
    """Complete `specification`, in place: shocks had no aftermath, nor causes lasting trends."""
    options = specification["options"]
    each = data.values() if isinstance(data, Populations) else [data]
    named = (*PANDEMIC_YEARS, *options.get("shock_years", ()))
    if options.get("passing_shocks") and any(seen(own, named) for own in each):
        options["priors"] |= {"aftermath_scale": 0.0, "aftermath_deficit": 0.0}
    if "priors" in options and options.get("misfit") and not is_total(data):
        options["priors"]["cause_trend_spread"] = 0.0
    if specification["model"] == "lee-carter" and len(data.causes) > MOST_TOGETHER:
        options["together"] = True
    if specification["model"] == "joint" and any(len(own.causes) > 1 for own in each):
        options["priors"]["cause_trend_spread"] = 0.0
    for member in options.get("members", ()):
        from_version_2(member, data)


def _name_options(specification: dict[str, Any], data: Any) -> None:
    """Name the options that keep a Bayesian model without passing shocks, total or panel priors."""
    options = specification["options"]
    if "priors" in options and seen(data, PANDEMIC_YEARS):
        options["passing_shocks"] = False
    if "priors" in options:
        taught = dynamics_priors(specification["model"], data)
        options["priors"] = {name: _PRIORS[name] for name in taught} | options["priors"]
    if "priors" in options and options["dynamics"] == "cointegrated":
        options["priors"]["loading_spread"] = 0.0
    if options.get("misfit") and len(data.causes) > 1 and data.every_cause:
        options["reconcile"] = False
    if specification["model"] == "lee-carter" and len(data.causes) == 1 and data.every_cause:
        options["rotate"] = False
    for member in options.get("members", ()):
        _name_options(member, data)
