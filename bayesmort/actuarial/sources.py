"""Where a portfolio's scenarios come from: forecasts or fits, for all lives or for each sex."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from bayesmort._checks import one_of, whole_number
from bayesmort.actuarial.expectation import Scene
from bayesmort.actuarial.position import Basis
from bayesmort.actuarial.projection import BLOCK
from bayesmort.actuarial.risk import paired_order
from bayesmort.data.populations import SEXES
from bayesmort.errors import DataError
from bayesmort.fitting.base import BaseFit
from bayesmort.fitting.joint import Member
from bayesmort.forecasting.base_table import BaseTable, Rebasing
from bayesmort.forecasting.conditions import Given, listed_conditions
from bayesmort.forecasting.experience import AGES
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.lifetables.ungroup import Closing

Source: TypeAlias = Forecast | BaseFit
Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]

_DRAWS = 10_000
_FEW, _REPEATED_TO = 200, 2000
_LATEST_EXPERIENCE, _PAIRED_YEARS = 12, 25


def by_sex(scenarios: Sources) -> dict[str | None, Source]:
    """The sources by the sex that they are for. None is for a single source that serves all."""
    pairs: list[tuple[str | None, Source]]
    is_joint = isinstance(scenarios, Mapping) and all(map(_joint_mark, scenarios.values()))
    if isinstance(scenarios, Mapping) and is_joint and not set(scenarios) <= set(SEXES):
        scenarios = list(scenarios.values())
    if isinstance(scenarios, Mapping):
        pairs = list(scenarios.items())
    else:
        sources: Any = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
        pairs = [(_sex_of(source), source) for source in sources]
    for sex, source in pairs:
        one_of("sex", sex, (*SEXES, None))
        if _sex_of(source) not in (sex, None):
            raise DataError(f"The scenarios given for {sex}s are of {_sex_of(source)}s.")
    given = dict(pairs)
    if not given or len(given) < len(pairs) or (None in given and len(given) > 1):
        if labels := [source.label for _, source in pairs if isinstance(source, Member)]:
            raise DataError(
                "Say which population of the joint fit the lives belong to, or one of each sex, by "
                f"fit[label] or --population. It has {'; '.join(labels)}."
            )
        raise DataError("Give one fit or forecast, or one of females and one of males.")
    return given


def are_joint(sources: Sequence[Source]) -> bool:
    """Whether several sources are of one joint fit, so that their draws are already paired."""
    marks = {_joint_mark(source) for source in sources}
    if len(sources) < 2 or len(marks) > 1 or None in marks:
        return False
    futures = {(x.attrs.get("seed"), x.rates.shape[:2]) for x in sources if isinstance(x, Forecast)}
    if len(futures) > 1:
        raise DataError(
            "These forecasts of one joint fit differ in their seed or size, so their draws are not "
            "the same futures. Take both from one call of fit.forecast."
        )
    return len({type(source) for source in sources}) == 1


def _joint_mark(source: object) -> str | None:
    if isinstance(source, Member):
        return source.joint._mark
    return source.attrs.get("joint") if isinstance(source, Forecast) else None


def _sex_of(source: object) -> str | None:
    if not isinstance(source, Forecast | BaseFit):
        raise DataError(
            f"A portfolio is valued on a Forecast or a fit, not {type(source).__name__}."
        )
    sex = source.sex if isinstance(source, Forecast) else getattr(source.data, "sex", None)
    return sex if sex in SEXES else None


def sample_of(source: Source) -> Forecast:
    """A forecast with the ages, causes and first year that the source's have."""
    return source if isinstance(source, Forecast) else source.forecast(1, draws=1, seed=0)


def draw_count(sources: Sequence[Source], draws: int | None, base: BaseTable | None) -> int:
    """How many scenarios to value: those asked for, or all that the forecasts have.

    A few are repeated if the scheme's level is uncertain, so that each meets many levels.
    """
    sizes = {source.rates.sizes["draw"] for source in sources if isinstance(source, Forecast)}
    size = min(sizes, default=_DRAWS)
    if draws is None:
        if len(sizes) > 1:
            raise DataError(f"The forecasts differ in their draws. Pass draws={size}.")
        repeated = size < _FEW and base is not None and base.experience is not None
        return size * math.ceil(_REPEATED_TO / size) if repeated else size
    draws = whole_number("draws", draws, 1)
    if any(draws > own and draws % own for own in sizes):
        raise DataError(
            f"draws is {draws:,}, and the forecast has {size:,}. To repeat each of its scenarios, "
            "ask for a multiple of that."
        )
    return draws


def rebasing_of(source: Source, base: BaseTable, closing: Closing, seed: int) -> Rebasing:
    """A table against the whole of a forecast, or against a fit's own unconditional one."""
    if isinstance(source, BaseFit):
        # Far enough for the table's year, and for experience that is newer than the data.
        horizon = max(base.year - int(source.data.years[-1]), _LATEST_EXPERIENCE)
        source = source.forecast(horizon, seed=seed)
    return base._on(source, closing)


def scenes_of(
    blocks: Iterator[Forecast],
    nation: Iterator[Forecast] | None,
    rebasing: Rebasing | None,
    draws: int,
    *seed: int,
) -> Iterator[Scene]:
    """The blocks of `draws` scenarios, each with what the base table does to it.

    Their index is the `nation`'s blocks, or else their own, with no doubt about the scheme's level.
    """
    levels = rebasing.levels(draws, *seed) if rebasing else None
    for start, block in zip(range(0, draws, BLOCK), blocks, strict=True):
        index = next(nation) if nation else None
        if rebasing is None or levels is None:
            yield Scene(block, nation=None if index is None else Scene(index))
            continue
        calm, usual = block.without_passing_shocks(), (rebasing.factors, rebasing.mean_level)
        national = Scene(calm if index is None else index.without_passing_shocks(), *usual)
        yield Scene(calm, rebasing.factors, levels[:, start : start + BLOCK], national)


def nations_of(index: Sources | None, sources: Sequence[Source]) -> list[Source | None]:
    """The population of `index` that goes with each source, in the same joint fit."""
    if index is None:
        return [None] * len(sources)
    given = by_sex(index)
    found = [given.get(_sex_of(source), given.get(None)) for source in sources]
    if not all(x is not None and are_joint([x, y]) for x, y in zip(found, sources, strict=True)):
        raise DataError(
            "An index must share its futures with the scheme. Give, for each sex, the nation's "
            "population of the same joint fit."
        )
    return found


def paired(
    blocks: Iterator[Sequence[Scene]], correlation: float, rng: np.random.Generator
) -> Iterator[Sequence[Scene]]:
    """Blocks of two separate populations, with the second's draws tied to the first's.

    A couple needs one future for both before it can be valued, so the tie is by old-age rates.
    """
    for first, second in blocks:
        rates = (x.forecast.rates for x in (first, second))
        old = (
            x.isel(year=slice(_PAIRED_YEARS)).sel(age=slice(min(65, x["age"][-1]), None))
            for x in rates
        )
        levels = [np.log(x.data.sum(axis=3) + 1e-12).mean(axis=(1, 2)) for x in old]
        order = paired_order(levels[0], levels[1], correlation, rng)
        moved = second.forecast.rates[order].drop_vars("parameter_set", errors="ignore")
        forecast = replace(second.forecast, rates=moved)
        nation = second.nation and second.nation._replace(forecast=forecast)
        yield first, second._replace(forecast=forecast, nation=nation)


def blocks_of(
    source: Source,
    horizon: int,
    draws: int,
    seed: int,
    pandemics: Pandemics | None,
    given: Given | None,
) -> Iterator[Forecast]:
    """The scenarios, a block at a time."""
    if isinstance(source, BaseFit):
        if given is not None:
            last = max(condition.year for condition in listed_conditions(given))
            horizon = max(horizon, last - int(source.data.years[-1]))
        # Two paths from each set of parameters are the fewest that split the variance.
        return source.forecast_chunks(
            horizon,
            draws=draws,
            chunk_size=BLOCK,
            seed=seed,
            paths_per_set=2,
            pandemics=pandemics,
            given=given,
        )
    if pandemics is not None or given is not None:
        raise DataError(
            "A forecast is already made. Give pandemics and conditions to fit.forecast, or value "
            "the fit."
        )
    rates, order = source.rates[:, :horizon], np.arange(draws) % source.rates.sizes["draw"]
    return (replace(source, rates=rates[order[i : i + BLOCK]]) for i in range(0, draws, BLOCK))


class Averaged:
    """Passes on some scenes, and keeps the mean of their rates."""

    def __init__(self, scenes: Iterator[Scene]) -> None:
        self._scenes, self._count = scenes, 0
        self._sum: Any = 0.0

    def __iter__(self) -> Iterator[Scene]:
        for scene in self._scenes:
            self._like = scene.forecast
            self._sum += self._like.rates.data.sum(axis=0, keepdims=True, dtype=float)
            self._count += self._like.rates.sizes["draw"]
            yield scene

    def basis(self, rebasing: Rebasing | None) -> Basis:
        """The central basis, once all the scenes have passed."""
        rates = self._like.rates[:1].reset_coords(drop=True).copy(data=self._sum / self._count)
        mean = replace(self._like, rates=rates)
        if rebasing is None:
            return Basis(mean)
        basis = Basis(mean, rebasing.factors, rebasing.mean_level)
        if rebasing.base.table is None:
            return basis
        central, year = rebasing.central, rebasing.base.year
        return basis._replace(anchor=np.interp(AGES, central.ages, central.trend(year)), year=year)
