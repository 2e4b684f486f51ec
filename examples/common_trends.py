"""Common trends within and across populations, as in Arnold and Glushko (2021).

The data are the published Lee-Carter indices of six causes of death in the United Kingdom.
"""

import bayesmort as bm

analyses = {
    sex: bm.cointegration.analyze(bm.datasets.uk_indices(sex), bootstrap=499, seed=1)
    for sex in ("female", "male")
}
for sex, analysis in analyses.items():
    print(f"\nUK, {sex}")
    for step, choice, evidence in analysis.decisions:
        print(f"  {step}: {choice}. {evidence}")

print("\nThe weight of each cause in the males' common factors")
print(analyses["male"].factors["weight"].to_pandas().round(2))

print("\nDo the two sexes share their leading trend?")
print(bm.cointegration.common_trends(analyses, bootstrap=499, seed=1))
