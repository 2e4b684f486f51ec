"""`bayesmort tables`: best-estimate and percentile tables of q and of its improvement."""

from pathlib import Path
from typing import Annotated

from bayesmort.cli import base_table, basis
from bayesmort.cli.flags import Folder, Seed, option
from bayesmort.cli.folder import Output
from bayesmort.cli.parsing import parse_list
from bayesmort.errors import SpecificationError

FILES = ("tables.csv", "tables.xlsx")


def tables(
    fit_file: basis.FitFile,
    out: Folder = Path("tables"),
    horizon: Annotated[int, option("N", "Years to forecast.", min=2, max=150)] = 60,
    percentiles: Annotated[str, option("LIST", "Of q, beside its mean.")] = "0.5,5,50,95,99.5",
    draws: basis.Draws = 4000,
    seed: Seed = 1,
    population: basis.Population = None,
    closing: basis.Closing = "kannisto",
    covariates: basis.FutureCovariates = None,
    table: base_table.TableFiles = None,
    table_year: base_table.TableYear = None,
    age_rating: base_table.AgeRating = 0,
    table_share: base_table.TableShare = "1",
    ultimate: base_table.Ultimate = False,
    age_basis: base_table.AgeBasis = None,
    experience: base_table.ExperienceFiles = None,
) -> None:
    """Write tables of q and of improvements by single age and year, as a workbook and as CSV."""
    import pandas as pd

    from bayesmort._spreadsheet import write_csv, write_workbook
    from bayesmort.forecasting.projection_tables import NOTES

    try:
        levels = sorted({float(text.rstrip("%")) for text in parse_list(percentiles)})
    except ValueError:
        levels = [0]
    if not all(0 < level < 100 for level in levels):
        raise SpecificationError(f"--percentiles are such as 5,50,95, not {percentiles!r}.")
    inputs = [fit_file, covariates, *base_table.input_files(table, experience)]
    output = Output("tables", out, FILES, inputs=inputs)
    fits = basis.load_fits([fit_file], population, covariates)
    base = base_table.base_of(
        table, table_year, age_rating, table_share, ultimate, age_basis, experience, fits
    )
    last = base_table.first_year(fits) + horizon - 1
    found = base_table.tables_of(
        fits, base, levels, last_year=last, closing=closing, draws=draws, seed=seed
    )
    origin = f"{fits[0].model.name} in {fit_file.name}; {draws:,} scenarios, seed {seed}."
    sheets = {"tables": found, "about": pd.DataFrame({"note": [origin, *NOTES]})}
    with output.staged() as folder:
        write_csv(found, folder / FILES[0], "%.8g")
        write_workbook(sheets, folder / FILES[1])
    print(f"{origin}\nWrote {len(found):,} rows, to {last}, as {' and '.join(FILES)} in {out}")
    basis.stop_unless_converged(fits)
