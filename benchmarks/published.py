"""Two published results, repeated on the data that we have: the tables of docs/baselines.md.

    python -m benchmarks.published [--classical]

Gaille and Sherris (2011), Table 7, on England and Wales in place of the United States; and the
gain from eliminating cancer in France, of Alai, Gaille and Sherris.
"""

import argparse

import bayesmort as bm
from bayesmort.baselines import ARIMA, CauseLogit, HeligmanPollard, LeeCarter
from benchmarks.accuracy import print_table
from benchmarks.populations import population


def table_7(models, data):
    """MAPE and the no-change ratio of 2001-2005, from a fit to 1950-2000."""
    test = bm.backtest(models, data, origins=2000, horizon=5, jobs=1)
    for label, scores in test.scores.groupby("model", sort=False):
        yield {
            "Model": label,
            **{s.year: f"{s.mape:.1f} / {s.no_change_ratio:.2f}" for s in _by_year(scores)},
            "CRPS": f"{scores['crps'].mean():.3f}",
            "90% coverage": f"{scores['coverage_90'].mean():.0%}",
        }


def _by_year(scores):
    return scores.assign(year=scores["origin"] + scores["horizon"]).itertuples()


def cancer_gains():
    """French women in 2008, on the earliest coding and with a_x = 0.5, as in the paper."""
    data = population("france", "female").select(years=(None, 2008)).comparable("earliest")
    fitted = CauseLogit().fit(data).fitted().select(years=(2008, 2008))
    shocked = fitted.shock({"cancer": 0.0}, method="odds", closing="constant")
    for age in (0, 65):
        yield {
            "Age": age,
            "Life expectancy": f"{fitted.life_expectancy(age, ax=0.5).item():.2f}",
            "Gain": f"{shocked.gain_over(fitted, age, ax=0.5).item():.2f}",
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--classical", action="store_true", help="leave out the Bayesian model")
    models = {
        "Heligman-Pollard, VECM": HeligmanPollard(),
        "Lee-Carter": LeeCarter(icd="ratios"),
        "Heligman-Pollard, ARIMA": HeligmanPollard(ARIMA("pandit-wu")),
    }
    if not parser.parse_args().classical:
        models["Heligman-Pollard, Bayesian"] = bm.HeligmanPollard()
    data = population("england_wales", "female").select(causes="circulatory")
    print_table("MAPE in percent / no-change ratio", table_7(models, data))
    print_table("Years gained by eliminating cancer", cancer_gains())


if __name__ == "__main__":
    main()
