"""Run the code of a page of the manual, and keep what each block shows.

    python manual/pages.py docs/start.md

Python blocks run as the cells of a notebook do. A shell block runs if all its lines are commands
of bayesmort, or scripts of `examples`. Any warning from bayesmort is an error.
"""

import ast
import base64
import io
import re
import runpy
import shlex
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib import pyplot
from matplotlib.artist import Artist

import bayesmort as bm
from bayesmort.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
#: A page that has this comment is run.
MARK = "<!-- run -->"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_LOOK: Any = {"figure.figsize": (7.5, 3.8), "axes.spines.top": False, "axes.spines.right": False}


@dataclass
class Shown:
    """What a block shows, as HTML, and the reports that it wrote, by their paths."""

    html: str = ""
    reports: dict[str, bytes] = field(default_factory=dict)


def run_page(page: Path) -> list[Shown]:
    """What each block shows, when all are run in order in an empty folder."""
    blocks, found = BLOCK.findall(page.read_text(encoding="utf-8")), []
    session: dict[str, Any] = {"__name__": "__main__"}
    matplotlib.use("agg")
    pyplot.close("all")  # A chart that was already open is none of this page's.
    with tempfile.TemporaryDirectory() as folder, chdir(folder), matplotlib.rc_context(_LOOK):
        shutil.copytree(ROOT / "examples", "examples")
        for number, (language, code) in enumerate(blocks, 1):
            before, value = set(Path().rglob("report.html")), None
            with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
                if language == "python":
                    warnings.simplefilter("error", bm.BayesmortWarning)
                    value = _run_cell(code, f"{page.name}, block {number}", session)
                else:
                    _run_commands(code)
            text = printed.getvalue().strip("\n")
            parts = [f"<pre>{escape(text)}</pre>" * bool(text), *_charts(), _as_html(value)]
            new = sorted(set(Path().rglob("report.html")) - before)
            found.append(Shown("".join(parts), {x.as_posix(): x.read_bytes() for x in new}))
    return found


def _run_cell(code: str, name: str, session: dict[str, Any]) -> Any:
    """The value of its last line, if that is an expression."""
    *first, last = ast.parse(code).body
    if not isinstance(last, ast.Expr):
        return exec(compile(code, name, "exec"), session)
    exec(compile(ast.Module(first, []), name, "exec"), session)
    return eval(compile(ast.Expression(last.value), name, "eval"), session)


def _run_commands(code: str) -> None:
    lines = code.replace("\\\n", "").splitlines()
    if not all(line.startswith(("bayesmort ", "python examples/")) for line in lines):
        return
    for program, *arguments in map(shlex.split, lines):
        if program == "python":
            sys.argv = arguments
            runpy.run_path(arguments[0], run_name="__main__")
        elif status := main(arguments):
            raise RuntimeError(f"bayesmort {shlex.join(arguments)} ended with status {status}.")


def _charts() -> list[str]:
    """Those that are open. Each must have titles, and a label for its values."""
    found = []
    for figure in map(pyplot.figure, pyplot.get_fignums()):
        titles = [ax.get_title() for ax in figure.axes]
        if not all(titles) or not all(ax.get_xlabel() for ax in figure.axes):
            raise RuntimeError(f"A chart lacks a title or a label. Its titles are {titles}.")
        figure.savefig(file := io.BytesIO(), format="png", dpi=150, bbox_inches="tight")
        source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
        found.append(f'<img src="{source}" alt="Chart: {escape("; ".join(titles))}">')
    pyplot.close("all")
    return found


def _as_html(value: Any) -> str:
    if value is None or isinstance(value, Artist):
        return ""
    if isinstance(value, pd.DataFrame):
        numbered = pd.api.types.is_integer_dtype(value.index) and value.index.name is None
        formats = {name: _format_for(own) for name, own in value.select_dtypes(float).items()}
        return value.to_html(index=not numbered, border=0, formatters=formats)
    if hasattr(value, "_repr_html_"):
        return value._repr_html_()
    return f"<pre>{escape(repr(value))}</pre>"


def _format_for(column: pd.Series) -> Callable[[float], str]:
    """Four figures of the largest value, but at most four decimals."""
    digits = len(f"{column.abs().max():.0f}")
    return f"{{:z,.{max(4 - digits, 0) + (column.abs().max() < 0.1)}f}}".format


if __name__ == "__main__":
    shown = run_page(Path(sys.argv[1]).resolve())
    print(f"Ran {len(shown)} blocks of {sys.argv[1]}, with bayesmort from {bm.__path__[0]}.")
