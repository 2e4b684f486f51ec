"""The order of the report, with its findings first."""

from pathlib import Path
from typing import Any

from bayesmort.report.page import write_page
from bayesmort.report.run.age_models import parameters_part
from bayesmort.report.run.assumptions import assumptions_part, model_title
from bayesmort.report.run.checks import convergence_part, goodness_part
from bayesmort.report.run.cohorts import cohorts_part
from bayesmort.report.run.comparison import comparison_part
from bayesmort.report.run.components import components_part
from bayesmort.report.run.contributions import contributions_part
from bayesmort.report.run.improvements import improvements_part
from bayesmort.report.run.outlook import ages_part, life_expectancy_part, rates_part
from bayesmort.report.run.published import published_part
from bayesmort.report.run.relations import relations_part
from bayesmort.report.run.results import Part, Results, arranged
from bayesmort.report.run.shocks import shocks_part
from bayesmort.report.words import span


def write_report(path: Path, results: Results, title: str | None, **record: Any) -> list[str]:
    """Write the report, and return its findings. `record` is how to repeat it, for `write_page`."""
    outlook = (life_expectancy_part, contributions_part, rates_part, ages_part, shocks_part)
    others = (
        published_part,
        _improvements_part,
        _components_part,
        assumptions_part,
        parameters_part,
        relations_part,
        goodness_part,
        cohorts_part,
        convergence_part,
    )
    # Those that wait for the held-out test are built last.
    waiting = (published_part, convergence_part)
    built = {x: x(results) for x in sorted((*outlook, *others), key=waiting.__contains__)}
    first, later = ([built[build] for build in own] for own in (outlook, others))
    cautions = _cautions(results)
    sections, findings = arranged(first, comparison_part(results), later, cautions)
    subtitle = (
        f"{model_title(results.name)}, fitted to {span(results.data.years)} and forecast to "
        f"{results.forecast.years[-1]}"
    )
    write_page(
        path,
        f"Mortality forecast: {results.data.label}",
        sections,
        subtitle=f"{title}. {subtitle}" if title else subtitle,
        **record,
    )
    return [*cautions, *findings]


def _improvements_part(results: Results) -> Part | None:
    return improvements_part({results.data.label: results.fit}, results.forecast.years.size)


def _components_part(results: Results) -> Part | None:
    return components_part({results.data.label: results.fit}, results.forecast.years.size)


def _cautions(results: Results) -> list[str]:
    cautions = []
    if results.data.simulated:
        cautions.append("The data are simulated. These figures describe no real population.")
    if not results.fit.converged:
        cautions.append("The fit did not converge, so do not rely on these results.")
    elif not results.converged:
        cautions.append(
            "The fit to the years before the holdout did not converge, so do not rely on the "
            "model's scores. The fit behind the forecast did converge."
        )
    else:
        cautions += results.warnings
    return list(dict.fromkeys([*cautions, *getattr(results.fit, "_cautions", ())]))
