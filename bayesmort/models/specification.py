"""Model specifications as plain data, for saved fits and study files."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bayesmort.errors import SpecificationError, unknown_name


def to_plain(value: Any) -> Any:
    """A model, or one of its options, as JSON types. A model becomes {"model", "options"}."""
    if is_dataclass(value) and not isinstance(value, type):
        options = {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
        return {"model": getattr(value, "name", None), "options": options}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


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
