"""The study `scenarios`: write simulated paths of future death rates to a file."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesmort._files import PathLike
from bayesmort._progress import progress_bar
from bayesmort._random import resolve_seed
from bayesmort.fitting.given import label_of, require_populations
from bayesmort.forecasting.conditions import Given
from bayesmort.forecasting.export import population_files, write_scenarios, writer_for
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.shocks import ShockOptions
from bayesmort.lifetables.ungroup import Closing
from bayesmort.studies.fits import COMPARED_DRAWS, Fits, check_converged, each_fit
from bayesmort.studies.outcome import Destination, Outcome

#: The most rates that a chunk holds unless its size is given: 80 MB.
_CHUNK_RATES = 10_000_000


def scenarios(
    fit: Fits,
    *,
    out: PathLike | Destination,
    horizon: int = 50,
    draws: int = 10_000,
    seed: int = 1,
    shock: Mapping[str, float] | None = None,
    shock_options: ShockOptions | None = None,
    total: bool = False,
    single_ages: bool = False,
    closing: Closing = "kannisto",
    pandemics: Pandemics | None = None,
    given: Given | None = None,
    covariates: Any = None,
    long_term_rate: Any = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> Outcome:
    """Write scenarios to the file `out`, which ends in .parquet, .nc or .csv, a chunk at a time.

    A joint fit gives a file for each population, and draw i is one future in all of them.

    Args:
        shock, shock_options: As `Forecast.shock` takes them.
        total: Whether to add up the causes, after any shock.
        single_ages: Whether to ungroup the ages, and close the table by `closing`.
        pandemics, given, covariates: As `fit.forecast` takes them.
        long_term_rate: A rate, or the arguments of `Forecast.with_long_term_rate` as a mapping.
        chunk_size: Draws held at a time. It changes no result.
    """
    where, seed = Destination.of(out, covariates), resolve_seed(seed)
    writer_for(where.path)
    fits, files = each_fit(fit, covariates, long_term_rate), [where.path]
    if len(fits) > 1:
        require_populations(given, fits[0])
        files = population_files(where.path, list(map(label_of, fits)))
    output = replace(where, path=where.path.parent).claim("scenarios", [x.name for x in files])
    future: Any = {"seed": seed, "pandemics": pandemics}
    how: Any = {"closing": closing, **(shock_options or {})}

    def shaped(forecast: Forecast) -> Forecast:
        forecast = forecast.shock(shock, **how) if shock else forecast
        forecast = forecast.total() if total else forecast
        return forecast.ungroup(closing) if single_ages else forecast

    def write(fit: Any, file: Path, plain: Forecast, sample: Forecast) -> str:
        size = chunk_size or max(_CHUNK_RATES // max(plain.rates.size, sample.rates.size), 1)
        parts = fit.forecast_chunks(horizon, draws=draws, chunk_size=size, given=given, **future)
        with progress_bar("Simulating", draws, show=progress) as show:

            def chunks() -> Iterator[Forecast]:
                for chunk in parts:
                    yield shaped(chunk)
                    show(int(chunk.rates["draw"][-1]) + 1)

            write_scenarios(chunks(), file)
        shocked = f", with {sample.attrs['shock']}" if shock else ""
        shocked += f", on a long-term rate of {fit._view}" if fit._view else ""
        shocked += f", with {pandemics}" if pandemics else ""
        return (
            f"Wrote {draws:,} scenarios of {sample.years[0]}-{sample.years[-1]} to "
            f"{where.path.with_name(file.name)} "
            f"({draws * sample.rates.size:,} rates, {file.stat().st_size / 1e6:,.1f} MB)\n"
            f"{fit.model.name}, {fit.data.label}, seed {seed}{shocked}"
        )

    # One draw of each comes first, so that a shock which one lacks is refused before any writing.
    firsts = [own.forecast(horizon, draws=1, given=given, **future) for own in fits]
    samples = [shaped(first) for first in firsts]
    with output.staged() as folder:
        lines = list(map(write, fits, [folder / file.name for file in files], firsts, samples))
    if given:
        lines += _beside_the_plain_forecast(fits, given, future)
    return Outcome("\n".join(lines), {}, files, check_converged(fits))


def _beside_the_plain_forecast(fits: list[Any], given: Given, future: Any) -> list[str]:
    """How plausible the conditions are, and what they do to each population."""
    from bayesmort.report.conditional import DIFFERENCE, WhatIf
    from bayesmort.report.words import bullet

    cases = [WhatIf.of(fit, given, given, draws=COMPARED_DRAWS, **future) for fit in fits]
    tables = (case.table() for case in cases)
    lines = ["", bullet(cases[0].plausibility()), bullet(DIFFERENCE)]
    return lines + [f"\n{table.caption}\n{table.as_text()}" for table in tables]
