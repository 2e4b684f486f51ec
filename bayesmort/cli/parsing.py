"""From the text of an option to its value. Errors name the flag."""

import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesmort.errors import SpecificationError


def parse_list(text: str) -> list[str]:
    """Split at the commas that are not in brackets, as a cause's label may have them."""
    return [item.strip() for item in re.split(r",(?![^(]*\))", text) if item.strip()]


def parse_one(flag: str, given: str | list[str]) -> str:
    """The only value of an option that other commands take several of."""
    values = given.split(",") if isinstance(given, str) else given
    if len(values) > 1:
        raise SpecificationError(f"This command takes one population. Give {flag} one value.")
    return values[0]


def parse_bounds(flag: str, text: str) -> tuple[int | None, int | None]:
    """Inclusive bounds from `25-84`, `25-`, `25+`, `-84` or `25`."""
    found = re.fullmatch(r"(\d{0,4})(?:([-–:+])(\d{0,4})\+?)?", text.replace(" ", ""))
    if not found or not (found[1] or found[3]):
        raise SpecificationError(f"{flag} takes FIRST-LAST, FIRST- or -LAST, not {text!r}.")
    low, high = (int(part) if part else None for part in (found[1], found[3 if found[2] else 1]))
    if low is not None and high is not None and low > high:
        raise SpecificationError(f"{flag} {text} runs backwards. Write {high}-{low}.")
    return low, high


def parse_years(flag: str, text: str) -> list[int]:
    """Calendar years from `1968,1979`, `2020-2022` or `none`."""
    years: list[int] = []
    for item in [] if text.strip().lower() == "none" else parse_list(text):
        found = re.fullmatch(r"(\d{4})(?: ?[-–] ?(\d{4}))?", item)
        if not found or found[1] > (found[2] or found[1]):
            raise SpecificationError(f"{flag} takes years such as 1968,1979, not {item!r}.")
        years += range(int(found[1]), int(found[2] or found[1]) + 1)
    return years


def parse_icd_changes(flag: str, text: str) -> list[int] | dict[str, list[int]]:
    """Years from `1968,1979`, or years by cause from `1968,respiratory=1984`."""
    if "=" not in text:
        return parse_years(flag, text)
    changes: dict[str, list[int]] = {}
    cause = "all"
    for item in parse_list(text):
        named, _, years = item.rpartition("=")
        if not named and cause != "all":
            raise SpecificationError(
                f"{flag}: {item} could be for {cause} or for every cause. Put the years of every "
                f"cause first, or write {cause}={item}."
            )
        cause = named.strip() or "all"
        changes.setdefault(cause, []).extend(parse_years(flag, years))
    return changes


def parse_age_groups(flag: str, text: str) -> list[int]:
    """First ages from `0,1,5,10,...,85`."""
    if not re.fullmatch(r"\d{1,3}(,\d{1,3}(,\.\.\.,\d{1,3})?)*", bare := text.replace(" ", "")):
        raise SpecificationError(f"{flag} takes first ages, as in 0,1,5,10,...,85, not {text!r}.")
    ages: list[int] = []
    items = bare.split(",")
    for item, following in zip(items, [*items[1:], ""], strict=True):
        if item == "...":
            step = max(ages[-1] - ages[-2], 1)
            ages += range(ages[-1] + step, int(following), step)
        else:
            ages.append(int(item))
    return ages


def parse_groups(flag: str, given: list[str]) -> dict[str, list[str]] | Path:
    """Groups of causes from `lung=C33-C34`, or the path of a table of them."""
    if len(given) == 1 and "=" not in given[0]:
        return Path(given[0])
    return {name: parse_list(",".join(values)) for name, values in _pairs(flag, given).items()}


def parse_columns(flag: str, given: list[str]) -> dict[str, str]:
    """The column of each role, from `deaths=Obs`."""
    return {role: names[-1] for role, names in _pairs(flag, given).items()}


def _pairs(flag: str, given: list[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise SpecificationError(f"{flag.removesuffix('s')} takes NAME=VALUE, not {text!r}.")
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


def parse_interest(text: str) -> float | Path:
    """A flat rate, or the path of a yield curve."""
    rate = _number(text)
    if rate is None and not Path(text).expanduser().is_file():
        raise SpecificationError(
            f"--interest takes a rate such as 0.02 or 2%, or a yield curve's file, not {text!r}."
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


def parse_where(flag: str, texts: Iterable[str]) -> dict[str, list[str]]:
    """Each name's values, from texts such as `Region=North`."""
    found: dict[str, list[str]] = {}
    for text in texts:
        name, sign, value = text.partition("=")
        if not (name.strip() and sign):
            raise SpecificationError(f"{flag} takes NAME=VALUE, not {text!r}.")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


def parse_settings(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Each name's last value, from texts such as `frequency=12`."""
    return {name: values[-1] for name, values in parse_where(flag, texts).items()}


def parse_exposure_options(flag: str, texts: Iterable[str]) -> dict[str, Any]:
    """The keywords of the exposure file, from texts such as `sheet=Pop` or `where=Region=North`."""
    found: dict[str, Any] = {}
    for name, values in parse_where("--exposure-option", texts).items():
        if name == "column":
            found["columns"] = parse_columns(name, values)
        else:
            found[name] = parse_where(name, values) if name == "where" else values[-1]
    return found
