"""Whether a file holds every death: all causes, of the whole year, to the end of life."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.causes import ALL_CAUSES, high_enough, leave_none_out, seem_whole
from bayesmort.data.mortality import MortalityData
from bayesmort.readers.assembly import icd
from bayesmort.readers.assembly.records import Counts
from bayesmort.readers.tables.labels import MONTH_NAMES, PART_NAMES, is_total, key, parse_period
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

_CAUSE = re.compile(
    r"(?i)\b(cancers?|neoplasms?|tumou?rs?|leuka?emia|strokes?|heart|cardiovascular|circulatory|cvd"
    r"|ihd|cerebrovascular|respiratory|pneumonia|influenza|copd|dementia|alzheimer\w*|diabetes|hiv"
    r"|tuberculosis|infectious|suicides?|homicides?|accident\w*|injur(y|ies)|overdoses?|poisonings?"
    r"|road traffic|external( causes)?|alcohol|drug|avoidable|maternal|\w*krebs\w*"
    r"|covid(\W?19)?(?= (deaths|mortality))|(?<=from )covid(\W?19)?)\b"
    # Such words are also in the names of publishers and places.
    r"(?! (institute|regist|foundation|society|research|association|of england|sources?))"
)
#: Any cause, by the words before it. After "from", a capital or an article begins a source.
_INTRODUCED = re.compile(
    r"(?:(?i:\b(?:due to|caused by|attributable to|involving|cause(?: of death)?:))"
    r"|(?i:\b(?:deaths?|mortality) from)(?= [a-z])) (?!(?i:all|any|total|the|an?|our)\b)([^,;(]+)"
)
_CODES = re.compile(r"\b[A-Z]\d\d ?[-–] ?[A-Z]\d\d\b|(?<=\()[A-Z]\d\d(\.\d)?(?=\))")
_ALL = re.compile(r"(?i)\ball.?caus|\bincl(\.|uding)|\bother caus|\band others?\b")
_EXCLUDING = re.compile(r"(?i)\b(excluding|except|without) ([^,;(]+)")
_MONTHS = "|".join(MONTH_NAMES)
_SPAN_OF_MONTHS = re.compile(
    r"(?i)\bdeaths\b[^.;]*\b((first|second) (half|quarter)"
    rf"|jan(uary)? ?(-|–|to) ?(?!dec)({_MONTHS})|(?<=deaths )(in|during) ({_MONTHS}))\b"
)
#: The share by which parts may miss their total, as offices round and leave out small counts.
TOLERANCE = 0.01
# How fast log rates rise with a year of age.
_RISE = 0.09


def by_part(table: Table) -> bool:
    """Whether its layout has the table's months, weeks or quarters."""
    layout = table.layout
    if "part" in {*layout.columns, *(key for x in layout.headings.values() for key in x)}:
        return True
    years = layout.columns.get("year")
    return years is not None and any(table.attempt(years, lambda x: parse_period(x)[1], "")[0])


def refuse_parts_of_years(table: Table) -> None:
    """Refuse deaths of some months, weeks or quarters that the layout does not know as such."""
    found = [f"says {text[:80]!r}" for text in filter(_SPAN_OF_MONTHS.search, table.title)]
    for name in table.columns:
        dated = re.fullmatch(
            rf"(iso)?({'|'.join(PART_NAMES.values())})(of\w+|no|number)?", key(name)
        )
        if dated and not all(is_total(cell) or not cell for cell in set(table.text(name))):
            found.append(f"has the column {name!r}")
    if found and not by_part(table):
        raise unclear(
            f"{table.name} {found[0]}, so its deaths are of parts of a year. Give whole years, or "
            "say which column has the part, with --column part=NAME.",
            "columns",
        )


def cause_named(texts: Iterable[str]) -> str | None:
    """The cause to which one of the texts around a table limits its deaths."""
    texts = [text.replace("_", " ") for text in texts]
    of_all = any(map(_ALL.search, texts))
    for text in texts:
        if (found := _EXCLUDING.search(text)) and _CAUSE.search(f"from {found[2]}"):
            return found[0].strip()
        if found := None if of_all else _INTRODUCED.search(text) or _CAUSE.search(text):
            return found[1].strip()
        if (found := _CODES.search(text)) and not (of_all or is_all_causes(found[0])):
            return found[0]
    return None


def is_all_causes(label: str) -> bool:
    """Whether a cause's label, or its codes, stand for all of them."""
    codes = icd.codes_in_label(label)
    worded = re.search(
        r"(?i)^total\W+all\b|^all.?causes?\b|alle (todes)?ursachen|toutes (les )?causes"
        r"|todas las causas|tutte le cause|^(aaa|any cause)$",
        label,
    )
    if (left_out := _EXCLUDING.search(label)) and _CAUSE.search(f"from {left_out[2]}"):
        return False
    return is_total(label) or bool(worded) or (codes is not None and icd.is_everything(codes))


def adds_up(parts: np.ndarray | pd.Series, whole: np.ndarray | pd.Series) -> bool:
    """Whether some causes' deaths come to those of all causes."""
    return bool(np.nansum(parts) >= (1 - TOLERANCE) * np.nansum(whole))


def has_every_cause(
    data: MortalityData, rows: pd.DataFrame, kept: Collection[str], deaths: Counts
) -> bool:
    """Whether the labels `kept`, among those of `rows`, are shown to hold all deaths."""
    labels = set(rows["cause"])
    totals = sorted(filter(is_all_causes, labels))
    if deaths.every_cause is False or set(kept) & set(totals):
        return deaths.every_cause is not False
    if totals:
        parts, whole = (rows["value"][rows["cause"].isin(x)] for x in (list(kept), totals[:1]))
        return adds_up(parts, whole)
    codes: Mapping[str, Any] = {label: icd.codes_in_label(label) for label in labels}
    own = icd.Codes.union(span for label in kept if codes[label] for span in codes[label].spans)
    if any(not (codes[label] and codes[label].within(own)) for label in labels - set(kept)):
        return False
    if deaths.every_cause or icd.is_everything(own):
        return True
    # Grouping may have given a remainder's name to causes that are none.
    regrouped = set(data.causes) != set(kept) and data.causes != [ALL_CAUSES]
    counts = data.deaths, data.exposure
    return leave_none_out(kept) and high_enough(*counts) if regrouped else seem_whole(*counts)


def seems_closed(data: MortalityData) -> bool:
    """Whether a last group that was taken for open has the deaths of one as wide as the others.

    An open group holds far older people, so it dies much faster than the next in line would.
    """
    from scipy.special import exp1

    ages, widths = data.ages, np.diff(data.ages[-3:])
    if ages.size < 3 or ages[-1] < 45 or not 1 < widths[0] == widths[1] <= 10:
        return False
    died, lived = data.deaths[:, -2:].sum("cause", skipna=False).data, data.exposure[:, -2:].data
    known = np.isfinite(died + lived).all(axis=1)
    died, lived = died[known].sum(axis=0), lived[known].sum(axis=0)
    if not (died > 0).all():
        return False
    (before, last), width = died / lived, widths[0]
    start = min(before * np.exp(_RISE * width / 2) / _RISE, 100)
    if_closed, if_open = before * np.exp(_RISE * width), _RISE / (np.exp(start) * exp1(start))
    # At the oldest ages the two readings draw together, and the usual one stands.
    if if_open < 1.25 * if_closed or (ages[-1] >= 80 and lived[1] > 0.9 * lived[0]):
        return False
    # Its rate, and its deaths over the group before's, must both be nearer to a closed group's.
    later = 1 / np.expm1(min(width * before, 100))
    halfway = np.sqrt(if_closed * if_open), later * np.sqrt(-np.expm1(-width * if_closed))
    at_most = np.array([last, died[1] / died[0]]) * np.exp(2 * np.sqrt((1 / died).sum()))
    return bool((at_most < halfway).all())
