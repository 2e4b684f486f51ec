"""Several populations in one command, each with its own label and ICD changes."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from bayesmort._checks import one_of
from bayesmort.cli.flags import option
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_icd_changes

if TYPE_CHECKING:
    from bayesmort.data.mortality import MortalityData
    from bayesmort.data.series import SeriesData

Data = TypeVar("Data", bound="MortalityData | SeriesData")

IcdChangesOf = Annotated[
    list[str] | None,
    option(
        "NAME=YEARS",
        "The ICD changes of one file or country, as in france=1968,1979,2000. Repeat it.",
        panel="Data",
    ),
]


def read_populations(
    files: Sequence[Path], own_changes: Sequence[str] | None, read: Callable[[Any], Sequence[Data]]
) -> dict[str, Data]:
    """By their labels, with the file's path where two files would give the same one.

    Args:
        read: Gives the populations at a path or, for None, those to use when there is no file.
    """
    paths: list[Path | None] = [*files] or [None]
    found = [(path, data) for path in dict.fromkeys(paths) for data in read(path)]
    for text in own_changes or ():
        name, _, years = (part.strip() for part in text.partition("="))
        if not years:
            raise SpecificationError(f"--icd-changes-of takes NAME=YEARS, not {text!r}.")
        changes = parse_icd_changes("--icd-changes-of", years)
        names = [_names(path, data.name) for path, data in found]
        one_of("name in --icd-changes-of", name.casefold(), sorted(set().union(*names)))
        found = [
            (path, replace(data, icd_changes=changes) if name.casefold() in own else data)
            for (path, data), own in zip(found, names, strict=True)
        ]
    uses = Counter(data.label for _, data in found)
    return {
        data.label if uses[data.label] == 1 else f"{data.label} ({_apart(path, files)})": data
        for path, data in found
    }


def _apart(path: Path | None, files: Sequence[Path]) -> str:
    """`path` without the folders that all `files` share, which a report should not show."""
    folders = [file.resolve().parent for file in files]
    return os.path.relpath(path.resolve(), os.path.commonpath(folders)) if path else "bundled"


def _names(path: Path | None, own: str | None) -> set[str]:
    """What a user may call a population."""
    of_file = [str(path), path.name, path.stem] if path else []
    return {name.casefold() for name in (own, *of_file) if name}
