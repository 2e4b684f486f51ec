"""Sets of ICD codes, such as C00-C97 or 390-459, and the codes of the standard causes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from bayesmort.data.causes import REMAINDER

_CODE = re.compile(r"(?:([A-Z])(\d\d)|(\d{3}))\.?(\d{0,2})")
_RANGE = r"[A-Z\d][\d.]+(?: ?[-–] ?[A-Z\d][\d.]+)?"


@dataclass(frozen=True)
class Codes:
    """Sorted, disjoint, half-open spans on a line that holds every code to two decimals.

    The numeric codes of ICD-9 and earlier come first, and then those of ICD-10.
    """

    spans: tuple[tuple[int, int], ...]

    @classmethod
    def union(cls, spans: Iterable[tuple[int, int]]) -> Codes:
        """The codes in any of `spans`."""
        merged: list[tuple[int, int]] = []
        for low, high in sorted(spans):
            if merged and low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(high, merged[-1][1])
            else:
                merged.append((low, high))
        return cls(tuple(merged))

    def within(self, other: Codes) -> bool:
        """Whether every code is also in `other`."""
        return all(any(a <= low and high <= b for a, b in other.spans) for low, high in self.spans)

    def meets(self, other: Codes) -> bool:
        """Whether some code is also in `other`."""
        return any(low < b and a < high for low, high in self.spans for a, b in other.spans)


@lru_cache(maxsize=20_000)
def parse_codes(text: str) -> Codes | None:
    """The codes in a text such as `C33-C34, D02.2`, or None if it is anything else."""
    # In ICD-9 and earlier, E marks the external causes. Chapter E of ICD-10 ends at E90.
    text = re.sub(r"E([89]\d\d) ?[-–] ?E(9\d\d)", r"\1-\2", text.replace("*", ""))
    spans = []
    for item in re.split(r"[,;]", text):
        ends = [_CODE.fullmatch(end.strip()) for end in re.split(r"[-–]", item)]
        first, last = ends[0], ends[-1]
        if not (first and last) or len(ends) > 2 or bool(first[1]) != bool(last[1]):
            return None
        spans.append((_position(first, "0"), _position(last, "9") + 1))
    return Codes.union(spans) if all(low < high for low, high in spans) else None


def codes_in_label(label: str) -> Codes | None:
    """The codes that a label is, starts with or has in brackets at its end."""
    bare = label.partition(": ")[0]
    # Eurostat joins codes with _, and writes a letter for all of its codes, as in A-R_V-Y.
    spelled = re.sub(r"(?<![^,])([A-Z])(?![^,])", r"\1-\1", bare.replace("_", ","))
    spelled = re.sub(r"\b([A-Z])-([A-Z])\b", r"\g<1>00-\g<2>99", spelled)
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$", label), re.match(rf"({_RANGE}):? [A-Za-z]", label)
    for text in (spelled, *(each[1] for each in found if each)):
        if codes := parse_codes(text):
            return codes
    return None


def overlapping(codes: Mapping[str, Codes]) -> Iterator[tuple[str, str]]:
    """The pairs of labels that share a code."""
    reaching: list[tuple[int, str]] = []
    spans = sorted((low, -high, label) for label, c in codes.items() for low, high in c.spans)
    for low, minus_high, label in spans:
        reaching = [(high, other) for high, other in reaching if high > low]
        yield from ((other, label) for _, other in reaching)
        reaching.append((-minus_high, label))


def _position(code: re.Match[str], padding: str) -> int:
    letter, digits, number, decimals = code.groups()
    category = 1000 + 100 * (ord(letter) - ord("A")) + int(digits) if letter else int(number)
    return 100 * category + int(decimals.ljust(2, padding))


#: The chapters of ICD-8 and ICD-9, which share their bounds, and of ICD-10.
CHAPTERS = {
    cause: codes
    for cause, text in {
        "infectious": "000-139, A00-B99",
        "cancer": "140-239, C00-D48",
        "circulatory": "390-459, I00-I99",
        "respiratory": "460-519, J00-J99",
        "external": "800-999, V01-Y98",
    }.items()
    if (codes := parse_codes(text))
}


# One code from each chapter of ICD-9, and of ICD-10, of which people die.
_EACH_CHAPTER = (
    "038,162,250,285,290,332,410,486,571,585,707,714,746,769,799,812",
    "A41,C34,D64,E11,F03,G30,I21,J18,K70,L89,M80,N18,P07,Q24,R99,V89,W19,X70",
)


def is_everything(codes: Codes) -> bool:
    """Whether `codes` hold every chapter, to judge by a large cause in each."""
    return any(marks and marks.within(codes) for marks in map(parse_codes, _EACH_CHAPTER))


def standard_cause(codes: Codes) -> str:
    """The standard cause that holds all of `codes`, or else the remainder."""
    return next((cause for cause, chapter in CHAPTERS.items() if codes.within(chapter)), REMAINDER)


def is_chapter(codes: Codes) -> bool:
    """Whether `codes` are the whole of a named cause. Revisions differ in a chapter's last code."""
    return any(
        codes.within(chapter) and b - a - (high - low) <= 1000
        for chapter in CHAPTERS.values()
        for a, b in chapter.spans
        for low, high in codes.spans
        if a <= low < b and low - a <= 100
    )
