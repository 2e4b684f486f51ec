"""A scheme's year in a report: experience, the change, the risk margin, the economy and hedges.

Each part gives its findings in words, its tables by file name, and its section of the page.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.economy import Economies
from bayesmort.actuarial.valuation import Valuation
from bayesmort.data.years import year_spans
from bayesmort.report import reserving_plots as plots
from bayesmort.report.figures import figure, panels
from bayesmort.report.page import Section, Table
from bayesmort.report.words import listed, money, money_formats

_EXPECTED = ("interest", "payments")


class Part(NamedTuple):
    """What a report and a workbook say of one thing."""

    findings: Sequence[str]
    tables: Mapping[str, pd.DataFrame]
    section: Section


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " ").capitalize())


def experience_part(valuation: Valuation) -> Part:
    """Actual against expected deaths, by age, year and any band or group."""
    findings, counted = [], valuation.counted
    for sex, table in valuation.experience.items():
        whole, found = table.loc["all"], table.attrs
        findings.append(
            f"The scheme's {sex} lives had {whole['actual']:,.0f} deaths, {whole['ratio']:.1%} of "
            f"those expected. With a credibility of {found['credibility']:.0%}, their level by "
            f"{found['weighting']} is {found['level']:.1%} ± {found['level_error']:.1%} at age "
            f"{found['age']:.0f}, and changes by {np.expm1(found['slope']):+.1%} ± "
            f"{found['slope_error']:.1%} for each ten years of age. The capital allows for "
            "the uncertainty of both."
        )
        if years := year_spans(found["left_out"]):
            findings[-1] += f" Their {years} were left out, as years of unusual mortality."
    splits = {
        by: pd.concat({k: x.table(by) for k, x in counted.items() if by in x.splits}, names=["sex"])
        for by in dict.fromkeys(by for own in counted.values() for by in own.splits)
    }
    picture = panels(
        splits,
        lambda by, ax: plots.actual_against_expected(splits[by], ax),
        alt="The ratio of actual to expected deaths, with its interval",
        caption="The scheme's deaths against those of the base table, moved to each year as the "
        "population's rates moved. The bars are 90% intervals, by lives.",
        height=3,
    )
    tables = {
        "experience" if by == "age" else f"experience_by_{by}": table.reset_index()
        for by, table in splits.items()
    }
    shown = []
    for by, table in zip(splits, map(_shown, tables.values()), strict=True):
        formats = dict.fromkeys(table.filter(regex="^(Ratio|Error)"), ".1%")
        caption = f"By {by}. An error is one standard error of the ratio."
        shown.append(
            Table(table, caption, formats=formats | {"Actual": ",.0f", "Expected": ",.1f"})
        )
    return Part(findings, tables, Section("Actual against expected", [picture, *shown]))


def change_part(steps: pd.DataFrame) -> Part:
    """The way from the last reserve to this one, as `explain_change` gives it."""
    changes, before, after = steps["change"], steps.attrs["before"], steps.attrs["after"]
    surprises = changes.drop(list(_EXPECTED)).sort_values(key=abs, ascending=False)[:3]
    largest = listed(f"{name} ({'+' * (x > 0)}{money(x)})" for name, x in surprises.items())
    finding = (
        f"The last best estimate was {money(before)}. Interest and the expected payments alone "
        f"would have made it {money(before + changes[list(_EXPECTED)].sum())}. The largest of the "
        f"other changes are {largest}."
    )
    table = pd.DataFrame(
        {
            "step": ["last reserve", *changes.index, "this reserve"],
            "change": [np.nan, *changes, np.nan],
            "reserve": [before, *(before + changes.cumsum()), after],
        }
    )
    picture = figure(
        lambda ax: plots.waterfall(changes, before, ax),
        alt="A waterfall from the last reserve to this one",
        caption="Each bar starts where the one above it ends. Orange adds to the reserve, and blue "
        "takes from it.",
        height=0.9 + 0.3 * len(table),
    )
    caption = (
        "The members' steps are on last time's basis. The steps are valued on the scenarios' mean "
        "rates, and “other” is the change in what their spread adds."
    )
    shown = Table(
        _shown(table), caption, formats=money_formats(_shown(table)), strong=(0, len(table) - 1)
    )
    return Part([finding], {"change": table}, Section("Why the reserve moved", [picture, shown]))


def margin_part(valuation: Valuation, cost: float, level: float, taper: float) -> Part:
    """The risk margin, and the capital in each year behind it."""
    run_off = valuation.capital_run_off(level, taper=taper)
    margin = valuation.risk_margin(cost, level=level, taper=taper)
    tapered = f", times {taper:g} for each year that passes" * (taper != 1)
    finding = (
        f"The risk margin is {money(margin)}: {100 * cost:g}% a year of the one-year capital, "
        f"which runs off in proportion to the reserve{tapered}."
    )
    table = run_off.assign(cost=cost * run_off["capital"] * run_off["discount"]).reset_index()
    shown = _shown(table[(table["reserve"] >= 0.005) | (table.index == 0)])
    caption = (
        "The reserve for benefits and expenses at each year's start, the capital beside it, and "
        "the present value of that capital's cost, which adds up to the risk margin"
    )
    formats = money_formats(shown) | {"Discount": ".4f"}
    section = Section("Risk margin", [finding, Table(shown, caption, formats=formats, folded=True)])
    return Part([finding], {"risk_margin": table}, section)


def economy_part(economies: Economies, level: float) -> Part:
    """The run-off when interest and inflation are uncertain too."""
    variance, risk = economies.variance, economies.risk(level)
    shares, count = (
        variance / (variance.sum() or np.nan),
        np.unique(economies.run_off["scenario"]).size,
    )
    finding = (
        f"Under your {count:,} economic scenarios the run-off costs {money(risk['value']['mean'])} "
        f"on average, with a standard deviation of {money(np.sqrt(variance.sum()))}. Mortality "
        f"alone gives {shares['mortality']:.0%} of that variance."
    )
    split = pd.DataFrame({"variance": variance, "share": shares}).reset_index()
    tables = {"economy": risk.reset_index().assign(level=level), "economy_variance": split}
    measures = _shown(risk.reset_index())
    caption = (
        "The variance that each source gives alone. What they add together is negative where "
        "interest and inflation offset each other."
    )
    blocks = [
        Table(measures, f"The run-off at {100 * level:g}%", formats=money_formats(measures)),
        Table(_shown(split.drop(columns="variance")), caption, formats={"Share": ".1%"}),
    ]
    return Part([finding], tables, Section("With interest and inflation uncertain", blocks))


def hedge_part(valuation: Valuation, level: float) -> Part:
    """What each hedge removes, and the basis risk that it leaves."""
    hedges = valuation.hedges(level)
    findings = [
        f"The {name} removes {row['variance_removed']:.0%} of the run-off's variance"
        + f" and {row['capital_removed']:.0%} of its capital"
        * bool(np.isfinite(row["capital_removed"]))
        + "."
        for name, row in hedges.iterrows()
    ]
    shown = _shown(hedges.reset_index())
    formats = dict.fromkeys(shown.columns[3:], ".1%") | money_formats(shown[["Fixed leg"]])
    caption = (
        "The fixed leg is a present value at the best estimate, with no price for the risk. The "
        "hedge ratio is the share of the book for a swap, and the notional of a q-forward. The "
        "last three columns are the variance that is left: from the scheme's level beside the "
        "nation's, from its trend, and from the chance of its own deaths."
    )
    tables = {"hedges": hedges.reset_index(), "fixed_legs": valuation.fixed_legs.reset_index()}
    return Part(findings, tables, Section("Hedges", [Table(shown, caption, formats=formats)]))
