"""A portfolio of policies, and its valuation under one population's scenarios or each sex's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesmort._checks import whole_number
from bayesmort._cores import available_cores
from bayesmort._files import PathLike
from bayesmort._progress import progress_bar
from bayesmort._random import resolve_seed
from bayesmort._version import __version__
from bayesmort.actuarial.book import Book, Flat
from bayesmort.actuarial.cohorts import BasisOptions, require_forecast, years_before
from bayesmort.actuarial.interest import Interest, discount_factors
from bayesmort.actuarial.policy_file import COLUMNS, checked_policies, raise_faults
from bayesmort.actuarial.projection import Shock, Stresses, project
from bayesmort.actuarial.sources import (
    Source,
    Sources,
    are_joint,
    blocks_of,
    by_sex,
    draw_count,
    sample_of,
)
from bayesmort.actuarial.terms import Terms
from bayesmort.actuarial.valuation import Valuation, combined
from bayesmort.data.populations import SEXES
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.readers.labels import key
from bayesmort.readers.table_file import read_table
from bayesmort.scenarios.conditions import Given, listed_conditions
from bayesmort.scenarios.forecast import Forecast
from bayesmort.scenarios.pandemics import Pandemics
from bayesmort.scenarios.shocks import ShockOptions, describe_shock
from bayesmort.scenarios.ungroup import MAX_AGE, Ungrouping

#: Solvency II's longevity and mortality stresses: lasting factors on each probability of death.
_FLAT_STRESSES = {"mortality down 20%": Flat(0.8), "mortality up 15%": Flat(1.15)}
#: Its catastrophe stress: 0.15 percentage points on each probability of death in the next year.
CATASTROPHE = "catastrophe, +0.15 points for a year"


def read_portfolio(
    source: PathLike | pd.DataFrame,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Portfolio:
    """Read policies from a CSV, Excel or Parquet file, or a DataFrame.

    The columns are `contract`, `age` and `amount`, and any of `id`, `sex`, `term`, `deferral`,
    `indexation`, `causes`, `multiplier`, `premium`, `premium_term` and `count`. They mean what
    the fields of `Contract` do, with all terms counted from the valuation.

    Args:
        sheet, encoding, decimal: Needed only where the file leaves them open.
    """
    names = [name for aliases in COLUMNS.values() for name in aliases]
    table = read_table(source, names, sheet=sheet, encoding=encoding, decimal=decimal)
    return Portfolio(checked_policies(table), table.row_prefix)


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Policies on independent lives, as `read_portfolio` makes them.

    Attributes:
        policies: One row a policy, indexed by its line in the file.
    """

    policies: pd.DataFrame
    _row_prefix: str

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
            draws: By default, all those of a forecast, or 10,000 from a fit.
            shocks, shock_options: Cause shocks to value beside the flat stresses, each as
                `Forecast.shock` takes it.
            correlation: How closely the longevity of the sexes moves together, from 0 to 1. A joint
                fit has its own, and takes none.
            pandemics, given: Future ones, and conditions, for scenarios from a fit. Each sex meets
                the conditions on its own, so they are paired by `correlation` even in a joint fit.
            options: `year`, `closing` and `max_age`; see `BasisOptions`.
        """
        if unknown := set(options) - set(BasisOptions.__annotations__):
            raise TypeError(f"value() got an unexpected keyword argument {min(unknown)!r}")
        if not isinstance(correlation, Real) or not 0 <= correlation <= 1:
            raise SpecificationError(f"correlation must be from 0 to 1, not {correlation!r}.")
        seed = resolve_seed(seed)
        cores = min(available_cores(), 8) if cores is None else whole_number("cores", cores, 1)
        populations = self._populations(scenarios)
        samples = [require_forecast(sample_of(source)) for source, _ in populations]
        joint = given is None and are_joint([source for source, _ in populations])
        if joint and correlation != 1:
            raise SpecificationError("A joint fit already ties the sexes. Leave correlation out.")
        draws = draw_count([source for source, _ in populations], draws)
        if options.get("year") is None:
            options["year"] = int(max(sample.years[0] for sample in samples))
        books = [
            Book.of(self._matched(sample, rows, options), rows, options)
            for sample, (_, rows) in zip(samples, populations, strict=True)
        ]
        discount = discount_factors(interest, max(book.span for book in books) + 1)
        closing = options.get("closing", "kannisto")
        stresses = _stresses(shocks, {"closing": closing, **(shock_options or {})})
        projections = []
        with (
            progress_bar("Valuing", draws * len(books), show=progress) as show,
            threadpool_limits(1),
        ):
            done = [0]

            def advance(count: int) -> None:
                done[0] += count
                show(done[0])

            for i, (book, sample) in enumerate(zip(books, samples, strict=True)):
                # A joint fit gives the same futures for the same horizon and seed.
                span, own = (discount.size - 1, seed) if joint else (book.span, seed + i)
                horizon = years_before(options["year"], sample.years[0]) + span
                blocks = blocks_of(populations[i][0], horizon, draws, own, pandemics, given)
                projections.append(
                    project(
                        book,
                        blocks,
                        discount,
                        stresses,
                        seed=(seed, i),
                        cores=cores,
                        advance=advance,
                    )
                )
        attrs = {
            name: " and ".join(dict.fromkeys(str(s.attrs.get(name, "unnamed")) for s in samples))
            for name in ("model", "population")
        }
        attrs |= {"year": options["year"], "seed": seed, "version": __version__}
        attrs |= {"pandemics": str(pandemics)} if pandemics else {}
        attrs |= {"given": ", ".join(map(str, listed_conditions(given)))} if given else {}
        attrs |= {"joint": True} if joint else {}
        tie = None if joint else correlation
        return combined(projections, self.policies, discount, list(stresses), tie, attrs)

    def _populations(self, scenarios: Sources) -> list[tuple[Source, np.ndarray]]:
        """Each source that is needed, with the positions of the policies that it values."""
        given = by_sex(scenarios)
        sexes = self.policies["sex"].to_numpy()
        if None in given or (len(given) == 1 and not sexes[0]):
            return [(next(iter(given.values())), np.arange(sexes.size))]
        if not sexes[0]:
            raise DataError(
                "There are scenarios for each sex, so the portfolio needs a sex column."
            )
        if (lacking := ~self.policies["sex"].isin(given).to_numpy()).any():
            row = int(lacking.argmax())
            raise DataError(
                f"{self._place(row, 'sex')}: this life is {sexes[row]} ({lacking.sum():,} in all), "
                f"and the scenarios are for {next(iter(given))}s. Give a fit for each sex."
            )
        return [(given[sex], np.flatnonzero(sexes == sex)) for sex in SEXES if sex in sexes]

    def _matched(self, sample: Forecast, rows: np.ndarray, options: BasisOptions) -> pd.DataFrame:
        """Check the policies at `rows` against a forecast, and give causes its own labels."""
        max_age = options.get("max_age", MAX_AGE)
        groups = Ungrouping(
            sample.ages, sample.age_limit, options.get("closing", "kannisto"), max_age
        )
        ages = self.policies["age"].to_numpy()
        ends = ages + Terms.of(self.policies).spans(ages, max_age) - 1
        faults: dict[int, str] = {}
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
            faults |= {row: f"{self._place(row, 'age')}: {problem}" for row in rows[bad[rows]]}
        codes, covers = pd.factorize(self.policies["causes"])
        matched = np.empty(len(covers), dtype=object)
        for code, cover in enumerate(covers):
            matched[code] = _own_labels(cover, sample.causes)
            for name in sorted(set(matched[code]) - set(sample.causes))[:1]:
                problem = unknown_name("cause", name, sample.causes)
                faults |= {
                    r: f"{self._place(r, 'causes')}: {problem}" for r in rows[codes[rows] == code]
                }
        raise_faults([faults[row] for row in sorted(faults)])
        return self.policies.assign(causes=matched[codes])

    def _place(self, row: int, column: str) -> str:
        return f"{self._row_prefix} {self.policies.index[row]}, column {column!r}"

    def __repr__(self) -> str:
        counts = self.policies.groupby("contract", sort=False)["count"].sum()
        ages = self.policies["age"]
        lines = [f"Portfolio: {counts.sum():,} policies, ages {ages.min()} to {ages.max()}"]
        return "\n".join(lines + [f"  {kind:18}{count:10,}" for kind, count in counts.items()])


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
