"""The order of the report, with its findings first."""

from pathlib import Path
from typing import Any

from bayesmort.report.page import Section, write_page
from bayesmort.report.run.age_models import parameters_part
from bayesmort.report.run.assumptions import assumptions_part, model_title
from bayesmort.report.run.checks import convergence_part, goodness_part
from bayesmort.report.run.cohorts import cohorts_part
from bayesmort.report.run.comparison import comparison_of
from bayesmort.report.run.components import components_part
from bayesmort.report.run.contributions import contributions_part
from bayesmort.report.run.improvements import improvements_part
from bayesmort.report.run.outlook import ages_part, life_expectancy_part, rates_part
from bayesmort.report.run.published import published_part
from bayesmort.report.run.relations import relations_part
from bayesmort.report.run.results import Results, arranged
from bayesmort.report.run.shocks import shocks_part
from bayesmort.report.words import span


def write_report(path: Path, results: Results, title: str | None, **record: Any) -> list[str]:
    """Write the report, and return its findings. `record` is how to repeat it, for `write_page`."""
    fits, years = {results.data.label: results.fit}, results.forecast.years
    builders = (life_expectancy_part, contributions_part, rates_part, ages_part, shocks_part)
    outlook = [build(results) for build in builders]
    others = [
        improvements_part(fits, years.size),
        components_part(fits, years.size),
        assumptions_part(results),
        parameters_part(results),
        relations_part(results),
        goodness_part(results),
        cohorts_part(results),
    ]
    # The parts that wait for the held-out test are built last.
    others = [published_part(results), *others, convergence_part(results)]
    test = comparison_of(results.held_out, results.data.years, results.baselines)
    cautions = _cautions(results)
    sections, findings = arranged(outlook, test, others, cautions)
    write_forecast_page(path, sections, results.fit, years[-1], title, **record)
    return [*cautions, *findings]


def write_forecast_page(
    path: Path, sections: list[Section], fit: Any, last_year: int, title: str | None, **record: Any
) -> None:
    """Write `sections` under a heading that names the data, the model and the study's `title`."""
    model, years = model_title(fit.model.name), span(fit.data.years)
    subtitle = f"{model}, fitted to {years} and forecast to {last_year}"
    subtitle = f"{title}. {subtitle}" if title else subtitle
    write_page(path, f"Mortality forecast: {fit.data.label}", sections, subtitle=subtitle, **record)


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
