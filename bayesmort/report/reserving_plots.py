"""The figures of the reserving report."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from bayesmort.actuarial.valuation import Valuation
from bayesmort.report.plots.style import ACCENT, GREY, INK, label, ribbon, ribbon_key, whole_ticks

_UNITS = ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
_TAIL = "#b45309"
_NUMBERS = FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.9g}".replace("-", "−"))
_TITLES = {
    "run-off": "To the end of every policy",
    "one-year": "As seen a year from now",
    "unobserved": "Once the years since the data are known",
}


def _unit(values: np.ndarray | pd.Series, name: str) -> tuple[float, str]:
    """What to divide money by so that ticks are short, and the axis label that says so."""
    largest = np.abs(values).max()
    return next(
        ((size, f"{name}, {word}") for size, word in _UNITS if largest >= 2 * size), (1, name)
    )


def distribution(valuation: Valuation, view: str, level: float, ax: Axes) -> None:
    """A histogram of one view's liability, on a scale that all views share."""
    both = np.concatenate(list(valuation.views.values()))
    size, name = _unit(both, "Present value")
    losses = valuation.views[view].to_numpy() / size
    var = np.quantile(losses, level)
    margin = 0.03 * (np.ptp(both) / size or 1)
    # A view with next to no spread still gets bars that can be seen.
    reach = (losses.min() - margin / 3, losses.max() + margin / 3)
    bins = int(np.clip(np.ptp(reach) / margin * 4, 1, min(50, 2 * np.sqrt(losses.size))))
    ax.hist(
        losses,
        bins,
        range=reach,
        weights=np.full(losses.size, 1 / losses.size),
        color=ACCENT,
        alpha=0.45,
    )
    ax.axvline(valuation.best_estimate / size, color=INK, linewidth=1.2, label="best estimate")
    ax.axvline(var, color=_TAIL, linewidth=1.4, linestyle="--", label=f"{100 * level:g}% VaR")
    ax.set(title=_TITLES[view])
    ax.set(xlabel=name, ylabel="Share of scenarios")
    ax.set_xlim(both.min() / size - margin, both.max() / size + margin)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(_NUMBERS)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend()


def cash_flows(valuation: Valuation, relative: bool, ax: Axes) -> None:
    """Fans of the net payments, or of their distance from the expected ones."""
    flows, expected = valuation.cash_flows.to_numpy(), valuation.expected_cash_flows
    gross = expected.drop(columns="net").sum(axis=1).to_numpy()
    # The last decades, in which next to nothing is paid, would squeeze the rest.
    shown = int(np.searchsorted(gross.cumsum(), 0.9995 * gross.sum())) + 2
    flows = (flows - expected["net"].to_numpy() * relative)[:, :shown]
    size, name = _unit(np.quantile(flows, [0.05, 0.95], axis=0), "Money")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ribbon(ax, expected.index[:shown].to_numpy(), flows / size, ACCENT)
    ax.set(title="Above or below the expected" if relative else "Benefits less premiums")
    ax.set(xlabel="Year", ylabel=name)
    ax.yaxis.set_major_formatter(_NUMBERS)
    whole_ticks(ax)
    ax.legend(handles=ribbon_key())


def comparison(capital: Mapping[str, float], stresses: pd.Series, ax: Axes) -> None:
    """Bars of the capital figures, above those of what each stress adds."""
    size, name = _unit(np.append(list(capital.values()), stresses), "Added to the best estimate")
    values = np.append(list(capital.values()), stresses) / size
    colours = [ACCENT] * len(capital) + [GREY] * len(stresses)
    bars = ax.barh(-np.arange(values.size), values, 0.62, color=colours)
    texts = [format(value, ",.3g" if abs(value) < 100 else ",.0f") for value in values]
    ax.bar_label(bars, [text.replace("-", "−") for text in texts], padding=4, fontsize=8.5)
    ax.axvline(0, color=INK, linewidth=0.8)
    _as_rows(ax, [*capital, *stresses.index], name)


def waterfall(changes: pd.Series, before: float, ax: Axes) -> None:
    """Bars of each change, end to end, between marks of the two reserves."""
    reached = before + np.append(0, changes.cumsum())
    size, name = _unit(reached, "Best estimate")
    reached, steps, rows = reached / size, changes.to_numpy() / size, -np.arange(len(changes) + 2)
    ax.barh(rows[1:-1], steps, 0.62, reached[:-1], color=np.where(steps > 0, _TAIL, ACCENT))
    ax.vlines(reached, rows[1:] - 0.31, rows[:-1] + 0.31, GREY, linewidth=0.6)
    ax.plot(reached[[0, -1]], rows[[0, -1]], "D", color=INK)
    decimals = int(np.clip(2 - np.log10(max(np.ptp(reached), 1e-9)) // 1, 0, 4))
    texts = [f"{round(step, decimals) + 0:+,.{decimals}f}".replace("-", "−") for step in steps]
    first, last = (f"{value:,.{decimals}f}" for value in reached[[0, -1]])
    ends = [reached[0], *np.maximum(reached[:-1], reached[1:]), reached[-1]]
    for text, end, row in zip([first, *texts, last], ends, rows, strict=True):
        ax.annotate(text, (end, row), (7, 0), textcoords="offset points", va="center", size=8.5)
    _as_rows(ax, ["last reserve", *changes.index, "this reserve"], name)


def actual_against_expected(table: pd.DataFrame, ax: Axes) -> None:
    """The ratio in each row of a table by sex and one other label, with its 90% interval."""
    table, by = table.drop("all", level=1), str(table.index.names[1])
    table = table[table["expected"] >= min(1, table["expected"].max())]
    labels, sexes = table.index.unique(1), table.index.unique(0)
    labels = (
        labels if by in ("band", "group") else pd.Index(sorted(labels, key=lambda x: (len(x), x)))
    )
    for number, (sex, colour) in enumerate(zip(sexes, (ACCENT, _TAIL), strict=False)):
        own = table.loc[sex]
        places = labels.get_indexer(own.index) + 0.16 * (number - (len(sexes) - 1) / 2)
        ax.errorbar(places, own["ratio"], 1.645 * own["error"], fmt="o", color=colour, label=sex)
    ax.axhline(1, color=GREY, linewidth=0.8)
    shown = np.arange(0, len(labels), -(-len(labels) // 4))
    ax.set_xticks(shown, [textwrap.fill(label(text, 24), 9) for text in labels[shown]])
    ax.set(title=f"By {by.removesuffix('s')}", ylabel="Actual over expected")
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend()


def _as_rows(ax: Axes, names: list[str], unit: str) -> None:
    """The axes of horizontal bars, one for each name from the top down."""
    ax.set_yticks(-np.arange(len(names)), [label(text, 48) for text in names])
    ax.set_xlabel(unit)
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    ax.xaxis.set_major_formatter(_NUMBERS)
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x")
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
