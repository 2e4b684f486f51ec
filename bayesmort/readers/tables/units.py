"""What a header, a title or a label says that its numbers are measured in."""

import re

#: The usual currencies, in lower case.
CURRENCIES = "eur|usd|gbp|chf|sek|nok|dkk|cad|aud|nzd|jpy|pln|czk|huf|zar|inr|cny|hkd|sgd|brl|mxn"
_CURRENCY = rf"[$€£]|(?:{CURRENCIES})\b"
_MULTIPLES = {
    1e9: r"billions?|milliarden|milliards?|\bbn\b",
    1e6: r"millions?|millionen|millones|milioni|\bmio\b|[$€£] ?mn?\b"
    rf"|\bm ?({_CURRENCY})|({_CURRENCY}) ?mn?\b|\bmln\b",
    1e3: r"thousands?|tausend|\btsd\b|milliers|\bmiles\b|migliaia|\bths\b|[$€£] ?k\b|\(k\)"
    rf"|\b(k ?|t)({_CURRENCY})|({_CURRENCY}) ?k\b|\bin k\b"
    r"|(?<![\d,.])(?<!\d[ '’])[('’ $€£]0{3}['’]?s?\b"
    r"|(\b(x|in) ?|\()1[,. ]?000s?\b(?![,. ]?0)",
}
_PER = re.compile(
    r"\b(?:per|pour|je|pro|por)[ _]*[$€£]?[ _]*"
    r"(1(?:[,.' ]?0)+(?!\d)|100k|cent|mille|thousand|million)"
    r"|(?<=/) ?(1(?:[,.' ]?0){2,})(?!\d)|^(1,?000) ?[*x]? ?(?=[qm])",
    re.I,
)
_WORDED = {"cent": 100.0, "mille": 1e3, "thousand": 1e3, "100k": 1e5, "million": 1e6}
#: Each span of time, by how many there are in a year.
_PERIODS = {
    1: r"years?|yearly|yrs?|annual(ly)?|annum|p[./]?a\.?",
    2: r"half-yearly|half\W?year(ly)?|semi\W?annual(ly)?|six\W?monthly",
    4: r"quarterly|quarters?|qtr(ly)?|p[./]q\.?",
    12: r"monthly|months?|mth(s|ly)?|mo|p[./]?c?m\.?|(?<=/)m|monat(lich)?|mtl|mensuel(le)?|mois",
    13: r"four-weekly|(four|4)\W?weekly",
    26: r"fortnightly|fortnight|(bi|two|2)\W?weekly",
    52: r"weekly|weeks?|wk(ly)?|p[./]?w\.?",
    365: r"daily|days?",
}
# Those whose names hold another's, as half-yearly does, come first.
_BY_NAME = sorted(_PERIODS, key=lambda n: n not in (2, 13, 26))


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
    return (
        1e3 if "‰" in text else 100.0 if re.search(r"(?i)%|percent|prozent|\bpct\b", text) else None
    )


def periods_in(text: str) -> int | None:
    """12 for `term (months)` or `monthly pension`, and so on."""
    text, found = text.casefold(), []
    for count in _BY_NAME:
        text, said = re.subn(_words(_PERIODS[count]), " ", text)
        found += [count] * said
    return max(found, default=None)


def period_named(count: int) -> str:
    """Such as `monthly` for 12."""
    return _PERIODS[count].partition("|")[0]


def without_multiple(text: str) -> str:
    """`text` less what `multiple_in` and `per_in` read."""
    text = _PER.sub(" ", text.casefold().replace("_", " "))
    text = re.sub(r"\b(in|en) (?=thous|mill|bill|taus)|percent(age)?|[%‰]", " ", text)
    return re.sub("|".join(_MULTIPLES.values()), lambda x: "(" * x[0].startswith("(") + " ", text)


def without_units(text: str) -> str:
    """`text` less those, and less what `periods_in` reads."""
    return re.sub(
        _words("|".join(map(_PERIODS.__getitem__, _BY_NAME))), " ", without_multiple(text)
    )


def remark_in(header: str) -> str:
    """What a column's name has in brackets, besides its units."""
    return " ".join(re.findall(r"[(\[](.*?)(?:[)\]]|$)", without_units(header)))
