"""What every study is told about its results, and what it gives back."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmort._files import PathLike, paths_among
from bayesmort.errors import SpecificationError
from bayesmort.studies.folder import Output

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The results of a study.

    Attributes:
        summary: The findings, as the command prints them.
        tables: Its tables, by the names of their CSV files without the `.csv`.
        files: Those that it wrote.
        converged: Whether the fits behind it did.
    """

    summary: str
    tables: Mapping[str, pd.DataFrame]
    files: Sequence[Path]
    converged: bool

    def __repr__(self) -> str:
        return self.summary


@dataclass(frozen=True)
class Destination:
    """A study's `out`, with what a command knows besides.

    Attributes:
        inputs: The files that were read, which no result may replace.
        arguments: The command line after `bayesmort`, which a report ends with.
        warnings: Those that reading the inputs gave, which a report repeats.
    """

    path: Path
    inputs: Sequence[Path] = ()
    arguments: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, out: PathLike | Destination, *given: object) -> Destination:
        """`out`, whose inputs include any files among the `given` arguments of the study."""
        if isinstance(out, str | os.PathLike):
            out = cls(Path(out).expanduser())
        if not isinstance(out, Destination):
            raise SpecificationError(f"out is the path to write the results to, not {out!r}.")
        return replace(out, inputs=[*out.inputs, *paths_among(*given)])

    def claim(self, command: str, names: Sequence[str], outdated: Sequence[str] = ()) -> Output:
        """The files `names` in this folder, or an error if something is in their way."""
        return Output(command, self.path, names, inputs=self.inputs, outdated=outdated)
