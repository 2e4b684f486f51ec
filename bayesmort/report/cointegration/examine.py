"""Running every analysis that the report shows."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesmort._progress import progress_bar
from bayesmort.cointegration import Analysis, analyze, common_trends, johansen
from bayesmort.data.breaks import break_years
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData
from bayesmort.dynamics.options import LEARNED_LOADINGS
from bayesmort.errors import (
    BayesmortWarning,
    ConvergenceWarning,
    DataError,
    FitError,
    SpecificationError,
)
from bayesmort.models.vecm import VECM
from bayesmort.report.cointegration.results import Posterior, Result, Results
from bayesmort.report.words import listed

Populations = Mapping[str, MortalityData | SeriesData]
_CHECK_SAMPLES = 999
#: The prior median of the relations' strength in the fit, then a weaker and a stronger one.
_LOADING_SCALES = [LEARNED_LOADINGS["loading_scale"] * factor for factor in (1, 1 / 3, 3)]


def examine(
    populations: Populations,
    *,
    choices: Mapping[str, Any],
    level: float,
    bootstrap: int,
    seed: int,
    sampling: Mapping[str, Any] | None,
    progress: bool,
) -> Results:
    """Analyse each population, compare them, and add the second opinions.

    Args:
        choices: Arguments of `analyze` for each population.
        sampling: The sampler's settings, or None for no Bayesian fit.
    """
    settings: dict[str, Any] = {"level": level, "bootstrap": bootstrap, "seed": seed}
    own, notices = {}, []
    for label, data in populations.items():
        try:
            own[label] = _described(analyze(data, **choices, **settings), data, choices["icd"])
        except (DataError, SpecificationError) as error:
            raise type(error)(f"{label}: {error}" if len(populations) > 1 else error) from error

    trends = {}
    for title, labels in _groups(populations).items():
        usable = {name: own[name].analysis for name in labels if own[name].analysis.factors}
        notices += [
            f"{name} has no stochastic trend, so it is left out of the comparison. To keep it, "
            "give --stationary none and a --rank."
            for name in labels
            if name not in usable
        ]
        try:
            trends[title] = common_trends(usable, **settings)
        except DataError as error:
            notices.append(f"The populations could not be compared. {error}")

    results = {**own, **{title: Result(each.analysis) for title, each in trends.items()}}
    converged = True
    show = progress and sampling is not None
    with progress_bar("Bootstrap and Bayesian fits", len(results), show=show) as advance:
        for done, (label, result) in enumerate(results.items(), 1):
            results[label] = result = _checked(result, seed)
            if sampling is not None and len(result.integrated) > 1:
                posterior, doubts = _posterior(result, seed, sampling)
                results[label] = replace(result, posterior=posterior)
                if doubts:
                    more = f" {len(doubts)} of its fits are affected." * (len(doubts) > 1)
                    notices.append(f"{label}: {doubts[0]}{more}")
                    converged = False
            advance(done)
    for notice in notices:
        warnings.warn(notice, BayesmortWarning, stacklevel=2)
    return Results(results, trends, converged)


def _described(analysis: Analysis, data: MortalityData | SeriesData, icd: str) -> Result:
    notes = list(getattr(data, "notes", ()))
    if changes := break_years(data.breaks):
        treatment = {"ratios": "bridged by comparability ratios", "dummies": "given dummies"}
        notes.append(f"ICD changes in {listed(changes)} are {treatment.get(icd, 'ignored')}.")
    if data.exceptional_years:
        notes.append(f"Left out as exceptional: {listed(data.exceptional_years)}.")
    if isinstance(data, SeriesData):
        return Result(analysis, notes=notes)
    if not changes:
        notes.append("No ICD change was given, so any jump in coding counts as a real one.")
    notes.append(f"Rates are standardised to the age structure of {data.years[-1]}.")
    return Result(analysis, "Log death rate", notes)


def _groups(populations: Populations) -> dict[str, list[str]]:
    """The sets to compare: each sex on its own, as in the paper, if each has several members."""
    by_sex: dict[str | None, list[str]] = {}
    for label, data in populations.items():
        by_sex.setdefault(getattr(data, "sex", None), []).append(label)
    if len(by_sex) > 1 and None not in by_sex and min(map(len, by_sex.values())) > 1:
        return {f"Across populations, {sex}": labels for sex, labels in by_sex.items()}
    return {"Across populations": list(populations)} if len(populations) > 1 else {}


def _checked(result: Result, seed: int) -> Result:
    """Add the bootstrap, since asymptotic tests find too many relations in short samples."""
    tests = result.analysis.rank_tests
    if tests is None or tests.bootstrap:
        return result
    check = johansen(
        result.tested, tests.var_order, tests.trend, bootstrap=_CHECK_SAMPLES, seed=seed
    )
    return replace(result, check=check)


def _posterior(
    result: Result, seed: int, sampling: Mapping[str, Any]
) -> tuple[Posterior | None, list[str]]:
    """The Bayesian answer, and a message for each fit that failed or did not converge."""
    analysis, data = result.analysis, result.tested
    model = VECM(dynamics="cointegrated", var_order=analysis.var_order, trend=analysis.trend)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            inferred, at_rank = model.fit(data, seed=seed, **sampling), None
            if analysis.model == "VECM":
                at_rank = replace(model, rank=analysis.rank).fit(data, seed=seed, **sampling)
            posterior = Posterior(
                inferred, inferred.rank_sensitivity(_LOADING_SCALES, **sampling), at_rank
            )
        except (DataError, FitError) as error:
            return None, [f"There is no Bayesian fit. {error}"]
    return posterior, [str(w.message) for w in caught if w.category is ConvergenceWarning]
