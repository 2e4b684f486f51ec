"""The names of causes of death that bayesmort gives by default."""

from collections.abc import Iterable

#: The papers' five main causes, and the remainder.
STANDARD_CAUSES = ("infectious", "cancer", "circulatory", "respiratory", "external", "other")

#: The cause that takes whatever the named ones leave.
REMAINDER = "other"

#: The label of the only cause in all-cause data.
ALL_CAUSES = "all"


def lack_the_remainder(causes: Iterable[str]) -> bool:
    """Whether these are named standard causes alone, and so cannot be all deaths."""
    return set(causes) <= set(STANDARD_CAUSES) - {REMAINDER}
