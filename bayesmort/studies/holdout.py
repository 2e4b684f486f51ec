"""A run's test on its last years, which goes on beside the rest of the run."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial

from bayesmort._cores import available_cores
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations
from bayesmort.errors import DataError, FitError
from bayesmort.evaluation.backtest import backtest
from bayesmort.evaluation.fitting import options_for
from bayesmort.evaluation.results import Backtest
from bayesmort.evaluation.workers import meanwhile, with_warnings
from bayesmort.studies.study import Study

_USUAL_HOLDOUT = 10


@contextmanager
def held_out(
    study: Study, data: MortalityData | Populations
) -> Iterator[Callable[[], Backtest | None]]:
    """Yield what gives the test, or None if the study has none. Ask for it as late as possible."""
    origin = holdout_origin(study, data)
    if origin is None:
        yield lambda: None
        return
    # Another process takes seconds to start, which only a sampler's full run pays back.
    sampled = options_for(study.model, {"draws": 0}) and "draws" not in study.sampling
    apart = sampled and "cores" not in study.sampling and available_cores() > 1
    job = partial(
        with_warnings,
        backtest,
        {study.model.name: study.model, **study.baselines},
        data,
        origins=origin,
        horizon=int(data.years[-1]) - origin,
        draws=study.paths,
        seed=study.seed,
        sampling=study.sampling,
        jobs=1,
        progress=study.progress and not apart,
    )
    with meanwhile(job) if apart else nullcontext(job) as result:

        @cache
        def finished() -> Backtest:
            study.say(f"Testing on the years after {origin}")
            try:
                test, caught = result()
                # A baseline may fail, with a warning, but not the model.
                if (own := test.fits.iloc[0])["status"] == "failed":
                    raise FitError(own["message"])
            except FitError as error:
                raise FitError(
                    f"The test on the years after {origin} failed. Lower --holdout, or set it to 0 "
                    f"for no test. {error}"
                ) from error
            for warning in caught:
                warnings.warn(warning, stacklevel=1)
            return test

        yield finished


def holdout_origin(study: Study, data: MortalityData | Populations) -> int | None:
    """The last year before the holdout, or None if there is no holdout."""
    years = data.years
    count = min(_USUAL_HOLDOUT, years.size // 4) if study.holdout is None else study.holdout
    if count and count > years.size - 2:
        raise DataError(
            f"Too few years: holding out {count} leaves too few to fit, as the data have "
            f"{years.size} ({years[0]}-{years[-1]}). Lower --holdout, or set it to 0 for no test."
        )
    return int(years[-1]) - count if count else None
