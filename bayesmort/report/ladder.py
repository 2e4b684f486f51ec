"""What a backtest shows of a ladder, and of outside forecasts."""

import pandas as pd

from bayesmort.evaluation.results import Backtest
from bayesmort.report import plots
from bayesmort.report.figures import figure
from bayesmort.report.page import Section, Table


def steps_table(steps: pd.DataFrame) -> Table:
    """From `Backtest.steps`."""
    columns = {
        "Step": steps["step"],
        "CRPS": steps["crps"],
        "Change": steps["change"],
        "95% interval": intervals(steps),
        "Inside 90% interval": steps["coverage_90"],
    }
    return Table(
        pd.DataFrame(columns),
        "Each step makes one change to the model above it. A change below zero is a gain.",
        formats=dict(zip(list(columns)[1:], (".4f", "+.4f", "", ".0%"), strict=True)),
    )


def ladder_section(steps: pd.DataFrame) -> Section:
    """Where the difference between the classical and the Bayesian model comes from."""
    first, last = steps["crps"].iloc[[0, -1]]
    inference = steps.set_index("step")["change"].get("posterior")
    picture = figure(
        lambda ax: plots.ladder(steps, ax=ax),
        alt="A bar for the change in CRPS at each step from the classical to the Bayesian model",
        caption="What each step gains or loses, with its 95% interval.",
        height=1 + 0.3 * len(steps),
    )
    return Section(
        "From classical to Bayesian",
        [
            f"The CRPS goes from {first:.4f} to {last:.4f}, a change of {last - first:+.4f}.",
            None
            if inference is None
            else f"Of that, {inference:+.4f} comes at the step called posterior, where the same "
            "equation is fitted by Bayes' rule in place of a bootstrap. The other steps change the "
            "model. What each is worth depends on those before it.",
            picture,
            steps_table(steps),
        ],
    )


def outside_table(test: Backtest) -> Table | None:
    """From `Backtest.against_outside`, if there are any outside forecasts."""
    if test.outside is None:
        return None
    table = test.against_outside()
    ages = table["age"].map("{:.0f}".format)
    columns = {
        "Targets of": table["outside"],
        "Quantity": ("e" + ages).where(table["measure"] != "rate", "log rates"),
        "Forecast": table["model"],
        "Targets": table["targets"],
        "Bias": table["bias"],
        "Absolute error": table["absolute_error"],
        "Score": table["score"],
        "Inside interval": table["coverage"],
        "Score less the outside one's": intervals(table),
    }
    formats = (",.0f", "+.3f", ".3f", ".3f", ".0%", "")
    shown = pd.DataFrame(columns).dropna(axis=1, how="all")
    return Table(
        shown,
        "Outside forecasts, and each model on the same quantities and quantiles. A lower score is "
        "better. Any range is a 95% interval.",
        formats={k: x for k, x in zip(list(columns)[3:], formats, strict=True) if k in shown},
    )


def intervals(table: pd.DataFrame) -> pd.Series:
    """`lower` to `upper`, where there are any."""
    text = table["lower"].map("{:+.4f}".format) + table["upper"].map(" to {:+.4f}".format)
    return text.where(table["lower"].notna())
