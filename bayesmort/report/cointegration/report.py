"""The report of `bayesmort cointegration`, as a page and as text."""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import xarray as xr

from bayesmort._files import PathLike
from bayesmort.cointegration import common_factors
from bayesmort.dynamics.options import LEARNED_LOADINGS
from bayesmort.errors import ExplosiveDynamicsWarning, FitError
from bayesmort.report.cointegration import pictures, tables
from bayesmort.report.cointegration.findings import comparison_findings, population_findings, tally
from bayesmort.report.cointegration.results import Result, Results
from bayesmort.report.page import (
    Block,
    Bullets,
    Heading,
    Notice,
    Section,
    Table,
    opened,
    write_page,
)
from bayesmort.report.words import bullet, chance, span

T = TypeVar("T", xr.Dataset, xr.DataArray)


def write_report(
    path: PathLike,
    results: Results,
    cautions: Sequence[str],
    *,
    arguments: Sequence[str],
    seed: int,
) -> None:
    """Write the page: findings first, then each analysis step by step."""
    findings, cautions = _findings(results), list(dict.fromkeys(cautions))
    if len(results.populations) == 1:
        ((label, result),) = results.populations.items()
        sections = opened(
            _steps(result), findings[label], cautions=cautions, chart_from=["Series and decisions"]
        )
        subtitle = f"{label}, {span(result.analysis.series.years)}"
    else:
        summary: list[Block] = [*map(Notice, cautions), tally(results)]
        for label, trends in results.comparisons.items():
            chart = pictures.first_components(trends.components)
            summary += [Heading(label), chart, Bullets(findings[label])]
        summary += [Heading("Each analysis"), tables.overview(results)]
        sections = [Section("Findings", summary)]
        for label, result in results.levels.items():
            blocks: list[Block] = [Bullets(findings[label])] * (label in results.populations)
            for step in _steps(result):
                blocks += [Heading(step.title), *step.blocks]
            sections.append(Section(label, blocks))
        subtitle = f"{len(results.populations)} populations"
    title = "Cointegration and common trends"
    write_page(path, title, sections, subtitle=subtitle, arguments=arguments, seed=seed)


def as_text(results: Results) -> str:
    """Each analysis with its tables and findings, then the overview if there are several."""
    findings, parts = _findings(results), []
    for label, result in results.levels.items():
        title = f"{label}, {span(result.analysis.series.years)}"
        parts += [f"{title}\n{'=' * len(title)}", *map(_table_text, tables.all_tables(result))]
        decisions = [f"{step}: {choice}. {why}" for step, choice, why in result.analysis.decisions]
        parts += [_list_text("Decisions", decisions), _list_text("Findings", findings[label])]
    if len(results.populations) > 1:
        parts.append(_table_text(tables.overview(results)))
    return "\n\n".join(parts)


def _findings(results: Results) -> dict[str, list[str]]:
    findings = {label: population_findings(each) for label, each in results.populations.items()}
    for label, trends in results.comparisons.items():
        findings[label] = comparison_findings(trends, results.levels[label])
    return findings


def _steps(result: Result) -> list[Section]:
    posterior, parts = result.posterior, result.decomposition
    steps = [
        Section(
            "Series and decisions",
            [
                pictures.series(result),
                Bullets(result.notes) if result.notes else None,
                tables.decisions(result),
            ],
        ),
        Section("Lag order and unit roots", [tables.lag_order(result), tables.unit_roots(result)]),
    ]
    if result.analysis.rank_tests is not None:
        blocks: list[Block] = [
            tables.trends(result),
            tables.rank(result, "trace"),
            tables.rank(result, "max-eigenvalue"),
        ]
        if posterior is not None:
            blocks += [
                "The Bayesian VECM has the same series, order and trend. It starts from odds of 1 "
                f"to {1 / LEARNED_LOADINGS['relation_odds']:g} on each further relation, and "
                "learns how fast relations are restored.",
                pictures.ranks(posterior),
                tables.rank_probabilities(result),
            ]
        steps.append(Section("Trend and rank", blocks))
    if parts is not None:
        draws, remark = None, None
        if posterior is not None and (fit := posterior.at_rank) is not None:
            draws, remark = _stable(lambda: common_factors(fit, normalize=result.pivots))
        if result.analysis.rank:
            errors = pictures.equilibrium_errors(result, parts, draws)
            blocks = [tables.relations(result), errors, remark, tables.exclusions(result)]
            steps.append(Section("Long-run relations", blocks))
        blocks = [pictures.factors(parts, draws)]
        if parts.sizes["number"] > 1:
            blocks.append(pictures.components(parts, draws))
        steps.append(Section("Common trends", blocks))
    if result.integrated:
        paths, remark = None, None
        if posterior is not None:
            paths, remark = _stable(lambda: pictures.posterior_responses(posterior))
        steps.append(Section("Responses to shocks", [pictures.responses(result, paths), remark]))
    return [*steps, Section("Residuals", [tables.residuals(result)])]


def _stable(compute: Callable[[], T]) -> tuple[T | None, Block]:
    """Draws for bands, or None if too few are stable, and what the reader should know of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ExplosiveDynamicsWarning)
        try:
            draws = compute()
        except (FitError, ExplosiveDynamicsWarning) as reason:
            return None, Notice(f"There are no posterior bands. {reason}")
    attrs = draws.attrs
    source = f"a Bayesian fit at rank {attrs['rank']}" if "rank" in attrs else "the Bayesian fit"
    share = attrs["explosive_share"]
    omitted = f", less its explosive draws ({chance(share)})" if share else ""
    return draws, f"The bands come from {source}{omitted}."


def _table_text(table: Table) -> str:
    return f"{textwrap.fill(table.caption, 100)}\n{textwrap.indent(table.as_text(), '  ')}"


def _list_text(title: str, items: Sequence[str]) -> str:
    return "\n".join([title, *map(bullet, items)])
