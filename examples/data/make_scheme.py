"""Write the made-up pension scheme of the guide: its members, base table and experience."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER, rng = Path(__file__).parent, np.random.default_rng(0)


def q(age, sex):
    """Makeham's law, with made-up parameters."""
    return -np.expm1(-4e-4 - {"female": 4.5e-6, "male": 8e-6}[sex] * 1.118**age)


def born(ages):
    return (pd.Timestamp("2022-12-31") - pd.to_timedelta(np.round(365.25 * ages), "D")).date


count = 400
age, male = np.clip(rng.normal(72, 9, count), 56, 99), rng.random(count) < 0.6
known = rng.random(count) < 0.5
spouse = np.maximum(age + np.where(male, -3, 3) + rng.normal(0, 2, count), 52)
members = pd.DataFrame(
    {
        "Member no": [f"M{number:04}" for number in range(count)],
        "Sex": np.where(male, "M", "F"),
        "Date of birth": born(age),
        "Monthly pension (£)": rng.lognormal(6.3, 0.7, count).round(2),
        "Pension increase": 0.025,
        "Retirement age": 65,
        "Spouse date of birth": np.where(known, born(spouse), None),
        "Married": np.where(known, "Y", None),
    }
)
# Some members have a second pension, which does not rise.
second = members[::8].assign(**{"Monthly pension (£)": 120.0, "Pension increase": 0.0})
members = pd.concat([members, second]).sort_index(kind="stable")
members.to_excel(FOLDER / "illustrative_members.xlsx", index=False)

ages, sexes = np.arange(50, 111), ("female", "male")
table = pd.DataFrame({"age": ages} | {f"q {sex}": q(ages, sex).round(6) for sex in sexes})
table.to_csv(FOLDER / "illustrative_table.csv", index=False)

rows = [
    (year, sex, f"{x}-{x + 4}", rng.poisson(0.92 * lives * q(x + 2.2, sex)), lives)
    for year in range(2015, 2020)
    for sex in sexes
    for x, lives in zip(range(65, 90, 5), (420, 380, 300, 190, 90), strict=True)
]
experience = pd.DataFrame(rows, columns=["year", "sex", "age", "deaths", "exposure"])
experience.to_csv(FOLDER / "illustrative_experience.csv", index=False)
