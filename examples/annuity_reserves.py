"""Reserves and capital for an illustrative annuity book, on the simulated population."""

from pathlib import Path

import bayesmort as bm

data = bm.datasets.example_population("female").select(years=(1980, None), ages=(55, None)).total()
book = bm.actuarial.read_portfolio(Path(__file__).parent / "data" / "illustrative_annuities.csv")
print(book, end="\n\n")

# Given a fit, the valuation forecasts as far as the youngest life needs.
bayesian = book.value(bm.LeeCarter().fit(data, seed=1), interest=0.02, draws=2000, seed=1)
classical = book.value(bm.baselines.LeeCarter().fit(data), interest=0.02, draws=2000, seed=1)
print(bayesian, classical, sep="\n\n")

print("\nThe Bayesian figures at 99.5%, in millions, with their Monte Carlo errors")
print((bayesian.risk(0.995) / 1e6).round(2))
print("\nShares of the variance")
print((bayesian.variance / bayesian.variance.sum()).round(2).to_string())
print("\nWhat the regulators' flat stresses add, in millions")
print((bayesian.stresses["change"] / 1e6).round(2).to_string())
