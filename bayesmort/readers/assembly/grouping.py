"""Which of a file's causes go under which name."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import pandas as pd

from bayesmort._files import PathLike
from bayesmort.data.causes import ALL_CAUSES, REMAINDER, STANDARD_CAUSES
from bayesmort.data.grid import as_list, claim
from bayesmort.errors import DataError, SpecificationError
from bayesmort.readers.assembly.coverage import is_all_causes
from bayesmort.readers.assembly.icd import CHAPTERS, Codes, overlapping, parse_codes
from bayesmort.readers.assembly.records import Request, listed, place, unknown
from bayesmort.readers.tables.labels import cause_key, text_of
from bayesmort.readers.tables.opening import read_table

#: New name -> labels or ICD ranges; or a table with the columns group and cause.
Groups: TypeAlias = Mapping[str, str | Iterable[str | int]] | PathLike
_OF_WHICH = re.compile(r"(?i)\W*(of which|thereof|darunter|davon|dont|di cui)\b")


def checked_groups(groups: Groups | None) -> dict[str, list[str]]:
    """Each group's members as text."""
    checked: dict[str, list[str]] = {}
    if isinstance(groups, str | os.PathLike):
        members = ("cause", "causes", "code", "codes", "icd", "label")
        table = read_table(groups, [("group",), members])
        names, causes = table.text(table.require("group")), table.text(table.require(*members))
        table.refuse((names == "") | (causes == ""), "give both a group and a cause.")
        for name, cause in zip(names, causes, strict=True):
            checked.setdefault(name, []).append(cause)
    elif isinstance(groups, Mapping):
        checked = {str(name): [*map(text_of, as_list(parts))] for name, parts in groups.items()}
    elif groups is not None:
        raise SpecificationError(
            f'groups must be a mapping such as {{"lung": "C33-C34"}} or a file, not {groups!r}.'
        )
    return checked


def in_order(names: Iterable[str]) -> list[str]:
    """An order that does not depend on the rows': standard causes, the rest, the remainder."""

    def rank(name: str) -> tuple[int, list[str]]:
        first = STANDARD_CAUSES.index(name) if name in CHAPTERS else 5 + (name == REMAINDER)
        return first, [*(part.zfill(9) if part.isdigit() else part for part in _words(name)), name]

    return sorted(set(names), key=rank)


def _words(name: str) -> list[str]:
    return re.split(r"(\d+)", name.casefold())


def spelled_as(asked: Iterable[str], names: Iterable[str], where: str) -> list[str]:
    """The `names` that were `asked` for, in whatever case."""
    known = {cause_key(name): name for name in in_order(names)}
    for name in asked:
        if cause_key(name) not in known:
            raise DataError(f"{where}: {unknown('cause', name, known.values())}")
    return [known[cause_key(name)] for name in asked]


def group_names(
    labels: Collection[str],
    codes: Mapping[str, Codes],
    defaults: Mapping[str, str],
    request: Request,
    where: str,
) -> dict[str, str]:
    """The name under which each label is counted.

    `defaults` holds the standard cause of labels that have one. What no group takes keeps its
    name, unless groups cut across those names: it then goes to the remainder.
    """
    names = {label: defaults.get(label, label) for label in labels}
    taken: dict[str, str] = {}
    recut = False
    for group, members in request.groups.items():
        found: set[str] = set()
        ranges: list[tuple[int, int]] = []
        for member in members:
            if whole := [x for x in labels if cause_key(names[x]) == cause_key(member)]:
                found.update(whole)
            elif parts := _numbered(member, labels):
                found.update(parts)
                recut |= bool(defaults)
            elif codes and (span := CHAPTERS.get(member) or parse_codes(member.upper())):
                ranges += span.spans
                recut = True
            else:
                choices = in_order([*names.values(), *labels])
                raise DataError(f"{where}, group {group!r}: {unknown('cause', member, choices)}")
        found.update(labels_within(Codes.union(ranges), codes, group, where))
        if not found:
            raise DataError(f"{where} has no cause in the group {group!r} ({listed(members)}).")
        claim(taken, sorted(found), group)
    if recut:
        request.note(f"Causes outside the groups were counted as {REMAINDER}.")
        names = {label: label if is_all_causes(label) else REMAINDER for label in labels}
    return names | taken


def labels_within(span: Codes, codes: Mapping[str, Codes], group: str, where: str) -> list[str]:
    """The labels whose codes lie in `span`. None may lie partly in it."""
    found = [label for label, own in codes.items() if own.meets(span)]
    for label in found:
        if not codes[label].within(span):
            raise DataError(
                f"{where}: the cause {label!r} lies only partly in the group {group!r}, and "
                "cannot be split. Make the group's range take all of it or none."
            )
    return found


def counted_once(
    names: Mapping[str, str], codes: Mapping[str, Codes], rows: pd.DataFrame, request: Request
) -> dict[str, str]:
    """The chosen part of `names`, in which no death may belong to two labels."""

    def first(label: str) -> str:
        return place(rows[rows["cause"] == label].iloc[0])

    source = rows["source"].iloc[0].rpartition(", ")[0]
    chosen = spelled_as(request.causes or [], names.values(), source) or set(names.values())
    kept = {label: name for label, name in names.items() if name in chosen}
    way_out = "Delete its rows, or name the causes to keep with --causes."
    if request.causes is None:
        kept = _without_sums(kept, codes, request)
    for label in kept:
        if _is_part(label, kept):
            raise DataError(
                f"{first(label)}: the cause {label!r} is part of another, so its deaths would be "
                f"counted twice. {way_out}"
            )
        if (is_all_causes(label) or label.casefold().startswith("all causes")) and len(kept) > 1:
            raise DataError(
                f"{first(label)}: the cause {label!r} is a total, so its deaths would be counted "
                f"twice. {way_out}"
            )
    inner = set()
    pairs = [*overlapping({label: codes[label] for label in kept if label in codes})]
    for a, b in (*pairs, *((b, a) for a, b in pairs)):
        if kept[a] == kept[b] and codes[b].within(codes[a]) and a not in inner:
            inner.add(b)
    for a, b in pairs:
        if a not in inner and b not in inner:
            raise DataError(
                f"{first(b)}: the cause {b!r} is nested in or overlaps {a!r}, so its deaths would "
                f"be counted twice. {way_out}"
            )
    if inner:
        request.note(
            f"Causes nested in another of their group were left out: {listed(sorted(inner), 3)}."
        )
    whole = {label: ALL_CAUSES for label in kept if is_all_causes(kept[label])}
    return {label: name for label, name in kept.items() if label not in inner} | whole


def _is_part(label: str, labels: Collection[str]) -> bool:
    # Eurostat writes I_OTH for the rest of the chapter I.
    rest_of = label.endswith("_OTH") and label.removesuffix("_OTH") in labels
    return rest_of or bool(_OF_WHICH.match(label) and len(labels) > 1)


def _without_sums(
    names: dict[str, str], codes: Mapping[str, Codes], request: Request
) -> dict[str, str]:
    """Without the total of all causes, and without causes that a wider one holds.

    One that the user put in a group is wanted, and stays.
    """
    totals = [label for label in names if is_all_causes(label)]
    parts = {label: name for label, name in names.items() if label not in totals}
    inner = {label for label in parts if _is_part(label, parts)}
    for pair in overlapping({label: codes[label] for label in parts if label in codes}):
        inner |= {
            b
            for a, b in (pair, pair[::-1])
            if codes[b].within(codes[a]) and not codes[a].within(codes[b])
        }
    left_out = [x for x in (*totals, *sorted(inner)) if parts and names[x] not in request.groups]
    if left_out:
        request.note(f"Left out, as totals or as parts of other causes: {listed(left_out, 6)}.")
    return {label: name for label, name in names.items() if label not in left_out}


def _numbered(member: str, labels: Collection[str]) -> list[str]:
    """The labels that are `member`, or lie in it if it is a range of list numbers such as 7-9."""
    if found := re.fullmatch(r"(\d{1,2}) ?[-–] ?(\d{1,3})", member):
        return [x for x in labels if x.isdecimal() and int(found[1]) <= int(x) <= int(found[2])]
    return [label for label in labels if cause_key(label) == cause_key(member)]
