"""What a command tells its study about the results, and how it ends."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import typer

from bayesmort.studies.outcome import Destination, Outcome

#: The exit status when results are written but a fit did not converge.
NOT_CONVERGED = 3


def destination(
    context: typer.Context, out: Path, inputs: Iterable[Path | None], warnings: Sequence[str] = ()
) -> Destination:
    """`out`, with the command line, the files that it read, and any warnings about them."""
    return Destination(out, [path for path in inputs if path], context.obj, warnings)


def conclude(outcome: Outcome) -> None:
    """Print the findings, and end with the status that the fits deserve."""
    print(outcome.summary)
    if not outcome.converged:
        raise typer.Exit(NOT_CONVERGED)
