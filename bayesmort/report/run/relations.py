"""Long-run relations: the cointegration rank, and how far it rests on the prior."""

import pandas as pd

from bayesmort.report import plots
from bayesmort.report.figures import figure
from bayesmort.report.page import Block, Section, Table
from bayesmort.report.run.results import Part, Results
from bayesmort.report.words import cause_name, chance, listed

_TITLE = "Long-run relations"
_MEANING = (
    "The cointegration rank is the number of long-run relations that tie the series together. "
    "At rank 0 each wanders on its own; each further relation leaves one independent trend fewer."
)
_LEARNED = (
    "How fast a departure from a relation is undone is learned from the data too, so these "
    "probabilities are evidence. They rest on the prior odds of each further relation."
)
_SHRUNK = (
    "Do not read these probabilities as evidence. The model assumes that a gap from a relation "
    "closes slowly, because that forecasts best. The data can then say little about the rank, so "
    "the probabilities mostly repeat their prior. To test the rank, use bayesmort cointegration."
)


def relations_part(results: Results) -> Part | None:
    """Rank probabilities where the rank was inferred, and Johansen's rank."""
    if results.name == "johansen" and len(results.data.causes) > 1:
        return _johansen(results)
    if "rank" not in getattr(results.fit, "posterior", ()):
        return None
    probabilities = results.fit.rank_probabilities
    if len(probabilities[probabilities > 0].dropna(how="all")) < 2:
        return None
    if isinstance(probabilities, pd.DataFrame):
        table = _rank_table(
            probabilities.T.rename(index=cause_name),
            "Cause",
            "Posterior probability of each rank, among the moving parameters of a cause's curve.",
        )
        return Part(Section(_TITLE, [_MEANING, table]))
    sensitivity, best = results.rank_sensitivity, probabilities.idxmax()
    kind = results.fit.posterior["Sigma"].dims[2]
    series = {"parameter": "curve's parameters", "cause": "causes"}.get(kind, "yearly factors")
    finding = (
        f"The likeliest number of long-run relations between the {series} is {best}, with "
        f"probability {chance(probabilities[best])}."
    )
    if not (learned := "loading_strength" in results.fit.posterior):
        finding = f"Under these priors, t{finding[1:]}"
    blocks: list[Block] = [
        _MEANING + " The forecast averages over the ranks, and does not choose one.",
        figure(
            lambda ax: plots.ranks(probabilities, sensitivity, ax=ax),
            alt=f"Posterior probability of each cointegration rank; the likeliest is {best}",
            caption="Posterior probability of each rank.",
            height=2.6,
        ),
        _LEARNED if learned else _SHRUNK,
    ]
    if sensitivity is not None:
        by_scale = sensitivity.rename(index="{:.3g}".format)
        blocks.append(
            _rank_table(by_scale, "Loading scale", "Rank probabilities under other priors.")
        )
        others = sorted(set(sensitivity.idxmax(axis=1)) - {best})
        finding += (
            f" That depends on the prior: others that were tried favour {listed(others)}."
            if others
            else " It is also the likeliest under every other prior that was tried."
        )
    return Part(Section(_TITLE, [*blocks, finding]))


def _rank_table(probabilities: pd.DataFrame, rows: str, caption: str) -> Table:
    table = probabilities.rename(columns="Rank {}".format)
    formats = dict.fromkeys(table.columns, ".0%")
    return Table(table.rename_axis(rows).reset_index(), caption, formats=formats)


def _johansen(results: Results) -> Part:
    model, rank = results.fit.model, results.fit.estimates.attrs["rank"]
    if model.rank is not None:
        return Part(Section(_TITLE, [_MEANING, f"It was fixed at {rank}."]))
    finding = (
        f"Johansen's trace test, at the {model.level * 100:g}% level, puts the number of long-run "
        f"relations between the causes at {rank}."
    )
    advice = "The forecast takes that rank as known. bayesmort cointegration gives all the tests."
    return Part(Section(_TITLE, [_MEANING, f"{finding} {advice}"]), [finding])
