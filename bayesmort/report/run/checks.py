"""Whether the fit can be trusted: how it meets the data, and whether it converged."""

import pandas as pd

from bayesmort.fitting.base import ByAge
from bayesmort.report import plots
from bayesmort.report.page import Block, Heading, Notice, Section, Table
from bayesmort.report.run.results import Part, Results, by_cause
from bayesmort.report.words import cause_name, chance, listed

#: A longer summary of parameters is left to fit.nc.
_MAX_PARAMETER_ROWS = 200
_CHECK_DRAWS = 200


def goodness_part(results: Results) -> Part | None:
    """Fitted curves, residuals and unlisted breaks."""
    fit, data = results.fit, results.data
    if not isinstance(fit.model, ByAge):
        return None
    residuals, breaks = results.residuals, fit.suspected_breaks()
    blocks: list[Block] = [
        by_cause(
            results,
            lambda cause, ax: plots.curves(results.fitted, data, cause=cause, ax=ax),
            alt="Fitted and observed death rates by age in three years",
            caption="Fitted rates (lines) and the data (markers), on a logarithmic scale.",
        ),
        by_cause(
            results,
            lambda cause, ax: plots.residuals(residuals, cause=cause, ax=ax, colorbar=False),
            alt="Heat maps of standardised residuals by year and age",
            caption="Standardised residuals: red where there were more deaths than fitted, and "
            "blue where fewer. Even speckle is a good fit. Diagonal streaks suggest cohort "
            "effects, and a vertical edge a change of coding.",
        ),
    ]
    if hasattr(fit, "predictive_check"):
        blocks += _predictive_check(fit.predictive_check(draws=_CHECK_DRAWS))
    blocks += [Heading("Unlisted breaks"), *_breaks(breaks)]
    findings = []
    if len(breaks):
        named = [f"“{cause_name(row.cause)}” in {row.year}" for row in breaks.itertuples()]
        more = [f"{len(named) - 3} more"] * (len(named) > 3)
        findings.append(
            "The data step as if the coding had changed, though no change is listed, for "
            f"{listed(named[:3] + more)}. If it did, list those years as ICD changes."
        )
    return Part(Section("Fit to the data", blocks), findings)


def convergence_part(results: Results) -> Part:
    """The sampler's diagnostics or the optimiser's verdict, and any warnings."""
    fit = results.fit
    sampled = hasattr(fit, "diagnostics")
    blocks: list[Block] = [
        f"The {'sampler' if sampled else 'estimation'} "
        f"{'converged' if fit.converged else 'did not converge'} on the data of all years.",
        *map(Notice, results.warnings),
    ]
    if sampled:
        blocks += [
            _diagnostics(results),
            "R-hat compares independent chains, and is 1 when they agree. The effective sample "
            "size is the number of independent draws that would be as informative. A divergence "
            "is a step at which the sampler could not follow the posterior.",
        ]
    findings: list[str] = []
    if share := results.forecast.attrs.get("explosive_share"):
        text = (
            f"{chance(share).capitalize()} of the sampler's draws had explosive dynamics, in which "
            "a departure from the trend grows without limit. The prior rules those out."
        )
        blocks.append(text)
        findings += [text] * (share > 0.5)
    if not results.by_age and len(summary := fit.summary()) <= _MAX_PARAMETER_ROWS:
        table = summary.rename_axis("Parameter").reset_index()
        blocks.append(Table(table, "Estimates of the parameters", folded=True))
    return Part(Section("Convergence", blocks), findings)


def _predictive_check(check: pd.DataFrame) -> list[Block]:
    shown = {
        "coverage": ("Counts inside their 90% interval", ".0%"),
        "spread": ("Spread of residuals", ".2f"),
        "persistence": ("Persistence of residuals", "z.2f"),
    }
    table = check[list(shown)].set_axis([title for title, _ in shown.values()], axis=1)
    table = table.rename(index=cause_name).rename_axis("Cause").reset_index()
    return [
        Table(
            table,
            "The deaths in the data against deaths simulated from the fit.",
            formats=dict(shown.values()),
        ),
        "If the model described the counts exactly, the spread would be near 1 and the "
        "persistence, the correlation of an age's residuals from one year to the next, near 0. "
        "What an age structure misses usually persists. The model's departure term takes that up, "
        "unless misfit is turned off.",
    ]


def _breaks(breaks: pd.DataFrame) -> list[Block]:
    if breaks.empty:
        return ["No year looks like a change of coding that was not listed."]
    first = breaks.iloc[0]
    return [
        "In these years a cause stepped, and stayed there, by more than its usual movement "
        "explains. A change of coding rules does that, but so can an epidemic or a new treatment. "
        f"If it was the coding, add it to --icd-changes, as in {first.cause}={first.year}, and "
        "run again.",
        Table(
            breaks.rename(columns=str.capitalize),
            "Years that look like unlisted breaks. The step is in the log rate, and the score "
            "is its size against the cause's usual movement.",
            formats={"Step": "+.2f", "Score": ".1f"},
        ),
    ]


def _diagnostics(results: Results) -> Table:
    diagnostics = results.fit.diagnostics
    names = ("max_rhat", "min_ess_bulk", "divergences")
    columns = {"All years": [getattr(diagnostics, name) for name in names]}
    if results.held_out is not None:
        earlier = results.held_out.fits.iloc[0]
        columns[f"Up to {earlier.origin}"] = [earlier[name] for name in names]
    table = pd.DataFrame(
        {
            "Diagnostic": ["Largest R-hat", "Smallest effective sample size", "Divergences"],
            **{
                title: list(map(format, values, (".3f", ",.0f", ",.0f")))
                for title, values in columns.items()
            },
            "Required": ["at most 1.01", "at least 400", "none"],
        }
    )
    return Table(table, "Sampler diagnostics.", formats=dict.fromkeys(table.columns[1:], str))
