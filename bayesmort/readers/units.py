"""What a header, a title or a label says that its numbers are measured in."""

import re

_MULTIPLES = {
    1e9: r"billions?|milliarden|milliards?|\bbn\b",
    1e6: r"millions?|millionen|millones|milioni|\bmio\b|[$€£] ?mn?\b",
    1e3: r"thousands?|tausend|\btsd\b|milliers|\bmiles\b|migliaia|\bths\b|[$€£] ?k\b|\(k\)"
    r"|(?<![\d,.])(?<!\d[ '’])[('’ $€£]0{3}['’]?s?\b"
    r"|(\b(x|in) ?|\()1[,. ]?000s?\b(?![,. ]?0)",
}
_PER = re.compile(
    r"\b(?:per|pour|je|pro|por)[ _]*[$€£]?[ _]*"
    r"(1(?:[,.' ]?0)+(?!\d)|100k|cent|mille|thousand|million)"
    r"|(?<=/) ?(1(?:[,.' ]?0){2,})(?!\d)|^(1,?000) ?[*x]? ?[qm]",
    re.I,
)
_WORDED = {"cent": 100.0, "mille": 1e3, "thousand": 1e3, "100k": 1e5, "million": 1e6}
#: Each span of time, by how many there are in a year.
_PERIODS = {
    1: r"years?|yearly|yrs?|annual(ly)?|annum|p\.?a\.?",
    4: r"quarters?|quarterly",
    12: r"months?|monthly|mths?|p\.?c?m\.?",
    52: r"weeks?|weekly|p\.?w\.?",
    365: r"days?|daily",
}


def _words(pattern: str) -> str:
    return rf"(?<![^\W\d_])(?:(?:in|per|a|of)[ _])?(?:{pattern})(?![^\W\d_])"


def multiple_in(text: str) -> float:
    """1,000 for `Population (thousands)`, and so on; otherwise 1. `per thousand` is none."""
    text = _PER.sub("", text.casefold().replace("_", " "))
    text = re.sub(r"\d (thousand|million|billion)\w*", "", text)  # That is an amount, not a unit.
    return next((size for size, words in _MULTIPLES.items() if re.search(words, text)), 1.0)


def per_in(text: str) -> float | None:
    """How many a rate is for: 100,000 for `per 100,000`, and 100 for a percentage."""
    if found := _PER.search(text.replace("_", " ")):
        said = next(filter(None, found.groups())).casefold()
        return _WORDED.get(said) or float(re.sub(r"\D", "", said))
    return 1e3 if "‰" in text else 100.0 if re.search(r"(?i)%|percent|prozent", text) else None


def periods_in(text: str) -> int | None:
    """12 for `term (months)` or `monthly pension`, and so on."""
    found = [n for n, words in _PERIODS.items() if re.search(_words(words), text.casefold())]
    return max(found, default=None)


def without_multiple(text: str) -> str:
    """`text` less what `multiple_in` and `per_in` read."""
    text = _PER.sub(" ", text.casefold().replace("_", " "))
    text = re.sub(r"\b(in|en) (?=thous|mill|bill|taus)|percent(age)?|[%‰]", " ", text)
    return re.sub("|".join(_MULTIPLES.values()), lambda x: "(" * x[0].startswith("(") + " ", text)


def without_units(text: str) -> str:
    """`text` less those, and less what `periods_in` reads."""
    return re.sub(_words("|".join(_PERIODS.values())), " ", without_multiple(text))
