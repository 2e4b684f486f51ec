"""What an analysis found, in plain words."""

from bayesmort.cointegration import CommonTrends
from bayesmort.cointegration.evidence import NO_FAULT
from bayesmort.data.trends import EXPLOSIVE
from bayesmort.report.cointegration.results import Posterior, Result, Results
from bayesmort.report.words import chance, listed, span


def population_findings(result: Result) -> list[str]:
    """The model, the second opinions on its rank, and the doubts about it."""
    analysis, count = result.analysis, len(result.integrated)
    if analysis.model == "VAR in levels":
        findings = [
            "No shock lasts: every series returns to a fixed trend, so there is no common "
            "stochastic trend, and a VAR in levels describes them."
        ]
    elif count == 1:
        findings = [f"Only {result.integrated[0]} has a unit root, so there is nothing to relate."]
    elif analysis.rank == 0:
        findings = [
            f"No long-run relation ties the {count} series with a unit root: each wanders on its "
            "own, and a VAR in differences describes them."
        ]
    else:
        findings = [
            f"The {count} series with a unit root move together in the long run: they are tied by "
            f"{_many(analysis.rank, 'relation')}, and driven by "
            f"{_many(count - analysis.rank, 'common trend')}."
        ]
    if analysis.stationary and analysis.model != "VAR in levels":
        findings.append(
            "Treated as returning to a straight line by itself, and so left out of the relations: "
            f"{listed(analysis.stationary)}."
        )
    return findings + _second_opinions(result)


def tally(results: Results) -> str:
    """In how many populations the series are tied."""
    tied = sum(each.analysis.model == "VECM" for each in results.populations.values())
    return (
        f"In {tied} of the {len(results.populations)} populations, long-run relations tie the "
        "series to one another."
    )


def comparison_findings(trends: CommonTrends, result: Result) -> list[str]:
    """Whether the populations share trends."""
    analysis, shares = trends.analysis, trends.variance_shares
    count, years = len(shares), span(analysis.series.years)
    if analysis.rank == 0:
        outcome = (
            f"no long-run relation is found among the leading trends of the {count} populations"
        )
    elif analysis.rank == count:
        outcome = (
            f"the leading trends of the {count} populations look stationary about fixed trends"
        )
    else:
        outcome = (
            f"the leading trends of the {count} populations move together: they are tied by "
            f"{_many(analysis.rank, 'long-run relation')}"
        )
    return [
        f"Over {years}, {outcome}.",
        "A population's leading trend is the first principal component of its common factors. It "
        f"holds from {shares.min():.0%} to {shares.max():.0%} of their variance.",
        *_second_opinions(result),
    ]


def _second_opinions(result: Result) -> list[str]:
    analysis, findings = result.analysis, []
    if analysis.rank_tests is not None and len(result.integrated) > 1:
        tested = analysis.rank_tests.rank(analysis.level)
        if tested != min(analysis.rank, len(result.integrated)):
            findings.append(f"That rank was asked for. The trace test gives {tested}.")
        if result.check is not None and (checked := result.check.rank(analysis.level)) != tested:
            findings.append(
                f"The bootstrap finds {_many(checked, 'relation')} where the papers' asymptotic "
                f"test finds {tested}. With {analysis.series.years.size} years it is the more "
                "reliable; --bootstrap 999 lets it decide."
            )
        elif result.check is not None:
            findings.append(
                "The bootstrap, more reliable in a short sample, agrees with the trace test."
            )
    if result.posterior is not None:
        findings.append(_bayesian(result.posterior))
    if (faults := analysis.decisions[-1].choice) != NO_FAULT:
        findings.append(f"The residuals are {faults}, so the p-values are only a guide.")
    if analysis.estimates.attrs["largest_root"] > EXPLOSIVE:
        findings.append("The classical estimates are explosive, so do not forecast far from them.")
    return findings


def _bayesian(posterior: Posterior) -> str:
    probabilities = posterior.inferred.rank_probabilities
    best = probabilities.idxmax()
    others = sorted(set(posterior.sensitivity.idxmax(axis=1)) - {best})
    return (
        f"The Bayesian VECM puts the chance of at least one relation at "
        f"{chance(1 - probabilities[0])}, and its likeliest number is {best} "
        f"({chance(probabilities[best])}). "
        + (
            f"Other priors on their strength favour {listed(others)}."
            if others
            else "Two other priors favour the same number."
        )
    )


def _many(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"
