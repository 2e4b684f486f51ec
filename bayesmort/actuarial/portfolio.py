"""A portfolio of policies, and its valuation under one population's scenarios or each sex's."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesmort._checks import whole_number
from bayesmort._cores import available_cores
from bayesmort._files import PathLike
from bayesmort._progress import progress_bar
from bayesmort._random import resolve_seed, stream
from bayesmort._version import __version__
from bayesmort.actuarial.assignment import Assignment
from bayesmort.actuarial.book import Book
from bayesmort.actuarial.cohorts import BasisOptions, require_forecast, valuation_date, years_before
from bayesmort.actuarial.combination import combined
from bayesmort.actuarial.hedges import Hedge
from bayesmort.actuarial.interest import Curves, Interest, spot_rates
from bayesmort.actuarial.policy_columns import ROLES
from bayesmort.actuarial.policy_file import checked_policies
from bayesmort.actuarial.position import Position
from bayesmort.actuarial.projection import Block, project
from bayesmort.actuarial.sources import (
    Averaged,
    Sources,
    are_joint,
    blocks_of,
    draw_count,
    nations_of,
    paired,
    rebasing_of,
    sample_of,
    scenes_of,
)
from bayesmort.actuarial.stresses import named_stresses
from bayesmort.actuarial.terms import check_inflation, completed
from bayesmort.actuarial.valuation import Valuation
from bayesmort.errors import SpecificationError
from bayesmort.fitting.given import names_a_population, shared_out
from bayesmort.forecasting.base_table import BaseTable, check_sexes
from bayesmort.forecasting.conditions import Given, listed_conditions
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.shocks import ShockOptions
from bayesmort.readers.tables.layout import LayoutLike
from bayesmort.readers.tables.opening import read_table


def read_portfolio(
    source: PathLike | pd.DataFrame,
    *,
    date: datetime.date | str | None = None,
    defaults: Mapping[str, Any] | None = None,
    ignore: Sequence[str] = (),
    layout: LayoutLike = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Portfolio:
    """Read policies from a CSV, Excel or Parquet file, or a DataFrame.

    The columns are `contract`, `amount`, and `age` or `birth`; any other field of `Contract`, with
    terms counted from the valuation; and any of `id`, `life`, `sex`, `premium`, `count`,
    `status`, `retirement_age`, `retirement`, `end`, `spouse_birth`, `spouse_sex`, `spouse_amount`,
    `age_gap`, `duration` and `tranche`.

    Args:
        date: The valuation date, which dates in the file need.
        defaults: For a column that is absent, or a cell that is empty: `{"frequency": 12}`.
        ignore: Columns that have no bearing on the value, though they look as if they had.
        layout: Where things are, as for `bayesmort.read`.
        day_first, sheet, encoding, decimal: Needed only where the file leaves them open.
    """
    keys: Any = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "day_first": day_first}
    table = read_table(source, ROLES, layout, **keys)
    table = table.without(*map(table.named, [ignore] if isinstance(ignore, str) else ignore))
    date = None if date is None else valuation_date(date)
    policies = checked_policies(table, date, defaults or {})
    name = "a table" if isinstance(source, pd.DataFrame) else Path(source).name
    return Portfolio(policies, table.row_prefix, date, name)


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Policies on lives that are independent given the rates, as `read_portfolio` makes them.

    Attributes:
        policies: One row a policy, indexed by its line in the file.
        date: The date at which its ages and terms stand, if one was given.
        name: The name of its file, for reports.
    """

    policies: pd.DataFrame
    _row_prefix: str
    date: datetime.date | None = None
    name: str = "a table"

    def value(
        self,
        scenarios: Sources,
        interest: Interest,
        *,
        inflation: Interest | None = None,
        draws: int | None = None,
        seed: int | None = None,
        shocks: Sequence[Mapping[str, float]] = (),
        shock_options: ShockOptions | None = None,
        correlation: float = 1.0,
        pandemics: Pandemics | None = None,
        given: Given | None = None,
        base: BaseTable | None = None,
        hedges: Sequence[Hedge | str] = (),
        index: Sources | None = None,
        cores: int | None = None,
        progress: bool = False,
        **options: Unpack[BasisOptions],
    ) -> Valuation:
        """Value every policy in every scenario, and simulate every lifetime.

        Args:
            scenarios: A forecast or a fit; or one for each sex, as a list or by "female" and
                "male"; or a joint fit of the two, or its forecasts. A fit is forecast as far as the
                policies need, a block of draws at a time.
            interest: A flat yearly rate, or spot rates by maturity: a mapping, Series or file.
            inflation: The same of prices, for the benefits that follow them.
            draws: By default, all those of a forecast, or 10,000 from a fit. A multiple of a
                forecast's repeats its scenarios, each time with other lifetimes.
            shocks, shock_options: Cause shocks to value beside the flat stresses, each as
                `Forecast.shock` takes it. One may also add to `interest` and `inflation`, as in
                `{"cancer": 0.5, "interest": -0.01}`.
            correlation: How closely the longevity of the sexes moves together, from 0 to 1. A joint
                fit has its own, and takes none.
            pandemics, given: Future ones, and conditions, for scenarios from a fit. One that
                names a population is of that one, and the rest of a joint fit responds. Otherwise
                each sex meets it on its own, and they are paired by `correlation`.
            base: The user's own table, to which the scenarios give their improvements.
            hedges: Those to measure, each a `Hedge` or such as "index" and "q-forward:2035".
            index: The nation's populations, if `scenarios` are the scheme's in one joint fit.
                Otherwise the scenarios are the nation's, and `base` makes them the scheme's.
            options: `year` or `date`, `closing` and `max_age`; see `BasisOptions`.
        """
        if unknown := set(options) - set(BasisOptions.__annotations__):
            raise TypeError(f"value() got an unexpected keyword argument {min(unknown)!r}")
        if not isinstance(correlation, Real) or not 0 <= correlation <= 1:
            raise SpecificationError(f"correlation must be from 0 to 1, not {correlation!r}.")
        seed = resolve_seed(seed)
        cores = min(available_cores(), 8) if cores is None else whole_number("cores", cores, 1)
        policies, base = _with_durations(completed(self.policies), base)
        check_inflation(policies, inflation)
        assigned = Assignment.of(policies, scenarios, self._place)
        sources, groups = list(assigned.sources.values()), assigned.groups
        wanted = list(map(Hedge.of, [hedges] if isinstance(hedges, str | Hedge) else hedges))
        if index is not None and (given or not wanted):
            raise SpecificationError("An index is for hedges, and takes no conditions.")
        nations = nations_of(index, sources)
        samples = [require_forecast(sample_of(source)) for source in sources]
        conditions = shared_out(given, sources)
        listed = listed_conditions(given) if given is not None else []
        joint = all(names_a_population(sources[0], x.name) for x in listed) and are_joint(sources)
        if joint and correlation != 1:
            raise SpecificationError("A joint fit already ties the sexes. Leave correlation out.")
        draws, first = draw_count(sources, draws, base), int(max(x.years[0] for x in samples))
        options, closing = self._timed(options, first), options.get("closing", "kannisto")
        books = [assigned.book(own, samples, options) for own in groups]
        rates = spot_rates(interest), spot_rates(0 if inflation is None else inflation, "inflation")
        curves = Curves.of(*rates, max(book.years for book in books))
        stresses = named_stresses(shocks, {"closing": closing, **(shock_options or {})})
        rebasings = [rebasing_of(x, base, closing, seed) for x in sources] if base else []
        check_sexes(rebasings)

        averaged: dict[int, Averaged] = {}

        def blocks(book: Book, own: list[int]) -> Iterator[Block]:
            for i in own:
                # A joint fit gives the same futures for the same horizon and seed.
                span = max(each.span for each in books) + 1 if joint else book.span
                horizon = math.ceil(years_before(options, samples[i].years[0])) + span
                future = horizon, draws, seed + i * (not joint), pandemics, conditions[i]
                nation = None if (of := nations[i]) is None else blocks_of(of, *future)
                rebasing = rebasings[i] if base else None
                scenes = scenes_of(
                    blocks_of(sources[i], *future), nation, rebasing, draws, seed, 4, i
                )
                averaged[i] = Averaged(scenes)
            together = zip(*(averaged[i] for i in own), strict=True)
            if joint or len(own) == 1:
                return together
            return paired(together, correlation, stream(seed, 5))

        with (
            progress_bar("Valuing", draws * len(sources), show=progress) as show,
            threadpool_limits(1),
        ):
            done = [0]

            def advance(count: int) -> None:
                done[0] += count
                show(done[0])

            run = partial(project, options=options, cores=cores, advance=advance)
            stressed = list(stresses.values())
            projections = [
                run(book, blocks(book, own), curves, stressed, wanted, seed=(seed, own[0]))
                for book, own in zip(books, groups, strict=True)
            ]
        attrs: dict[str, Any] = {
            name: " and ".join(dict.fromkeys(str(s.attrs.get(name, "unnamed")) for s in samples))
            for name in ("model", "population")
        }
        time = first + years_before(options, first)
        attrs |= {"year": int(time), "seed": seed, "version": __version__}
        attrs |= {"date": str(options["date"])} if options.get("date") else {}
        attrs |= {"pandemics": str(pandemics)} if pandemics else {}
        attrs |= {"given": ", ".join(map(str, listed))} if given else {}
        attrs |= {"joint": True} if joint else {}
        bases = {
            sex: averaged[i].basis(rebasings[i] if base else None)
            for i, sex in enumerate(assigned.sources)
        }
        left = base.left if base else ()
        position = Position(np.nan, policies, time, bases, *rates, options, left)
        tie = None if joint else correlation
        valuation = combined(
            projections, self.policies, position, curves, [*stresses], wanted, tie, attrs
        )
        pairs = zip(samples, rebasings, strict=False)
        counted = {x.sex or "all": own.experience for x, own in pairs if own.experience}
        return replace(valuation, counted=counted)

    def _timed(self, options: BasisOptions, first: int) -> BasisOptions:
        """The options with the time of the valuation, which is the portfolio's if it has one."""
        timed = options.get("year") is not None or options.get("date") is not None
        if self.date is None:
            if (date := options.get("date")) is not None:
                return options | {"date": valuation_date(date)}
            return options if timed else options | {"year": first}
        if timed and years_before(options, first) != years_before({"date": self.date}, first):
            raise SpecificationError(
                f"The portfolio's ages are those of {self.date}. For another date, read it again."
            )
        return options | {"year": None, "date": self.date}

    def _place(self, row: int, column: str) -> str:
        return f"{self._row_prefix} {self.policies.index[row]}, column {column!r}"

    def __repr__(self) -> str:
        counts = self.policies.groupby("contract", sort=False)["count"].sum()
        ages = self.policies["age"]
        lines = [
            f"Portfolio: {counts.sum():,} policies, ages {int(ages.min())} to {int(ages.max())}"
        ]
        return "\n".join(lines + [f"  {kind:18}{count:10,}" for kind, count in counts.items()])


def _with_durations(
    policies: pd.DataFrame, base: BaseTable | None
) -> tuple[pd.DataFrame, BaseTable | None]:
    """The policies with the durations that the table needs, and the table told of any."""
    if base is None or base.ultimate or base.table is None:
        return policies.assign(duration=np.nan), base
    if base.duration is not None:
        return policies.fillna({"duration": base.duration}), base
    return policies, replace(base, duration=0) if policies["duration"].notna().any() else base
