"""Several populations that are modelled together."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._frozen import FrozenMapping
from bayesmort.data.ages import VERY_OLD, age_labels
from bayesmort.data.faults import allowed_for
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, as_data
from bayesmort.data.thin_ages import merged_to, without_thin_ages, yearly_counts
from bayesmort.errors import DataError

SEXES = ("female", "male")


def labelled_populations(data: Any) -> dict[str, MortalityData | SeriesData]:
    """One population, a list of them, or a mapping, by their labels."""
    if isinstance(data, Mapping):
        return {str(label): as_data(item) for label, item in data.items()}
    labelled: dict[str, MortalityData | SeriesData] = {}
    for item in map(as_data, data if isinstance(data, list | tuple) else [data]):
        if item.label in labelled:
            raise DataError(
                f"Two populations are called {item.label!r}. Give a mapping from label to data."
            )
        labelled[item.label] = item
    return labelled


class Populations(FrozenMapping[str, MortalityData]):
    """Label -> data. Their age groups match; their years and their split into causes need not."""

    @classmethod
    def of(cls, data: Any) -> "Populations":
        """From a mapping or a list, with an error that names whatever does not match."""
        if not isinstance(data, Mapping | list | tuple) or not data:
            raise DataError(
                'A joint model takes several populations, as in {"women": a, "men": b}, not '
                f"{'none' if isinstance(data, Mapping | list | tuple) else type(data).__name__}."
            )
        found: dict[str, Any] = labelled_populations(data)
        for label, each in found.items():
            if not isinstance(each, MortalityData):
                raise DataError(f"{label} is a plain table. A joint model needs deaths by age.")
        # Reading merges a population's oldest ages where it must, so theirs may start apart.
        if (top := min(each.ages[-1] for each in found.values())) >= VERY_OLD:
            found = {k: merged_to(x, x.ages[x.ages <= top]) for k, x in found.items()}
        first, like = next(iter(found.items()))
        for label, each in found.items():
            if _ages(each) != _ages(like):
                raise DataError(
                    f"The populations need the same age groups. {first} has {_brief(like)}, and "
                    f"{label} has {_brief(each)}. Match them with select(ages=) and regroup(ages=)."
                )
            if not (each.every_cause and like.every_cause) and {*each.causes} != {*like.causes}:
                raise DataError(
                    f"Either every population holds all deaths, or all hold the same causes. "
                    f"{first} has {', '.join(like.causes)}, and {label} {', '.join(each.causes)}."
                )
        return cls(found)

    def to_fit(self, *, each: bool) -> "Populations":
        """With faults allowed for, and thin ages merged.

        Those are the thin ages of all together, and of any population that is also fitted alone.

        Args:
            each: Whether that is every population, and not only those with several causes.
        """
        sound = Populations({label: allowed_for(data) for label, data in self.items()})
        counts = np.array([yearly_counts(total) for total in sound.totals()])
        alone = [each or len(data.causes) > 1 for data in self.values()]
        needed = [counts.sum(axis=0), *counts[alone]]
        return Populations({k: without_thin_ages(x, needed) for k, x in sound.items()})

    @cached_property
    def years(self) -> np.ndarray:
        """From the first year of any population to the last of any."""
        ends = [year for data in self.values() for year in data.years[[0, -1]]]
        return np.arange(min(ends), max(ends) + 1)

    @property
    def like(self) -> MortalityData:
        """One of them, for the age groups."""
        return next(iter(self.values()))

    @property
    def label(self) -> str:
        """The populations in a few words, for titles."""
        return "; ".join(self) if len(self) <= 3 else f"{len(self)} populations"

    @cached_property
    def countries(self) -> dict[str, list[int]]:
        """The positions of each country's populations: its two sexes, or one on its own."""
        uses = Counter((data.name, data.sex) for data in self.values())
        found: dict[tuple[bool, str], list[int]] = {}
        for place, (label, data) in enumerate(self.items()):
            paired = data.sex in SEXES and all(uses[data.name, sex] == 1 for sex in SEXES)
            key = (data.name or "unnamed") if paired else label
            found.setdefault((paired, key), []).append(place)
        return {
            name + ", both sexes" * (paired and (False, name) in found): places
            for (paired, name), places in found.items()
        }

    def totals(self) -> Iterator[MortalityData]:
        """Each one's causes as one, over all `years`. Only some causes feel a change of coding."""
        for data in self.values():
            yield padded((data if data.every_cause else data.comparable()).total(), self.years)

    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Deaths and exposure (population, year, age). Both are 0 if missing or exceptional."""
        deaths, exposure = [], []
        for label, data in zip(self, self.totals(), strict=True):
            used = np.isfinite(data.rates.to_numpy()[..., 0])
            used &= ~np.isin(self.years, data.exceptional_years)[:, None]
            deaths.append(np.where(used, data.deaths[..., 0], 0))
            exposure.append(np.where(used, data.exposure, 0))
            if not deaths[-1].any():
                raise DataError(f"{label} has no deaths in any ordinary year. Leave it out.")
        if (empty := np.sum(deaths, axis=(0, 1)) == 0).any():
            raise DataError(
                f"No population has a usable count above zero at age {self.like.ages[empty][0]}. "
                "Merge that age with others, or leave it out."
            )
        return np.array(deaths), np.array(exposure)


def padded(data: MortalityData, years: np.ndarray) -> MortalityData:
    """`data` over `years`, of which those that it lacks are missing."""
    if np.array_equal(years, data.years):
        return data
    return data.replace(
        deaths=data.deaths.reindex(year=years), exposure=data.exposure.reindex(year=years)
    )


def _ages(data: MortalityData) -> list[str]:
    return age_labels(data.ages, data.age_limit)


def _brief(data: MortalityData) -> str:
    labels = _ages(data)
    return f"{len(labels)} from {labels[0]} to {labels[-1]}"
