"""What a valuation found, in words and in tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.actuarial.risk import FEWEST_IN_TAIL
from bayesmort.actuarial.stresses import CATASTROPHE
from bayesmort.actuarial.terms import lives_in
from bayesmort.actuarial.valuation import Valuation
from bayesmort.fitting.base import BaseFit
from bayesmort.forecasting.base_table import BaseTable
from bayesmort.forecasting.intervals import summarize
from bayesmort.report.conditional import WhatIf
from bayesmort.report.page import Table
from bayesmort.report.scheme import Part
from bayesmort.report.words import listed, money, money_formats

SOURCES = {
    "parameter": "not knowing the model's parameters",
    "process": "the random course of future mortality",
    "systematic": "future mortality",
    "individual": "the chance of who dies when",
}


@dataclass(frozen=True, eq=False)
class Reserving:
    """A valuation, the same under a classical baseline if there is one, and their basis.

    If it is conditional, `what_if` and `compared` set it beside other forecasts. `on_scale` is the
    valuation on a published scale of improvement, and `on_own` that without the user's long-term
    rate. `parts` are those of a scheme's year that were asked for.
    """

    valuation: Valuation
    baseline: Valuation | None
    level: float
    fits: Sequence[BaseFit]
    correlation: float
    warnings: Sequence[str]
    what_if: Sequence[WhatIf]
    compared: Mapping[str, Valuation]
    base: BaseTable | None
    on_scale: Valuation | None
    on_own: Valuation | None
    parts: Sequence[Part]

    @cached_property
    def by_model(self) -> dict[str, Valuation]:
        return {each.attrs["model"]: each for each in (self.valuation, self.baseline) if each}

    @cached_property
    def risk(self) -> pd.DataFrame:
        return self.valuation.risk(self.level)

    @property
    def confidence(self) -> str:
        return f"{100 * self.level:g}%"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The figures in full, by file name."""
        own, models = self.valuation, self.by_model
        risk = pd.concat({name: v.risk(self.level) for name, v in models.items()}, names=["model"])
        stresses = pd.concat({name: v.stresses for name, v in models.items()}, names=["model"])
        bands = summarize(own.cash_flows).drop(columns="mean")
        policies = own.policies.assign(causes=own.policies["causes"].map(";".join))
        views = {
            each.name: each.to_numpy()
            for each in (own.run_off, own.systematic, *list(own.views.values())[1:])
        }
        more = {name: table for part in self.parts for name, table in part.tables.items()}
        if self.on_scale is not None:
            best = {x.attrs["model"]: x.best_estimate for x in (own, self.on_scale)}
            more["scales"] = pd.DataFrame(best.items(), columns=["improvements", "best_estimate"])
        tables = {
            "risk": risk.reset_index().assign(level=self.level),
            "stresses": stresses.reset_index(),
            "cash_flows": own.expected_cash_flows.reset_index().merge(bands),
            "policies": policies.reset_index(),
            "draws": pd.DataFrame(views).rename_axis("draw").reset_index(),
        }
        return tables | more

    def cautions(self) -> list[str]:
        """What limits the trust that the figures deserve."""
        cautions, draws, best = [], self.valuation.run_off.size, self.valuation.best_estimate
        if not all(fit.converged for fit in self.fits):
            cautions.append("The fit did not converge, so do not rely on these figures.")
        if self.risk["error"].isna().any():
            cautions.append(
                f"{draws:,} scenarios are too few for a {self.confidence} VaR. Use --draws "
                f"{round(FEWEST_IN_TAIL / (1 - self.level))} at the least."
            )
        if self.risk.xs("VaR", level="measure")["value"].min() < best - 0.005:
            cautions.append(
                f"The {self.confidence} VaR is below the best estimate, as the losses that matter "
                "are rarer than it can see. So the capital is 0: read the TVaR in its place."
            )
        return cautions

    def findings(self) -> list[str]:
        """The results in plain words."""
        own, value = self.valuation, self.risk["value"]
        lower, upper = np.quantile(own.run_off, [0.05, 0.95])
        capital = {view: value[view, "capital"] for view in own.views}
        people, lives = own.position.policies["life"], lives_in(own.position.policies).sum()
        what = ("lives", "life") if (people != "").any() else ("policies", "policy")
        findings = [
            f"The best estimate for {lives:,} {what[int(lives == 1)]} is "
            f"{money(own.best_estimate)} at {own.when}. In 90% of "
            f"scenarios the final cost is between {money(lower)} and {money(upper)}."
        ]
        known = bool(np.isfinite(capital["run-off"]))
        findings += known * [
            f"To be {self.confidence} sure of paying every policy to its end takes "
            f"{self._beside_best(capital['run-off'])} more. To be as sure of still covering the "
            f"best estimate in a year's time takes {self._beside_best(capital['one-year'])}. "
            f"Both {'include' if 'pandemics' in own.attrs else 'leave out'} the risk of a new "
            "pandemic.",
        ]
        if known and "unobserved" in capital:
            findings.append(
                f"The data end in {min(fit.data.years[-1] for fit in self.fits)}. Not knowing the "
                "rates of the years since then is a risk apart from the one year's, for which the "
                f"same confidence takes {self._beside_best(capital['unobserved'])}. The run-off "
                "holds both."
            )
        if view := self.fits[0]._view:
            findings.append(f"These figures are on your long-term rate of improvement: {view}.")
        others = {"the model's own trend": self.on_own, "the published scale": self.on_scale}
        for basis, valuation in others.items():
            if valuation is not None:
                change = valuation.best_estimate - own.best_estimate
                findings.append(
                    f"On {basis}, the best estimate is {money(valuation.best_estimate)}: "
                    f"{self._beside_best(abs(change))} {'more' if change > 0 else 'less'}."
                )
        if self.what_if:
            findings.insert(
                0, "Every figure here is conditional, so it leaves out the risk in what is given."
            )
            findings += [case.plausibility() for case in self.what_if]
        if own.variance.sum() > 0:
            shares = (own.variance / own.variance.sum()).sort_values(ascending=False)
            parts = (
                f"{s:.0%} from {SOURCES[str(name)]}" for name, s in shares.items() if s >= 0.005
            )
            findings.append(f"Of the variance, {listed(parts).replace(' from', ' comes from', 1)}.")
        findings += [finding for part in self.parts for finding in part.findings]
        changes = own.stresses["change"]
        adverse = own.stresses["adverse"][:2]
        if known and adverse.max() > 0:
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
        if known and self.baseline is not None:
            other = self.baseline.risk(self.level)["value"]
            findings.append(
                f"The classical {self.baseline.attrs['model']} model gives a best estimate of "
                f"{money(self.baseline.best_estimate)}, with capital of "
                f"{money(other['run-off', 'capital'])} to the end and "
                f"{money(other['one-year', 'capital'])} over one year."
            )
        return findings

    def _beside_best(self, amount: float) -> str:
        """An amount with its share of the best estimate, unless premiums make that meaningless."""
        best, flows = self.valuation.best_estimate, self.valuation.expected_cash_flows.sum()
        if best <= 0 or flows["premiums"] > flows["net"]:
            return money(amount)
        return f"{money(amount)} ({amount / best:.1%})"

    def risk_table(self) -> Table:
        """Each model's measures with their Monte Carlo errors."""
        names = ["Best estimate"] + [
            f"{view.capitalize()} {measure}"
            for view in self.valuation.views
            for measure in ("VaR", "TVaR", "capital")
        ]
        columns: dict[str, np.ndarray] = {}
        for model, valuation in self.by_model.items():
            risk = valuation.risk(self.level)
            risk = risk.drop([(view, "best estimate") for view in list(valuation.views)[1:]])
            # Trailing spaces keep the two columns of errors distinct.
            columns |= {
                model: risk["value"].to_numpy(),
                "error" + " " * len(columns): risk["error"].to_numpy(),
            }
        table = pd.DataFrame({f"At {self.confidence}": names, **columns})
        caption = (
            "VaR is the cost that is not exceeded with the stated confidence, and TVaR the mean "
            "cost beyond it. Capital is the VaR less the best estimate. Each error is one Monte "
            "Carlo standard error, which four times the scenarios would halve."
        )
        return Table(table, caption, formats=money_formats(table), strong=(3, 6))
