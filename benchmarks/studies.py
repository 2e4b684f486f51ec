"""Each study file in models/ on the nearest real data.

It gives figures for docs/evidence/papers.md.

python -m benchmarks.studies
"""

from dataclasses import replace
from pathlib import Path

from bayesmort.report.run.published import compared
from bayesmort.studies.conduct import conduct
from bayesmort.studies.holdout import held_out
from bayesmort.studies.study import read_study
from benchmarks.harness import run_parts
from benchmarks.populations import SEXES, SHORT, population

#: Each study's populations, with the paper's last year.
CASES = {
    "gaille-sherris-2013": [("switzerland", "female", 2007)],
    "gaille-sherris-2011": [("england_wales", "female", 2005)],
    "passannante-2014": [("england_wales", sex, 2009) for sex in SEXES],
    "arnold-glushko-2021": [
        (country, sex, 2013) for country in ("france", "italy", "netherlands") for sex in SEXES
    ],
    "alai-gaille-sherris-2013": [("france", "female", 2008)],
}


def studies():
    """The papers' figures, their models' here, and those of the Bayesian counterparts."""
    for name, cases in CASES.items():
        study = read_study(str(Path(__file__).parents[1] / "models" / f"{name}.toml"))
        scored = any(figure.measure == "mape" for figure in study.published)
        study = replace(study, holdout=study.holdout if scored else 0, sampling=SHORT)
        for country, sex, last in cases:
            data = population(country, sex).select(years=(None, last), **study.data)
            with held_out(study, data) as test:
                table = compared(conduct(study, data, test), study.published)
            for figure, _, *values in table.to_numpy():
                figures = zip(("Published", "Here", "Bayesian"), values, strict=True)
                row = {"Study": name, "Data": f"{country} {sex}", "Figure": figure}
                yield row | {column: f"{value:.3g}" for column, value in figures}


if __name__ == "__main__":
    run_parts(__doc__, studies)
