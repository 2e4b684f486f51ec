"""What each model of rates by age has to show."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.grid import element_names
from bayesmort.fitting.base import ByAge
from bayesmort.fitting.curve import PARAMETERS
from bayesmort.lifetables.ungroup import Closing
from bayesmort.report import plots
from bayesmort.report.figures import panels
from bayesmort.report.page import Block, Heading, Picture, Section, Table
from bayesmort.report.plots.fits import parameter_draws
from bayesmort.report.plots.style import ACCENT, at_age, mid_ages, ribbon
from bayesmort.report.run.results import Part, Results, by_cause, interval
from bayesmort.report.words import cause_name
from bayesmort.terms.predictor import arguments

_CURVE_PARAMETERS = {
    "A": "childhood level",
    "B": "infant shift",
    "C": "childhood decline",
    "D": "hump height",
    "E": "hump narrowness",
    "F": "hump age",
    "G": "adult level",
    "H": "rise with age",
    "K": "old-age plateau",
}


def lee_carter_part(results: Results) -> Part:
    """α + δ, β and κ."""
    fit = results.fit
    blocks = [
        by_cause(
            results,
            modelled=True,
            draw=lambda cause, ax: plots.age_levels(fit, cause=cause, ax=ax),
            alt="Log death rates by age under each classification",
            caption="α + δ: the log rate at each age, at the last year's κ, as each classification "
            "would have recorded it. A gap between lines is a change of coding, or "
            "any other shift in the age pattern that came with it.",
        ),
        by_cause(
            results,
            modelled=True,
            draw=lambda cause, ax: plots.parameter(fit, "beta", cause=cause, ax=ax),
            alt="Each age's response to the period index",
            caption="β: how strongly each age follows κ. It sums to 1 over the ages. An age at "
            "which it is negative moves against the rest. Where such ages nearly cancel the "
            "others, β and κ have wide bands, though their product is well known.",
        ),
        by_cause(
            results,
            modelled=True,
            draw=lambda cause, ax: plots.parameter(fit, "kappa", cause=cause, ax=ax),
            alt="The period index by year",
            caption="κ: the level of mortality in each year, adjusted for changes of coding, and "
            "zero in the last year.",
        ),
    ]
    return Part(Section("Lee-Carter parameters", blocks))


def heligman_pollard_part(results: Results) -> Part:
    """The paths of the curve's parameters."""
    draws = parameter_draws(results.fit)
    blocks: list[Block] = [
        "The probability of dying at age x is A^((x + B)^C) + D exp(−E (ln x − ln F)²) + "
        "G Hˣ / (1 + K G Hˣ): a term for childhood, a hump around age F, and the rise "
        "through old age."
    ]
    for cause in results.modelled_causes:
        own = draws[[name for name in PARAMETERS if name in draws]].sel(cause=cause)
        moving = [
            str(name)
            for name, values in own.items()
            if "year" in values.dims and (values.max("year") > values.min("year")).any()
        ]
        still = [
            f"{name} ({_CURVE_PARAMETERS[str(name)]}) is {float(values.median()):.3g}"
            for name, values in own.items()
            if name not in moving
        ]
        blocks += [
            Heading(cause_name(cause)) if len(results.data.causes) > 1 else None,
            _paths(results, cause, moving) if moving else None,
            f"In every year, {'; '.join(still)}." if still else None,
        ]
    return Part(Section("Heligman-Pollard parameters", blocks))


def cause_logit_part(results: Results) -> Part | None:
    """The shares of the causes, and the gain from eliminating each."""
    data, forecast = results.data, results.forecast
    if len(data.causes) == 1:
        return None
    blocks: list[Block] = [
        panels(
            [None, int(data.ages[abs(data.ages - 65).argmin()])],
            lambda age, ax: plots.cause_shares(forecast, data, age=age, ax=ax),
            alt="Each cause's share of the death rate by year, observed and forecast",
            caption="Shares of the causes: in the data, then the mean of the forecast.",
            height=3.2,
        )
    ]
    if not results.life_table_ages:
        return Part(Section("Cause shares", blocks))
    year = results.base_year
    gains = _elimination_gains(results, year)
    table = pd.DataFrame({"Cause eliminated": data.causes})
    for age, gain in gains.items():
        median, lower, upper = interval(gain)
        table[f"Gain {at_age(age)}"] = [f"{value:.2f}" for value in median]
        if gain.sizes["draw"] > 1:
            ends = zip(lower, upper, strict=True)
            table[f"90% interval {at_age(age)}"] = [f"{a:.2f} to {b:.2f}" for a, b in ends]
    grouped = _elimination_gains(results, year, as_in_paper=True) if data.age_limit is None else {}
    for age, gain in grouped.items():
        table[f"Grouped, {at_age(age)}"] = [f"{value:.2f}" for value in interval(gain)[0]]
    blocks += [
        panels(
            gains,
            lambda age, ax: plots.gains(gains[age], ax=ax).set_title(at_age(age)),
            alt="The gain in life expectancy from eliminating each cause",
            caption=f"Life expectancy gained if one cause were eliminated from the fitted rates of "
            f"{year}. Its odds are set to zero, and those saved stay at risk of the other causes. "
            "Gains from different causes do not add up.",
            height=0.8 + 0.3 * len(data.causes),
        ),
        Table(
            table,
            f"Years of life expectancy gained in {year}."
            + " The grouped figure is that of Alai, Gaille and Sherris (2013), who shock the open "
            "age group's rate and not its single ages, which overstates the gain." * bool(grouped),
            formats=dict.fromkeys(table.columns[1:], str),
        ),
    ]
    age = results.life_table_ages[0]
    median = interval(gains[age])[0]
    finding = (
        f"Eliminating the cause “{data.causes[np.argmax(median)]}” would add most to life "
        f"expectancy {at_age(age)}: {median.max():.1f} years on the rates of {year}."
    )
    return Part(Section("Cause shares and elimination", blocks), [finding])


def _paths(results: Results, cause: str, names: list[str]) -> Picture:
    def draw(name: str, ax: Axes) -> None:
        plots.parameter(results.fit, name, cause=cause, ax=ax)
        ax.set(title=f"{name}: {_CURVE_PARAMETERS[name]}", ylabel="")

    return panels(
        names,
        draw,
        alt=f"The curve's parameters by year, for {cause_name(cause)}",
        caption=f"The parameters that move, for {cause_name(cause)}.",
        columns=4,
        height=1.9,
    )


def _elimination_gains(
    results: Results, year: int, as_in_paper: bool = False
) -> dict[int, xr.DataArray]:
    """By age, the gains (draw, cause) on one year's fitted rates."""
    base = results.fitted.select(years=(year, year))
    closing: Closing = "constant" if as_in_paper else "kannisto"
    shocked = [base.shock({cause: 0.0}, closing=closing) for cause in base.causes]
    ax = 0.5 if as_in_paper else None
    causes = xr.DataArray(base.causes, dims="cause", name="cause")
    return {
        age: xr.concat([each.gain_over(base, age, ax=ax)[:, 0] for each in shocked], causes).T
        for age in results.life_table_ages
    }


def own_model_part(results: Results) -> Part | None:
    """Each variable of any other predictor that runs along ages or years."""
    fit, data = results.fit, results.data
    draws, blocks = parameter_draws(fit), []
    names = (
        arguments(fit.model.predictor) if hasattr(fit.model, "predictor") else ("alpha", "kappa")
    )
    for name in (name for name in names if name in draws.data_vars and name != "delta"):
        along = [dim for dim in ("age", "year") if dim in draws[name].dims]
        if len(along) == 1:
            values = draws[name].transpose("draw", *along, ...)
            x = mid_ages(data.ages, data.age_limit) if along == ["age"] else data.years
            blocks.append(_ribbons(values, x))
    return Part(Section("Parameters", blocks)) if blocks else None


def _ribbons(values: xr.DataArray, x: np.ndarray) -> Picture:
    """A plot for each series of `values` (draw, age or year, ...)."""
    titles, along = element_names(values[0, 0]), str(values.dims[1])
    series = dict(zip(titles, values.to_numpy().reshape(-1, x.size, len(titles)).T, strict=True))

    def draw(title: str, ax: Axes) -> None:
        ribbon(ax, x, series[title].T, ACCENT)
        ax.set(title=title, xlabel=along.capitalize())

    text = f"{values.name} by {along}"
    caption = f"{text}: the median, and the central 50% and 90% intervals."
    return panels(titles, draw, alt=text, caption=caption, height=2.4)


_PARTS = {
    **dict.fromkeys(("lee-carter", "lee-carter-ml"), lee_carter_part),
    **dict.fromkeys(("heligman-pollard", "heligman-pollard-ls"), heligman_pollard_part),
    **dict.fromkeys(("cause-logit", "cause-logit-ml"), cause_logit_part),
}


def parameters_part(results: Results) -> Part | None:
    """The part that is each age model's own."""
    if results.name in _PARTS:
        return _PARTS[results.name](results)
    return own_model_part(results) if isinstance(results.fit.model, ByAge) else None
