"""How options are declared, and those that commands of every kind have."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

T = TypeVar("T")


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


def with_groups(command: Callable[..., T]) -> Callable[..., T]:
    """Give a command the options of each dataclass among its parameters. It gets that whole."""
    signature, groups, parameters = inspect.signature(command, eval_str=True), {}, []
    for name, parameter in signature.parameters.items():
        if isinstance(kind := parameter.annotation, type) and is_dataclass(kind):
            groups[name] = kind, inspect.signature(kind, eval_str=True).parameters
        else:
            parameters.append(parameter)
    parameters += [parameter for _, own in groups.values() for parameter in own.values()]
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> T:
        made = {k: kind(**{x: arguments.pop(x) for x in own}) for k, (kind, own) in groups.items()}
        return command(**arguments, **made)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


Seed = Annotated[int, count_option("The same seed gives the same results.", 0)]
Folder = Annotated[Path, option("DIR", "The folder for results.")]
Sheet = Annotated[str | None, layout_option("NAME", "The worksheet to read.")]
Encoding = Annotated[str | None, layout_option("NAME", "The text's encoding, such as cp1250.")]
Decimal = Annotated[str | None, layout_option("MARK", "The decimal mark: . or ,")]
