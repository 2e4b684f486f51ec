"""The reserving report, and the tables that are written beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort._files import PathLike
from bayesmort.actuarial.portfolio import CATASTROPHE
from bayesmort.actuarial.risk import FEWEST_IN_TAIL
from bayesmort.actuarial.valuation import Valuation
from bayesmort.fitting.base import BaseFit
from bayesmort.report import reserving_plots as plots
from bayesmort.report.conditional import DIFFERENCE, WhatIf
from bayesmort.report.figures import figure, panels
from bayesmort.report.long_term import long_term_assumptions
from bayesmort.report.page import Bullets, Facts, Notice, Section, Table, write_page
from bayesmort.report.words import listed, number
from bayesmort.scenarios.intervals import summarize

_SOURCES = {
    "parameter": "not knowing the model's parameters",
    "process": "the random course of future mortality",
    "systematic": "future mortality",
    "individual": "the chance of who dies when",
}
_VIEWS = ("run-off", "one-year")


def _money(value: float) -> str:
    """An amount as in a sentence."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{number(value / size, 4)} {word}"
    return _amount(value)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2) + 0:.2f}"


def _amounts(table: pd.DataFrame) -> dict:
    """Formats for the columns of money: whole units, unless all the sums are small."""
    money = table.select_dtypes(float)
    decimals = 0 if np.nanmax(money.abs().to_numpy(), initial=0) >= 1000 else 2
    return dict.fromkeys(money, lambda value: f"{round(value, decimals) + 0:,.{decimals}f}")


@dataclass(frozen=True, eq=False)
class Reserving:
    """A valuation, the same under a classical baseline if there is one, and their basis.

    If it is conditional, `what_if` and `compared` set it beside other forecasts.
    """

    valuation: Valuation
    baseline: Valuation | None
    level: float
    curve: pd.Series
    fits: Sequence[BaseFit]
    closing: str
    correlation: float
    warnings: Sequence[str]
    what_if: Sequence[WhatIf]
    compared: Mapping[str, Valuation]

    @cached_property
    def _by_model(self) -> dict[str, Valuation]:
        return {each.attrs["model"]: each for each in (self.valuation, self.baseline) if each}

    @cached_property
    def _risk(self) -> pd.DataFrame:
        return self.valuation.risk(self.level)

    @property
    def _confidence(self) -> str:
        return f"{100 * self.level:g}%"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The figures in full, by file name."""
        own, models = self.valuation, self._by_model
        risk = pd.concat({name: v.risk(self.level) for name, v in models.items()}, names=["model"])
        stresses = pd.concat({name: v.stresses for name, v in models.items()}, names=["model"])
        bands = summarize(own.cash_flows).drop(columns="mean")
        policies = own.policies.assign(causes=own.policies["causes"].map(";".join))
        views = {each.name: each.to_numpy() for each in (own.run_off, own.systematic, own.one_year)}
        return {
            "risk": risk.reset_index().assign(level=self.level),
            "stresses": stresses.reset_index(),
            "cash_flows": own.expected_cash_flows.reset_index().merge(bands),
            "policies": policies.reset_index(),
            "draws": pd.DataFrame(views).rename_axis("draw").reset_index(),
        }

    def cautions(self) -> list[str]:
        """What limits the trust that the figures deserve."""
        cautions, draws = [], self.valuation.run_off.size
        if not all(fit.converged for fit in self.fits):
            cautions.append("The fit did not converge, so do not rely on these figures.")
        if self._risk["error"].isna().any():
            cautions.append(
                f"{draws:,} scenarios are too few for a {self._confidence} VaR. Use --draws "
                f"{round(FEWEST_IN_TAIL / (1 - self.level))} at the least."
            )
        if self._risk.xs("capital", level="measure")["value"].min() < -0.005:
            cautions.append(
                f"The {self._confidence} VaR is below the best estimate, as the losses that matter "
                "are rarer than it can see. Read the TVaR in its place."
            )
        year, last = self.valuation.attrs["year"], min(fit.data.years[-1] for fit in self.fits)
        if year > last + 1:
            cautions.append(
                f"The data end in {last}, so the one-year view holds all the news of {last + 1} to "
                f"{year}, not one year's alone."
            )
        return cautions

    def findings(self) -> list[str]:
        """The results in plain words."""
        own, value = self.valuation, self._risk["value"]
        lower, upper = np.quantile(own.run_off, [0.05, 0.95])
        capital = {view: value[view, "capital"] for view in _VIEWS}
        lives = own.policies["count"].sum()
        findings = [
            f"The best estimate for {lives:,} {'policies' if lives > 1 else 'policy'} is "
            f"{_money(own.best_estimate)} at the start of {own.attrs['year']}. In 90% of "
            f"scenarios the final cost is between {_money(lower)} and {_money(upper)}.",
            f"To be {self._confidence} sure of paying every policy to its end takes "
            f"{self._beside_best(capital['run-off'])} more. To be as sure of still covering the "
            f"best estimate in a year's time takes {self._beside_best(capital['one-year'])}.",
        ]
        if self.what_if:
            findings.insert(
                0, "Every figure here is conditional, so it leaves out the risk in what is given."
            )
            findings += [case.plausibility() for case in self.what_if]
        if own.variance.sum() > 0:
            shares = (own.variance / own.variance.sum()).sort_values(ascending=False)
            parts = (
                f"{s:.0%} from {_SOURCES[str(name)]}" for name, s in shares.items() if s >= 0.005
            )
            findings.append(f"Of the variance, {listed(parts).replace(' from', ' comes from', 1)}.")
        changes = own.stresses["change"]
        adverse = own.stresses["adverse"][:2]
        if adverse.max() > 0:
            side = "more" if adverse.max() > capital["one-year"] else "less"
            findings.append(
                f"The dearer of the regulators' flat stresses, {adverse.idxmax()}, adds "
                f"{self._beside_best(adverse.max())} on the policies that it hurts. That is {side} "
                "than the one-year capital."
            )
        if (catastrophe := own.stresses["adverse"][CATASTROPHE]) > 0:
            findings.append(
                f"The regulators' catastrophe stress adds {self._beside_best(catastrophe)} on the "
                "policies that it hurts."
            )
        for name, change in changes[2:-1].items():
            verb = "adds" if change >= 0 else "saves"
            findings.append(f"The shock {name} {verb} {self._beside_best(abs(change))}.")
        if self.baseline is not None:
            other = self.baseline.risk(self.level)["value"]
            findings.append(
                f"The classical {self.baseline.attrs['model']} model gives a best estimate of "
                f"{_money(self.baseline.best_estimate)}, with capital of "
                f"{_money(other['run-off', 'capital'])} to the end and "
                f"{_money(other['one-year', 'capital'])} over one year."
            )
        return findings

    def _beside_best(self, amount: float) -> str:
        """An amount with its share of the best estimate, unless premiums make that meaningless."""
        best, flows = self.valuation.best_estimate, self.valuation.expected_cash_flows.sum()
        if best <= 0 or flows["premiums"] > flows["net"]:
            return _money(amount)
        return f"{_money(amount)} ({amount / best:.1%})"

    def risk_table(self) -> Table:
        """Each model's measures with their Monte Carlo errors."""
        names = ["Best estimate"] + [
            f"{view.capitalize()} {measure}"
            for view in _VIEWS
            for measure in ("VaR", "TVaR", "capital")
        ]
        columns: dict[str, np.ndarray] = {}
        for model, valuation in self._by_model.items():
            risk = valuation.risk(self.level).drop(("one-year", "best estimate"))
            # Trailing spaces keep the two columns of errors distinct.
            columns |= {
                model: risk["value"].to_numpy(),
                "error" + " " * len(columns): risk["error"].to_numpy(),
            }
        table = pd.DataFrame({f"At {self._confidence}": names, **columns})
        caption = (
            "VaR is the cost that is not exceeded with the stated confidence, and TVaR the mean "
            "cost beyond it. Capital is the VaR less the best estimate. Each error is one Monte "
            "Carlo standard error, which four times the scenarios would halve."
        )
        return Table(table, caption, formats=_amounts(table), strong=(3, 6))

    def write(self, path: PathLike, portfolio: str, arguments: Sequence[str]) -> None:
        """Write the report."""
        attrs = self.valuation.attrs
        notices = [Notice(text) for text in (*self.cautions(), *self.warnings)]
        sections = [
            Section("Findings", [*notices, Bullets(self.findings())]),
            *([self._conditional()] if self.what_if else []),
            *(self._capital(), self._cash_flows(), self._variance(), self._stresses()),
            *(self._portfolio(), self._basis()),
        ]
        subtitle = f"{attrs['model']}, {attrs['population']}; at the start of {attrs['year']}"
        write_page(
            path,
            f"Reserves for {portfolio}",
            sections,
            subtitle=subtitle,
            arguments=arguments,
            seed=attrs["seed"],
        )

    def _conditional(self) -> Section:
        best = {
            name: v.risk(0.5).loc["run-off", "best estimate"] for name, v in self.compared.items()
        }
        table = (
            pd.DataFrame(best)
            .T.reset_index()
            .set_axis(["Forecast", "Best estimate", "Error"], axis=1)
        )
        table["Change"] = table["Best estimate"] - table["Best estimate"][0]
        count = next(iter(self.compared.values())).run_off.size
        values = Table(
            table, f"The portfolio, on {count:,} scenarios of each.", formats=_amounts(table)
        )
        tables = [case.table() for case in self.what_if]
        return Section("The condition and the plain shock", [DIFFERENCE, *tables, values])

    def _capital(self) -> Section:
        picture = panels(
            _VIEWS,
            lambda view, ax: plots.distribution(self.valuation, view, self.level, ax),
            alt="Histograms of the liability in the run-off and one-year views",
            caption="The present value of benefits less premiums, on one scale of money.",
            height=3,
        )
        text = (
            "The run-off view follows every life to its end. The one-year view simulates the first "
            "year's rates and deaths, updates the forecast on those rates, and values the "
            "survivors again."
        )
        return Section("Liability and capital", [text, picture, self.risk_table()])

    def _cash_flows(self) -> Section:
        picture = panels(
            (False, True),
            lambda relative, ax: plots.cash_flows(self.valuation, relative, ax),
            alt="Fans of the yearly net payments, and of their distance from the expected ones",
            caption="Payments at the start of each year, not discounted. They include the benefits "
            "for the deaths of the year before.",
            height=3,
        )
        table = self.tables()["cash_flows"].drop(columns="median")
        table.columns = [
            "Year",
            "Survival benefits",
            "Death benefits",
            "Premiums",
            "Net",
            "5%",
            "95%",
        ]
        table = table[(table.iloc[:, 1:].abs() >= 0.005).any(axis=1) | (table.index == 0)]
        caption = "Expected payments in each year, and the 90% interval of the net"
        return Section(
            "Cash flows", [picture, Table(table, caption, formats=_amounts(table), folded=True)]
        )

    def _variance(self) -> Section:
        parts = self.valuation.variance
        table = pd.DataFrame(
            {"Risk": parts.index.str.capitalize(), "From": parts.index.map(_SOURCES)}
        )
        table["Standard deviation"] = np.sqrt(parts.to_numpy())
        formats = _amounts(table)
        for model, valuation in self._by_model.items():
            shares = valuation.variance / (valuation.variance.sum() or np.nan)
            table[f"Share, {model}"] = shares.reindex(parts.index).to_numpy()
            formats[f"Share, {model}"] = ".0%"
        text = (
            "Individual risk fades as a portfolio grows, and the others do not. A classical model "
            "takes its estimates for the truth, so it has no parameter risk."
        )
        caption = (
            "The variance of the run-off by source. Variances add up; standard deviations do not."
        )
        return Section("Where the risk comes from", [text, Table(table, caption, formats=formats)])

    def _stresses(self) -> Section:
        stresses = self.valuation.stresses
        capital = {
            f"{view} capital at {self._confidence}": self._risk.at[(view, "capital"), "value"]
            for view in _VIEWS
        }
        picture = figure(
            lambda ax: plots.comparison(capital, stresses["change"], ax),
            alt="Bars of the simulated capital and of the cost of each stress",
            caption="The simulated capital, in blue, and what each stress adds.",
            height=0.7 + 0.36 * (len(stresses) + 2),
        )
        table = stresses.reset_index().set_axis(
            ["Stress", "Change", "Error", "Adverse only"], axis=1
        )
        if self.baseline is not None:
            table[f"Change, {self.baseline.attrs['model']}"] = self.baseline.stresses[
                "change"
            ].to_numpy()
        caption = (
            "A flat stress scales every probability of death, for good. The catastrophe adds to "
            "each in the first year alone. “Adverse only” stresses "
            "just the policies that it makes dearer, as Solvency II does."
        )
        return Section("Stresses", [picture, Table(table, caption, formats=_amounts(table))])

    def _portfolio(self) -> Section:
        policies = self.valuation.policies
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
        formats = {**_amounts(table), "Policies": ",", "Mean age": ".1f"}
        caption = "The amount is the yearly annuity or the sum assured. Premiums are yearly."
        return Section("The portfolio", [Table(table, caption, formats=formats)])

    def _basis(self) -> Section:
        points = self.curve.iloc[sorted({0, self.curve.size - 1})]
        curve = " to ".join(f"{rate:.2%} at maturity {years:g}" for years, rate in points.items())
        facts = {
            "Mortality": listed(
                f"{fit.model.name} on {fit.data.label}, {fit.data.years[0]}-{fit.data.years[-1]}"
                for fit in self.fits
            ),
            "Causes": listed(dict.fromkeys(c for fit in self.fits for c in fit.data.causes)),
            "Interest": f"Spot rates from {curve}"
            if points.size > 1
            else f"{points.iloc[0]:.2%} a year",
            "Oldest ages": f"Closed at 120 by the {self.closing.capitalize()} law",
            "Scenarios": f"{self.valuation.run_off.size:,}, with every lifetime simulated in each",
        }
        if self.valuation.attrs.get("joint"):
            facts["The sexes"] = "One joint fit, so each scenario is one future for both"
        elif len(self.fits) > 1:
            facts["The sexes"] = f"Paired by longevity, with a correlation of {self.correlation:g}"
        text = (
            "Only mortality is uncertain. There are no expenses, lapses or changes in interest "
            "rates. Lives are independent given the rates, and follow the population's mortality "
            "times their multiplier, which is taken as known."
        )
        assumed = long_term_assumptions(self.fits)
        assumed += dict.fromkeys(note for fit in self.fits for note in getattr(fit, "notes", ()))
        if future := self.valuation.attrs.get("pandemics"):
            assumed.append(f"The scenarios have {future}.")
        return Section("Basis", [Facts(facts), text, *assumed])
