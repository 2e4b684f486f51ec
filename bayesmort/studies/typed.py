"""Years, ages and lists as people type them, in a study file or on the command line.

Each function takes the name of the option, for its errors, and the text.
"""

import re
from collections.abc import Callable
from typing import Any

from bayesmort.errors import SpecificationError


def parse_list(text: str) -> list[str]:
    """Split at the commas that are not in brackets, as a cause's label may have them."""
    return [item.strip() for item in re.split(r",(?![^(]*\))", text) if item.strip()]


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


def parse_sizes(flag: str, text: str) -> dict[int, float | None]:
    """Years from `2023,2024`, any of them with a size, as in `2023=0.98,2024=90%`."""
    sizes: dict[int, float | None] = {}
    for item in parse_list(text):
        found = re.fullmatch(r"(\d{4})(?: ?= ?(\d*\.?\d+) ?(%?))?", item)
        if not found:
            raise SpecificationError(
                f"{flag} takes YEAR or YEAR=SIZE, as in 2024=0.9, not {item!r}."
            )
        sizes[int(found[1])] = float(found[2]) / (100 if found[3] else 1) if found[2] else None
    return sizes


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


#: The keywords of `bayesmort.read` that may be given as text.
TYPED: dict[str, Callable[[str, Any], Any]] = {
    "years": parse_bounds,
    "ages": parse_bounds,
    "causes": lambda flag, text: parse_list(text),
    "icd_changes": parse_icd_changes,
    "exceptional_years": parse_years,
    "incomplete_years": parse_sizes,
    "exposure_steps": parse_sizes,
    "age_groups": parse_age_groups,
}
