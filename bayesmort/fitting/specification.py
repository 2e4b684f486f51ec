"""Model specifications as plain data, for saved fits and study files."""

import linecache
import re
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bayesmort.errors import SpecificationError, unknown_name

#: The models that a program has defined, by name. A saved fit can name one, and never defines it.
OWN_MODELS: dict[str, type] = {}
#: The names of the package's models, which no other may take.
BUILT_IN = (
    *("vecm", "lee-carter", "heligman-pollard", "cause-logit", "ensemble"),
    *("johansen", "arima", "no-change", "lee-carter-ml", "heligman-pollard-ls", "cause-logit-ml"),
    *("joint", "li-lee", "cbd", "cbd-ml", "apc", "renshaw-haberman", "m7", "plat"),
    *("plug-in", "from-observed"),
)


def is_built_in(kind: type) -> bool:
    """Whether the class is the package's own."""
    return kind.__module__.partition(".")[0] == "bayesmort"


def overrides(kind: type, *methods: str) -> bool:
    """Whether a user's subclass has written any of these."""
    own = (each for each in kind.__mro__ if not is_built_in(each))
    return any(name in vars(each) for each in own for name in methods)


def register(kind: Any) -> None:
    """Make a user's model known by its `name`, which by default follows from that of its class."""
    if is_built_in(kind):
        return
    if "name" not in vars(kind):
        kind.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", kind.__name__).lower()
    if not isinstance(kind.name, str) or kind.name in BUILT_IN:
        raise SpecificationError(
            f"{kind.__name__} needs a name of its own, not {kind.name!r}, or its saved fits would "
            'load as another model. Add a line such as name = "my-model" to the class.'
        )
    OWN_MODELS[kind.name] = kind


def own_source(model: Any) -> list[Any]:
    """The text of the files or notebook cells that define a user's model, or any member of it."""
    # A subclass that keeps a built-in name is saved, and loads, as that model.
    kinds = [k for k in type(model).__mro__ if not is_built_in(k) and model.name not in BUILT_IN]
    codes = [x.__code__ for kind in kinds for x in vars(kind).values() if hasattr(x, "__code__")]
    texts = ["".join(linecache.getlines(x.co_filename)) or x.co_code.hex() for x in codes]
    return [
        *dict.fromkeys(texts),
        *(x for m in getattr(model, "members", ()) for x in own_source(m)),
    ]


def changed_options(model: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    usual = {
        each.name: each.default_factory() if callable(each.default_factory) else each.default
        for each in fields(model)
    }
    given = {name: to_plain(getattr(model, name)) for name in usual}
    return {name: value for name, value in given.items() if value != to_plain(usual[name])}


def to_plain(value: Any) -> Any:
    """A model, or one of its options, as JSON types. A model becomes {"model", "options"}."""
    if is_dataclass(value) and not isinstance(value, type):
        options = {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
        return {"model": getattr(value, "name", None), "options": options}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def from_plain(value: Any, model_class: Callable[[str], type]) -> Any:
    """The inverse of `to_plain`. `model_class` finds a class by its name."""
    if isinstance(value, list):
        return tuple(from_plain(item, model_class) for item in value)
    if not isinstance(value, Mapping):
        return value
    if set(value) != {"model", "options"}:
        return {key: from_plain(item, model_class) for key, item in value.items()}
    cls = model_class(value["model"])
    known = [field.name for field in fields(cls)]
    for option in value["options"]:
        if option not in known:
            raise SpecificationError(unknown_name(f"option of {value['model']}", option, known))
    return cls(**{key: from_plain(item, model_class) for key, item in value["options"].items()})
