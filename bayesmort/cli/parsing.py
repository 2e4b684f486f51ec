"""From the text of an option to its value. Errors name the flag."""

import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_list, parse_years


def parse_one(flag: str, given: str | list[str]) -> str:
    """The only value of an option that other commands take several of."""
    values = given.split(",") if isinstance(given, str) else given
    if len(values) > 1:
        raise SpecificationError(f"This command takes one population. Give {flag} one value.")
    return values[0]


def parse_groups(flag: str, given: list[str]) -> dict[str, list[str]] | Path:
    """Groups of causes from `lung=C33-C34`, or the path of a table of them."""
    if len(given) == 1 and "=" not in given[0]:
        return Path(given[0])
    groups = parse_pairs("--group", given, needs_value=True)
    return {name: parse_list(",".join(values)) for name, values in groups.items()}


def parse_columns(flag: str, given: list[str]) -> dict[str, str]:
    """The column of each role, from `deaths=Obs`."""
    pairs = parse_pairs(flag.removesuffix("s"), given, needs_value=True)
    return {role: names[-1] for role, names in pairs.items()}


def parse_pairs(
    flag: str, texts: Iterable[str], *, needs_value: bool = False
) -> dict[str, list[str]]:
    """Each name's values, from texts such as `Region=North`."""
    pairs: dict[str, list[str]] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign) or (needs_value and not value):
            raise SpecificationError(f"{flag} takes NAME=VALUE, not {text!r}.")
        pairs.setdefault(name, []).append(value)
    return pairs


def parse_rate(flag: str, text: str) -> float:
    """A number from `0.02`, `0,02` or `2%`."""
    if (rate := _number(text)) is None:
        raise SpecificationError(f"{flag} takes a number such as 0.02 or 2%, not {text!r}.")
    return rate


def parse_passing_shocks(
    years: str | None, fading: str | None, lasting: str | None
) -> dict[str, Any]:
    """A model's options, from whichever of --shock-years, --fading and --lasting-share came."""
    shares = {"fading": fading, "lasting_share": lasting}
    found: dict[str, Any] = {
        name: parse_rate(f"--{name.replace('_', '-')}", text)
        for name, text in shares.items()
        if text is not None
    }
    if years is not None:
        named = parse_years("--shock-years", years)
        found |= {"shock_years": named, "passing_shocks": bool(named)}
    return found


def parse_pandemics(text: str | None) -> Any:
    """`Pandemics` from a frequency and a severity, as in `4%,15%`, or None."""
    from bayesmort.forecasting.pandemics import Pandemics

    if text is None:
        return None
    if len(parts := text.split(",")) != 2:
        raise SpecificationError(
            f"--pandemics takes a frequency and a severity, such as 0.04,0.15, not {text!r}."
        )
    return Pandemics(*(parse_rate("--pandemics", part) for part in parts))


def parse_interest(text: str, flag: str = "--interest") -> float | Path:
    """A flat rate, or the path of a yield curve."""
    rate = _number(text)
    if rate is None and not Path(text).expanduser().is_file():
        raise SpecificationError(
            f"{flag} takes a rate such as 0.02 or 2%, or a curve's file, not {text!r}."
        )
    return Path(text) if rate is None else rate


def parse_shock(text: str) -> dict[str, float]:
    """Factors from `cancer=0.5` or `cancer=0.5,circulatory=0.8`."""
    # A cause may have commas in its name, and a factor may have a decimal comma.
    items = re.findall(r"([^=]*)=\s*(\d+,\d+\s*(?=,|$)|[^,]*),?|(.+)", text)
    factors = {cause.strip(): _number(factor) for cause, factor, _ in items if "%" not in factor}
    checked = {cause: factor for cause, factor in factors.items() if cause and factor is not None}
    if not items or len(checked) < len(items):
        raise SpecificationError(
            f"--shock takes CAUSE=FACTOR, once for each cause, not {text!r}. cancer=0.8 lowers "
            "cancer by 20%, and cancer=0 eliminates it."
        )
    return checked


def parse_stress(text: str) -> dict[str, float]:
    """A shock that may also move the curves, as in `cancer=0.5,interest=-1%`."""
    shift = r"(?:^|,)\s*(interest|inflation)\s*=([^,]*(?:,\d+%)?)"
    shifts = {name: parse_rate(f"--shock {name}", x) for name, x in re.findall(shift, text)}
    causes = re.sub(shift, "", text).lstrip(",")
    return (parse_shock(causes) if causes or not shifts else {}) | shifts


def parse_given(texts: list[str] | None) -> dict[str, dict[int, Any]] | None:
    """Conditions from `cancer:2040=0.4` and `e65:2050=24..25`, or from files of them."""
    given: dict[str, dict[int, Any]] = {}
    for name, year, level in (each for text in texts or () for each in _conditions(text)):
        if year in given.setdefault(name, {}):
            raise SpecificationError(f"--given has {name} in {year} twice.")
        given[name][year] = level
    return given if texts else None


def _conditions(text: str) -> list[tuple[str, int, Any]]:
    if text.lower().endswith(".toml"):
        try:
            tables = tomllib.loads(Path(text).expanduser().read_text(encoding="utf-8-sig"))
            return _in_tables(tables)
        except (OSError, ValueError, AttributeError) as error:
            raise SpecificationError(
                f"Cannot read the conditions in {text} ({error}). Each needs a table, such as "
                "[cancer], and then lines such as 2040 = 0.4."
            ) from error
    found = re.fullmatch(r"(.+):\s*(\d{1,4})\s*=([^%]+)", text)
    bounds = [_number(part) for part in found[3].split("..")] if found else []
    if not found or len(bounds) > 2 or None in bounds:
        raise SpecificationError(
            f"--given takes NAME:YEAR=LEVEL, such as cancer:2040=0.4 or e65:2050=24..25, or a "
            f".toml file; not {text!r}."
        )
    return [(found[1].strip(), int(found[2]), (bounds[0], bounds[-1]))]


def _in_tables(tables: dict[str, Any], prefix: str = "") -> list[tuple[str, int, Any]]:
    """A table such as [female.e65] is of one population."""
    found = []
    for name, own in tables.items():
        inner = {k: x for k, x in own.items() if isinstance(x, dict)}
        found += _in_tables(inner, f"{name}:")
        found += [(prefix + name, int(year), x) for year, x in own.items() if year not in inner]
    return found


def _number(text: str) -> float | None:
    bare = text.strip().replace(",", ".")
    try:
        value = float(bare.removesuffix("%"))
    except ValueError:
        return None
    return value / (100 if bare.endswith("%") else 1) if math.isfinite(value) else None


def parse_settings(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Each name's last value, from texts such as `frequency=12`."""
    return {name: values[-1] for name, values in parse_pairs(flag, texts).items()}


def parse_exposure_options(flag: str, texts: Iterable[str]) -> dict[str, Any]:
    """The keywords of the exposure file, from texts such as `sheet=Pop` or `where=Region=North`."""
    found: dict[str, Any] = {}
    for name, values in parse_pairs("--exposure-option", texts).items():
        if name == "column":
            found["columns"] = parse_columns(name, values)
        else:
            found[name] = parse_pairs(name, values) if name == "where" else values[-1]
    return found
