"""How far one more year of data moves a reserve.

It gives figures for docs/evidence/accuracy.md.

    python -m benchmarks.revisions [by_year] [by_model] [near_term] [capital] [faults] [alarms] ...

The reserve is the mean whole-life annuity-due at 65, at 2%, in 2026, of each sex of 14 countries.
Each is fitted from 1970 to every year from 2009 to its last, at ages 50 and over. Only the
countries in `populations.DEVELOPMENT` had a say in the design.
"""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort._random import stream
from bayesmort.actuarial.projection import as_counted
from bayesmort.actuarial.risk import updated_estimates
from bayesmort.data.faults import allowed_for, apparent_share, unnamed_step
from bayesmort.evaluation import proper
from benchmarks import populations
from benchmarks.harness import run_parts
from benchmarks.populations import SEXES, SHORT

FIRST, VALUED, DRAWS = 2009, 2026, 4000
MODELS = {
    "Lee-Carter": bm.LeeCarter(),
    "Classical Lee-Carter": bm.baselines.LeeCarter(),
    "The same, from observed rates": bm.baselines.LeeCarter(jump_off="observed"),
}


def annuities(forecast):
    return bm.actuarial.annuity(forecast, age=65, interest=0.02, year=VALUED).to_numpy()


def forecast_of(fit):
    return fit.forecast(VALUED + 56 - int(fit.data.years[-1]), draws=DRAWS, seed=1)


@cache
def fitted(label, last, model):
    options = SHORT if isinstance(model, bm.LeeCarter) else {}
    return model.fit(populations.recent()[label].select(years=(None, last)), seed=1, **options)


def reserve(forecast):
    """The annuity, and the standard deviation of its next revision, as a share of it."""
    values = annuities(forecast)
    news = as_counted(forecast.rates.data[:, :1], forecast, stream(1)).reshape(DRAWS, -1)
    return values.mean(), updated_estimates(values[:, None], news)[0].std() / values.mean()


@cache
def history(model):
    """Each population's `revision` by the `year` that was added, and the size `expected` of it."""
    tables = []
    for label, data in populations.recent().items():
        years = np.arange(FIRST, data.years[-1] + 1)
        values, sizes = np.transpose([reserve(forecast_of(fitted(label, t, model))) for t in years])
        moves = {"revision": values[1:] / values[:-1] - 1, "expected": sizes[:-1]}
        left_out = populations.country(label) not in populations.DEVELOPMENT
        tables.append(pd.DataFrame({"label": label, "left": left_out, "year": years[1:], **moves}))
    return pd.concat(tables, ignore_index=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def sizes(moves):
    largest = moves.loc[moves["revision"].abs().idxmax()]
    return {
        "Cases": len(moves),
        "Mean": f"{moves['revision'].mean():+.2%}",
        "RMS": f"{rms(moves['revision']):.2%}",
        "Expected": f"{rms(moves['expected']):.2%}",
        "Largest": f"{largest['revision']:+.2%} ({largest['label']})",
    }


def by_year():
    """The revisions of the Bayesian Lee-Carter, by the year that was added."""
    moves = history(bm.LeeCarter())
    for first, last in [(2010, 2019), *((t, t) for t in range(2020, 2025)), (2023, 2024)]:
        own = moves[moves["year"].between(first, last)]
        left_out = {"RMS, left out": f"{rms(own['revision'][own['left']]):.2%}"}
        yield {"Years": f"{first}-{last}"} | sizes(own) | left_out


def by_model():
    """The revisions of 2010-2024. Those of a forecast that wastes no news are uncorrelated."""
    for name, model in MODELS.items():
        moves = history(model)
        lagged = moves["revision"].corr(moves.groupby("label")["revision"].shift())
        yield {"Model": name} | sizes(moves) | {"Autocorrelation": f"{lagged:+.2f}"}


def near_term():
    """Life expectancy at 65 in the later years, from data to 2021, 2022 and 2023."""
    scores = []
    for label, data in populations.recent().items():
        outcomes, last = bm.life_expectancy(data, 65), int(data.years[-1])
        for origin in range(2021, last):
            forecast = fitted(label, origin, bm.LeeCarter()).forecast(last - origin, seed=1)
            for draws in forecast.life_expectancy(65).T:
                outcome = outcomes.sel(year=draws["year"]).to_numpy()
                lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
                crps = float(proper.crps(np.sort(draws.data), outcome))
                left_out = populations.country(label) not in populations.DEVELOPMENT
                scores.append((origin, left_out, crps, median - outcome, lower <= outcome <= upper))
    table = pd.DataFrame(scores, columns=["origin", "left", "crps", "error", "inside"])
    groups = {"All": table, "Left out": table[table["left"]], **dict([*table.groupby("origin")])}
    for name, own in groups.items():
        yield {
            "From": name,
            "Cases": len(own),
            "CRPS": f"{own['crps'].mean():.3f}",
            "Mean error": f"{own['error'].mean():+.2f}",
            "Inside 90%": f"{own['inside'].mean():.0%}",
        }


def capital():
    """The 99.5% one-year capital of 100,000 annuitants of 65, over their reserve."""
    policy = {"contract": "annuity", "age": 65, "amount": 1, "count": 100_000}
    book = bm.actuarial.read_portfolio(pd.DataFrame([policy]))
    for label, data in populations.recent().items():
        found = pd.Series(np.nan, [2019, 2022, 2023, 2024])
        for last in found.index[found.index <= data.years[-1]]:
            valuation = book.value(fitted(label, last, bm.LeeCarter()), 0.02, seed=1)
            found[last] = valuation.risk()["value"]["one-year", "capital"] / valuation.best_estimate
        shown = found.map("{:.2%}".format, na_action="ignore").fillna("").to_dict()
        yield {"Population": label, **shown, "Ratio": f"{found.max() / found.min():.2f}"}


def incomplete(data, share=0.9):
    return data.replace(
        deaths=data.deaths * np.where(data.years == data.years[-1], share, 1)[:, None, None]
    )


def census(data, factor=1.05, years=3):
    return data.replace(
        exposure=data.exposure * np.where(data.years > data.years[-1] - years, factor, 1)[:, None]
    )


def faults():
    """What a simulated fault does to the annuity, from data to 2019 and from data to the end."""
    kinds = {
        "10% of the last year's deaths missing": incomplete,
        "A step of 5% in exposures": census,
    }
    for (name, spoil), end in product(kinds.items(), (2019, None)):
        moves, noticed, refused = [], 0, 0
        for label, data in populations.recent().items():
            clean = fitted(label, last := end or int(data.years[-1]), bm.LeeCarter())
            try:
                fit = bm.LeeCarter().fit(spoil(data.select(years=(None, last))), seed=1, **SHORT)
            except bm.DataError:
                refused += 1
                continue
            noticed += bool(fit.data.incomplete_years)
            before, after = (annuities(forecast_of(x)).mean() for x in (clean, fit))
            moves.append(abs(after / before - 1))
        yield {
            "Fault": name,
            "Data to": end or "the end",
            "Refused": refused,
            "Allowed for": noticed,
            "Moved by 1% or more": sum(move >= 0.01 for move in moves),
            "Largest move": f"{max(moves, default=0):.1%}",
        }


def alarms():
    """How often clean data show a fault, if they are cut at each year from 1980 to their last."""
    for folder in ("recent", "all_causes", "causes"):
        found = []
        for path, sex in product(sorted((populations.DATA / folder).glob("*.csv")), SEXES):
            data = bm.read(path, sex=sex, icd_changes=populations.ICD_CHANGES.get(path.stem, ()))
            for last in data.years[data.years >= max(1980, data.years[0] + 10)]:
                own = data.select(years=(None, last))
                step = unnamed_step(own) is not None
                recoded = not step and allowed_for(own).breaks != own.breaks
                found.append((last == data.years[-1], bool(apparent_share(own)), step, recoded))
        table = pd.DataFrame(found, columns=["whole", "Incomplete", "Step", "Coding"])
        ends = table.pop("whole")
        yield {
            "Folder": folder,
            "Cuts": len(table),
            **table.sum(),
            "In whole series": table[ends].to_numpy().sum(),
        }


def joint():
    """The revisions of a joint fit of each country's two sexes."""
    tables = []
    for country in dict.fromkeys(map(populations.country, populations.recent())):
        both = {sex: populations.recent()[f"{country} {sex}"] for sex in SEXES}
        values = {}
        for last in range(2022, both["male"].years[-1] + 1):
            own = {sex: data.select(years=(None, last)) for sex, data in both.items()}
            fit = bm.Joint().fit(own, seed=1, **SHORT)
            values[last] = {f"{country} {k}": reserve(forecast_of(x)) for k, x in fit.items()}
            for label, (before, size) in values.get(last - 1, {}).items():
                revision = values[last][label][0] / before - 1
                tables.append((label, last, revision, size))
    moves = pd.DataFrame(tables, columns=["label", "year", "revision", "expected"])
    for year, own in moves.groupby("year"):
        yield {"Year": year} | sizes(own)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)  # The tables count what they say.
    run_parts(__doc__, by_year, by_model, near_term, capital, faults, alarms, joint)
