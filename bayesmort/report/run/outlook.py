"""The forecast: standardised rates, rates by age, and life expectancy."""

import numpy as np
import pandas as pd

from bayesmort.lifetables.life_table import life_expectancy
from bayesmort.report import plots
from bayesmort.report.figures import figure, panels
from bayesmort.report.page import Block, Format, Section, Table
from bayesmort.report.plots.style import RATE_BASE, at_age
from bayesmort.report.run.results import Part, Results, by_cause, interval
from bayesmort.report.words import cause_name, chance, number

#: Fans are drawn for the groups nearest to these ages.
_FAN_AGES = (40, 65, 85)
#: The findings rank the causes only if their changes differ by more than this.
_NOTABLE_GAP = 0.05


def rates_part(results: Results) -> Part:
    """Age-standardised rates by cause, and in total."""
    data, forecast = results.data, results.standardized
    base, last = results.base_year, forecast.years[-1]
    table = _changes(results)
    several = len(data.causes) > 1
    shown = pd.DataFrame(
        {
            "Cause": table["cause"],
            f"Rate in {base}": table["observed"],
            f"Median in {last}": table["median"],
            "90% interval": [_range(*ends) for ends in table[["lower", "upper"]].to_numpy()],
            "Change": table["change"],
            "Change a year": (1 + table["change"]) ** (1 / (last - base)) - 1,
            "Chance of a fall": table["falls"],
        }
    )
    formats: dict[str, Format] = {
        **dict.fromkeys(shown.columns[1:3], _rate),
        "90% interval": str,
        "Change": "+z.0%",
        "Change a year": "+z.1%",
        "Chance of a fall": chance,
    }
    blocks: list[Block] = [
        by_cause(
            results,
            lambda cause, ax: plots.fan(forecast, data, cause=cause, ax=ax),
            alt=f"Fan charts of the age-standardised death rate of each cause to {last}",
            caption="Age-standardised death rates, on a logarithmic scale. Past rates are on the "
            "coding of their own year, and the forecast is on the latest.",
        ),
        Table(
            shown,
            f"Age-standardised deaths per {RATE_BASE:,} person-years.",
            formats=formats,
            strong=[len(data.causes)],
        ),
    ]
    if several:
        blocks.append(
            figure(
                lambda ax: plots.fan(forecast, data, ax=ax).set_title(""),
                alt=f"Fan chart of the age-standardised death rate of all these causes to {last}",
                caption="The causes added together, path by path. The interval reflects how they "
                "move with each other, and the median is not the sum of their medians.",
                height=2.8,
            )
        )
    return Part(Section("Forecast", blocks), _rate_findings(results, table))


def ages_part(results: Results) -> Part | None:
    """Rates by age and cause."""
    if not results.by_age:
        return None
    data, forecast = results.data, results.forecast
    ages = sorted({int(data.ages[abs(data.ages - age).argmin()]) for age in _FAN_AGES})
    if len(ages) < len(_FAN_AGES):
        ages = np.unique(data.ages[[0, data.ages.size // 2, -1]]).tolist()
    several = len(data.causes) > 1
    blocks = [
        by_cause(
            results,
            lambda cause, ax: plots.age_fan(forecast, data, cause=cause, ax=ax),
            alt=f"Death rates by age in {forecast.years[-1]}, for each cause",
            caption=f"Death rates by age in {forecast.years[-1]}, beside those of "
            f"{data.years[-1]}, on a logarithmic scale.",
        ),
        panels(
            [(cause, age) for cause in data.causes for age in ages],
            lambda cell, ax: plots.fan(forecast, data, cause=cell[0], age=cell[1], ax=ax),
            alt="Fan charts of the death rate of each cause at selected ages",
            caption="Death rates at selected ages, on a logarithmic scale. The fans are of the "
            "underlying rate, without the chance variation of small counts. Years without a death "
            "are not drawn. Every age is in forecast.csv.",
            columns=len(ages),
            height=1.8 if several else 2.6,
        ),
    ]
    return Part(Section("Forecast by age", blocks))


def life_expectancy_part(results: Results) -> Part | None:
    """Period life expectancy at the first age and at 65."""
    ages = results.life_table_ages
    if not ages:
        return None
    data, forecast, base = results.data, results.forecast.total(), results.base_year
    years = [int(y) for y in forecast.years if y % 10 == 0 or y == forecast.years[-1]]
    columns: dict[str, list] = {"Year": [f"{base} (data)", *map(str, years)]}
    findings = []
    for age in ages:
        now = float(life_expectancy(data, age).sel(year=base))
        median, lower, upper = interval(forecast.life_expectancy(age).sel(year=years))
        columns[at_age(age).capitalize()] = [now, *median]
        columns[f"90% interval {at_age(age)}"] = [
            None,
            *(f"{low:.1f} to {high:.1f}" for low, high in zip(lower, upper, strict=True)),
        ]
        start = f"goes from {now:.1f} years in {base} to" if np.isfinite(now) else "reaches"
        findings.append(
            f"Life expectancy {at_age(age)} {start} {median[-1]:.1f} in {years[-1]} "
            f"(90% interval {lower[-1]:.1f} to {upper[-1]:.1f})."
        )
    names = list(columns)
    formats = {**dict.fromkeys(names[1::2], ".1f"), **dict.fromkeys(names[2::2], "")}
    blocks: list[Block] = [
        panels(
            ages,
            lambda age, ax: plots.life_expectancy(forecast, data, age=age, ax=ax),
            alt=f"Fan charts of life expectancy to {years[-1]}",
            caption="Period life expectancy: the years left to someone who meets one calendar "
            "year's rates for the rest of life.",
            height=3,
        ),
        Table(pd.DataFrame(columns), "Period life expectancy, in years.", formats=formats),
    ]
    return Part(Section("Life expectancy", blocks), [" ".join(findings)])


def _changes(results: Results) -> pd.DataFrame:
    """Each cause's standardised rate in the base year and the last; then the total's."""
    names = [cause_name(cause) for cause in results.data.causes]
    observed = RATE_BASE * results.data.standardize().sel(year=results.base_year).to_numpy()
    draws = RATE_BASE * results.standardized.rates[:, -1].to_numpy()
    if len(names) > 1:
        names.append("total")
        observed, draws = np.r_[observed, observed.sum()], np.c_[draws, draws.sum(axis=1)]
    median, lower, upper = interval(draws)
    positive = np.where(observed > 0, observed, np.nan)
    return pd.DataFrame(
        {
            "cause": names,
            "observed": observed,
            "median": median,
            "lower": lower,
            "upper": upper,
            "change": median / positive - 1,
            "falls": np.where(observed > 0, (draws < observed).mean(axis=0), np.nan),
        }
    )


def _rate_findings(results: Results, table: pd.DataFrame) -> list[str]:
    total, causes = table.iloc[-1], table.iloc[:-1].dropna().sort_values("change")
    together = "all causes" if results.data.every_cause else "these causes together"
    subject = f"The age-standardised death rate from {together if len(table) > 1 else total.cause}"
    end = (
        f"{_rate(total['median'])} per {RATE_BASE:,} in {results.forecast.years[-1]} "
        f"(90% interval {_range(total.lower, total.upper)})"
    )
    if np.isnan(total.change):
        return [f"{subject} is forecast at {end}."]
    findings = [
        f"{subject} is forecast to {_move(total.change)}, from {_rate(total.observed)} in "
        f"{results.base_year} to {end}."
    ]
    if len(causes) > 1 and np.ptp(causes["change"].to_numpy()) > _NOTABLE_GAP:
        best, worst = causes.iloc[0], causes.iloc[-1]
        findings.append(
            f"The outlook is best for the cause “{best.cause}”, forecast to {_move(best.change)}, "
            f"and worst for “{worst.cause}”, forecast to {_move(worst.change)}."
        )
    return findings


def _move(change: float) -> str:
    if abs(change) < 0.005:
        return "stay level"
    return f"{'rise' if change > 0 else 'fall'} by {abs(change):,.0%}"


def _rate(value: float) -> str:
    return number(value, 3)


def _range(lower: float, upper: float) -> str:
    return f"{_rate(lower)} to {_rate(upper)}"
