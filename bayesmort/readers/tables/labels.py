"""Years, sexes and age groups as people write them.

Each `parse_` function takes one cell, and raises a ValueError that says what is wrong with it.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from statistics import mode
from typing import Any, NamedTuple, TypeVar

from bayesmort.readers.tables.age_words import written_age

T = TypeVar("T")

#: Stand-ins for the first age of rows that are not an age group, or do not say where theirs starts.
UNKNOWN_AGE, ALL_AGES, OPEN_AGE = -1, -2, -3
OLDEST_AGE = 130

_FOOTNOTE_MARK = re.compile(r"(?<=[^\s*])\s*([*†‡¹²³⁴⁵]+|\[\w{1,2}\]|\([a-z]\))$")
_WIDE = str.maketrans("（）％", "()%")
_UNKNOWN = {"unknown", "unk", "ns", "notstated", "unspecified", "notspecified", "ageunknown"}
_UNKNOWN |= {"unknownage", "notknown", "unstated", "unbekannt", "alterunbekannt", "inconnu"}
_UNKNOWN |= {"ageinconnu", "desconocido", "noconsta", "ignoto", "nonindicato", "onbekend"}
_UNKNOWN |= {"ign", "ignorado", "idadeignorada"}
_TOTAL = {"total", "totals", "tot", "all", "sum", "grandtotal", "subtotal", "overall"}
_TOTAL |= {"allages", "allcauses", "allcause", "alldeaths", "totaldeaths", "allcausesofdeath"}
_TOTAL |= {"insgesamt", "zusammen", "gesamt", "ensemble", "tousages", "totale", "totaal", "totalt"}
_TOTAL |= {"todaslasedades", "totalallages", "alleleeftijden"}
SEXES = {
    "female": {"f", "female", "females", "woman", "women", "w", "fem", "femme", "femmes"}
    | {"weiblich", "frauen", "mujer", "mujeres", "femmine", "vrouwen", "kvinnor", "mulheres"}
    | {"feminino", "femenino"},
    "male": {"m", "male", "males", "man", "men", "homme", "hommes", "mannlich", "manner"}
    | {"hombre", "hombres", "maschi", "mnnlich", "mannen", "homens", "masc", "masculino"},
    "both": {"both", "bothsexes", "persons", "people", "t", "b", "allsexes", "allpersons"}
    | {"totalgender", "totalsex", "totalbothsexes"}
    | {"ambossexos", "lesdeuxsexes"}
    | _TOTAL,
    "unknown": {"u"} | _UNKNOWN,
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: i for i, name in enumerate(_MONTHS, 1)} | {"mai": 5, "okt": 10}
#: The months in English, German, French, Spanish, Italian and Dutch, without accents.
MONTH_NAMES = (
    *(
        "jan(uar[yi]?|vier)?|enero|gennaio",
        "feb(ruar[yi]?|rero|braio)?|fevrier",
        "mar(ch|z|s|zo)?|maart",
    ),
    *("apr(ile?)?|a[bv]ril", "ma[yi]|mayo|maggio|mei", "jun(e|io?)?|juin|giugno"),
    *(
        "jul(y|io?)?|juillet|luglio",
        "aug(ust(us)?)?|aout|agosto",
        "sep(t(i?emb(er|re))?)?|settembre",
    ),
    *("o[ck]t(ob(er|re)|ubre)?|ottobre", "nov(i?emb(er|re))?", "d[ei][cz](i?emb(er|re))?"),
)
#: The words for a part of a year, by its letter, and how many make a year.
PART_NAMES = {"M": "months?|monat|mois|mese?|maand", "W": "weeks?|wk|woche|semaine|semana"}
PART_NAMES |= {"Q": "quarters?|quartal|trimestre"}
PARTS_A_YEAR = {"M": 12, "W": 52, "Q": 4}
WHOLE_YEAR, UNKNOWN_PART = "", "?"
#: The usual age groups that a spreadsheet takes for dates. No date can stand for two of them.
_DATE_LIKE_GROUPS = ((1, 4), (5, 9), (10, 14), (5, 14), (10, 19))


class AgeGroup(NamedTuple):
    """Ages from `first` up to but not including `end`.

    `end` is infinite for an open group, and NaN for a plain number, which does not say.
    """

    first: int
    end: float


def text_of(cell: object) -> str:
    """A cell as text with single spaces. A whole number has no decimals."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, str) and cell.isascii():
        return " ".join(cell.split())
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_WIDE).split())


def unmarked(cell: object) -> str:
    """A cell's text without a footnote mark at its end."""
    return _FOOTNOTE_MARK.sub("", text_of(cell))


def key(cell: object) -> str:
    """A name reduced to its letters and digits, so that case, accents and spacing do not count."""
    letters = unicodedata.normalize("NFKD", unmarked(cell).casefold())
    return "".join(letter for letter in letters if letter.isalnum())


def name_key(cell: object) -> str:
    """The `key` of a name, less any remark in brackets, as in `Age (years)`."""
    return key(re.sub(r"(?<=.)[(\[].*?[)\]]", "", text_of(cell)))


def cause_key(cell: object) -> str:
    """A cause's label in a form that case and spacing do not change. Punctuation counts."""
    return unicodedata.normalize("NFKC", unmarked(cell)).casefold().removesuffix(".")


def code_of(cell: object) -> str:
    """A database's code, less the decimals or thousands separator that a spreadsheet gave it."""
    return re.sub(r"(?<=\d)[.,]00?$|(?<=^\d)[.,' ](?=\d{3}$)", "", text_of(cell)).upper()


def is_total(cell: object) -> bool:
    """Whether a label stands for the sum of the others."""
    return name_key(cell) in _TOTAL


def parsed(parse: Callable[[Any], T], cell: object) -> T | None:
    """What `parse` makes of a cell, or None if it refuses it."""
    try:
        return parse(cell)
    except ValueError:
        return None


def parse_year(cell: object) -> int:
    """A calendar year."""
    text = unmarked(cell)
    if isinstance(cell, datetime.date):
        return cell.year
    if found := re.fullmatch(r"[xXyY]?(\d)[,.' ]?(\d{3})(?:[.,]0+)?(?: ?[a-z]| \(.*\))?", text):
        return int(found[1] + found[2])
    if found := re.fullmatch(r"(\d{4})-\d\d-\d\d( 00:00:00)?", text):
        return int(found[1])
    if found := re.fullmatch(
        r"(?:\d\d?[./]\d\d?[./]|\d\d?\w*\.? (?:de )?\w+ (?:de )?|\w+ \d\d?, )(\d{4})", text
    ):
        return int(found[1])
    if is_total(text):
        raise ValueError(f"{text!r} is a total row, which would be counted twice. Delete it.")
    raise ValueError(not_a_year(text))


def parse_period(cell: object) -> tuple[int, str]:
    """A year, and any part of it, as in `2020M01`, `2020-W05`, `2020 Q1` or `2020-03`."""
    found = re.fullmatch(
        r"(\d{4})[- ]?([MWQ]\d\d?|(?<=-)(?:0[1-9]|1[0-2])|[^\W\d]{3,})", text_of(cell)
    )
    if found:
        with suppress(ValueError):
            return int(found[1]), parse_part(found[2], "month")
    return parse_year(cell), WHOLE_YEAR


def parse_part(cell: object, column: str = "") -> str:
    """A month, week or quarter, as M1, W1 or Q1. The `column` says what a plain number is."""
    own = name_key(cell)
    if not own or own in _TOTAL or own in _UNKNOWN:
        return UNKNOWN_PART if own in _UNKNOWN else WHOLE_YEAR
    for number, names in enumerate(MONTH_NAMES, 1):
        if re.fullmatch(names, own):
            return f"M{number}"
    for letter, names in PART_NAMES.items():
        plain = "?" * bool(re.search(names, key(column)))
        if found := re.fullmatch(rf"(?:{names}|{letter.lower()}){plain}(\d\d?)", own):
            if found[1] == "99":
                return UNKNOWN_PART
            if 1 <= int(found[1]) <= PARTS_A_YEAR[letter] + (letter == "W"):
                return f"{letter}{int(found[1])}"
    raise ValueError(f"{_shown(text_of(cell))} is not a month, a week or a quarter.")


def not_a_year(text: str) -> str:
    """Why a label is none, and what to do."""
    if re.fullmatch(r"\d{4} ?[-–/] ?\d{4}|\d{4} ?[–/] ?\d\d|\d{4}-(1[3-9]|[2-9]\d)", text):
        return (
            f"{text!r} is a period, and periods of several years are not supported. Download "
            "single years; or write each period's middle year, and the years between will be "
            "missing."
        )
    return f"{_shown(text)} is not a calendar year. Give one year a row, such as 1995."


def parse_sex(cell: object) -> str:
    """One of female, male, both and unknown."""
    for sex, words in SEXES.items():
        if key(cell) in words:
            return sex
    text = text_of(cell)
    reason = " Sources number the sexes differently." if text.isdigit() else ""
    raise ValueError(f"{_shown(text)} is not a sex.{reason} Write female or male, or F or M.")


def numbered_sex(cell: object) -> str:
    """A sex as WHO and the Human Cause-of-Death Database number them, or in words."""
    return {"1": "male", "2": "female", "3": "both", "9": "unknown"}.get(
        code_of(cell)
    ) or parse_sex(cell)


def parse_age(cell: object) -> AgeGroup:
    """An age or age group: `40`, `1-4`, `<1`, `85+`, `85 and over`, `unknown`, `total`."""
    own = key(re.sub(r"^[^\d]*[,:] ", "", text_of(cell)))
    if own in _UNKNOWN or own in _TOTAL or is_total(cell):
        return AgeGroup(UNKNOWN_AGE if own in _UNKNOWN else ALL_AGES, math.nan)
    if own in ("yopen", "open", "openendedageclass"):
        return AgeGroup(OPEN_AGE, math.inf)
    text = re.sub(r"[‐‑‒–—―−]", "-", unmarked(cell).casefold())
    written = written_age(re.sub(r"[‐‑‒–—―−]", "-", text_of(cell).casefold())) or written_age(text)
    group = AgeGroup(*written) if written else _age_behind_date(text)
    if group is None:
        raise ValueError(
            f"{_shown(text_of(cell))} is not an age group. Write it as 0, 1-4, 85+ or unknown."
        )
    if group.first > OLDEST_AGE or group.end <= group.first:
        raise ValueError(
            f"{text_of(cell)!r} is not a possible age. If a spreadsheet has turned a group such "
            "as 1-4 into a date, format the column as text and type it again."
        )
    return AgeGroup(group.first, math.inf) if group.end > OLDEST_AGE + 1 else group


def _shown(text: str) -> str:
    return repr(text[:60]) if text else "an empty cell"


def _age_behind_date(text: str) -> AgeGroup | None:
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"[ t]00:00(:00)?$", "", text))
    numbers = [int(part) if part.isdigit() else _MONTH_NUMBERS.get(part[:3], 0) for part in parts]
    named_month = not all(part.isdigit() for part in parts)
    if not all(numbers) or len(numbers) not in ((2, 3) if named_month else (3,)):
        return None
    if len(numbers) == 3:
        year = numbers.pop(0 if numbers[0] > 31 else 2)
        # "10-14" can become the first of October 2014.
        readings = [sorted(numbers), *([[max(numbers), year % 100]] if 1 in numbers else [])]
    else:
        readings = [sorted(numbers)]
    for first, last in _DATE_LIKE_GROUPS:
        if [first, last] in readings:
            return AgeGroup(first, last + 1)
    raise ValueError(
        f"{text!r} is a date, which a spreadsheet has probably made of an age group. Format the "
        "column as text and type the group again."
    )


def own_parts(names: Sequence[str]) -> list[str]:
    """The names less the words that most of them have before their first number, and after it."""
    starts = {name: re.sub(r"\d.*", "", name) for name in names}
    start = mode([*starts.values()] or [""])
    sharing = [name.split()[::-1] for name in names if starts[name] == start]
    if len(sharing) <= max(len(names) / 2, 2):
        return list(names)
    alike = takewhile(lambda words: len(set(words)) == 1, zip(*sharing, strict=False))
    end = " ".join(words[0] for words in reversed([*alike]))
    return [name.removeprefix(start.rstrip()).removesuffix(end).strip() for name in names]
