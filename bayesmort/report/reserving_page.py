"""The page of a valuation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort._files import PathLike
from bayesmort.fitting.given import label_of
from bayesmort.lifetables.ungroup import YOUNGER_SLOPE
from bayesmort.report import reserving_plots as plots
from bayesmort.report.conditional import DIFFERENCE
from bayesmort.report.figures import figure, panels
from bayesmort.report.long_term import long_term_assumptions
from bayesmort.report.page import Facts, Section, Table, opened, write_page
from bayesmort.report.reserving import SOURCES, Reserving
from bayesmort.report.run.improvements import improvements_part
from bayesmort.report.words import listed, money_formats

_CAPITAL = "Liability and capital"


def write_report(
    results: Reserving, path: PathLike, portfolio: str, arguments: Sequence[str]
) -> None:
    """Write the report."""
    attrs = results.valuation.attrs
    cautions = *results.cautions(), *results.warnings
    sections = [
        *([_conditional(results)] if results.what_if else []),
        *(_capital(results), _cash_flows(results), _variance(results), _stresses(results)),
        *(part.section for part in results.parts),
        *_improvements(results),
        *(_portfolio(results), _basis(results)),
    ]
    subtitle = f"{attrs['model']}, {attrs['population']}; at {results.valuation.when}"
    write_page(
        path,
        f"Reserves for {portfolio}",
        opened(sections, results.findings(), cautions=cautions, chart_from=[_CAPITAL]),
        subtitle=subtitle,
        arguments=arguments,
        seed=attrs["seed"],
    )


def _conditional(results: Reserving) -> Section:
    best = {
        name: v.risk(0.5).loc["run-off", "best estimate"] for name, v in results.compared.items()
    }
    table = (
        pd.DataFrame(best).T.reset_index().set_axis(["Forecast", "Best estimate", "Error"], axis=1)
    )
    table["Change"] = table["Best estimate"] - table["Best estimate"][0]
    count = next(iter(results.compared.values())).run_off.size
    values = Table(
        table, f"The portfolio, on {count:,} scenarios of each.", formats=money_formats(table)
    )
    tables = [case.table() for case in results.what_if]
    return Section("The condition and the plain shock", [DIFFERENCE, *tables, values])


def _capital(results: Reserving) -> Section:
    picture = panels(
        results.valuation.views,
        lambda view, ax: plots.distribution(results.valuation, view, results.level, ax),
        alt="Histograms of the liability in each view",
        caption="What the policies may cost: the present value of benefits less premiums. The "
        "run-off view follows them to their end. The one-year view is next year's payments plus "
        "the best estimate as it will then stand.",
        height=3,
    )
    text = (
        "The run-off view follows every life to its end. The one-year view simulates the first "
        "year's rates and deaths, updates the forecast on those rates, and values the "
        "survivors again."
    )
    if results.valuation.unobserved is not None:
        text += " The unobserved view updates it on the years between the data and the valuation."
    return Section(_CAPITAL, [text, picture, results.risk_table()])


def _cash_flows(results: Reserving) -> Section:
    picture = panels(
        (False, True),
        lambda relative, ax: plots.cash_flows(results.valuation, relative, ax),
        alt="Fans of the yearly net payments, and of their distance from the expected ones",
        caption="Payments in each year from the valuation, not discounted. They include the "
        "benefits for the deaths of the year before.",
        height=3,
    )
    table = results.tables()["cash_flows"].drop(columns="median")
    table = table.rename(columns={"lower": "5%", "upper": "95%"})
    table.columns = [name.replace("_", " ").capitalize() for name in table.columns]
    table = table[(table.iloc[:, 1:].abs() >= 0.005).any(axis=1) | (table.index == 0)]
    caption = "Expected payments in each year, and the 90% interval of the net"
    return Section(
        "Cash flows", [picture, Table(table, caption, formats=money_formats(table), folded=True)]
    )


def _variance(results: Reserving) -> Section:
    parts = pd.DataFrame({model: each.variance for model, each in results.by_model.items()})
    totals, sources = parts.sum().replace(0, np.nan), SOURCES
    if {"parameter", "systematic"} <= set(parts.index):  # Only one model's could be split.
        parts.loc["systematic"] = parts.drop(index="individual").sum()
        sources = SOURCES | {"systematic": "those two together"}
    parts = parts.loc[[source for source in sources if source in parts.index]]
    table = pd.DataFrame({"Risk": parts.index.str.capitalize(), "From": parts.index.map(sources)})
    table["Standard deviation"] = np.sqrt(parts.iloc[:, 0].to_numpy())
    formats = money_formats(table)
    for model, shares in (parts / totals).items():
        table[f"Share, {model}"], formats[f"Share, {model}"] = shares.to_numpy(), ".0%"
    text = (
        "Individual risk fades as a portfolio grows, and the others do not. A classical model "
        "takes its estimates for the truth, so it has no parameter risk."
    )
    caption = "The variance of the run-off by source. Variances add up; standard deviations do not."
    return Section("Where the risk comes from", [text, Table(table, caption, formats=formats)])


def _stresses(results: Reserving) -> Section:
    stresses = results.valuation.stresses
    capital = {
        f"{view} capital at {results.confidence}": results.risk.at[(view, "capital"), "value"]
        for view in results.valuation.views
    }
    picture = figure(
        lambda ax: plots.comparison(capital, stresses["change"], ax),
        alt="Bars of the simulated capital and of the cost of each stress",
        caption="The simulated capital, in blue, and what each stress adds.",
        height=0.7 + 0.36 * (len(stresses) + 2),
    )
    table = stresses.reset_index().set_axis(["Stress", "Change", "Error", "Adverse only"], axis=1)
    if results.baseline is not None:
        table[f"Change, {results.baseline.attrs['model']}"] = results.baseline.stresses[
            "change"
        ].to_numpy()
    caption = (
        "A flat stress scales every probability of death, for good. The catastrophe adds to "
        "each in the first year alone. “Adverse only” stresses "
        "just the policies that it makes dearer, as Solvency II does."
    )
    return Section("Stresses", [picture, Table(table, caption, formats=money_formats(table))])


def _improvements(results: Reserving) -> list[Section]:
    """The user's long-term rate beside the model's own, if there is one."""
    if not (view := results.fits[0]._view):
        return []
    part = improvements_part({label_of(fit): fit for fit in results.fits}, view.years + 10)
    return [part.section] if part else []


def _portfolio(results: Reserving) -> Section:
    policies = results.valuation.policies
    lives = policies["count"]
    sums = policies[["age", "amount", "premium"]].mul(lives, axis=0)
    sums = sums.assign(count=lives, value=policies["best_estimate"])
    keys = ["contract", *["sex"] * bool(policies["sex"].iloc[0])]
    sums = sums.groupby([policies[key] for key in keys]).sum()
    columns = {
        "Policies": sums["count"],
        "Mean age": sums["age"] / sums["count"],
        "Amount": sums["amount"],
        "Premiums": sums["premium"],
        "Best estimate": sums["value"],
    }
    table = pd.DataFrame(columns).rename_axis([key.capitalize() for key in keys]).reset_index()
    formats = {**money_formats(table), "Policies": ",", "Mean age": ".1f"}
    caption = "The amount is the yearly annuity or the sum assured. Premiums are yearly."
    return Section("The portfolio", [Table(table, caption, formats=formats)])


def _described(curve: pd.Series) -> str:
    if curve.size == 1:
        return f"{curve.iloc[0]:.2%} a year"
    ends = (f"{rate:.2%} at maturity {years:g}" for years, rate in curve.iloc[[0, -1]].items())
    return f"Spot rates from {' to '.join(ends)}"


def _basis(results: Reserving) -> Section:
    position = results.valuation.position
    facts = {
        "Mortality": listed(
            f"{fit.model.name} on {fit.data.label}, {fit.data.years[0]}-{fit.data.years[-1]}"
            for fit in results.fits
        ),
        "Causes": listed(dict.fromkeys(c for fit in results.fits for c in fit.data.causes)),
        "Interest": _described(position.interest),
        **({"Inflation": _described(position.inflation)} if position.inflation.any() else {}),
        "Oldest ages": f"Closed at 120 by the {position.options['closing'].capitalize()} law",
        "Scenarios": f"{results.valuation.run_off.size:,}, with every lifetime simulated in each",
    }
    if base := results.base:
        whose = "the population’s own" if base.table is None else "the"
        rating = f", rated by {base.age_rating:+d} years" * bool(base.age_rating)
        facts["Base table"] = (
            f"{base.multiplier:.0%} of {whose} table of "
            f"{base.year}{rating}, with the forecast's improvements and no passing shock"
        )
    if results.valuation.attrs.get("joint"):
        facts["The sexes"] = "One joint fit, so each scenario is one future for both"
    elif len(results.fits) > 1:
        facts["The sexes"] = f"Paired by longevity, with a correlation of {results.correlation:g}"
    text = (
        "Interest, inflation, the rates of lapse and the expenses are taken as known. Lives are "
        "independent given the rates of mortality, and each one's multiplier is taken as known. "
        "Deaths are spread evenly within a year."
    )
    assumed = long_term_assumptions(results.fits)
    assumed += dict.fromkeys(note for fit in results.fits for note in getattr(fit, "notes", ()))
    assumed += getattr(base and base.experience, "notes", ())
    first = max(int(basis.forecast.ages[0]) for basis in position.bases.values())
    if position.policies[["age", "spouse_age"]].min(axis=None) < first:
        assumed.append(
            f"Some lives are under {first}, where the rates start. Unless the base table has their "
            f"ages, log rates are taken to fall by {YOUNGER_SLOPE} for each year below that."
        )
    if future := results.valuation.attrs.get("pandemics"):
        assumed.append(f"The scenarios have {future}.")
    return Section("Basis", [Facts(facts), text, *assumed])
