"""The study `scheme`: one file that takes a scheme through its year-ends."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from bayesmort._checks import one_of
from bayesmort._files import PathLike
from bayesmort.actuarial.cohorts import valuation_date
from bayesmort.actuarial.portfolio import read_portfolio
from bayesmort.actuarial.records import read_experience
from bayesmort.data.populations import SEXES
from bayesmort.errors import SpecificationError
from bayesmort.evaluation.fitting import fit_model
from bayesmort.fitting.joint import JointModel
from bayesmort.forecasting.base_table import BaseTable
from bayesmort.readers import read
from bayesmort.readers.tables.layout import with_layout
from bayesmort.studies.noted import noted_warnings
from bayesmort.studies.outcome import Destination, Outcome
from bayesmort.studies.reserving import reserve
from bayesmort.studies.study import Study, at_place, study_in, toml_in

_FILES = ("deaths", "members", "table", "records", "interest", "inflation", "economy", "previous")
_OF_TABLE = ("age_rating", "multiplier", "ultimate", "age_basis", "weighting", "level_scale")
_OF_RESERVE = (
    *("inflation", "economy", "previous", "exits", "hedges", "shocks", "level", "draws"),
    *("baseline", "closing", "cost_of_capital", "capital_taper"),
)
_NEEDED = ("date", "deaths", "members", "interest")
_OTHERS = ("data_to", "set", "ignore", "table_year", "records_start", "bands")
_KEYS = tuple(dict.fromkeys((*_NEEDED, *_FILES, *_OF_TABLE, *_OF_RESERVE, *_OTHERS)))
_OF_THE_FIT = ("title", "seed", "data", "model", "sampling", "long_term_rate")


def scheme(study: PathLike, *, out: PathLike | Destination, progress: bool = False) -> Outcome:
    """Fit and value at each year-end of a study file, and explain each change from the last.

    Each year-end has a folder in `out`, named by its date, with the files of `reserve`. The
    result has the tables of the last.
    """
    path = Path(study).expanduser()
    content, text = toml_in(path)
    with at_place(path):
        for key in content:
            one_of("key", key, (*_OF_THE_FIT, "basis", "year_end"))
        if not isinstance(listed := content.get("year_end"), list) or not listed:
            raise SpecificationError("Give each valuation a table that begins [[year_end]].")
        years = [_year_end({**content.get("basis", {}), **own}, path.parent) for own in listed]
        if any(a["date"] >= b["date"] for a, b in pairwise(years)):
            raise SpecificationError("Give the year-ends in the order of their dates.")
    own = {"model": {"name": "joint"}} | {k: x for k, x in content.items() if k in _OF_THE_FIT}
    fitting = replace(study_in(own, path, text), progress=progress)
    where = Destination.of(out, path)
    outcomes = []
    earlier: dict[str, Any] = {}
    for year in years:
        fitting.say(f"Valuing at {year['date']}")
        folder = where.path / str(year["date"])
        outcomes.append(_valued(earlier | year, fitting, replace(where, path=folder)))
        earlier = {"previous": folder}
    return Outcome(
        "\n\n".join(each.summary for each in outcomes),
        outcomes[-1].tables,
        [file for each in outcomes for file in each.files],
        all(each.converged for each in outcomes),
    )


def _year_end(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """With its keys checked, and its files found beside the study."""

    def located(value: Any) -> Any:
        if isinstance(value, Mapping) and "file" in value:
            return with_layout(folder / value["file"], located(value.get("layout")))
        if isinstance(value, Mapping) and set(value) <= set(SEXES):
            return {sex: located(each) for sex, each in value.items()}
        return folder / value if isinstance(value, str) else value

    for key in given:
        one_of("key of a year-end", key, _KEYS)
    needed = [
        *_NEEDED,
        *["table_year"] * ("table" in given),
        *["records_start"] * ("records" in given),
    ]
    for key in (key for key in needed if key not in given):
        raise SpecificationError(f"Each year-end needs {key}, of its own or under [basis].")
    files = {key: located(given[key]) for key in _FILES if key in given}
    return given | files | {"date": valuation_date(given["date"])}


def _valued(year: dict[str, Any], study: Study, where: Destination) -> Outcome:
    day_after = year["date"] + datetime.timedelta(days=1)
    with noted_warnings() as noted:
        members = read_portfolio(
            year["members"],
            date=year["date"],
            defaults=year.get("set"),
            ignore=year.get("ignore", ()),
        )
        options: Any = {key: year[key] for key in _OF_TABLE if key in year}
        if "records" in year:
            options["experience"] = read_experience(
                year["records"],
                start=year["records_start"],
                end=day_after,
                bands=year.get("bands", ()),
            )
        base = None
        if options or "table" in year:
            base = BaseTable(
                year.get("table"), year=year.get("table_year", day_after.year), **options
            )
        fits = _fitted(year["deaths"], year.get("data_to", day_after.year - 1), study)
    read_from = Destination.of(where, *(year.get(key) for key in ("deaths", "members", "records")))
    return reserve(
        fits,
        members,
        year["interest"],
        out=replace(read_from, warnings=noted),
        seed=study.seed,
        base=base,
        long_term_rate=study.long_term_rate,
        progress=study.progress,
        **{key: year[key] for key in _OF_RESERVE if key in year},
    )


def _fitted(deaths: Any, last_year: int, study: Study) -> Any:
    """The study's model on each sex's data up to that year, or on the one sex that it names."""
    sexes = [study.data["sex"]] if "sex" in study.data else SEXES
    data = [
        read(deaths, **{**study.data, "sex": sex}).select(years=(None, last_year)) for sex in sexes
    ]
    how: Any = {"seed": study.seed, "progress": study.progress, "sampling": study.sampling}
    if isinstance(study.model, JointModel):
        return fit_model(study.model, data, **how)
    return [fit_model(study.model, own, **how) for own in data]
