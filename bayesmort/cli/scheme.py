"""`bayesmort scheme`: a pension scheme or annuity book through its year-ends."""

from pathlib import Path
from typing import Annotated

import typer

from bayesmort import studies
from bayesmort.cli.flags import Folder
from bayesmort.cli.results import conclude, destination


def scheme(
    context: typer.Context,
    study: Annotated[
        Path, typer.Argument(metavar="STUDY.toml", help="The scheme's files, basis and year-ends.")
    ],
    out: Folder = Path("scheme"),
) -> None:
    """Value a scheme at each year-end of a study file, and explain each change.

    Writes the files of reserve to a folder for each date.
    """
    conclude(studies.scheme(study, out=destination(context, out, [study]), progress=True))
