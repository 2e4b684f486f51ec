"""The data, the model, and what the forecast takes for granted."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from bayesmort.data.ages import age_labels
from bayesmort.data.covariates import Covariates
from bayesmort.data.summary import breaks_in_words
from bayesmort.fitting.options import learned_priors
from bayesmort.inference.distributions import Distribution
from bayesmort.report.long_term import long_term_assumptions
from bayesmort.report.page import Block, Bullets, Facts, Heading, Section, Table
from bayesmort.report.run.results import Part, Results
from bayesmort.report.words import cause_name, listed, span

_TWO_STEPS = "The terms are estimated by maximum likelihood, and then forecast as time series."
_AGE_PERIOD_COHORT = {
    "cbd-ml": ("Classical Cairns-Blake-Dowd model", "Each year has a straight line in age."),
    "apc": ("Age-period-cohort model", "Each age, year and year of birth has an effect."),
    "renshaw-haberman": ("Renshaw-Haberman model", "It is Lee-Carter with a cohort effect."),
    "m7": ("M7 model", "Each year has a parabola in age, and each year of birth an effect."),
    "plat": ("Plat model", "Each year has a line in age, and each age and cohort an effect."),
}
#: Each model's title, and what it does.
MODELS = {
    "vecm": (
        "Bayesian VECM",
        "The log age-standardised rates of the causes move together in a vector error-correction "
        "model. Where long-run relations tie causes to each other, a departure from one is "
        "gradually undone.",
    ),
    "lee-carter": (
        "Bayesian Lee-Carter model",
        "The log rate of each age and cause is α + βκ + δ: a level by age, an index κ that moves "
        "from year to year, each age's response β to it, and a shift δ for each earlier "
        "classification. All of them, and the indices' dynamics, are estimated together from the "
        "numbers of deaths.",
    ),
    "heligman-pollard": (
        "Bayesian Heligman-Pollard model",
        "Each year's death probabilities lie near a curve with terms for childhood, young "
        "adulthood and old age. The curves and the dynamics of their parameters are estimated "
        "together from the numbers of deaths.",
    ),
    "cause-logit": (
        "Bayesian multinomial logit",
        "Causes compete for the same lives. At each age, the log odds of dying from a cause, "
        "against surviving the year, follow a trend.",
    ),
    "cbd": (
        "Bayesian Cairns-Blake-Dowd model",
        "In each year the log odds of death are a straight line in age. The line's level and "
        "slope, and their dynamics, are estimated together from the numbers of deaths.",
    ),
    **{
        name: (title, f"{terms} {_TWO_STEPS}")
        for name, (title, terms) in _AGE_PERIOD_COHORT.items()
    },
    "ensemble": ("Ensemble", "The scenarios are a mixture of those of several models."),
    "joint": (
        "Bayesian joint model",
        "The populations share a trend in their death rates. Each sex, each country and each "
        "population can part from it for decades, but not for ever. How far they do is estimated, "
        "so that a small or short series borrows the most from the others.",
    ),
    "li-lee": (
        "Li-Lee model",
        "The populations share one Lee-Carter trend, and each has a deviation from it that fades.",
    ),
    "johansen": (
        "Johansen VECM",
        "The log age-standardised rates of the causes move together in a vector error-correction "
        "model, fitted by maximum likelihood.",
    ),
    "arima": (
        "ARIMA models",
        "The log age-standardised rate of each cause follows an ARIMA model of its own.",
    ),
    "no-change": (
        "No-change forecast",
        "Each age-standardised rate stays at its last value in the median, and strays from it by "
        "steps as large as those of the past.",
    ),
    "lee-carter-ml": (
        "Classical Lee-Carter model",
        "The log rate of each age and cause is α + βκ + δ: a level by age, an index κ, each age's "
        "response β to it, and a shift δ for each earlier classification. These are estimated "
        "first, and κ is then forecast as a time series.",
    ),
    "heligman-pollard-ls": (
        "Classical Heligman-Pollard model",
        "A curve with terms for childhood, young adulthood and old age is fitted to each year by "
        "least squares, and its parameters are then forecast as time series.",
    ),
    "cause-logit-ml": (
        "Classical multinomial logit",
        "At each age, the log odds of dying from a cause, against surviving the year, follow a "
        "trend that is fitted by maximum likelihood. The trend is taken to hold exactly, so the "
        "intervals show only the sampling error of its coefficients, and are far too narrow.",
    ),
}


def model_title(name: str) -> str:
    """A model's name in words."""
    return MODELS[name][0] if name in MODELS else name


def assumptions_part(results: Results) -> Part:
    """What went into the forecast."""
    data, forecast = results.data, results.forecast
    ages = age_labels(data.ages, data.age_limit)
    missing = int(data.deaths.isnull().sum())
    facts = {
        "Population": data.label,
        "Years": span(data.years),
        "Ages": ages[0] if len(ages) == 1 else f"{ages[0]} to {ages[-1]}, in {len(ages)} groups",
        "Missing counts": f"{missing:,} of {data.deaths.size:,}" if missing else "none",
        "ICD changes": breaks_in_words(data.breaks),
        "Exceptional years": listed(data.exceptional_years) or "none",
    }
    assumed = [
        f"The patterns of {span(data.years)} go on. The intervals do not allow for the model being "
        "wrong, for a new classification of causes, or for events unlike any in those years.",
        *long_term_assumptions([results.fit]),
        "Age-standardised rates are weighted by the population of the last year with full "
        "exposures, so they do not show the effect of its ageing.",
        f"The forecast is {forecast.rates.sizes['draw']:,} simulated paths of "
        f"{span(forecast.years)}.",
    ]
    if hasattr(results.fit, "posterior") or results.name in _AGE_PERIOD_COHORT:
        assumed[-1] += " They include the uncertainty of the parameters."
    assumed += getattr(results.fit, "notes", ())
    blocks: list[Block] = [
        Facts(facts),
        Bullets(data.notes) if data.notes else None,
        _deaths(results),
        Heading("The model"),
        MODELS[results.name][1] if results.name in MODELS else _description(results.fit.model),
        Facts({"Model": results.name, "Options": settings(results.fit.model)}),
        _members(results.fit.summary()) if results.name == "ensemble" else None,
        Bullets(assumed),
        _priors(results.fit.model, results.data) if hasattr(results.fit, "posterior") else None,
    ]
    return Part(Section("Data and assumptions", blocks))


def settings(model: Any, label: str | None = None) -> str:
    """A model's options on one line, after its name if `label` does not already give that."""
    options = _plain({field.name: getattr(model, field.name) for field in fields(model)})[1:-1]
    return options if label in (None, model.name) else f"{model.name}: {options}"


def _plain(value: Any) -> str:
    if isinstance(value, Covariates):
        return str(value) if value else "none"
    if isinstance(value, Distribution):
        return str(value)
    if is_dataclass(value):
        return f"{getattr(value, 'name', type(value).__name__)} ({settings(value)})"
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key} = {_plain(item)}" for key, item in value.items())
        return f"{{{pairs}}}" if value else "default"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_plain, value))}]"
    return "automatic" if value is None else str(value)


def _description(model: Any) -> str:
    """Of a user's own model: the first paragraph of its docstring, unless a dataclass made that."""
    kind = type(model)
    text = " ".join((kind.__doc__ or "").split("\n\n")[0].split())
    own = "" if text.startswith(f"{kind.__name__}(") else text
    return f"This model is the user's own, the class {kind.__name__}. {own}".strip()


def _members(summary: pd.DataFrame) -> Table:
    names = {"weight": "Weight", "prior_weight": "Prior weight", "held_out_crps": "Held-out CRPS"}
    return Table(
        summary.rename(columns=names).rename_axis("Member").reset_index(),
        "The members of the ensemble. Each path comes whole from one of them.",
        formats={"Weight": ".0%", "Prior weight": ".0%", "Held-out CRPS": ".4f"},
    )


def _priors(model: Any, data: Any) -> Table:
    rows = [
        (name, _plain(model.priors.get(name, default)), _plain(default))
        for name, default in (model.default_priors(data) | learned_priors(model)).items()
    ]
    return Table(pd.DataFrame(rows, columns=["Prior", "Value", "Default"]), "Priors", folded=True)


def _deaths(results: Results) -> Table:
    deaths, base = results.data.deaths.sum("age"), results.base_year
    latest = deaths.sel(year=base).to_numpy()
    table = pd.DataFrame(
        {
            "Cause": [cause_name(cause) for cause in results.data.causes],
            "Deaths in all years": deaths.sum("year").to_numpy(),
            f"Deaths in {base}": latest,
            f"Share in {base}": pd.Series(latest) / latest.sum(),
        }
    )
    formats = dict(zip(table.columns[1:], (",.0f", ",.0f", ".1%"), strict=True))
    return Table(table, "Deaths in the data.", formats=formats)
