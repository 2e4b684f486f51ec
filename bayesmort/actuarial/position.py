"""What a later valuation needs of this one, to explain the change: members, rates and curves."""

from __future__ import annotations

import datetime
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._files import PathLike, atomic_path
from bayesmort.actuarial.book import Book, own_labels
from bayesmort.actuarial.cohorts import BasisOptions
from bayesmort.actuarial.expectation import Expectation, Met, Scene
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.payments import Payments
from bayesmort.actuarial.terms import sexes_of
from bayesmort.errors import DataError
from bayesmort.fitting.storage import as_netcdf
from bayesmort.forecasting.experience import AGES
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.ungroup import MAX_AGE

FILE = "valuation.nc"
_FORMAT, _VERSION = "bayesmort valuation", 1
#: No payment is further ahead of a valuation than this, in years.
LONGEST = 450


class Basis(NamedTuple):
    """The central mortality of one population.

    Attributes:
        forecast: The mean of the scenarios' rates, as one.
        factors, level: As a `Scene` has them, with the level at its best estimate.
        anchor: If there is a base table, the population's forces at `AGES` in the table's `year`.
            The factors are the table's rates over those.
    """

    forecast: Forecast
    factors: np.ndarray = np.ones((1, AGES.size))
    level: np.ndarray = np.ones((AGES.size, 1))
    anchor: np.ndarray = np.ones(AGES.size)
    year: int = 0

    def on_level_of(self, other: Basis) -> Basis:
        """With these improvements, and the `other`'s rates in the base year."""
        same = self.year == other.year != 0
        moved = np.expm1(-other.anchor) / np.expm1(-self.anchor) if same else 1
        return self._replace(factors=other.factors * moved, level=other.level)


@dataclass(frozen=True, eq=False)
class Position:
    """A book and its basis at one valuation.

    Attributes:
        policies: With every field.
        time: The year and its fraction.
        bases: By sex, or under "" for all lives.
        left: The ids of those whom the experience shows to have left alive.
    """

    best_estimate: float
    policies: pd.DataFrame
    time: float
    bases: Mapping[str, Basis]
    interest: pd.Series
    inflation: pd.Series
    options: BasisOptions
    left: tuple[str, ...] = ()

    @property
    def curves(self) -> Curves:
        return Curves.of(self.interest, self.inflation, LONGEST)

    def at_single_ages(self) -> Position:
        """The position as it is saved, with plain rates that owe nothing to a fit."""
        options: Any = {k: x for k, x in self.options.items() if k in ("closing", "max_age")}

        def plain(forecast: Forecast) -> Forecast:
            single = forecast.ungroup(**options)
            return Forecast.from_rates(single.rates, age_limit=single.age_limit)

        bases = {k: x._replace(forecast=plain(x.forecast)) for k, x in self.bases.items()}
        return replace(self, bases=bases, options=options)

    def projected(self, curves: Curves) -> tuple[np.ndarray, Payments]:
        """Each policy's value on the central rates, and the payments."""
        policies, names = self.policies, list(self.bases)
        places = (sexes_of(policies) == names[-1]).astype(int) * (len(names) > 1)
        known = [cause for basis in self.bases.values() for cause in basis.forecast.causes]
        covers = {cover: own_labels(cover, known) for cover in set(policies["causes"])}
        policies = policies.assign(causes=[covers[cover] for cover in policies["causes"]])
        if lacking := {cause for cover in covers.values() for cause in cover} - set(known):
            raise DataError(f"Some cover is of {min(lacking)}, which one valuation's rates lack.")
        book = Book.of(
            policies, np.arange(len(policies)), places, self.options.get("max_age", MAX_AGE)
        )
        year, month = divmod(round(12 * self.time), 12)
        options = self.options | BasisOptions(year=None, date=datetime.date(year, month + 1, 1))
        last = year + book.span + 1
        scenes = [Scene(_to(x.forecast, last), x.factors, x.level) for x in self.bases.values()]
        curves = Curves(curves.discount[: book.years + 1], curves.inflation[: book.years])
        expectation = Expectation(book, curves)
        means = expectation.outcome(Met.of(book, scenes, options)).curves
        return expectation.by_policy(expectation.values([means])[:, 0]), expectation.payments(means)

    def save(self, path: PathLike) -> None:
        """Write it as NetCDF."""
        own = self.at_single_ages()
        policies = own.policies.assign(causes=own.policies["causes"].map(json.dumps))
        # As Parquet, since NetCDF's own text would take longer to write than the book to value.
        packed = np.frombuffer(policies.to_parquet(index=False), np.uint8)
        groups = {"policies": xr.Dataset({"parquet": ("byte", packed)})}
        for number, (forecast, factors, level, anchor, year) in enumerate(own.bases.values()):
            arrays = {"factors": (("duration", "x"), factors), "anchor": ("x", anchor)}
            arrays |= {"level": ("x", level[:, 0]), "rates": forecast.rates}  # type: ignore[dict-item]
            attrs = {"year": year, "age_limit": forecast.age_limit or 0}
            groups[f"basis_{number}"] = xr.Dataset(arrays, attrs=attrs)
        facts = {
            **{name: getattr(own, name) for name in ("best_estimate", "time", "left", "options")},
            **{name: list(getattr(own, name).items()) for name in ("interest", "inflation")},
            "sexes": list(own.bases),
        }
        root = {"format": _FORMAT, "format_version": _VERSION, "facts": json.dumps(facts)}
        with atomic_path(path) as scratch:
            scratch.write_bytes(as_netcdf(root, groups))

    @classmethod
    def load(cls, path: PathLike) -> Position:
        """From that file, or from the folder that `reserve` wrote it to."""
        file = saved_file(path)
        try:
            with xr.open_datatree(file, engine="h5netcdf") as opened:
                tree = opened.load()
            version, facts = tree.attrs["format_version"], json.loads(tree.attrs["facts"])
        except (OSError, ValueError, KeyError) as error:
            raise DataError(
                f"{file} is absent, damaged or no saved valuation. Run that year's `bayesmort "
                "reserve` again, which writes it."
            ) from error
        if version > _VERSION:
            raise DataError(f"{file} was saved by a later bayesmort. Upgrade to read it.")
        policies = pd.read_parquet(io.BytesIO(tree["policies"]["parquet"].data.tobytes()))
        bases = {}
        for number, sex in enumerate(facts["sexes"]):
            own = tree[f"basis_{number}"].to_dataset()
            forecast = Forecast.from_rates(
                own["rates"], age_limit=int(own.attrs["age_limit"]) or None
            )
            arrays = own["factors"].data, own["level"].data[:, None], own["anchor"].data
            bases[sex] = Basis(forecast, *arrays, int(own.attrs["year"]))
        return cls(
            facts["best_estimate"],
            policies.assign(causes=policies["causes"].map(lambda text: tuple(json.loads(text)))),
            facts["time"],
            bases,
            pd.Series(dict(facts["interest"])),
            pd.Series(dict(facts["inflation"])),
            facts["options"],
            tuple(facts["left"]),
        )


def saved_file(path: PathLike) -> Path:
    """The file of a saved valuation, given that file or the folder that `reserve` wrote it to."""
    file = Path(path).expanduser()
    return file / FILE if file.is_dir() else file


def _to(forecast: Forecast, last_year: int) -> Forecast:
    """With its last ten years' trend carried on, for lives younger than any it was made for."""
    rates, span = forecast.rates, min(forecast.years.size - 1, 10)
    years = np.arange(forecast.years[0], max(last_year, forecast.years[-1]) + 1)
    yearly = (rates[:, -1] / rates[:, -1 - span]).fillna(1).clip(0, 1) ** (1 / max(span, 1))
    beyond = xr.DataArray((years - forecast.years[-1]).clip(0), {"year": years})
    return replace(forecast, rates=rates.reindex(year=years, method="ffill") * yearly**beyond)
