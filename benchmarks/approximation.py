"""What it costs to take counts as normal, on real data.

It gives figures for docs/evidence/accuracy.md.

python -m benchmarks.approximation [against_exact] [how_often] [joint]
"""

import time
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import linalg

import bayesmort as bm
from bayesmort.models import exactness
from benchmarks import populations
from benchmarks.harness import run_parts
from benchmarks.populations import DATA, SEXES, SHORT

_ENDS = [0.05, 0.5, 0.95]


def fitted(data, most_error, **options):
    """Lee-Carter, sampled exactly wherever the check finds more than `most_error`."""
    with patch.object(exactness, "MOST_ERROR", most_error):
        return bm.LeeCarter().fit(data, seed=1, **options)


def thinned(data, deaths):
    """The same rates, in a simulated population with about so many `deaths` a year."""
    share = deaths * data.years.size / float(data.deaths.sum())
    counts = data.deaths.copy(data=np.random.default_rng(0).poisson(share * data.deaths))
    return data.replace(deaths=counts, exposure=share * data.exposure)


def against_exact():
    """Lee-Carter with counts as normal, and then exactly. Life expectancy is 20 years ahead."""
    france = populations.population("france", "male")
    cases = {
        "French women, by cause": populations.population("france", "female"),
        "Icelandic men, to 2021-2024": bm.read(DATA / "recent" / "iceland.csv", sex="male"),
        "US men, by cause, to 2022": bm.read(DATA / "causes" / "usa_2022.csv", sex="male"),
        "500 deaths a year, by cause": thinned(france, 500),
        "Estonian men, 19 causes": bm.read(DATA / "fine_causes" / "estonia.csv", sex="male"),
        "50 deaths a year": thinned(france.total(), 50),
        "50 deaths a year, by cause": thinned(france, 50),
    }
    for name, data in cases.items():
        fits, seconds = [], []
        for most_error in (np.inf, 0):
            started = time.perf_counter()
            fits.append(fitted(data, most_error))
            seconds.append(time.perf_counter() - started)
        normal, exact = (np.log(fit.fitted(draws=2000, seed=1).rates) for fit in fits)
        shifts = abs(normal.mean("draw") - exact.mean("draw")) / exact.std("draw")
        wider = normal.std("draw") / exact.std("draw")
        lives = [fit.forecast(20, draws=4000, seed=1).life_expectancy(65)[:, -1] for fit in fits]
        ends = np.quantile(lives, _ENDS, axis=1).T
        yield {
            "Data": name,
            "Check": f"{fits[0].diagnostics.approximation_error:.2f}",
            "Largest shift": f"{float(shifts.max()):.2f}",
            "Its spread": f"{float(wider.min()):.2f}-{float(wider.max()):.2f}",
            "e65, as normal": "{1:.1f} ({0:.1f}-{2:.1f})".format(*ends[0]),
            "Exactly": "{1:.1f} ({0:.1f}-{2:.1f})".format(*ends[1]),
            "Seconds": "{:.0f}, {:.0f}".format(*seconds),
            "Converged": all(fit.converged for fit in fits),
        }


def how_often():
    """The check on nations' data at all ages."""
    recent, countries = sorted((DATA / "recent").glob("*.csv")), populations.ICD_CHANGES
    groups = {
        "All causes, to 2021-2024": [bm.read(path, sex=sex) for path in recent for sex in SEXES],
        "Six causes": [populations.population(x, sex) for x in countries for sex in SEXES],
    }
    for name, group in groups.items():
        errors = pd.Series(
            {x.label: fitted(x, np.inf, **SHORT).diagnostics.approximation_error for x in group}
        )
        failed = errors[errors > exactness.MOST_ERROR]
        yield {
            "Data": name,
            "Cases": len(group),
            "Median": f"{errors.median():.2f}",
            "Sampled exactly": "; ".join(f"{label} {x:.2f}" for label, x in failed.items()),
        }


def in_full(setup):
    """A function of a point of the hierarchy, which compares the yearly estimates with all cells.

    The cells' likelihood of y is dense, as it ties all years and components together. The function
    gives the log ratio of the two marginal likelihoods, and y's mean and variance under each.
    """
    cells, (count, years, components) = setup.departure.integrated, setup.estimates.shape
    of_y = np.kron(np.eye(years), setup.ages.loading).reshape(years, -1, years * components)
    missed = cells.estimate - setup.ages.log_rates(setup.drift)
    columns = np.concatenate([np.tile(of_y, (count, 1, 1, 1)), missed[..., None]], axis=-1)
    weighted = cells.filter.information[..., None] * cells.filter.residuals(columns)
    gram = np.tensordot(weighted, of_y, ((1, 2), (0, 1)))
    seen = np.isfinite(setup.variances).ravel()
    precision, pull = linalg.block_diag(*gram[:, :-1])[seen][:, seen], gram[:, -1].ravel()[seen]
    errors, noise = (x.ravel()[seen] for x in (setup.estimates - setup.drift, setup.variances))
    units = np.eye(seen.size)[seen].reshape(-1, *setup.estimates.shape)

    def compared(scales):
        repeated = {name: np.repeat(x[None], len(units), axis=0) for name, x in scales.items()}
        inverse = setup.hierarchy.pulls(repeated, units).reshape(len(units), -1)[:, seen]
        prior = np.linalg.inv(inverse) - np.diag(noise)
        system = np.eye(noise.size) + prior @ precision
        spread = np.linalg.solve(system, prior)
        ratio = pull @ spread @ pull + errors @ inverse @ errors
        ratio -= np.linalg.slogdet(system)[1] + np.linalg.slogdet(inverse)[1]
        ours = errors - noise * (inverse @ errors), noise - noise**2 * inverse.diagonal()
        return ratio / 2, [ours, (spread @ pull, spread.diagonal())]

    return compared, np.indices(setup.estimates.shape)[1].ravel()[seen] == years - 1


def joint():
    """Joint's draws, against the same draws weighted by the likelihood of every cell."""
    pensioners = bm.read(DATA / "insured" / "uk_cmi_male_pensioners.csv", ages=(60, 95))
    nation = populations.single_ages()["england_wales male"]
    cases = {
        "France": {sex: populations.population("france", sex).total() for sex in SEXES},
        "Sweden, to 2021-2024": {x: bm.read(DATA / "recent" / "sweden.csv", sex=x) for x in SEXES},
        "Pensioners beside their nation": {
            "pensioners": pensioners.replace(sex="male"),
            "nation": nation.select(ages=(60, 95), years=(None, 2003)),
        },
    }
    for name, data in cases.items():
        fit = bm.Joint().fit(data, seed=1)
        compared, last = in_full(fit._setup)
        draws = {k: np.concatenate(fit.posterior[k].data) for k in fit._setup.scales}
        each = [compared({k: x[i] for k, x in draws.items()}) for i in range(fit._draw_count)]
        ratios, moments = map(np.array, zip(*each, strict=True))
        weights = np.exp(ratios - ratios.max())
        weights /= weights.sum()
        both = np.array([np.full(weights.size, 1 / weights.size), weights])
        means, variances = moments.transpose(2, 1, 0, 3)
        mean = (both[..., None] * means).sum(axis=1)
        spread = np.sqrt((both[..., None] * (variances + (means - mean[:, None]) ** 2)).sum(axis=1))
        scales = pd.DataFrame({k: np.log(x) for k, x in draws.items() if x.ndim == 1 and np.ptp(x)})
        moved = abs(weights @ scales - scales.mean()) / scales.std()
        future = next(iter(fit.forecast(20, draws=10 * weights.size, seed=1).values()))
        lives = future.life_expectancy(65)[:, -1]
        each = both[:, lives["parameter_set"]]
        ends = [np.quantile(lives, _ENDS, weights=x, method="inverted_cdf") for x in each]
        wider = spread[0] / spread[1]
        yield {
            "Data": name,
            "Draws kept": f"{1 / (weights @ weights) / weights.size:.0%}",
            "Largest shift of y": f"{(abs(mean[0] - mean[1]) / spread[1]).max():.2f}",
            "Its spread": f"{wider.min():.2f}-{wider.max():.2f}",
            "In the last year": f"{wider[last].min():.2f}-{wider[last].max():.2f}",
            "Of a size": f"{moved.max():.2f} ({moved.idxmax()})",
            "e65 in 20 years": "{1:.1f} ({0:.1f}-{2:.1f})".format(*ends[0]),
            "Weighted": "{1:.1f} ({0:.1f}-{2:.1f})".format(*ends[1]),
        }


if __name__ == "__main__":
    run_parts(__doc__, against_exact, how_often, joint)
