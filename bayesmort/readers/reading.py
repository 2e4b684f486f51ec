"""One call of `read`: its checked arguments, the files that it finds, and the data in them."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bayesmort._checks import one_of, whole_number
from bayesmort._files import paths_among, without_folders
from bayesmort.data.breaks import year_list
from bayesmort.data.grid import as_list, check_bounds
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError, DataWarning, SpecificationError, unknown_name
from bayesmort.readers.assembly.countries import same_country
from bayesmort.readers.assembly.counts import Unit
from bayesmort.readers.assembly.gridding import assemble
from bayesmort.readers.assembly.grouping import checked_groups
from bayesmort.readers.assembly.records import Counts, Request, listed
from bayesmort.readers.detection import Inventory, Source
from bayesmort.readers.publishers import who
from bayesmort.readers.tables.columns import ROLES, SEX_ROLES
from bayesmort.readers.tables.labels import key, parse_sex, parsed, text_of
from bayesmort.readers.tables.layout import Layout, layout_of
from bayesmort.readers.tables.table import Table

#: The keywords of `read` that are keys of a layout, and those that the exposure may have too.
_KEYS = ("columns", "where", "sheet", "encoding", "decimal", "units", "population_date")
_OF_EXPOSURE = (*_KEYS[:5], "country")


@dataclass(eq=False)
class Reading:
    """One call of `read`. It keeps what it finds, so that a failed call still has a best guess.

    Attributes:
        request, of_exposure: What is asked of the files of deaths, and of those of exposure.
    """

    source: Source
    exposure: Source | None
    request: Request
    of_exposure: Request
    hierarchy: Any = None
    _found: list[Inventory] = field(default_factory=list)

    @classmethod
    def of(cls, source: Source, exposure: Source | None = None, **given: Any) -> "Reading":
        """From the arguments of `read`."""
        given = {name: value for name, value in given.items() if value is not None}
        keys, own = {k: given.get(k) for k in _KEYS}, dict(given.get("exposure_options", {}))
        if own and exposure is None:
            raise SpecificationError(
                "The options of a file of exposures need that file: --exposure."
            )
        for name in own:
            one_of("option of the exposure", name, _OF_EXPOSURE)
        layout = layout_of(source, given.get("layout"), **keys)
        request, country = _request(given, _checked(layout)), own.pop("country", None)
        if exposure is None and layout.exposure is None:
            return cls(source, None, request, request, given.get("hierarchy"))
        # What the deaths' layout says of exposure alone holds for the other table too.
        about = {k: getattr(layout, k) for k in ("units", "population_date", "initial_exposure")}
        other = layout_of(exposure, layout.exposure, **keys | own).over(Layout(**about))
        theirs = replace(request, layout=_checked(other), country=country or request.country)
        return cls(source, exposure, request, theirs, given.get("hierarchy"))

    def counts(self) -> tuple[Counts, Counts]:
        """The deaths, and the exposures of the same country."""
        return self._counts

    def data(self, *, any_sex: bool = False) -> MortalityData:
        """The result of `read`. With `any_sex`, files of several need not be told which to read."""
        (deaths, exposed), request = self.counts(), self.request
        if any_sex and request.sex is None and "female" in deaths.rows["sex"].unique():
            request = replace(request, sex="female")
        data = assemble(deaths, exposed, request)
        for note in (note for note, grave in request.notes.items() if grave):
            warnings.warn(note, DataWarning, stacklevel=3)
        is_path = isinstance(self.source, str | os.PathLike)
        # The notes go into saved fits and reports, which are passed on.
        paths = list(paths_among(self.source, self.exposure))
        notes = (without_folders(note, paths) for note in request.notes)
        return data.replace(
            hierarchy=self.hierarchy,
            name=deaths.population
            or request.country
            or (paths[0].resolve().stem if is_path else None),
            notes=(*_provenance(deaths, exposed), *notes),
            layout=self.layout.as_toml().strip(),
        )

    @property
    def tables(self) -> list[Table]:
        """The tables read so far, each under the fullest layout that was found for it."""
        return [table for each in self._found for table in each.found.values()]

    @property
    def layout(self) -> Layout:
        """What was given, and what has been found."""
        if not self.tables:
            return self.request.layout
        main, other = self._found[0].layout("deaths"), self._found[-1].layout("exposure")
        return replace(main, exposure=None if other == main else replace(other, exposure=None))

    @cached_property
    def _counts(self) -> tuple[Counts, Counts]:
        request, own = self.request, self.of_exposure
        self._found.append(main := Inventory.of(self.source, request))
        if own is not request:
            apart = self.source if self.exposure is None else self.exposure
            self._found.append(Inventory.of(apart, own))
        other = self._found[-1]
        _check_layout(self._found, request.layout)
        _check_layout(self._found, own.layout)
        official = main.country_names() | other.country_names()
        if (deaths := main.counts("deaths", request, official)) is None:
            raise main.lacking("deaths")
        stated = None if deaths.format == who.FORMAT else deaths.population
        if request.country and stated and not same_country(stated, request.country):
            raise DataError(f"{deaths.name} is for {stated}, not {request.country}.")
        named = own.country != request.country
        narrowed = own if named else replace(own, country=deaths.population or request.country)
        if (exposed := other.counts("exposure", narrowed, official)) is None:
            raise other.lacking("exposure")
        if not named:
            _check_one_population(deaths, exposed)
        if skipped := [Path(name).name for each in self._found for name in each.refusals]:
            request.note(f"Files that were not used: {listed(dict.fromkeys(skipped))}.")
        return deaths, exposed


def _request(given: Mapping[str, Any], layout: Layout) -> Request:
    for name, choices in {
        "unknown_ages": ("spread", "drop"),
        "absent": ("missing", "zero"),
        "suppressed": ("impute", "missing"),
        "every_cause": (True, False),
    }.items():
        one_of(f"value of {name}", given.get(name, choices[0]), choices)
    for name in ("years", "ages"):
        check_bounds(name, given.get(name))

    def optional(name: str, check: Any) -> Any:
        return check(given[name]) if name in given else None

    def starts(ages: object) -> list[int]:
        return sorted({whole_number("Each of age_groups", x) for x in _items("age_groups", ages)})

    plain: Any = {
        k: given.get(k) for k in ("years", "ages", "every_cause", "icd_changes", "absent")
    }
    return Request(
        **plain,
        country=optional("country", text_of),
        sex=optional("sex", _checked_sex),
        causes=optional("causes", lambda own: [*map(text_of, _items("causes", own))]),
        age_groups=optional("age_groups", starts),
        exceptional_years=year_list("exceptional_years", given.get("exceptional_years", ())),
        faults={name: given.get(name, ()) for name in ("incomplete_years", "exposure_steps")},
        groups=checked_groups(given.get("groups")),
        unknown_ages=given.get("unknown_ages", "spread"),
        suppressed=given.get("suppressed", "impute"),
        layout=layout,
    )


def _checked(layout: Layout) -> Layout:
    for role in (*layout.columns, *layout.fixed):
        one_of("column role", role, ROLES)
    for kind, text in layout.units.items():
        Unit.of(kind, text)
    return layout


def _check_layout(inventories: Iterable[Inventory], layout: Layout) -> None:
    """A column or a sheet that the user named must be in one of the files."""
    every = [table for inventory in inventories for table in inventory.tables(every=True)]
    tabs = [table.tab for table in every if table.tab]
    if layout.sheet is not None and tabs and key(layout.sheet) not in map(key, tabs):
        raise DataError(f"{every[0].name}: {unknown_name('sheet', layout.sheet, tabs)}")
    own = [table for inventory in inventories for table in inventory.tables()]
    roles = [name for role, name in layout.columns.items() if role not in SEX_ROLES]
    named = {*roles, *layout.headings, *layout.labels, *layout.skip} - {*layout.fixed}
    for name, tables in [*((x, every) for x in layout.where), *((x, own) for x in named if own)]:
        if not any(table.called(name) for table in tables):
            choices = dict.fromkeys(column for table in tables for column in table.columns)
            where = "No rows can be chosen by it" if name in layout.where else tables[0].name
            raise DataError(f"{where}: {unknown_name('column', name, choices)}")


def _checked_sex(sex: object) -> str:
    if (found := parsed(parse_sex, sex)) and found != "unknown":
        return found
    raise SpecificationError(unknown_name("sex", sex, (*SEX_ROLES, "both")))


def _items(name: str, given: object) -> list[object]:
    if not (items := as_list(given)):
        raise SpecificationError(f"{name} is empty. Leave it out to keep the data as they are.")
    return items


def _check_one_population(deaths: Counts, exposure: Counts) -> None:
    if not (deaths.population and exposure.population):
        return
    if not same_country(deaths.population, exposure.population):
        raise DataError(
            f"The deaths in {deaths.name} are for {deaths.population}, but the exposures in "
            f"{exposure.name} are for {exposure.population}. Give the exposures of the same "
            f"population. If they are, say --exposure-option 'country={exposure.population}'."
        )


def _provenance(deaths: Counts, exposure: Counts) -> list[str]:
    def origin(counts: Counts) -> str:
        return f"{listed((Path(name).name for name in counts.files), 12)} ({counts.format})"

    if origin(deaths) == origin(exposure):
        return [f"Deaths and exposures: {origin(deaths)}."]
    return [f"Deaths: {origin(deaths)}.", f"Exposures: {origin(exposure)}."]
