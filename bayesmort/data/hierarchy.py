"""Causes within wider ones, such as lung cancer within cancer within chronic disease."""

from collections.abc import Iterable, Mapping, Sequence

from bayesmort._checks import whole_number
from bayesmort._frozen import FrozenMapping
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.grid import cause_labels, claim
from bayesmort.errors import DataError, unknown_name

#: Each wider cause, and the causes or other wider ones that it holds.
Hierarchy = Mapping[str, Sequence[str]]


def checked_hierarchy(
    given: Mapping[str, Iterable[str]] | None, causes: Sequence[str]
) -> Hierarchy:
    """Refuse one that names something unknown, counts it twice, or holds itself."""
    if not isinstance(given := given or {}, Mapping):
        raise DataError(
            'hierarchy maps a wider cause to its parts, as {"cancer": ["lung", "gut"]}.'
        )
    found = {
        str(k): tuple(cause_labels([x] if isinstance(x, str) else x)) for k, x in given.items()
    }
    parents: dict[str, str] = {}
    for name, parts in found.items():
        if name in (*causes, ALL_CAUSES):
            raise DataError(f"{name!r} is a cause already. Give the wider one another name.")
        for part in sorted({*parts} - {*causes, *found}):
            raise DataError(unknown_name("cause in the hierarchy", part, [*causes, *found]))
        claim(parents, parts, name)
    for name in found:
        lineage(found, name)
    return FrozenMapping(found)


def lineage(hierarchy: Hierarchy, cause: str) -> list[str]:
    """The widest cause that holds `cause`, then each narrower one, and last itself."""
    parents, line = {x: name for name, parts in hierarchy.items() for x in parts}, [cause]
    while line[0] in parents:
        if parents[line[0]] in line:
            raise DataError(f"In the hierarchy, {line[0]!r} is a part of itself.")
        line.insert(0, parents[line[0]])
    return line


def at_level(hierarchy: Hierarchy, causes: Sequence[str], level: int) -> dict[str, list[str]]:
    """The causes that each label of a `level` merges. Level 1 is the widest."""
    if not hierarchy:
        raise DataError("These causes have no levels. Give the data a hierarchy, or name groups.")
    depth, groups = whole_number("The level of causes", level, 1), dict[str, list[str]]()
    for cause in causes:
        groups.setdefault(lineage(hierarchy, cause)[:depth][-1], []).append(cause)
    return groups


def regrouped(hierarchy: Hierarchy, groups: Mapping[str, Sequence[str]]) -> Hierarchy:
    """What is left of it once the causes are `groups`. Each lies within what held all its parts."""
    found: dict[str, dict[str, None]] = {}
    for label, parts in groups.items():
        lines = zip(*(lineage(hierarchy, part)[:-1] for part in parts), strict=False)
        shared = [own[0] for own in lines if len({*own}) == 1 and own[0] not in groups]
        for wider, narrower in zip(shared, [*shared[1:], label], strict=False):
            found.setdefault(wider, {})[narrower] = None
    return {name: list(parts) for name, parts in found.items() if ALL_CAUSES not in parts}
