"""The report of a run on several populations, which compares them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.ages import age_labels
from bayesmort.evaluation.results import Backtest
from bayesmort.fitting.base import Model
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.long_term_rate import LongTermRate
from bayesmort.lifetables.life_table import life_expectancy
from bayesmort.lifetables.ungroup import MAX_AGE, Ungrouping
from bayesmort.lifetables.whole import is_whole
from bayesmort.report import plots
from bayesmort.report.figures import panels
from bayesmort.report.long_term import long_term_assumptions
from bayesmort.report.page import Block, Bullets, Facts, Notice, Section, Table
from bayesmort.report.plots import style
from bayesmort.report.run.assumptions import MODELS
from bayesmort.report.run.comparison import comparison_of
from bayesmort.report.run.components import components_part
from bayesmort.report.run.improvements import improvements_part
from bayesmort.report.run.report import write_forecast_page
from bayesmort.report.run.results import Part, arranged, interval
from bayesmort.report.words import cause_name, chance, listed, span

#: More populations than this are in the tables alone.
_MOST_PLOTS = 40
_TERMS = {
    "common": "Shared by all",
    "sex": "Between the sexes",
    "country": "A country's own",
    "own": "A population's own",
}


@dataclass(frozen=True)
class Outlook:
    """What the report keeps of one population's forecast, as all of them may not fit in memory.

    Attributes:
        standardized: Its rates by cause, on the standard population that all share.
        age, expectancy: Period life expectancy (draw, year), if the data give a whole life table.
    """

    standardized: Forecast
    age: int
    expectancy: xr.DataArray | None

    @classmethod
    def of(cls, forecast: Forecast, standard: xr.DataArray) -> "Outlook":
        age = max(65, int(forecast.ages[0]))
        whole = Ungrouping(forecast.ages, forecast.age_limit).last_age == MAX_AGE
        expectancy = forecast.life_expectancy(age) if whole and is_whole(forecast) else None
        return cls(forecast.standardize(standard), age, expectancy)


def shared_standard(fit: Any) -> xr.DataArray:
    """The mean of the populations' last shares by age."""
    shares = [data.standard_population() for data in fit.data.values()]
    return shares[0].copy(data=np.mean(shares, axis=0))


@dataclass(frozen=True)
class JointResults:
    """The results of a run, as in `Results`, but with an `Outlook` for each population."""

    fit: Any
    outlooks: Mapping[str, Outlook]
    baselines: Mapping[str, Model]
    held_out: Backtest | None
    warnings: Sequence[str]
    view: LongTermRate | None = None

    @property
    def converged(self) -> bool:
        """Whether the model converged, on all years and on those before the holdout."""
        earlier = self.held_out is None or self.held_out.fits["converged"].iloc[0]
        return bool(self.fit.converged and earlier)

    @property
    def years(self) -> np.ndarray:
        """The years of the forecast."""
        return next(iter(self.outlooks.values())).standardized.years


def write_report(path: Path, results: JointResults, title: str | None, **record: Any) -> list[str]:
    """Write the report, and return its findings. `record` is how to repeat it, for `write_page`."""
    fit = results.fit
    others = [
        improvements_part(
            {label: own._with_view(results.view) for label, own in fit.items()}, results.years.size
        ),
        components_part(
            dict(zip(fit, getattr(fit, "totals", ()), strict=False)), results.years.size
        ),
        _pooling(fit),
        _assumptions(results),
        _convergence(results),
    ]
    cautions = []
    if any(data.simulated for data in fit.data.values()):
        cautions.append("The data are simulated. These figures describe no real population.")
    if not fit.converged:
        cautions.append("The fit did not converge, so do not rely on these results.")
    elif not results.converged:
        cautions.append(
            "The fit before the holdout did not converge, so do not rely on its scores."
        )
    else:
        cautions += results.warnings[:1]
    test = comparison_of(results.held_out, fit.data.years, results.baselines)
    sections, findings = arranged([_expectancies(results), _rates(results)], test, others, cautions)
    write_forecast_page(path, sections, fit, results.years[-1], title, **record)
    return [*cautions, *findings]


def _assumptions(results: JointResults) -> Part:
    data, notes = results.fit.data, getattr(results.fit, "notes", ())
    rows = [
        (label, span(own.years), listed(map(cause_name, own.causes)), float(own.deaths.sum()))
        for label, own in data.items()
    ]
    table = pd.DataFrame(rows, columns=["Population", "Years", "Causes", "Deaths"])
    ages = age_labels(data.like.ages, data.like.age_limit)
    draws = next(iter(results.outlooks.values())).standardized.rates.sizes["draw"]
    assumed = [
        f"The patterns of {span(data.years)} go on. The intervals do not allow for the model being "
        "wrong, or for events unlike any in those years.",
        f"The forecast is {draws:,} simulated paths of {span(results.years)}, at ages {ages[0]} to "
        f"{ages[-1]}. Each is one future for all the populations.",
        *long_term_assumptions([] if results.view else [results.fit]),
        *notes,
        *dict.fromkeys(note for own in data.values() for note in own.notes),
    ]
    blocks: list[Block] = [
        MODELS[results.fit.model.name][1],
        Table(table, "The populations.", formats={"Deaths": ",.0f"}, folded=len(table) > 12),
        Bullets(assumed),
    ]
    return Part(Section("Data and assumptions", blocks), [n for n in notes if "shock" in n])


def _spread(draws: np.ndarray, how: str) -> str:
    median, lower, upper = interval(draws)
    return f"{median:{how}} ({lower:{how}} to {upper:{how}})"


def _expectancies(results: JointResults) -> Part | None:
    data, end = results.fit.data, results.years[-1]
    future = {k: x.expectancy for k, x in results.outlooks.items() if x.expectancy is not None}
    if not future:
        return None
    age = next(iter(results.outlooks.values())).age
    past = {label: life_expectancy(data[label], age).dropna("year") for label in future}
    last = {label: draws[:, -1].to_numpy() for label, draws in future.items()}
    rows = [
        {
            "Population": label,
            "Last observed": f"{own[-1]:.1f} in {own['year'][-1]:d}" if own.size else "–",
            f"In {end}": _spread(last[label], ".1f"),
        }
        for label, own in past.items()
    ]

    def draw(label: str, ax: Axes) -> None:
        style.ribbon(ax, results.years, future[label].to_numpy(), style.ACCENT)
        dots = ax.plot(past[label]["year"], past[label], label="data", **style.DOTS)
        style.whole_ticks(ax)
        ax.set(title=style.label(label), xlabel="Year", ylabel="Years", ylim=limits)
        ax.legend(handles=[*style.ribbon_key(), *dots])

    shown = [interval(x).ravel() for x in future.values()] + [x.to_numpy() for x in past.values()]
    limits = np.quantile(np.concatenate(shown), [0, 1]) + np.array([-0.3, 0.3])
    gaps = _sex_gaps(results, last)
    blocks: list[Block] = [
        Table(pd.DataFrame(rows), f"Period life expectancy at {age}, with its 90% interval."),
        panels(
            list(future)[:_MOST_PLOTS],
            draw,
            alt="Each population's life expectancy by year",
            caption=f"Life expectancy at {age}, on one scale.",
            columns=2 if len(future) in (2, 4) else 3,
        ),
        Table(gaps, f"Women's lead in life expectancy at {age}, in {end}.") if len(gaps) else None,
    ]
    order = sorted(rows, key=lambda row: -np.median(last[row["Population"]]))
    named = order if len(order) <= 3 else [order[0], order[-1]]
    each = [f"{row[f'In {end}']} for {row['Population']}" for row in named]
    text = "; ".join(each) if len(order) <= 3 else f"from {each[1]} to {each[0]}"
    findings = [f"Life expectancy at {age} in {end}, with its 90% interval, is {text}."]
    if len(gaps) == 1:
        lead, odds = gaps.iloc[0, 1:]
        findings.append(
            f"In {end}, women's life expectancy is above men's by {lead} years. Men's is the "
            f"higher in {odds} of the scenarios."
        )
    return Part(Section("Life expectancy", blocks), findings)


def _sex_gaps(results: JointResults, last: Mapping[str, np.ndarray]) -> pd.DataFrame:
    data, rows = results.fit.data, []
    for country, places in data.countries.items():
        labels = [list(data)[place] for place in places]
        by_sex = {data[label].sex: last[label] for label in labels if label in last}
        if len(by_sex) == 2:
            lead = by_sex["female"] - by_sex["male"]
            rows.append((country, _spread(lead, ".1f"), chance(float((lead < 0).mean()))))
    return pd.DataFrame(rows, columns=["Country", "Years", "Chance that men lead"])


def _rates(results: JointResults) -> Part:
    standard, years, rows = shared_standard(results.fit), results.years, []
    for label, outlook in results.outlooks.items():
        own = outlook.standardized
        parts = [own.select(causes=[cause]) for cause in own.causes]
        for part in [own.total()] * (len(parts) > 1) + parts:
            rates = style.RATE_BASE * part.rates.to_numpy()[..., 0]
            rows.append(
                {
                    "Population": label,
                    "Cause": cause_name(part.causes[0]),
                    f"In {years[0]}": _spread(rates[:, 0], ",.0f"),
                    f"In {years[-1]}": _spread(rates[:, -1], ",.0f"),
                }
            )

    def draw(label: str, ax: Axes) -> None:
        total = results.outlooks[label].standardized.total()
        plots.fan(total, ax=ax)
        past = results.fit.data[label].standardize(standard).sum("cause", skipna=False)
        ax.plot(past["year"], style.RATE_BASE * past.where(past > 0), **style.DOTS)
        ax.set_title(style.label(label))

    blocks: list[Block] = [
        panels(
            list(results.outlooks)[:_MOST_PLOTS],
            draw,
            alt="Each population's age-standardised death rate by year",
            caption="Death rates, standardised to the mean of the populations' last shares by age.",
            columns=2 if len(results.outlooks) in (2, 4) else 3,
        ),
        Table(pd.DataFrame(rows), f"{style.RATE_UNIT}, with 90% intervals.", folded=len(rows) > 20),
    ]
    totals = [x.standardized.total().rates.median("draw").data for x in results.outlooks.values()]
    changes = np.array([(own[-1] / own[0]).item() - 1 for own in totals])
    low, high = (f"{change:+.0%}".replace("-", "−") for change in np.quantile(changes, [0, 1]))
    finding = (
        f"From {years[0]} to {years[-1]}, the median age-standardised death rate changes by "
        + (f"{low}." if low == high else f"between {low} and {high}, depending on the population.")
    )
    return Part(Section("Death rates", blocks), [finding] * (years.size > 1))


def _pooling(fit: Any) -> Part | None:
    if not hasattr(fit, "posterior"):
        return None
    median = fit.posterior.drop_dims(["year", "state", "departure_state"]).median(("chain", "draw"))
    parts = {"slope": "Pace", "step": "Lasting steps", "noise": "Yearly noise"}
    table = pd.DataFrame(
        [
            {"Term": name} | {text: float(median[f"{term}_{part}"]) for part, text in parts.items()}
            for term, name in _TERMS.items()
        ]
    )
    scales = median["country_scale"].to_series().rename_axis("Country").rename("Scale")
    blocks: list[Block] = [
        "The larger a shared term is beside a country's or a population's own, the more each "
        f"borrows from the others. A deviation in pace lasts about {median['slope_life']:.0f} "
        f"years, and the gap that it opens about {median['gap_life']:.0f}.",
        Table(
            table,
            "Each term's standard deviations in the log death rate, as posterior medians.",
            formats=dict.fromkeys(parts.values(), ".2%"),
        ),
        Table(
            scales.reset_index(),
            "How far each country strays, as a multiple of the country term.",
            formats={"Scale": ".2f"},
            folded=True,
        )
        if len(scales) > 1
        else None,
    ]
    return Part(Section("What the populations share", blocks))


def _convergence(results: JointResults) -> Part:
    fit = results.fit
    facts = {"Converged": "yes" if fit.converged else "no"}
    if hasattr(fit, "diagnostics"):
        facts["Joint fit"] = str(fit.diagnostics)
        facts |= {f"Causes of {k}": str(own.diagnostics) for k, own in fit.causes.items()}
    return Part(Section("Convergence", [Facts(facts), *map(Notice, results.warnings)]))
