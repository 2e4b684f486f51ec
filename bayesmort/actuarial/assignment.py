"""Which population each life of a portfolio belongs to, and the books that follow."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.book import Book, own_labels, source_of
from bayesmort.actuarial.cohorts import BasisOptions
from bayesmort.actuarial.legs import DEATH
from bayesmort.actuarial.policy_file import raise_faults
from bayesmort.actuarial.sources import Source, Sources, by_sex
from bayesmort.actuarial.terms import sexes_of
from bayesmort.data.populations import SEXES
from bayesmort.errors import DataError, unknown_name
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.ungroup import LATEST_START, MAX_AGE, Ungrouping


class Assignment(NamedTuple):
    """Policies, and the scenarios that they need.

    Attributes:
        sources: By sex, or under "" if one serves all.
        places: (2, policy), the position among those of each member and each spouse.
        place: Names a row and a column of the policies' file.
    """

    policies: pd.DataFrame
    sources: dict[str, Source]
    places: np.ndarray
    place: Callable[[int, str], str]

    @classmethod
    def of(
        cls, policies: pd.DataFrame, scenarios: Sources, place: Callable[[int, str], str]
    ) -> "Assignment":
        given, sexes = by_sex(scenarios), sexes_of(policies)
        if None in given or (len(given) == 1 and not sexes[0, 0]):
            return cls(
                policies, {"": next(iter(given.values()))}, np.zeros(sexes.shape, int), place
            )
        if not sexes[0, 0]:
            raise DataError(
                "There are scenarios for each sex, so the portfolio needs a sex column."
            )
        for own, column, who in zip(sexes, ("sex", "spouse_sex"), ("life", "spouse"), strict=True):
            if (lacking := ~pd.Series(own).isin(given).to_numpy()).any():
                row = int(lacking.argmax())
                raise DataError(
                    f"{place(row, column)}: this {who} is {own[row]} ({lacking.sum():,} in "
                    f"all), and the scenarios are for {next(iter(given))}s. Give a fit for each "
                    "sex."
                )
        used = [sex for sex in SEXES if sex in sexes]
        return cls(
            policies, {sex: given[sex] for sex in used}, (sexes != used[0]).astype(int), place
        )

    @property
    def groups(self) -> list[list[int]]:
        """The sources of each book. Each is valued on its own, unless couples need both at once."""
        if (self.places[1] != self.places[0]).any():
            return [[0, 1]]
        return [[i] for i in range(len(self.sources))]

    def book(self, own: list[int], samples: list[Forecast], options: BasisOptions) -> Book:
        """That of the sources `own`, checked against their forecasts and with their labels."""
        policies, _, places, place = self
        rows, max_age = np.flatnonzero(np.isin(places[0], own)), options.get("max_age", MAX_AGE)
        faults: dict[int, str] = {}
        causes, (codes, covers) = (
            policies["causes"].to_numpy().copy(),
            pd.factorize(policies["causes"]),
        )
        for i, code in product(own, range(len(covers))):
            labels, at = np.empty(1, object), np.flatnonzero((codes == code) & (places[0] == i))
            labels[0] = own_labels(covers[code], samples[i].causes)
            causes[at] = labels
            for name in sorted(set(labels[0]) - set(samples[i].causes))[:1]:
                problem = unknown_name("cause", name, samples[i].causes)
                faults |= {row: f"{place(row, 'causes')}: {problem}" for row in map(int, at)}
        book = Book.of(policies.assign(causes=causes), rows, places - own[0], max_age)
        lives, legs = book.lives, np.append(book.life, book.other)
        ages, row_of = lives.key % 1000, rows[np.tile(book.legs.policy, 2)]
        insured = np.isin(np.arange(ages.size), legs[np.tile(book.legs.kind == DEATH, 2)])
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
                    (ages < groups.ages[0]) & (insured | (groups.ages[0] > LATEST_START)),
                    f"the rates start at age {groups.ages[0]}. Fit younger ages too.",
                ),
            ):
                hit = (bad & (source_of(lives.key) == source))[legs] & (legs >= 0)
                for row, cohort in zip(row_of[hit], lives.key[legs[hit]], strict=True):
                    column = "spouse_age" if cohort // 1000 % 2 else "age"
                    faults[row] = f"{place(row, column)}: {problem}"
        raise_faults([faults[row] for row in sorted(faults)])
        return book
