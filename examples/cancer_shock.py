"""What if cancer mortality were halved over ten years? Scenarios on the simulated population."""

import bayesmort as bm

data = bm.datasets.example_population("female").select(years=(1980, None), ages=(60, None))
data = data.regroup(causes={"other": [cause for cause in data.causes if cause != "cancer"]})
forecast = bm.LeeCarter().fit(data, seed=1).forecast(30, draws=1000, seed=1)
print(forecast, end="\n\n")

# The shocked forecast has the same draws, so the gain is measured draw by draw.
shocked = forecast.shock({"cancer": 0.5}, start=2025, phase_in=10)
gain = shocked.gain_over(forecast, age=65).sel(year=[2025, 2030, 2035, 2045])
print("Years of life gained at 65, with a 90% interval")
print(bm.summarize(gain).round(2).to_string(index=False))

bm.write_scenarios(shocked, "cancer_halved.parquet")
print("\nWrote cancer_halved.parquet")
