"""A portfolio of policies, and its valuation under one population's scenarios or each sex's."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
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
from bayesmort.actuarial.book import Book, source_of
from bayesmort.actuarial.cohorts import BasisOptions, require_forecast, valuation_date, years_before
from bayesmort.actuarial.expectation import Flat
from bayesmort.actuarial.interest import Interest, discount_factors
from bayesmort.actuarial.policy_columns import ROLES
from bayesmort.actuarial.policy_file import checked_policies, raise_faults
from bayesmort.actuarial.projection import Block, Shock, Stresses, project
from bayesmort.actuarial.sources import (
    Source,
    Sources,
    are_joint,
    blocks_of,
    by_sex,
    draw_count,
    paired,
    rebasing_of,
    sample_of,
    scenes_of,
)
from bayesmort.actuarial.terms import completed
from bayesmort.actuarial.valuation import Valuation, combined
from bayesmort.data.populations import SEXES
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.fitting.given import names_a_population, shared_out
from bayesmort.forecasting.base_table import BaseTable, check_sexes
from bayesmort.forecasting.conditions import Given, listed_conditions
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.shocks import ShockOptions, describe_shock
from bayesmort.lifetables.ungroup import MAX_AGE, Ungrouping
from bayesmort.readers.tables.labels import key
from bayesmort.readers.tables.layout import LayoutLike
from bayesmort.readers.tables.opening import read_table

#: Solvency II's longevity and mortality stresses: lasting factors on each probability of death.
_FLAT_STRESSES = {"mortality down 20%": Flat(0.8), "mortality up 15%": Flat(1.15)}
#: Its catastrophe stress: 0.15 percentage points on each probability of death in the next year.
CATASTROPHE = "catastrophe, +0.15 points for a year"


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
    `age_gap` and `duration`.

    Args:
        date: That of the valuation, which dates in the file need.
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
        date: That at which its ages and terms stand, if one was given.
        name: That of its file, for reports.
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
        draws: int | None = None,
        seed: int | None = None,
        shocks: Sequence[Mapping[str, float]] = (),
        shock_options: ShockOptions | None = None,
        correlation: float = 1.0,
        pandemics: Pandemics | None = None,
        given: Given | None = None,
        base: BaseTable | None = None,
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
            draws: By default, all those of a forecast, or 10,000 from a fit. A multiple of a
                forecast's repeats its scenarios, each time with other lifetimes.
            shocks, shock_options: Cause shocks to value beside the flat stresses, each as
                `Forecast.shock` takes it.
            correlation: How closely the longevity of the sexes moves together, from 0 to 1. A joint
                fit has its own, and takes none.
            pandemics, given: Future ones, and conditions, for scenarios from a fit. One that
                names a population is of that one, and the rest of a joint fit responds. Otherwise
                each sex meets it on its own, and they are paired by `correlation`.
            base: The user's own table, to which the scenarios give their improvements.
            options: `year` or `date`, `closing` and `max_age`; see `BasisOptions`.
        """
        if unknown := set(options) - set(BasisOptions.__annotations__):
            raise TypeError(f"value() got an unexpected keyword argument {min(unknown)!r}")
        if not isinstance(correlation, Real) or not 0 <= correlation <= 1:
            raise SpecificationError(f"correlation must be from 0 to 1, not {correlation!r}.")
        seed = resolve_seed(seed)
        cores = min(available_cores(), 8) if cores is None else whole_number("cores", cores, 1)
        policies, base = _with_durations(completed(self.policies), base)
        sources, places = self._populations(scenarios, policies)
        samples = [require_forecast(sample_of(source)) for source in sources]
        conditions = shared_out(given, sources)
        listed = listed_conditions(given) if given is not None else []
        joint = all(names_a_population(sources[0], x.name) for x in listed) and are_joint(sources)
        if joint and correlation != 1:
            raise SpecificationError("A joint fit already ties the sexes. Leave correlation out.")
        draws, first = draw_count(sources, draws, base), int(max(x.years[0] for x in samples))
        options, closing = self._timed(options, first), options.get("closing", "kannisto")
        # Each book is valued on its own, unless couples need two populations at once.
        groups = [[i] for i in range(len(sources))]
        groups = [[0, 1]] if (places[1] != places[0]).any() else groups
        books = [self._book(policies, places, own, samples, options) for own in groups]
        discount = discount_factors(interest, max(book.years for book in books))
        stresses = _stresses(shocks, {"closing": closing, **(shock_options or {})})
        rebasings = [rebasing_of(x, base, closing, seed) for x in sources] if base else []
        check_sexes(rebasings)

        def blocks(book: Book, own: list[int]) -> Iterator[Block]:
            streams = []
            for i in own:
                # A joint fit gives the same futures for the same horizon and seed.
                span = max(each.span for each in books) + 1 if joint else book.span
                horizon = math.ceil(years_before(options, samples[i].years[0])) + span
                plain = blocks_of(
                    sources[i], horizon, draws, seed + i * (not joint), pandemics, conditions[i]
                )
                streams.append(scenes_of(plain, rebasings[i] if base else None, draws, seed, 4, i))
            together = zip(*streams, strict=True)
            return (
                together
                if joint or len(own) == 1
                else paired(together, correlation, stream(seed, 5))
            )

        with (
            progress_bar("Valuing", draws * len(sources), show=progress) as show,
            threadpool_limits(1),
        ):
            done = [0]

            def advance(count: int) -> None:
                done[0] += count
                show(done[0])

            run = partial(project, cores=cores, advance=advance)
            projections = [
                run(book, blocks(book, own), discount, stresses, options, seed=(seed, own[0]))
                for book, own in zip(books, groups, strict=True)
            ]
        attrs: dict[str, Any] = {
            name: " and ".join(dict.fromkeys(str(s.attrs.get(name, "unnamed")) for s in samples))
            for name in ("model", "population")
        }
        attrs |= {
            "year": first + int(years_before(options, first)),
            "seed": seed,
            "version": __version__,
        }
        attrs |= {"date": str(options["date"])} if options.get("date") else {}
        attrs |= {"pandemics": str(pandemics)} if pandemics else {}
        attrs |= {"given": ", ".join(map(str, listed))} if given else {}
        attrs |= {"joint": True} if joint else {}
        tie = None if joint else correlation
        valuation = combined(projections, self.policies, discount, list(stresses), tie, attrs)
        experience = {
            sample.sex or "all": own.experience.table()
            for sample, own in zip(samples, rebasings, strict=False)
            if own.experience
        }
        return replace(valuation, experience=experience)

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

    def _populations(
        self, scenarios: Sources, policies: pd.DataFrame
    ) -> tuple[list[Source], np.ndarray]:
        """The sources that are needed, and the one (2, policy) of each member and each spouse."""
        given, sexes = by_sex(scenarios), policies[["sex", "spouse_sex"]].to_numpy(object).T
        sexes = np.array([sexes[0], np.where(sexes[1] == "", sexes[0], sexes[1])])
        if None in given or (len(given) == 1 and not sexes[0, 0]):
            return [next(iter(given.values()))], np.zeros(sexes.shape, int)
        if not sexes[0, 0]:
            raise DataError(
                "There are scenarios for each sex, so the portfolio needs a sex column."
            )
        for own, column, who in zip(sexes, ("sex", "spouse_sex"), ("life", "spouse"), strict=True):
            if (lacking := ~pd.Series(own).isin(given).to_numpy()).any():
                row = int(lacking.argmax())
                raise DataError(
                    f"{self._place(row, column)}: this {who} is {own[row]} ({lacking.sum():,} in "
                    f"all), and the scenarios are for {next(iter(given))}s. Give a fit for each "
                    "sex."
                )
        used = [sex for sex in SEXES if sex in sexes]
        return [given[sex] for sex in used], (sexes != used[0]).astype(int)

    def _book(
        self,
        policies: pd.DataFrame,
        places: np.ndarray,
        own: list[int],
        samples: list[Forecast],
        options: BasisOptions,
    ) -> Book:
        """That of the sources `own`, checked against their forecasts and with their labels."""
        rows, max_age = np.flatnonzero(np.isin(places[0], own)), options.get("max_age", MAX_AGE)
        faults: dict[int, str] = {}
        causes, (codes, covers) = (
            policies["causes"].to_numpy().copy(),
            pd.factorize(policies["causes"]),
        )
        for i, code in product(own, range(len(covers))):
            labels, at = np.empty(1, object), np.flatnonzero((codes == code) & (places[0] == i))
            labels[0] = _own_labels(covers[code], samples[i].causes)
            causes[at] = labels
            for name in sorted(set(labels[0]) - set(samples[i].causes))[:1]:
                problem = unknown_name("cause", name, samples[i].causes)
                faults |= {row: f"{self._place(row, 'causes')}: {problem}" for row in map(int, at)}
        book = Book.of(policies.assign(causes=causes), rows, places - own[0], max_age)
        lives, legs = book.lives, np.append(book.life, book.other)
        ages, row_of = lives.key % 1000, rows[np.tile(book.legs.policy, 2)]
        for source, i in enumerate(own):
            closing = options.get("closing", "kannisto")
            groups = Ungrouping(samples[i].ages, samples[i].age_limit, closing, max_age)
            ends = np.minimum(ages + lives.span - (lives.older == 0), max_age - 1)
            for bad, problem in (
                (
                    ends > groups.last_age,
                    f"the policy runs beyond the rates' last age, {groups.last_age}.",
                ),
                (ages >= max_age, f"the table ends at age {max_age}."),
                (
                    ages < groups.ages[0],
                    f"the rates start at age {groups.ages[0]}. Fit younger ages too.",
                ),
            ):
                hit = (bad & (source_of(lives.key) == source))[legs] & (legs >= 0)
                for row, cohort in zip(row_of[hit], lives.key[legs[hit]], strict=True):
                    column = "spouse_age" if cohort // 1000 % 2 else "age"
                    faults[row] = f"{self._place(row, column)}: {problem}"
        raise_faults([faults[row] for row in sorted(faults)])
        return book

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


def _own_labels(names: Sequence[str], causes: Sequence[str]) -> tuple[str, ...]:
    """The causes that `names` mean, whatever their case. A comma outside a label separates two."""
    known = {key(cause): cause for cause in causes}
    parts = [p for name in names for p in ([name] if key(name) in known else name.split(","))]
    labels = {p if p in causes else known.get(key(p), p.strip()) for p in parts if p.strip()}
    return tuple(sorted(labels))


def _stresses(shocks: Sequence[Mapping[str, float]], options: ShockOptions) -> Stresses:
    named: dict[str, Shock] = {}
    for factors in [shocks] if isinstance(shocks, Mapping) else shocks:
        if not isinstance(factors, Mapping) or not all(
            isinstance(f, Real) for f in factors.values()
        ):
            raise SpecificationError(f"A shock maps causes to factors, not {factors!r}.")
        named[describe_shock(factors, options)] = partial(
            Forecast.shock, factors=factors, **options
        )
    return {**_FLAT_STRESSES, **named, CATASTROPHE: Flat(first_year=0.0015)}
