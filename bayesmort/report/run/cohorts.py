"""What the year of birth explains, and whether a model without it leaves that in its residuals."""

from bayesmort.fitting.base import ByAge
from bayesmort.fitting.checks import CLEAR_COHORTS, cohort_residuals, cohort_signal
from bayesmort.report import plots
from bayesmort.report.page import Block, Section
from bayesmort.report.run.results import Part, Results, by_cause
from bayesmort.report.words import cause_name, listed


def cohorts_part(results: Results) -> Part | None:
    """The cohort effect, if there is one, and the residuals by cohort."""
    fit, data = results.fit, results.data
    if not isinstance(fit.model, ByAge) or data.ages.size < 2:
        return None
    estimates = fit.posterior if hasattr(fit, "posterior") else fit.estimates
    has_term = "gamma" in estimates and "cohort" in estimates["gamma"].dims
    blocks: list[Block] = []
    if has_term:
        effect = by_cause(
            results,
            lambda cause, ax: plots.cohort_effect(fit, cause=cause, ax=ax),
            modelled=True,
            alt="The cohort effect by year of birth",
            caption="γ: what the year of birth adds to the log rate at every age. Where it falls "
            "steeply, each cohort died much less than the one before. Its level and trend cannot "
            "be told from those of the other terms, so read its bends.",
        )
        blocks.append(effect)
    scores = cohort_residuals(results.residuals, data)
    blocks.append(
        by_cause(
            results,
            lambda cause, ax: plots.residuals_by_cohort(scores, cause=cause, ax=ax),
            alt="Standardised residuals by year of birth",
            caption="The residuals of each year of birth, taken together. By chance alone 95% "
            "would lie in the grey band.",
        )
    )
    signal = cohort_signal(results.residuals, data).to_series()
    findings = []
    if not has_term and (clear := signal[signal >= CLEAR_COHORTS]).size:
        findings.append(
            f"The residuals of {listed(map(cause_name, clear.index))} follow the year of birth: by "
            f"cohort they are up to {clear.max():.1f} times as large as chance would make them. "
            "Try --model lee-carter --cohort, and compare the held-out scores."
        )
    return Part(Section("Cohorts", blocks), findings)
