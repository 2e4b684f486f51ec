"""The columns of a policy file: their names, their units, and how each cell is read."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmort._checks import one_of
from bayesmort.actuarial.increases import LINKS, margin_of
from bayesmort.actuarial.terms import FREQUENCIES, KINDS
from bayesmort.errors import unknown_name
from bayesmort.readers.tables import units
from bayesmort.readers.tables.labels import is_total, key, parse_sex, text_of
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

_BIRTH = ("date of birth", "birth", "dob", "birth date", "born")


def _spouses(*names: str) -> tuple[str, ...]:
    return tuple(
        f"{who} {x}" for who in ("spouse", "spouses", "partner", "dependant") for x in names
    )


#: The names that each column may have.
COLUMNS = {
    "id": ("id", "policy", "policy id", "policy number", "policy no", "reference"),
    "contract": ("contract", "kind", "type", "product", "contract type", "policy type"),
    "sex": ("sex", "gender"),
    "age": ("age", "attained age", "current age"),
    "amount": (
        "amount",
        "benefit",
        "sum assured",
        "sum insured",
        "face amount",
        "pension",
        "annuity",
    ),
    "term": ("term", "remaining term", "outstanding term"),
    "deferral": ("deferral", "deferment", "deferred", "deferral period"),
    "indexation": ("indexation", "escalation", "pension increase", "pension increases"),
    "causes": ("causes", "cause"),
    "multiplier": ("multiplier", "mortality multiplier"),
    "premium": ("premium",),
    "premium_term": ("premium term",),
    "count": ("count", "lives", "number of lives", "number of policies"),
    "life": ("life", "life id", "member", "member id", "member number", "member no", "member ref"),
    "birth": _BIRTH,
    "retirement_age": (
        "retirement age",
        "normal retirement age",
        "nra",
        "pension age",
        "age at retirement",
    ),
    "retirement": (
        *("retirement", "retirement date", "date of retirement", "normal retirement date", "nrd"),
        *("date retired", "pension start", "pension start date", "payment start date"),
        *("commencement date", "start date"),
    ),
    "status": ("status", "member status", "membership status", "policy status", "pension status"),
    "end": ("end date", "end", "expiry", "expiry date", "maturity date"),
    "frequency": ("frequency", "payment frequency"),
    "guarantee": ("guarantee", "guarantee period", "remaining guarantee", "guarantee remaining"),
    "reversion": ("reversion", *_spouses("", "fraction", "share")),
    "spouse_amount": _spouses("amount", "pension"),
    "retained": ("retained",),
    "married": ("married", "proportion married"),
    "spouse_age": _spouses("age"),
    "spouse_birth": _spouses(*_BIRTH),
    "spouse_sex": _spouses("sex", "gender"),
    "age_gap": ("age gap", "age difference"),
    "duration": ("duration", "years since selection", "policy duration", "years in force"),
    "tranche": ("tranche", "element", "pension element", "benefit element"),
    "floor": ("floor", "increase floor", "indexation floor"),
    "cap": ("cap", "increase cap", "indexation cap"),
    "revaluation": ("revaluation", "revaluation rate", "revaluation in deferment"),
    "revaluation_cap": ("revaluation cap",),
    "spouse_multiplier": _spouses("multiplier"),
    "lapse": ("lapse", "lapse rate"),
    "expense": ("expense", "expenses"),
    "expense_growth": ("expense growth", "expense inflation"),
}
#: The same, each after its field.
ROLES = [(name, *others) for name, others in COLUMNS.items()]
DATES = ("birth", "spouse_birth", "end", "retirement")
#: The rows that break a rule, the field or column, and the problem.
Rule = tuple[Any, str, str]
MONEY = ("amount", "spouse_amount", "premium", "expense")
_YEARS = (
    "age",
    "spouse_age",
    "term",
    "deferral",
    "premium_term",
    "guarantee",
    "retirement_age",
    "age_gap",
    "duration",
)
_SHARES = (
    *("indexation", "floor", "cap", "revaluation", "revaluation_cap", "expense_growth", "lapse"),
    *("multiplier", "spouse_multiplier", "reversion", "retained", "married"),
)
_KINDS = {key(kind): kind for kind in KINDS} | {
    **dict.fromkeys(("annuitydue", "annuityinadvance", "pension"), "annuity"),
    "annuityinarrears": "annuity-immediate",
    **{f"term{word}": "term" for word in ("assurance", "insurance", "life")},
    **{f"wholelife{word}": "whole-life" for word in ("assurance", "insurance")},
    "wholeoflife": "whole-life",
    "endowmentassurance": "endowment",
}
#: The words that a numeric column may have in place of a number.
_WORDS = {
    "frequency": {key(name): count for name, count in FREQUENCIES.items()}
    | {"annual": 1, "annually": 1, "semiannual": 2, "m": 12, "q": 4, "a": 1, "y": 1},
    "married": dict.fromkeys(("y", "yes", "true", "married"), 1)
    | dict.fromkeys(("n", "no", "false", "single"), 0),
}
#: A failed look-up, #N/A, is not among these, as it must not take the default.
EMPTY = ("", "na", "n/a", "nan", "null", "none")
# Remarks in a header that change nothing, and those that mean another date than the valuation's.
_HARMLESS = (
    rf"{units.CURRENCIES}|exact|attained|current|nearest|birthday|last|next|at|valuation|date"
    r"|remaining|left|gross|net|total|in|payment|of|as|the|euros?|pounds|dollars|francs|column|y|n"
)
_OTHER_DATE = re.compile(r"entry|issue|inception|original|initial|outset|retirement|commence")


def find_columns(table: Table) -> dict[str, str]:
    """The column of each field that the table has."""
    for name in (*table.layout.columns, *table.layout.units, *table.layout.fixed):
        one_of("field of a policy", name, COLUMNS)
    return {names[0]: column for names in ROLES if (column := table.find(*names))}


def parser(table: Table, name: str, column: str) -> Callable[[Any], Any]:
    """What reads a cell that is not a date, in the field's own unit."""
    if name in _TEXTS:
        return _TEXTS[name]
    factor, shift = _unit(table, name, column)
    parse, words = table.number_parser(column, name in _SHARES), _WORDS.get(name, {})

    def number(cell: Any) -> float:
        if words and key(cell) in words:
            return words[key(cell)]
        if name in LINKS and (margin := margin_of(text_of(cell))) is not None:
            return margin
        value = parse(cell)
        if np.isnan(value) and text_of(cell).casefold() not in EMPTY:
            raise ValueError(f"{text_of(cell)!r} is not a number. Correct it, or leave it empty.")
        return value if "%" in str(cell) else value * factor + shift

    return number


def _unit(table: Table, name: str, column: str) -> tuple[float, float]:
    """The factor and the shift that the header states. One that cannot apply is refused."""
    multiple, per, periods = (
        units.multiple_in(column),
        units.per_in(column),
        units.periods_in(column),
    )
    remark = units.remark_in(column)
    wrong = (
        (multiple != 1 and name not in (*MONEY, "count"))
        or (per is not None and name not in _SHARES)
        or ((periods or 1) > 1 and name not in (*MONEY, *_YEARS))
        or (name in _YEARS and name != "retirement_age" and _OTHER_DATE.search(remark))
    )
    if wrong:
        raise unclear(
            f"{table.name}: the column {column!r} is not in a unit that the {name} can have. Give "
            "ages and terms as they stand at the valuation, and rates as yearly ones.",
            "units",
        )
    if unknown := [w for w in re.findall(r"[^\W\d_]+", remark) if not re.fullmatch(_HARMLESS, w)]:
        raise unclear(
            f"{table.name}: {' '.join(unknown)!r} in the column {column!r} is not understood. If "
            "it is a unit, write it out, as in 'monthly' or 'thousands'. If not, take it out.",
            "units",
        )
    shift = 0.5 * (("last" in remark) - ("next" in remark)) * (name in ("age", "spouse_age"))
    periods = periods or 1
    return multiple / (per or 1) * (1 / periods if name in _YEARS else periods), shift


def _kind(cell: Any) -> str:
    if cell == "":
        return ""
    if key(cell) not in _KINDS:
        raise ValueError(unknown_name("contract", text_of(cell)[:60], KINDS))
    return _KINDS[key(cell)]


def _sex(cell: Any) -> str:
    if (sex := parse_sex(cell)) not in ("female", "male"):
        raise ValueError(f"a policy is on a female or a male life, not {text_of(cell)!r}.")
    return sex


def _causes(cell: Any) -> tuple[str, ...]:
    if is_total(cell) or text_of(cell).casefold() in ("any", *EMPTY):
        return ()
    return tuple(sorted({name.strip() for name in re.split(r"[;|+]", text_of(cell))} - {""}))


_TEXTS: dict[str, Callable[[Any], Any]] = {
    "id": text_of,
    "life": text_of,
    "tranche": text_of,
    "status": text_of,
    "contract": _kind,
    "sex": _sex,
    "spouse_sex": lambda cell: "" if text_of(cell).casefold() in EMPTY else _sex(cell),
    "causes": _causes,
}
#: What stands for a text field that is not given.
BLANKS: dict[str, Any] = dict.fromkeys(_TEXTS, "") | {"causes": ()}
