"""How options are declared, and those that commands of every kind have."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *flags: str, panel: str | None = None, **more: Any) -> Any:
    """An option with its help."""
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, **more)


def count_option(
    text: str, least: int, default: str | bool = True, panel: str | None = None
) -> Any:
    """An option that takes a whole number. `default` is how the help words its default."""
    return option("N", text, panel=panel, min=least, show_default=default)


def layout_option(metavar: str, text: str, *flags: str) -> Any:
    """An option that says how a file is laid out."""
    return option(metavar, text, *flags, panel="Where a file leaves it open")


Seed = Annotated[int, count_option("The same seed gives the same results.", 0)]
Folder = Annotated[Path, option("DIR", "The folder for results.")]
Sheet = Annotated[str | None, layout_option("NAME", "The worksheet to read.")]
Encoding = Annotated[str | None, layout_option("NAME", "Such as cp1250.")]
Decimal = Annotated[str | None, layout_option("MARK", "The decimal mark: . or ,")]
