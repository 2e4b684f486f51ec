"""`bayesmort scenarios`: write simulated paths of future death rates to a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from bayesmort._progress import progress_bar
from bayesmort.cli import basis
from bayesmort.cli.flags import Seed, option
from bayesmort.cli.folder import Output
from bayesmort.cli.parsing import parse_given, parse_pandemics, parse_shock

#: The most rates that a chunk holds unless its size is given: 80 MB.
_CHUNK_RATES = 10_000_000


def scenarios(
    fit_file: basis.FitFile,
    out: Annotated[Path, option("FILE", "Ends in .parquet, .nc or .csv.")] = Path(
        "scenarios.parquet"
    ),
    horizon: Annotated[int, option("N", "Years to simulate.", min=1, max=500)] = 50,
    draws: basis.Draws = 10_000,
    seed: Seed = 1,
    single_ages: Annotated[
        bool, option("", "Ungroup the ages, and close the table at 120.", "--single-ages")
    ] = False,
    closing: basis.Closing = "kannisto",
    total: Annotated[bool, option("", "Add up the causes, after any shock.", "--total")] = False,
    chunk_size: Annotated[
        int | None,
        option("N", "Draws held at a time. It changes no result.", min=1, show_default="80 MB"),
    ] = None,
    population: basis.Population = None,
    pandemics: basis.FuturePandemics = None,
    given: basis.GivenLevels = None,
    covariates: basis.FutureCovariates = None,
    shock: Annotated[
        list[str] | None,
        option("CAUSE=FACTOR", "cancer=0.5 halves cancer. Repeat it for more.", panel="Shocks"),
    ] = None,
    shock_method: basis.ShockMethod = None,
    shock_ages: basis.ShockAges = None,
    shock_start: basis.ShockStart = None,
    phase_in: basis.PhaseIn = None,
) -> None:
    """Write scenarios of future death rates, by year, age and cause, to one file.

    A joint fit gives a file for each population, and draw i is one future in all of them.
    """
    from bayesmort.fitting.given import require_populations
    from bayesmort.forecasting.export import population_files, write_scenarios, writer_for
    from bayesmort.forecasting.forecast import Forecast

    writer_for(out)
    how = basis.shock_options(shock, shock_method, shock_ages, shock_start, phase_in)
    how["closing"] = closing
    factors = parse_shock(",".join(shock)) if shock else None
    fits, future = basis.load_fits([fit_file], population, covariates), parse_pandemics(pandemics)
    options: Any = {"seed": seed, "pandemics": future, "given": parse_given(given)}
    if len(fits) > 1:
        require_populations(options["given"], fits[0])
    files = population_files(out, [fit.label for fit in fits]) if len(fits) > 1 else [out]
    names = [file.name for file in files]
    output = Output("scenarios", out.parent, names, inputs=[fit_file, covariates])

    def shaped(forecast: Forecast) -> Forecast:
        forecast = forecast.shock(factors, **how) if factors else forecast
        forecast = forecast.total() if total else forecast
        return forecast.ungroup(closing) if single_ages else forecast

    def write(fit: Any, file: Path, plain: Forecast, sample: Forecast) -> str:
        size = chunk_size or max(_CHUNK_RATES // max(plain.rates.size, sample.rates.size), 1)
        with progress_bar("Simulating", draws, show=True) as show:

            def chunks() -> Iterator[Forecast]:
                for chunk in fit.forecast_chunks(horizon, draws=draws, chunk_size=size, **options):
                    yield shaped(chunk)
                    show(int(chunk.rates["draw"][-1]) + 1)

            write_scenarios(chunks(), file)
        shocked = f", with {sample.attrs['shock']}" if factors else ""
        shocked += f", with {future}" if future else ""
        return (
            f"Wrote {draws:,} scenarios of {sample.years[0]}-{sample.years[-1]} to "
            f"{out.with_name(file.name)} "
            f"({draws * sample.rates.size:,} rates, {file.stat().st_size / 1e6:,.1f} MB)\n"
            f"{fit.model.name}, {fit.data.label}, seed {seed}{shocked}"
        )

    # One draw of each comes first, so that a shock which one lacks is refused before any writing.
    firsts = [fit.forecast(horizon, draws=1, **options) for fit in fits]
    samples = [shaped(first) for first in firsts]
    with output.staged() as folder:
        written = list(map(write, fits, [folder / name for name in names], firsts, samples))
    print("\n".join(written))
    if given:
        from bayesmort.report.conditional import DIFFERENCE, WhatIf
        from bayesmort.report.words import bullet

        met = options.pop("given")
        cases = [WhatIf.of(x, met, met, draws=basis.COMPARED_DRAWS, **options) for x in fits]
        print(f"\n{bullet(cases[0].plausibility())}\n{bullet(DIFFERENCE)}")
        for table in (case.table() for case in cases):
            print(f"\n{table.caption}\n{table.as_text()}")
    basis.stop_unless_converged(fits)
