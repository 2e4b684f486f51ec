"""The data options, which are the same in every command."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from bayesmort.errors import SpecificationError

if TYPE_CHECKING:
    from bayesmort.data.mortality import MortalityData

T = TypeVar("T")


def _option(metavar: str, text: str, *flags: str, panel: str = "Data") -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)


_layout = functools.partial(_option, panel="Where a file leaves it open")


@dataclass(frozen=True)
class DataOptions:
    """The data options as they were typed."""

    exposure: Annotated[
        Path | None, _option("FILE", "Exposures, if they are not with the deaths.")
    ] = None
    country: Annotated[
        list[str] | None, _option("NAME", "The country, where the files hold several.")
    ] = None
    sex: Annotated[str | None, _option("SEX", "female, male, or both for their sum.")] = None
    years: Annotated[str | None, _option("FIRST-LAST", "Such as 1950-2016 or 1950-.")] = None
    ages: Annotated[str | None, _option("FIRST-LAST", "Such as 25-84 or 25-.")] = None
    causes: Annotated[str | None, _option("A,B", "The causes to keep.")] = None
    icd_changes: Annotated[
        str | None,
        _option(
            "YEARS",
            "First years of new classifications: 1968,1979, or with breaks in one cause, "
            "1968,respiratory=1984. Or none.",
        ),
    ] = None
    exceptional_years: Annotated[
        str | None, _option("YEARS", "Years that should not inform the trend, such as 2020-2022.")
    ] = None
    age_groups: Annotated[
        str | None, _option("AGES", "Merge ages into groups that start here: 0,1,5,15,...,85.")
    ] = None
    groups: Annotated[
        list[str] | None,
        _option(
            "NAME=A,B",
            "Merge causes by label or ICD code, as in lung=C33-C34. Repeat it, or name a table "
            "with the columns group and cause.",
            "--group",
        ),
    ] = None
    unknown_ages: Annotated[
        str | None, _option("spread|drop", "What becomes of deaths of unknown age.")
    ] = None
    absent: Annotated[
        str | None, _layout("missing|zero", "What it means if a cause has no row in a cell.")
    ] = None
    columns: Annotated[
        list[str] | None,
        _layout("ROLE=NAME", "What a column holds, as in deaths=Obs. Repeat it.", "--column"),
    ] = None
    sheet: Annotated[str | None, _layout("NAME", "The worksheet to read.")] = None
    encoding: Annotated[str | None, _layout("NAME", "Such as cp1250.")] = None
    decimal: Annotated[str | None, _layout("MARK", "The decimal mark: . or ,")] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as keywords of `bayesmort.read`."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        return {
            name: _PARSERS[name](f"--{name.replace('_', '-')}", value)
            if name in _PARSERS
            else value
            for name, value in given.items()
        }

    def read(self, path: Path | None, defaults: Mapping[str, Any] | None = None) -> MortalityData:
        """One population: that at `path`, or the bundled one. The options override `defaults`."""
        from bayesmort.data.datasets import example_population
        from bayesmort.data.readers import read

        keywords = {**(defaults or {}), **self.keywords()}
        if path is not None:
            return read(path, **keywords)
        if unusable := {"exposure", "country", "columns", "sheet"}.intersection(keywords):
            raise SpecificationError(f"The option {min(unusable)!r} needs a file to read.")
        bundled = example_population(keywords.pop("sex", "female"))
        data = read(bundled.to_frame(), **{"icd_changes": bundled.icd_changes, **keywords})
        return data.replace(name=bundled.name, simulated=True, notes=())

    def read_each(self, paths: Iterable[Path]) -> list[MortalityData]:
        """A population for each path, each `--country` and each sex in `--sex female,male`."""
        countries = [[country] for country in self.country or []]
        return [
            replace(self, country=country or None, sex=sex or None).read(path)
            for path in paths
            for country in countries or [[]]
            for sex in (self.sex or "").split(",")
        ]


def with_data_options(command: Callable[..., T]) -> Callable[..., T]:
    """Give a command the data options. It receives them in its parameter of type `DataOptions`."""
    signature = inspect.signature(command, eval_str=True)
    shared = inspect.signature(DataOptions, eval_str=True).parameters
    (slot,) = (name for name, p in signature.parameters.items() if p.annotation is DataOptions)
    own = [parameter for name, parameter in signature.parameters.items() if name != slot]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> T:
        options = DataOptions(**{name: arguments.pop(name) for name in shared})
        return command(**arguments, **{slot: options})

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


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
    for item in [] if text.strip().lower() == "none" else _items(text):
        found = re.fullmatch(r"(\d{4})(?: ?[-–] ?(\d{4}))?", item)
        if not found or found[1] > (found[2] or found[1]):
            raise SpecificationError(f"{flag} takes years such as 1968,1979, not {item!r}.")
        years += range(int(found[1]), int(found[2] or found[1]) + 1)
    return years


def _items(text: str) -> list[str]:
    """Split at the commas that are not in brackets, as a cause's label may have them."""
    return [item.strip() for item in re.split(r",(?![^(]*\))", text) if item.strip()]


def _one(flag: str, given: str | list[str]) -> str:
    values = given.split(",") if isinstance(given, str) else given
    if len(values) > 1:
        raise SpecificationError(f"This command takes one population. Give {flag} one value.")
    return values[0]


def _icd_changes(flag: str, text: str) -> list[int] | dict[str, list[int]]:
    if "=" not in text:
        return parse_years(flag, text)
    changes: dict[str, list[int]] = {}
    cause = "all"
    for item in _items(text):
        named, _, years = item.rpartition("=")
        if not named and cause != "all":
            raise SpecificationError(
                f"{flag}: {item} could be for {cause} or for every cause. Put the years of every "
                f"cause first, or write {cause}={item}."
            )
        cause = named.strip() or "all"
        changes.setdefault(cause, []).extend(parse_years(flag, years))
    return changes


def _age_groups(flag: str, text: str) -> list[int]:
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


def _pairs(flag: str, given: list[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise SpecificationError(f"{flag.removesuffix('s')} takes NAME=VALUE, not {text!r}.")
        pairs.setdefault(name, []).append(value)
    return pairs


def _groups(flag: str, given: list[str]) -> dict[str, list[str]] | Path:
    if len(given) == 1 and "=" not in given[0]:
        return Path(given[0])
    return {name: _items(",".join(values)) for name, values in _pairs(flag, given).items()}


_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "country": _one,
    "sex": _one,
    "years": parse_bounds,
    "ages": parse_bounds,
    "causes": lambda flag, text: _items(text),
    "icd_changes": _icd_changes,
    "exceptional_years": parse_years,
    "age_groups": _age_groups,
    "groups": _groups,
    "columns": lambda flag, given: {k: v[-1] for k, v in _pairs(flag, given).items()},
}
