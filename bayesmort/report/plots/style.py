"""What all plots share: colours, safe labels, axes and intervals."""

import unicodedata
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from bayesmort._checks import one_of
from bayesmort.data.ages import age_widths
from bayesmort.data.causes import ALL_CAUSES, STANDARD_CAUSES
from bayesmort.errors import SpecificationError
from bayesmort.report.words import cause_name

INK = "#22262b"
GREY = "#8a9099"
#: The colour of anything that is not one cause.
ACCENT = "#174a7c"
#: Okabe and Ito's colours, then some of Tol's muted ones. Both sets are colour-blind-safe.
PALETTE = (
    *("#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#e69f00", "#0072b2"),
    *("#882255", "#999933", "#332288", "#44aa99", "#aa4499", "#117733"),
)
#: Lines that are not causes differ in these too, so that they can be told apart in grey.
DASHES = ("-", "--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)))
MARKERS = ("o", "s", "^", "D", "v", "P")
#: How observed values are drawn.
DOTS: dict[str, Any] = {
    "color": INK,
    "linestyle": "none",
    "marker": "o",
    "markersize": 2.8,
    "markeredgewidth": 0,
}
RATE_BASE = 100_000
RATE_UNIT = f"Deaths per {RATE_BASE:,}"
#: The central intervals of a fan, widest first, with the opacity that each adds.
_BANDS = {0.9: 0.2, 0.5: 0.3}


def cause_colours(causes: Iterable[str]) -> dict[str, str]:
    """A colour for each cause.

    The six standard causes always have the same ones. Others take those left, in the order given.
    """
    fixed = {**dict(zip(STANDARD_CAUSES, PALETTE, strict=False)), ALL_CAUSES: ACCENT}
    causes = list(causes)
    taken = {fixed.get(cause) for cause in causes}
    spare = cycle(colour for colour in PALETTE if colour not in taken)
    return {cause: fixed.get(cause) or next(spare) for cause in causes}


def colour_of(cause: str | None, causes: Sequence[str]) -> str:
    """The colour of one of `causes`, or of their sum for None."""
    if cause is None and len(causes) > 1:
        return ACCENT
    return cause_colours(causes)[cause or causes[0]]


def line_look(position: int) -> dict[str, Any]:
    """How to draw one of several alternatives, such as models. The first stands out."""
    others = (INK, *PALETTE[6:])
    return {
        "color": others[(position - 1) % len(others)] if position else ACCENT,
        "linestyle": DASHES[position % len(DASHES)],
        "linewidth": 1.1 if position else 2.2,
        "marker": MARKERS[position % len(MARKERS)],
        "markersize": 3.5,
    }


def chosen_cause(causes: Sequence[str], cause: str | None) -> str:
    """The cause to plot, which need not be named if there is only one."""
    if cause is None and len(causes) > 1:
        raise SpecificationError(f"Say which cause to plot, from: {', '.join(causes)}.")
    cause = causes[0] if cause is None else cause
    one_of("cause", cause, causes)
    return cause


def label(text: object, width: int = 40) -> str:
    """A user's label as Matplotlib must get it to show it as it is, cut to `width` characters.

    Matplotlib reads dollar signs as mathematics, and hides a legend entry that starts with `_`.
    """
    plain = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text))
    if len(plain) > width:
        plain = f"{plain[: width - 1]}…"
    plain = plain.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{plain}" if plain.startswith("_") else plain


def cause_label(cause: str) -> str:
    """The title of a plot of one cause."""
    return label(cause_name(cause), 32)


def at_age(age: int) -> str:
    """`at birth` or `at age 65`."""
    return f"at age {age}" if age else "at birth"


def mid_ages(ages: np.ndarray, age_limit: int | None) -> np.ndarray:
    """Where to draw each age group: at its middle, or five years into an open one."""
    widths = age_widths(ages, age_limit)
    return ages + np.where(np.isinf(widths), 10, widths) / 2


def axes(ax: Axes | None, title: str = "") -> Axes:
    """The axes given, or those of a new pyplot figure, which has no caption and so a `title`."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", subplot_kw={"title": title})[1]


def whole_ticks(ax: Axes) -> None:
    """Put a few round, whole numbers along the x axis, as for years and ages."""
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )


def log_scale(ax: Axes) -> None:
    """Make the y axis logarithmic, with a few round ticks."""
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(_RoundLogLocator())
    ax.yaxis.set_minor_locator(NullLocator())

    def written(value: float, _: int) -> str:
        # One small tick puts them all in scientific notation, so that an axis has one style.
        if ax.get_ylim()[0] < 1e-4:
            return np.format_float_scientific(value, 6, trim="-", exp_digits=1)
        return f"{value:,.7g}"

    ax.yaxis.set_major_formatter(FuncFormatter(written))


def mark_changes(ax: Axes, years: Sequence[int]) -> list[Line2D]:
    """Draw a line before the first year of each new classification. Returns its legend entry."""
    lines = [
        ax.axvline(year - 0.5, color=GREY, linewidth=0.8, linestyle=":", label="ICD change")
        for year in years
    ]
    return lines[:1]


def ribbon(ax: Axes, x: Sequence[float] | np.ndarray, draws: np.ndarray, colour: str) -> None:
    """Draw the median of `draws` (draw, x), with 50% and 90% intervals if there are several."""
    tails = [(1 + side * level) / 2 for level in _BANDS for side in (-1, 1)]
    median, *bounds = np.quantile(draws, [0.5, *tails], axis=0)
    if len(x) == 1:
        # One point has no width to fill, so it is drawn as a short step.
        x = x[0] + np.array([-0.4, 0.4])
        median, *bounds = np.repeat([median, *bounds], 2, axis=1)
    if len(draws) > 1:
        for lower, upper, opacity in zip(bounds[::2], bounds[1::2], _BANDS.values(), strict=True):
            ax.fill_between(x, lower, upper, color=colour, alpha=opacity, linewidth=0)
    ax.plot(x, median, color=colour, linewidth=1.5)


def ribbon_key() -> list[Line2D | Patch]:
    """Legend entries for `ribbon`, in grey so that they serve for any colour."""
    opacities = 1 - np.cumprod([1 - opacity for opacity in _BANDS.values()])
    bands = [
        Patch(color=INK, alpha=0.7 * opacity, linewidth=0, label=f"{level:.0%} interval")
        for level, opacity in zip(_BANDS, opacities, strict=True)
    ]
    return [Line2D([], [], color=INK, linewidth=1.5, label="median"), *bands[::-1]]


class _RoundLogLocator(Locator):
    """At most six round ticks, whether the axis spans a few percent or many decades."""

    def __call__(self) -> Sequence[float]:
        return self.tick_values(*self.axis.get_view_interval())  # type: ignore[union-attr]

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if vmax < 3 * vmin:
            linear = MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3)
            return list(linear.tick_values(vmin, vmax))
        decades = 10.0 ** np.arange(np.floor(np.log10(vmin)), np.ceil(np.log10(vmax)) + 1)
        for multiples in ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
            ticks = [t for t in np.outer(decades, multiples).ravel() if vmin <= t <= vmax]
            if len(ticks) <= 6:
                break
        return ticks[:: -(-len(ticks) // 6)]
