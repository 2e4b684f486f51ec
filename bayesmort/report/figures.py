"""Figures for reports. They are drawn without pyplot, whatever the user's Matplotlib settings.

They are SVG with text left as text, which is quick to write, small, and sharp in print.
"""

import base64
import io
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeVar

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmort.report.page import Picture
from bayesmort.report.plots.style import INK

T = TypeVar("T")

#: Inches across the page's column of text.
_WIDTH = 9.0
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.labelsize": 9,
    "axes.labelcolor": "#555",
    "axes.edgecolor": "#999",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 15),
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "xtick.color": "#999",
    "ytick.color": "#999",
    "xtick.labelcolor": "#555",
    "ytick.labelcolor": "#555",
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayesmort",
}


def figure(
    draw: Callable[[Axes], object], *, alt: str, caption: str, height: float = 3.4
) -> Picture:
    """One plot across the page. `draw` receives its axes; `height` is in inches."""
    return panels([draw], lambda each, ax: each(ax), alt=alt, caption=caption, height=height)


def panels(
    items: Iterable[T],
    draw: Callable[[T, Axes], object],
    *,
    alt: str,
    caption: str,
    columns: int = 3,
    height: float = 2.4,
) -> Picture:
    """A grid with one plot an item, each `height` inches high.

    Axis labels that every plot shares are shown once a row or column, and the plots' legends
    become one, below the grid. There is no room for colour bars or second axes.
    """
    encoded = base64.b64encode(drawing(items, draw, columns=columns, height=height)).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", alt, caption)


def drawing(
    items: Iterable[T],
    draw: Callable[[T, Axes], object],
    *,
    columns: int,
    height: float,
    format: Literal["svg", "png"] = "svg",
) -> bytes:
    """The contents of an image file of `panels`."""
    items = list(items)
    rows = -(-len(items) // columns)
    columns = -(-len(items) // rows)
    file = io.BytesIO()
    unsigned = dict.fromkeys(("Date", "Creator", "Type") if format == "svg" else ("Software",))
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, in fonts that cover more scripts than Matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        canvas = Figure(figsize=(_WIDTH, rows * height))
        grid = [canvas.add_subplot(rows, columns, i + 1) for i in range(len(items))]
        for item, ax in zip(items, grid, strict=True):
            draw(item, ax)
        _share_labels(grid, columns)
        _lay_out(canvas, grid, columns, legend=_share_legend(canvas, grid))
        canvas.savefig(file, format=format, dpi=160, metadata=unsigned)
    return file.getvalue()


def _share_labels(grid: list[Axes], columns: int) -> None:
    if len({ax.get_xlabel() for ax in grid}) == 1:
        for ax in grid[:-columns]:
            ax.set_xlabel("")
    if len({ax.get_ylabel() for ax in grid}) == 1:
        for i, ax in enumerate(grid):
            if i % columns:
                ax.set_ylabel("")


def _share_legend(canvas: Figure, grid: list[Axes]) -> float:
    """Returns the height of the one legend, in inches."""
    entries: dict[str, Any] = {}
    for ax in grid:
        if legend := ax.get_legend():
            for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
                entries.setdefault(text.get_text(), handle)
            legend.remove()
    if not entries:
        return 0.0
    widths = [_inches(text, "legend.fontsize") + 0.62 for text in entries]
    across = len(widths) if sum(widths) < _WIDTH else max(1, int(_WIDTH // max(widths)))
    rows = -(-len(entries) // across)
    canvas.legend(
        entries.values(), entries, loc="lower center", ncols=-(-len(entries) // rows), borderpad=0
    )
    return 0.12 + 0.2 * rows


def _lay_out(canvas: Figure, grid: list[Axes], columns: int, *, legend: float) -> None:
    """Place plots of equal size, with room for their labels. All lengths are in inches.

    Matplotlib's layout engines draw the figure several times over, which would double the wait.
    """
    rows = -(-len(grid) // columns)
    top = 0.3 if any(ax.get_title("left") for ax in grid) else 0.1
    bottoms = [
        0.5 if any(ax.get_xlabel() for ax in grid[row * columns :][:columns]) else 0.3
        for row in range(rows)
    ]
    high = canvas.get_figheight() / rows - 0.55
    total = rows * (top + high) + sum(bottoms) + legend
    canvas.set_figheight(total)
    for ax in grid:  # A plot's ticks, and so its gutter, follow from its height.
        ax.set_position((0, 0, 1 / columns, high / total))
    lefts = [max(map(_gutter, grid[column::columns])) for column in range(columns)]
    wide = (_WIDTH - sum(lefts) - 0.22) / columns
    for i, ax in enumerate(grid):
        row, column = divmod(i, columns)
        x = sum(lefts[: column + 1]) + column * wide
        y = total - (row + 1) * (top + high) - sum(bottoms[:row])
        ax.set_position((x / _WIDTH, y / total, wide / _WIDTH, high / total))
        ax.yaxis.set_label_coords(-(lefts[column] - 0.28) / wide, 0.5)
        ax.xaxis.set_label_coords(0.5, -0.29 / high)
        if (needed := 0.85 * _inches(title := ax.get_title("left"), "axes.titlesize")) > wide:
            ax.set_title(title, fontsize=_STYLE["axes.titlesize"] * wide / needed)


def _gutter(ax: Axes) -> float:
    """The room that a plot needs on its left."""
    ticks = ax.yaxis.get_majorticklocs()
    low, high = sorted(ax.get_ylim())
    labels = ax.yaxis.get_major_formatter().format_ticks(list(ticks))
    shown = [text for text, tick in zip(labels, ticks, strict=True) if low <= tick <= high]
    widest = max((_inches(text, "ytick.labelsize") for text in shown), default=0.0)
    return widest + (0.42 if ax.get_ylabel() else 0.3)


def _inches(text: str, size: Any) -> float:
    """The width of a text in the font size that the style calls `size`, or a little more."""
    ems = sum(1 if c == "%" or unicodedata.east_asian_width(c) in "WF" else 0.66 for c in text)
    return ems * _STYLE[size] / 72
