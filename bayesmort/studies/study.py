"""Studies: a model, the baselines to test it against, and settings, by name or from a TOML file."""

import inspect
import os
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

from bayesmort._checks import one_of, whole_number
from bayesmort._files import PathLike
from bayesmort.catalog import make_model, model_names
from bayesmort.errors import BayesmortError, SpecificationError, unknown_name
from bayesmort.evaluation.fitting import check_model, checked_sampling, forecasts_ages
from bayesmort.fitting.base import Model
from bayesmort.fitting.joint import JointModel
from bayesmort.forecasting.long_term_rate import LongTermRate
from bayesmort.readers import read
from bayesmort.report.run.published import Figure
from bayesmort.studies.typed import TYPED

_TABLES = ("data", "model", "baselines", "sampling")
#: The whole numbers that a study may set, and the least of each.
_NUMBERS = {"horizon": 1, "holdout": 0, "paths": 2, "seed": 0}
#: A study names no files.
_DATA_OPTIONS = [x for x in inspect.signature(read).parameters if x not in ("source", "exposure")]

_SERIES_BASELINES = {name: {"name": name} for name in ("johansen", "arima", "no-change")}
# Starting from the last observed rates is what a practitioner would do, and much harder to beat.
_AGE_BASELINES = {
    "lee-carter-ml": {"name": "lee-carter-ml"},
    "lee-carter-ml (observed jump-off)": {"name": "lee-carter-ml", "jump_off": "observed"},
}
_TWINS = {
    "heligman-pollard": "heligman-pollard-ls",
    "cause-logit": "cause-logit-ml",
    "cbd": "cbd-ml",
    "joint": "li-lee",
}
_COHORT_TWINS = {"lee-carter": ["renshaw-haberman"], "cbd": ["m7"]}


@dataclass(frozen=True)
class Study:
    """What a run is to do.

    Attributes:
        baselines: By label.
        data: Data options, under the names that `bayesmort.read` gives them.
        holdout: How many of the last years to test on, or None to suit the data's length.
        path, text: The study's file and its contents, if it came from one.
        progress: Whether to say what is being done.
        long_term_rate: The user's view, which the forecast is put on. The test is of the model.
    """

    model: Model
    baselines: Mapping[str, Model]
    title: str | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
    sampling: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None
    text: str = ""
    published: Sequence[Figure] = ()
    horizon: int = 30
    holdout: int | None = None
    paths: int = 2000
    seed: int = 1
    progress: bool = False
    long_term_rate: LongTermRate | None = None

    def overridden(self, *, numbers: Mapping[str, Any], sampling: Mapping[str, Any]) -> "Study":
        """The study with those of the settings that were given a value."""
        given: dict[str, Any] = {
            k: whole_number(k, x, _NUMBERS[k]) for k, x in numbers.items() if x is not None
        }
        return replace(self, sampling={**self.sampling, **checked_sampling(sampling)}, **given)

    def against(self, baselines: Mapping[str, Model]) -> "Study":
        """The study with these baselines, by label, in place of its own."""
        if not isinstance(baselines, Mapping) or self.model.name in baselines:
            raise SpecificationError(
                f"baselines maps labels other than {self.model.name!r} to models, as in "
                "{'classical': bayesmort.baselines.LeeCarter()}."
            )
        for label, model in baselines.items():
            check_model(f"baselines[{label!r}]", model)
        return replace(self, baselines=baselines)

    def say(self, step: str) -> None:
        """Name a step that takes a while."""
        if self.progress:
            print(step, file=sys.stderr)

    def with_covariates(self, table: Any) -> "Study":
        """The study with these covariates in its model's dynamics."""
        if not hasattr(self.model, "covariates"):
            raise SpecificationError(f"The {self.model.name} model takes no covariates.")
        return replace(self, model=replace(cast(Any, self.model), covariates=table))

    def with_long_term_rate(self, given: Any) -> "Study":
        """The study with this view in place of its own, if one is given."""
        view = LongTermRate.of(given) or self.long_term_rate
        if view and not forecasts_ages(self.model):
            raise SpecificationError(
                f"A long-term rate needs rates by age, and the {self.model.name} model has none."
            )
        return replace(self, long_term_rate=view)

    def with_cohorts(self) -> "Study":
        """The study with a cohort term in its model, and the model without it as a baseline."""
        if not hasattr(self.model, "cohort"):
            raise SpecificationError(
                f"--cohort is for lee-carter, cbd and joint, not {self.model.name}. Of the "
                "classical models, apc, renshaw-haberman, m7 and plat always have the term."
            )
        plain, model = (replace(cast(Any, self.model), cohort=each) for each in (False, True))
        usual = self.baselines if self.path else _default_baselines(model)
        baselines = {f"{plain.name} (no cohorts)": plain, **usual}
        return replace(self, model=model, baselines=baselines)

    def with_shocks(self, options: Mapping[str, Any]) -> "Study":
        """The study with these options of its model's passing shocks."""
        if "lasting_share" in options and isinstance(self.model, JointModel):
            raise SpecificationError("A joint model has no lasting share: all its excess fades.")
        if options and not hasattr(self.model, "passing_shocks"):
            raise SpecificationError(
                f"The {self.model.name} model has no passing shocks to set. To leave years out of "
                "its trend, use --exceptional-years."
            )
        return replace(self, model=replace(cast(Any, self.model), **options)) if options else self


def study_of(model: Model | JointModel | PathLike | Study) -> Study:
    """A study as it is, that in a file, or the default one of a model or of its name."""
    if isinstance(model, Study):
        return model
    if isinstance(model, str | os.PathLike):
        return read_study(os.fspath(model))
    check_model("model", model)
    return Study(cast(Model, model), _default_baselines(cast(Model, model)))


def read_study(source: str) -> Study:
    """The study in the file `source`, or the default one of the model of that name."""
    if source in model_names():
        return study_of(make_model(source))
    path = Path(source)
    if path.suffix.lower() != ".toml":
        raise SpecificationError(
            f"{unknown_name('model', source, model_names())} Or give a study file that ends in "
            ".toml."
        )
    content, text = toml_in(path)
    return study_in(content, path, text)


def toml_in(path: Path) -> tuple[dict[str, Any], str]:
    """The content of a study file, and its text."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise SpecificationError(f"Cannot read the study {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise SpecificationError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    try:
        return tomllib.loads(text), text
    except tomllib.TOMLDecodeError as error:
        raise SpecificationError(f"{path} is not valid TOML: {error}.") from error


def study_in(content: dict[str, Any], path: Path, text: str) -> Study:
    """The study that the `content` of a file states."""
    with at_place(path):
        for key, value in content.items():
            one_of("key", key, ("title", *_NUMBERS, *_TABLES, "published", "long_term_rate"))
            if key in _TABLES and not isinstance(value, dict):
                raise SpecificationError(f"{key} must be a table. Put its keys under [{key}].")
        if not isinstance(content.get("title", ""), str):
            raise SpecificationError("title must be text, in quotes.")
    with at_place(path, "data"):
        data = _data(content.get("data", {}))
    with at_place(path, "sampling"):
        sampling = checked_sampling(content.get("sampling"))
    with at_place(path, "model"):
        model = _model(content.get("model", {}))
    baselines = {} if "baselines" in content else _default_baselines(model)
    for label, table in content.get("baselines", {}).items():
        with at_place(path, f"baselines.{label}"):
            if label == model.name:
                raise SpecificationError("That is the model's own label. Choose another.")
            baselines[label] = _model(table)
    with at_place(path, "published"):
        figures = [Figure.read(table, baselines) for table in content.get("published", ())]
    with at_place(path, "long_term_rate"):
        view = LongTermRate.of(content.get("long_term_rate"))
    title = content.get("title")
    study = Study(model, baselines, title, data, sampling, path, text, figures, long_term_rate=view)
    with at_place(path):
        return study.overridden(numbers={key: content.get(key) for key in _NUMBERS}, sampling={})


def _data(table: dict[str, Any]) -> dict[str, Any]:
    for key in table:
        _check_placed(key)
        one_of("key", key, _DATA_OPTIONS)
    typed = [key for key in TYPED if isinstance(table.get(key), str)]
    return table | {key: TYPED[key](key, table[key]) for key in typed}


def _default_baselines(model: Model) -> dict[str, Model]:
    twin = {_TWINS[model.name]: {"name": _TWINS[model.name]}} if model.name in _TWINS else {}
    if getattr(model, "cohort", False):
        twin |= {name: {"name": name} for name in _COHORT_TWINS.get(model.name, ())}
    tables = {**twin, **(_AGE_BASELINES if forecasts_ages(model) else _SERIES_BASELINES)}
    return {label: _model(table) for label, table in tables.items() if label != model.name}


def _model(table: object) -> Model:
    if not isinstance(table, dict) or not isinstance(table.get("name"), str):
        keys = table if isinstance(table, dict) else ()
        near = [key for key in get_close_matches("name", keys, n=1) if key != "name"]
        hint = f" Did you mean 'name' for {near[0]!r}?" if near else ""
        raise SpecificationError(f'A model is a table with a name, as in name = "vecm".{hint}')
    for key in table:
        _check_placed(key)
    return make_model(table["name"], _plain(table)["options"])


def _plain(value: Any) -> Any:
    """A TOML value as `make_model` takes it. A table with a name is a model inside a model."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    items = {key: _plain(item) for key, item in value.items()}
    if isinstance(items.get("name"), str):
        return {"model": items.pop("name"), "options": items}
    return items


def _check_placed(key: str) -> None:
    """In TOML, a key added at the end of a file belongs to its last table."""
    if key in ("title", "long_term_rate", *_NUMBERS):
        raise SpecificationError(f"{key} belongs at the top of the file, before any table.")


@contextmanager
def at_place(path: Path, table: str = "") -> Iterator[None]:
    """Say where in the study an error arose. A TypeError is from a value of the wrong kind."""
    place = f"{path}, [{table}]" if table else str(path)
    try:
        yield
    except BayesmortError as error:
        raise SpecificationError(f"{place}: {error}") from error
    except TypeError as error:
        raise SpecificationError(f"{place}: a value is of the wrong kind ({error}).") from error
