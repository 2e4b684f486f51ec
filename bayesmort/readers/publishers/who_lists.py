"""WHO's cause lists, and which of their items make each cause."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from bayesmort.data.causes import REMAINDER, STANDARD_CAUSES
from bayesmort.data.grid import claim
from bayesmort.errors import DataError
from bayesmort.readers.assembly.grouping import labels_within
from bayesmort.readers.assembly.icd import CHAPTERS, parse_codes


class CauseList(NamedTuple):
    """One list. The same code means different things in different lists.

    Attributes:
        coding: Lists with the same coding are comparable, so a change between them is no break.
        total: The item for all causes.
        chapters: The items of the five named causes, or None where items are ICD-10 codes.
    """

    coding: str
    total: str
    chapters: tuple[str, ...] | None = None


#: Stands for all external causes where a country gave no breakdown.
ALL_EXTERNAL = "CH17"
_DETAILED = CauseList("ICD-10", "AAA")
_BASIC = CauseList("ICD-9", "B00", ("B01-B07", "B08-B17", "B25-B30", "B31-B32", "B47-B56 S47 CH17"))
#: In order of preference, for a year that was reported twice. Under ICD-7, stroke (A070, B022)
#: is moved from the nervous to the circulatory system, where later revisions have it.
LISTS = {
    "104": _DETAILED,
    "10M": _DETAILED,
    "103": _DETAILED,
    "101": CauseList("ICD-10", "1000", ("1001", "1026", "1064", "1072", "1095")),
    "UE1": CauseList("ICD-10", "CH00", ("CH01", "CH02", "CH09", "CH10", "CH20")),
    "09B": _BASIC,
    "09A": _BASIC,
    "09N": CauseList("ICD-9", "B00", ("CH01", "CH02", "CH07", "CH08", "CH17")),
    "09C": CauseList("ICD-9", "C001", ("C002", "C021", "C041", "C052", "C089")),
    "08A": CauseList(
        "ICD-8", "A000", ("A001-A044", "A045-A061", "A080-A088", "A089-A096", "A138-A150 S47 CH17")
    ),
    "08B": CauseList(
        "ICD-8 list B", "B000", ("B001-B018", "B019-B020", "B025-B030", "B031-B033", "B047-B050")
    ),
    "07A": CauseList(
        "ICD-7",
        "A000",
        ("A001-A043", "A044-A060", "A070 A079-A086", "A087-A097", "A138-A150 S47 CH17"),
    ),
    "07B": CauseList(
        "ICD-7 list B",
        "B000",
        ("B001-B017", "B018-B019", "B022 B024-B029", "B030-B032", "B047-B050"),
    ),
}
#: Short lists whose codes show which items are nested, so that users may group the items.
_OPEN_TO_GROUPS = re.compile(r"0[789][AB]")
#: Lists that leave part of the circulatory and respiratory chapters in their residual item.
PARTIAL_LISTS = ("07B", "08B")


def wanted_groups(groups: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """The user's groups; and the standard causes they leave, unless they cut across those."""
    members = {member.lower() for parts in groups.values() for member in parts}
    wanted = dict(groups)
    if members <= set(STANDARD_CAUSES):
        for cause in sorted(set(STANDARD_CAUSES) - members):
            wanted[cause] = [*wanted.get(cause, ()), cause]
    return wanted


def remainder_name(groups: Mapping[str, Sequence[str]]) -> str:
    """The group that takes the deaths that no item accounts for."""
    return next((g for g, parts in groups.items() if REMAINDER in map(str.lower, parts)), REMAINDER)


def item_names(
    name: str, items: Collection[str], groups: Mapping[str, Sequence[str]], where: str
) -> dict[str, str]:
    """The group of each item of the list `name` that has one. No death is under two of them."""
    cause_list = LISTS[name]
    items = [item for item in items if item != cause_list.total]
    taken: dict[str, str] = {}
    for group, members in groups.items():
        found = [_items(member.upper(), name, items, group, where) for member in members]
        if all(each is None for each in found):
            advice = f"Add its items, as {name}:ITEM or {name}:FIRST-LAST"
            if not _OPEN_TO_GROUPS.fullmatch(name):
                advice = "Use only standard causes" if cause_list.chapters else "Add ICD-10 codes"
            raise DataError(
                f"{where} use WHO's list {name}, and the group {group!r} names nothing in it. "
                f"{advice}, or leave those years out with --years."
            )
        claim(taken, (item for each in found for item in each or ()), group)
    if cause_list is _BASIC:
        for item in [item for item in taken if len(item) == 4 and item[:3] in taken]:
            claim(taken, [item], taken[item[:3]])
            del taken[item]
    return taken


def _items(member: str, name: str, items: list[str], group: str, where: str) -> list[str] | None:
    """The items that one member of a group stands for, or None if it is about another list."""
    cause_list, cause = LISTS[name], member.lower()
    if cause == REMAINDER:
        return []
    if cause in CHAPTERS and cause_list.chapters:
        return _in_ranges(cause_list.chapters[STANDARD_CAUSES.index(cause)], items)
    if found := re.fullmatch(rf"({_OPEN_TO_GROUPS.pattern}): ?(\w+)(?:-(\w+))?", member):
        if LISTS[found[1]] is not cause_list:
            return None
        first, last = found[2], found[3] or found[2]
        item = r"B\d{2,3}" if cause_list is _BASIC else rf"{cause_list.total[0]}\d{{3}}"
        if (
            re.fullmatch(f"{item}-{item}", f"{first}-{last}")
            and len(first) == len(last)
            and first <= last
        ):
            return _in_ranges(f"{first}-{last}", items)
    span = CHAPTERS.get(cause) or (parse_codes(member) if member[:1].isalpha() else None)
    if span is None:
        raise DataError(
            f"The group {group!r} has the member {member!r}. For WHO's files, give standard causes "
            f"({', '.join(STANDARD_CAUSES)}), ICD-10 codes such as C33-C34, or items of an older "
            "list, such as 08A:A051 or 09B:B25-B30."
        )
    if cause_list.chapters:
        return None
    codes = {item: own for item in items if (own := parse_codes(item))}
    return labels_within(span, codes, group, where)


def _in_ranges(ranges: str, items: list[str]) -> list[str]:
    """Only codes as long as a range's ends are in it: B101 is a part of B10, not an item beside."""
    bounds = [(text.split("-")[0], text.split("-")[-1]) for text in ranges.split()]
    return [x for x in items if any(len(x) == len(a) and a <= x <= b for a, b in bounds)]


def external_items(name: str, items: Collection[str]) -> list[str]:
    """The items of a short list that make the external causes."""
    chapters = LISTS[name].chapters
    return _in_ranges(chapters[-1], list(items)) if chapters else []
