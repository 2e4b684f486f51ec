"""Telling whether two names mean one country, and finding WHO's code for it."""

import re
from collections.abc import Collection, Mapping

from bayesmort.errors import DataError
from bayesmort.readers.assembly.records import listed, unknown
from bayesmort.readers.tables.labels import key

#: WHO's code and the usual names of the countries most often studied. WHO's own list of country
#: codes, if it is among the files, gives the others.
_NAMES = {
    "2090": ("Canada", "CAN"),
    "2450": ("United States of America", "United States", "USA", "US"),
    "3160": ("Japan", "JPN"),
    "4050": ("Denmark", "DNK"),
    "4070": ("Finland", "FIN"),
    "4080": ("France", "FRA", "FRATNP"),
    "4085": ("Germany", "DEU", "DEUTNP"),
    "4180": ("Italy", "ITA"),
    "4210": ("Netherlands", "NLD"),
    "4220": ("Norway", "NOR"),
    "4240": ("Portugal", "PRT"),
    "4280": ("Spain", "ESP"),
    "4290": ("Sweden", "SWE"),
    "4300": ("Switzerland", "CHE"),
    "4308": ("United Kingdom", "UK", "GBR", "GBR_NP"),
    "4310": ("England and Wales", "United Kingdom, England and Wales", "GBRTENW"),
    "4320": ("Northern Ireland", "United Kingdom, Northern Ireland", "GBR_NIR"),
    "4330": ("Scotland", "United Kingdom, Scotland", "GBR_SCO"),
    "5020": ("Australia", "AUS"),
    "5150": ("New Zealand", "NZL", "NZL_NP"),
}


def _bare(name: str) -> str:
    return key(re.sub(r"(?i)^the |, (total|civilian).*population", "", name.replace("&", "and")))


_CODES = {_bare(name): code for code, names in _NAMES.items() for name in (code, *names)}


def same_country(a: str, b: str) -> bool | None:
    """Whether two names mean one country, or None if that cannot be told."""
    own, other = _forms(a), _forms(b)
    if own & other:
        return True
    codes = [{_CODES[form] for form in each if form in _CODES} for each in (own, other)]
    return codes[0] == codes[1] if all(codes) else None


def _forms(name: str) -> set[str]:
    """A name may end in its code, as in `Sweden (SE)`, and either part stands for it."""
    coded = re.fullmatch(r"(.+) \(([A-Z][A-Z\d_]+)\)", name)
    return set(map(_bare, (name, *(coded.groups() if coded else ()))))


def spellings(country: str) -> tuple[str, ...]:
    """The names that a file may have for it."""
    return (country, *_NAMES.get(_CODES.get(_bare(country), ""), ()))


def choose_country(found: Collection[str], wanted: str | None, where: str) -> str:
    """The one of the countries in a source that is wanted."""
    names = sorted(found)
    if wanted is not None:
        exact = [name for name in names if key(name) == key(wanted)]
        names = exact or [name for name in names if same_country(name, wanted)]
    if not names:
        raise DataError(f"{where}: {unknown('country', wanted, sorted(found))}")
    if len(names) > 1:
        raise DataError(
            f"{where} holds several populations: {listed(names)}. Choose one with --country."
        )
    return names[0]


def who_code(country: str, official: Mapping[str, str]) -> str:
    """The code of a country, given WHO's list of names by code if there is one."""
    if found := re.fullmatch(r"(?:WHO country )?([0-9]{4})", country):
        return found[1]
    codes = _CODES | {_bare(name): code for code, name in official.items()}
    if _bare(country) in codes:
        return codes[_bare(country)]
    message = unknown("country", country, official.values() or (n[0] for n in _NAMES.values()))
    if not official:
        message += (
            " For any other, give WHO's four-digit code, or put WHO's file of country codes "
            "(mort_country_codes.zip) in the folder."
        )
    raise DataError(message)


def who_name(code: str, official: Mapping[str, str]) -> str:
    """The name of the country with this code."""
    return _NAMES[code][0] if code in _NAMES else official.get(code, f"WHO country {code}")
