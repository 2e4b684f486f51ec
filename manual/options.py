"""The commands' options as tables, from the same text as their `--help`."""

from html import escape
from itertools import groupby
from typing import Any

import typer.main

from bayesmort.cli.main import application

# The commands that read deaths. The options that they all have are listed once, as "data".
_READERS = "check", "run", "backtest", "cointegration"


def options_table(command: str) -> str:
    """As Markdown, with a table for each group that `--help` has."""
    commands: Any = typer.main.get_command(application()).commands  # type: ignore[attr-defined]
    shared = set.intersection(*({x.opts[0] for x in commands[name].params} for name in _READERS))
    options = [
        option
        for option in commands["run" if command == "data" else command].params
        if option.opts[0].startswith("--")
        and (option.opts[0] in shared and command in (*_READERS, "data")) == (command == "data")
    ]
    lines = []
    for group, own in groupby(sorted(options, key=_group), _group):
        lines += ["", f"| {group or 'Option'} | Meaning |", "| --- | --- |", *map(_row, own)]
    return "\n".join(lines)


def _group(option: Any) -> str:
    return option.rich_help_panel or ""


def _row(option: Any) -> str:
    usage = f"{' / '.join([*option.opts, *option.secondary_opts])} {option.metavar or ''}".strip()
    default = option.show_default if isinstance(option.show_default, str) else option.default
    text = option.help + " Required." * option.required
    if default is not None and not isinstance(default, bool) and option.show_default:
        text += f" Default: {default}."
    return f"| <code>{_plain(usage)}</code> | {_plain(text)} |"


def _plain(text: str) -> str:
    return escape(text).replace("|", "&#124;").replace("[", "&#91;")
