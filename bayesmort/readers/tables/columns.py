"""What the columns of a user's table hold."""

import re
from collections import Counter
from typing import Literal

import numpy as np

from bayesmort.data.causes import STANDARD_CAUSES
from bayesmort.readers.tables import units
from bayesmort.readers.tables.labels import SEXES, cause_key, is_total, key, name_key, text_of
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

Kind = Literal["deaths", "exposure"]
KINDS: tuple[Kind, Kind] = ("deaths", "exposure")
#: The usual names of each role. If several columns have one, an earlier tier wins.
_SYNONYMS = {
    "year": (
        "year, calendar year, year of death, death year",
        "yr, years, ref date, periode de reference, stichtag, jaar, ar, period, time, time period, "
        "jahr, annee, anno, ano, periodo, perioden, zeit",
    ),
    "part": (
        "month, week, quarter, month of death, week of death, week number, iso week, monat, woche, "
        "quartal, mois, semaine, trimestre, mes, semana",
    ),
    "age": (
        "age, age group, age band, age class, age range, age interval, age at death, ages, "
        "age groups, agegrp, age years, age name, age label",
        "age at time of death, age start, age from, start age, age lower, x, alter, altersgruppe, "
        "eta, edad, idade, faixa etaria, leeftijd, age last birthday, from age, age min, min age, "
        "lower age, agegrp start",
    ),
    "age_end": (
        "age end, age to, end age, to age, age upper, upper age, age max, max age, age high, "
        "last age, alter bis",
    ),
    "age_width": ("age width, width, age span, agegrp span, age int, interval width",),
    "sex": ("sex, gender, sex name", "sexe, sexo, sesso, geschlecht, geslacht"),
    "cause": (
        "cause, cause of death, causes, cause name, cause group, underlying cause, cod",
        "icd, icd code, icd10, icd 10 code, cause code, icd chapter, chapter, disease, "
        "diagnosis, todesursache, causa",
    ),
    "country": (
        "country, country name",
        "location, location name, geo, pays, land, entity, country code",
    ),
    "measure": (
        "measure, variable, indicator, quantity, series, measure name, characteristics, "
        "value variable label",
    ),
    "deaths": (
        "deaths, death, death count, death counts, number of deaths, no of deaths, n deaths, "
        "num deaths, deaths count, observed deaths, actual deaths, dx, dxt",
        "d, dead, died, deces, sterbefalle, gestorbene, todesfalle, decessi, morti, defunciones",
    ),
    "exposure": (
        "exposure, exposures, exposure to risk, exposed to risk, central exposure, person years, "
        "person years at risk, person months, pyears, pyrs, etr, ext, exposure central, "
        "central exposed to risk",
        "initial exposure, exposure initial, initial exposed to risk, initial etr",
        "population, pop, mid year population, population size, population at risk, popn, e, ex, "
        "expo, py, exposition, bevolkerung, bevolkerungsstand, popolazione, poblacion",
    ),
    "value": (
        "value, values, count, counts, number, n, val, obs value, valeur, wert, anzahl, valor",
    ),
}
_TIERS = {role: [tier.split(", ") for tier in tiers] for role, tiers in _SYNONYMS.items()}
_KEYS = {role: {key(n) for tier in tiers for n in tier} for role, tiers in _TIERS.items()}
KNOWN_NAMES = frozenset().union(*_KEYS.values())
#: `columns` may also say which column, or which code in the sex column, is each sex.
SEX_ROLES = ("female", "male")

_RATE = re.compile(
    r"(?<![a-z])(rates?|[mq]_?x|per[ _]?(1|cent|thousand|million)|percent|pct|probab)"
    r"|\b(taux|tasas?|tasso)\b|ziffer|[%‰]"
)
_NO_COUNT = re.compile(
    r"(unnamed|column|x|v)?\d*|id|index|rows?(num\w*|no|id|names?)?|no|nr|notes?|.*flags?|expected.*"
    r"|.*code|cohort|(live)?births|(birthyear|yearofbirth|born|yob)|.*(width|span|order)|age.*|mid.*"
    r"|upper.*|lower.*|se|sd|weights?|decimals|status|unitmult|(loc|var|geo|cause|sex|scalar|uom)id"
    r"|(icd)?(list|rev|revision|version)(no|number)?|(record|serial|line)(id|no|number)?"
)
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_AGE_WORDS = re.compile(r"(?i)age at (time of )?death|(?<=all )ages")
_DATE = re.compile(r"(?i)\b(on|at|am|au)? ?\d\d?(st|er)?\.? ?(jan|de[cz])\w*")


#: What a layout's `columns` may name in a table of deaths or exposure.
ROLES = (*_SYNONYMS, *SEX_ROLES)


def find_roles(table: Table) -> dict[str, str]:
    """The column of each role that the table has: its layout's, or one of a usual name."""
    roles = {role: name for role, name in table.layout.columns.items() if role in SEX_ROLES}
    for role, name in table.layout.columns.items():
        if role in _SYNONYMS and (column := table.called(name)):
            roles[role] = column
    free = [x for x in table.columns if x not in (*roles.values(), *table.layout.headings)]
    for role, tiers in _TIERS.items():
        for tier in tiers if role not in roles else ():
            wanted = set(map(key, tier))
            found = [c for c in free if _plain(c) in wanted]
            if role in ("deaths", "exposure", "value"):
                found = [c for c in found if not is_rate(c) and sex_in(c) is None]
            # SDMX gives a dimension's code, as AGE, before its label, as Age.
            found = [c for c in found if not (c.isupper() and c.capitalize() in found)]
            if len(found) > 1:
                raise unclear(
                    f"{table.name}: the columns {found[0]!r} and {found[1]!r} could both be the "
                    f"{role}. Delete one, or choose with --column {role}=NAME.",
                    "columns",
                )
            if found:
                roles[role] = found[0]
                break
    return roles


def _plain(name: str) -> str:
    return name_key(_DATE.sub("", units.without_multiple(name)))


def kind_named(name: object) -> Kind | None:
    """Deaths or exposure, if `name` is a word for one of them."""
    plain = _plain(text_of(name))
    if len(plain) < 3 or plain == "ext" or is_rate(text_of(name)):
        return None
    return next((kind for kind in KINDS if plain in _KEYS[kind]), None)


def kind_in(text: str) -> Kind | None:
    """Deaths or exposure, if `text` mentions just one of them."""
    kinds = {kind_named(word) for word in words(text)} - {None}
    return kinds.pop() if len(kinds) == 1 else None


def sex_in(text: str) -> str | None:
    """The sex, if `text` mentions just one."""
    said = set(map(key, words(text)))
    found = [sex for sex, own in _SEX_WORDS.items() if said & own]
    return found[0] if len(found) == 1 else None


_SEX_WORDS = {
    sex: {word for word in SEXES[sex] if len(word) > 3 or word == "men"} for sex in SEX_ROLES
}


def without_kind(name: str) -> str:
    """A column's name less the word deaths or exposure at either end, as in `deaths_cancer`."""
    for found in (
        re.fullmatch(r"([^\W\d_]+)[\W_]*?[ _.:(]+(.+?)\)?", name),
        re.fullmatch(r"(.+?)[ _.]+([^\W\d_]+)", name),
    ):
        if found and any(kinds := [kind_named(part) for part in found.groups()]):
            rest = found[2] if kinds[0] else found[1]
            return rest + ")" * (rest.count("(") - rest.count(")"))
    return name


def is_rate(text: str) -> bool:
    """Whether a name or title speaks of rates."""
    return _RATE.search(text.lower()) is not None


def is_bookkeeping(name: str) -> bool:
    """Whether a column of numbers is by its name no count."""
    return is_rate(name) or bool(_NO_COUNT.fullmatch(key(name)))


def kind_measured(label: object) -> Kind | None:
    """What a label of a measure counts. A death rate is of deaths, whatever it is per."""
    text = text_of(label)
    if is_rate(text):
        return "deaths" if re.search(r"(?i)death|mortal|\bmx\b", text) else None
    return kind_named(text) or (
        None if re.search(r"(?i)age|expected|excess", text) else kind_in(text)
    )


def without_labels(name: str) -> str:
    """A column's name less its words for deaths, exposure, a sex, a total, a rate and a unit."""
    if is_rate(name) or units.multiple_in(name) != 1:
        name = re.sub(r"\brates?\b|\bmx\b|\(\W*\)", " ", units.without_multiple(name))

    def dropped(found: re.Match[str]) -> str:
        word = found[0]
        return (
            " "
            if kind_named(word) or sex_in(word) or is_total(word) or key(word) in ("both", "sexes")
            else word
        )

    rest = re.sub(r"[^\W\d_]+", dropped, _AGE_WORDS.sub("", _CAMEL.sub(" ", name)))
    return " ".join(re.sub(r"[(\[]\W*[)\]]", "", rest).strip(" _.,:").split())


def one_spelling(names: np.ndarray) -> np.ndarray:
    """Labels that differ only in case take the commonest spelling, or a standard cause's."""
    counts = Counter(names.tolist())
    spelling = {cause_key(name): name for name in sorted(counts, key=lambda n: (counts[n], n))}
    spelling |= {cause: cause for cause in STANDARD_CAUSES}
    chosen = {name: spelling[cause_key(name)] for name in counts}
    return np.array([chosen[name] for name in names.tolist()], dtype=object)


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _AGE_WORDS.sub("", _CAMEL.sub(" ", text)).lower())
