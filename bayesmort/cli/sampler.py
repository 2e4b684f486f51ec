"""The sampler's options, which are the same in every command that fits a model."""

from typing import Annotated, Any

import typer

#: The exit status when results are written but a fit did not converge.
NOT_CONVERGED = 3


def count_option(
    text: str, least: int, default: str | bool = True, panel: str | None = None
) -> Any:
    """An option that takes a whole number. `default` is how the help words its default."""
    return typer.Option(
        metavar="N", help=text, min=least, show_default=default, rich_help_panel=panel
    )


Draws = Annotated[int | None, count_option("Draws a chain.", 8, "the model's", "Sampler")]
Tune = Annotated[int | None, count_option("Tuning draws a chain.", 1, "the model's", "Sampler")]
Chains = Annotated[int | None, count_option("Chains.", 1, "4", "Sampler")]
TargetAccept = Annotated[
    float | None,
    typer.Option(
        metavar="RATE", help="Raise it toward 1 against divergences.", rich_help_panel="Sampler"
    ),
]
