"""The five insured loans of Passannante (2013-14), for a 40-year-old man who does not smoke.

The population is simulated and the diagnosis rates are illustrative.
"""

from pathlib import Path

import bayesmort as bm

data = bm.datasets.example_population("male").select(years=(1980, None), ages=(35, 55))
data = data.regroup(causes={"other": [cause for cause in data.causes if cause != "circulatory"]})
forecast = bm.LeeCarter().fit(data, seed=1).forecast(10, seed=1)
table = Path(__file__).parent / "data" / "illustrative_diagnosis.csv"
diagnosis = bm.actuarial.read_diagnosis(table, sex="male", smoker=False)

loan = bm.actuarial.Loan(200_000, term=10, rate=0.07)
print(loan.schedule().round(2), end="\n\n")

print("Yearly premium (90% interval), and the total with the instalment")
for cover in ("SIL", "SpeIL", "SCILsa", "SCILa", "SpeCILa"):
    # Here, six in ten circulatory deaths follow a diagnosis, which has cleared the debt already.
    price = loan.price(
        forecast, 40, 0.02, cover, causes="circulatory", diagnosis=diagnosis, overlap=0.6
    )
    lower, median, upper = price["premium"].quantile([0.05, 0.5, 0.95]).values
    total = price["payment"].median().item()
    print(f"  {cover:8}{median:7.2f} ({lower:6.2f} to {upper:6.2f}){total:12,.2f}")
