"""Figures for reports. They are drawn without pyplot, whatever the user's Matplotlib settings.

They are SVG with text left as text, which is quick to write, small, and sharp in print.
"""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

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
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "xtick.color": "#999",
    "ytick.color": "#999",
    "xtick.labelcolor": "#555",
    "ytick.labelcolor": "#555",
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "figure.constrained_layout.hspace": 0.06,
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
    become one, below the grid.
    """
    items = list(items)
    rows = -(-len(items) // columns)
    columns = -(-len(items) // rows)
    drawing = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, in fonts that cover more scripts than Matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        canvas = Figure(figsize=(_WIDTH, rows * height + 0.3), layout="constrained")
        grid = [canvas.add_subplot(rows, columns, i + 1) for i in range(len(items))]
        for item, ax in zip(items, grid, strict=True):
            draw(item, ax)
        _share_labels(grid, columns)
        _share_legend(canvas, grid)
        canvas.savefig(drawing, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    encoded = base64.b64encode(drawing.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", alt, caption)


def _share_labels(grid: list[Axes], columns: int) -> None:
    if len({ax.get_xlabel() for ax in grid}) == 1:
        for ax in grid[:-columns]:
            ax.set_xlabel("")
    if len({ax.get_ylabel() for ax in grid}) == 1:
        for i, ax in enumerate(grid):
            if i % columns:
                ax.set_ylabel("")


def _share_legend(canvas: Figure, grid: list[Axes]) -> None:
    entries: dict[str, Any] = {}
    for ax in grid:
        if legend := ax.get_legend():
            for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
                entries.setdefault(text.get_text(), handle)
            legend.remove()
    if entries:
        across = max(1, 115 // (max(map(len, entries)) + 7))
        rows = -(-len(entries) // across)
        canvas.set_figheight(canvas.get_figheight() + 0.2 * (rows - 1))
        canvas.legend(
            entries.values(), entries, loc="outside lower center", ncols=-(-len(entries) // rows)
        )
