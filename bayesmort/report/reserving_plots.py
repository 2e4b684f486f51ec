"""The figures of the reserving report."""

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
    ax.bar_label(
        bars,
        [
            f"{value:,.3g}".replace("-", "−")
            if abs(value) < 100
            else f"{value:,.0f}".replace("-", "−")
            for value in values
        ],
        padding=4,
        fontsize=8.5,
    )
    ax.set_yticks(
        -np.arange(values.size), [label(text, 48) for text in (*capital, *stresses.index)]
    )
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_xlabel(name)
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    ax.xaxis.set_major_formatter(_NUMBERS)
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x")
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
