"""Which format each file is in, and which of the files in a folder to use."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayesmort._files import PathLike
from bayesmort.errors import DataError
from bayesmort.readers.assembly.countries import choose_country, same_country, spellings
from bayesmort.readers.assembly.counts import counts_in
from bayesmort.readers.assembly.records import Counts, Kind, Request, listed
from bayesmort.readers.guessing.proposal import covering, has_mortality_columns, proposals
from bayesmort.readers.guessing.value_columns import NoCountsError
from bayesmort.readers.publishers import hcd, hmd, who, wonder
from bayesmort.readers.publishers.offices import as_published
from bayesmort.readers.publishers.who_stream import streamed_content
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.columns import KNOWN_NAMES, SEX_ROLES
from bayesmort.readers.tables.files import File, encoding_of, files_in
from bayesmort.readers.tables.layout import Layout
from bayesmort.readers.tables.opening import tables_in
from bayesmort.readers.tables.table import Table

Source: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike]
_HEADERS = {"notes", "yearcode", "cruderate", "agf", "frmat", "admin1", "name", *SEX_ROLES}


@dataclass(frozen=True, eq=False)
class _Item:
    """A file or table whose format is known. WHO's and HMD's files are not yet parsed."""

    source: File | Table
    format: str
    content: str
    population: str | None = None
    #: Lower is better: single ages over groups, and the short list of causes over longer ones.
    rank: int = 0


@dataclass(eq=False)
class Inventory:
    """What lies at a source."""

    name: str
    items: list[_Item] = field(default_factory=list)
    #: Why each other file cannot be used.
    refusals: dict[str, DataError] = field(default_factory=dict)
    #: Each table that has been read, under the fullest layout that was found for it.
    found: dict[_Item, Table] = field(default_factory=dict)
    _damage: list[DataError] = field(default_factory=list)
    _read: dict[_Item, list[Counts]] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Source, request: Request) -> "Inventory":
        """Sort the files of a path, of several paths, or a DataFrame, by format."""
        if isinstance(source, pd.DataFrame):
            limits.check_limit("The table", source.size, limits.TABLE_CELLS, "cells")
            table = Table.from_frame(source, layout=request.layout)
            inventory = cls(table.name)
            inventory._add_table(table, request, alone=True)
            return inventory
        paths: list[Any] = list(source) if isinstance(source, list | tuple) and source else [source]
        files = list(dict.fromkeys(file for path in paths for file in files_in(path)))
        inventory = cls(listed(paths, 3))
        for file in files:
            inventory._add_file(file, request, alone=len(files) == 1)
        # A damaged table stops the reading, unless it came with WHO's files, as many papers do.
        for error in inventory._damage:
            if not any(item.format == who.FORMAT for item in inventory.items):
                raise error
            request.warn(f"A file was not used. {error}")
        return inventory

    def tables(self, every: bool = False) -> list[Table]:
        """The user's own tables; with `every`, also the publishers' tables that are in memory."""
        own = [item.source for item in self.items if every or item.format == "table"]
        return [table for table in own if isinstance(table, Table)]

    def country_names(self) -> dict[str, str]:
        """WHO's list of countries, if it is here."""
        tables = [item.source for item in self.items if item.content == "countries"]
        return who.official_names(tables[0]) if tables and isinstance(tables[0], Table) else {}

    def counts(self, kind: Kind, request: Request, official: dict[str, str]) -> Counts | None:
        """All the deaths, or all the exposures, of the requested country."""
        items = [item for item in self.items if item.content in (kind, "either")]
        formats = {item.format for item in items}
        if kind == "deaths" and len(formats - {hmd.FORMAT, "table"}) == 1:
            formats -= {hmd.FORMAT}  # HMD's files lie beside deaths by cause for their exposures.
        if kind == "exposure" and formats >= {hmd.FORMAT, who.FORMAT}:
            formats -= {who.FORMAT}
        parts = [
            part
            for name in sorted(formats)
            for part in self._parts([i for i in items if i.format == name], kind, request, official)
        ]
        parts = [part for part in parts if part.kind == kind]
        if len({part.published and part.format for part in parts}) > 1:
            kinds = {part.format: part.name for part in parts}
            raise DataError(
                f"{self.name} has {kind} in several formats: "
                f"{'; '.join(f'{name} ({form})' for form, name in kinds.items())}. Name the "
                "files to read, or keep each source in a folder of its own."
            )
        return _joined(parts, self.name, request) if parts else None

    def layout(self, kind: Kind) -> Layout:
        """The layout of the table that gave `kind`, or else what all the layouts share."""
        own = [
            x
            for item, x in self.found.items()
            if any(c.kind == kind for c in self._read.get(item, ()))
        ]
        if len(own) == 1 and (own[0].tab or len(self.found) == 1):
            return replace(
                own[0].layout, sheet=own[0].tab if len(self.items) > 1 else own[0].layout.sheet
            )
        return reduce(Layout.shared_with, [x.layout for x in self.found.values()] or [Layout()])

    def lacking(self, kind: Kind) -> DataError:
        """The error for a source that should hold `kind`."""
        if len(self.refusals) == 1 and not self.items:
            return next(iter(self.refusals.values()))
        formats = {item.format for item in self.items}
        advice = [_DOWNLOADS[kind][name] for name in sorted(formats & set(_DOWNLOADS[kind]))]
        reasons = [str(error) for error in self.refusals.values()][: 0 if advice else 2]
        return DataError(
            " ".join([f"{self.name} has no {kind}.", *(advice or reasons or [_OWN[kind]])])
        )

    def _add_file(self, file: File, request: Request, alone: bool) -> None:
        text = _first_lines(file)
        if content := streamed_content(text):
            self.items.append(_Item(file, who.FORMAT, content))
        elif title := hmd.title_of(text):
            self._add_hmd(file, title)
        elif not alone and Path(file.name).suffix.lower() in _DOCUMENTS:
            self.refusals[file.name] = DataError(f"{file.name} is not a table.")
        else:
            try:
                tables = _tables(file, request)
            except DataError as error:
                if alone:
                    raise
                if _looks_like_data(file, text):
                    self._damage.append(error)
                self.refusals[file.name] = error
                return
            for table in tables:
                self._add_table(table, request, alone and len(tables) == 1)

    def _add_hmd(self, source: File | Table, title: hmd.Title) -> None:
        if title.kind:
            self.items.append(_Item(source, hmd.FORMAT, title.kind, title.population, title.rank))
        else:
            self.refusals[source.name] = DataError(f"{source.name} {title.refusal}")

    def _add_table(self, table: Table, request: Request, alone: bool) -> None:
        table = as_published(table, request)
        if title := hmd.title_of("\n".join(table.title)):
            self._add_hmd(table, title)
        elif content := who.content_of(table):
            self.items.append(_Item(table, who.FORMAT, content))
        elif (content := hcd.content_of(table)) == "rates":
            self.refusals[table.name] = DataError(f"{table.name} {hcd.RATES}")
        elif content:
            self.items.append(
                _Item(table, hcd.FORMAT, content, hcd.only_country(table), hcd.list_length(table))
            )
        elif wonder.is_export(table):
            self.items.append(_Item(table, wonder.FORMAT, "either"))
        elif alone or has_mortality_columns(table):
            self.items.append(_Item(table, "table", "either"))
        else:
            self.refusals[table.name] = DataError(f"{table.name} has no year or age column.")

    def _parts(
        self, items: list[_Item], kind: Kind, request: Request, official: dict[str, str]
    ) -> list[Counts]:
        """The counts in files of one format."""
        if items[0].format == who.FORMAT:
            return [who.read_who([item.source for item in items], kind, official, request)]
        parts = []
        for item in self._preferred(items, request):
            if item not in self._read:
                self._read[item] = self._parse(item, kind, request)
            parts += self._read[item]
        return parts

    def _parse(self, item: _Item, kind: Kind, request: Request) -> list[Counts]:
        table = item.source if isinstance(item.source, Table) else _tables(item.source, request)[0]
        # Several high bytes in a row are rare in the Western European languages.
        foreign = table.notes and any(
            re.search(r"[^\x00-\x7f]{3}", str(cell))
            for cell in (*table.columns, *pd.unique(table.cells.to_numpy().ravel()))
        )
        for note in table.notes:
            (request.warn if foreign else request.note)(note)
        table = _for(table, request)
        self.found[item] = table
        if item.format == hmd.FORMAT:
            return [hmd.read_hmd(table, request)]
        if item.format == hcd.FORMAT:
            return [hcd.read_hcd(table, request)]
        if item.format == wonder.FORMAT:
            return wonder.read_wonder(
                table,
                request if kind == "deaths" else replace(request, groups={}, causes=None, notes={}),
            )
        try:
            for proposed in proposals(table, kind, request):
                self.found[item] = proposed
            found = counts_in(proposed, request)
            return [covering(x, proposed, request) if x.kind == "deaths" else x for x in found]
        except NoCountsError as error:
            if len(self.items) == 1:
                raise
            self.refusals[table.name] = error
            if all(other.format == "table" for other in self.items):
                request.warn(f"A table was not used. {error}")
            return []

    def _preferred(self, items: list[_Item], request: Request) -> list[_Item]:
        """One country's files; and of those that hold the same deaths, the best."""
        names = {item.population for item in items if item.population}
        if len(names) > 1:
            name = choose_country(names, request.country, self.name)
            items = [item for item in items if item.population in (name, None)]
        best = min(item.rank for item in items)
        return [item for item in items if item.rank == best]


_DOCUMENTS = (".doc", ".docx", ".pdf", ".md", ".html", ".htm", ".png", ".jpg", ".nc", ".py", ".r")
_OWN = {
    "deaths": "If a column holds them, say which with --column deaths=NAME.",
    "exposure": "Name its file with --exposure, or its column with --column exposure=NAME.",
}
_DOWNLOADS = {
    "deaths": {
        who.FORMAT: "Download WHO's mortality files (ICD-7 to ICD-9, and every part of ICD-10) "
        "into one folder with mort_pop.zip, and read that folder.",
        hmd.FORMAT: "Download HMD's Deaths_5x1.txt, read that, and name the exposures with "
        "--exposure.",
        hcd.FORMAT: "Download HCD's deaths (such as USA_d_short_idr.csv), read that, and name the "
        "exposures with --exposure.",
    },
    "exposure": {
        who.FORMAT: "Download WHO's population file (mort_pop.zip) or HMD's Exposures_5x1.txt, "
        "and name it with --exposure.",
        hmd.FORMAT: "Download the matching Exposures_5x1.txt or Exposures_1x1.txt, and name it "
        "with --exposure.",
        hcd.FORMAT: "Download the country's exposures (such as USA_e.csv), and name the file "
        "with --exposure.",
        wonder.FORMAT: "Export it again with the population, or name a file with --exposure.",
    },
}


def _tables(file: File, request: Request) -> list[Table]:
    wanted = spellings(request.country) if request.country else ()
    return tables_in(file, {*KNOWN_NAMES, *_HEADERS}, request.layout, wanted)


def _first_lines(file: File) -> str:
    with suppress(DataError):
        return file.head().decode(encoding_of(file.head(), file.name), "replace")
    return ""


def _for(table: Table, request: Request) -> Table:
    """With the rows and labels that its layout gives. Of that, some may be for another table."""
    layout = table.layout

    def own(keys: Mapping[str, Any]) -> dict[str, Any]:
        return {name: x for name, x in keys.items() if table.called(name) or name in layout.fixed}

    keys: Any = {
        name: own(getattr(layout, name)) for name in ("where", "skip", "labels", "headings")
    }
    columns = {
        role: name if role in SEX_ROLES else table.called(name) or name
        for role, name in layout.columns.items()
        if role in SEX_ROLES or own({name: 0})
    }
    return replace(table, layout=replace(layout, columns=columns, **keys)).laid_out()


def _looks_like_data(file: File, head: str) -> bool:
    table_suffixes = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".gz")
    return file.name.lower().endswith(table_suffixes) or sum(map(str.isdigit, head)) > len(head) / 8


def _joined(parts: list[Counts], where: str, request: Request) -> Counts:
    """Several files of one population as one."""
    names = {part.population for part in parts if part.population}
    if len(names) > 1:
        name = choose_country(names, request.country, where)
        parts = [part for part in parts if same_country(part.population or name, name)]
    if len({(part.stock, part.initial) for part in parts}) > 1:
        raise DataError(
            f"{where} mixes central or initial exposures and populations on a date. Keep one kind."
        )
    verdicts = {part.every_cause for part in parts}
    return replace(
        parts[0],
        rows=pd.concat([part.rows for part in parts], ignore_index=True),
        files=[file for part in parts for file in part.files],
        codings={year: coding for part in parts for year, coding in part.codings.items()},
        every_cause=verdicts.pop()
        if len(verdicts) == 1
        else (False if False in verdicts else None),
        unused={name: values for part in parts for name, values in part.unused.items()},
    )
