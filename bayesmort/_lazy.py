"""Attributes that are imported or computed on first use."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


class computed_once:
    """`functools.cached_property` without the lock that, in Python 3.11, all objects share."""

    def __init__(self, method: Callable[[Any], Any]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, owner: Any, _: Any = None) -> Any:
        if owner is None:
            return self
        return vars(owner).setdefault(self._method.__name__, self._method(owner))


def public(name: str) -> Any:
    """Return `bayesmort.<name>`, for a public method that is only another spelling of that call."""
    return getattr(import_module("bayesmort"), name)


def lazy_attributes(
    package: str, objects: Mapping[str, str], modules: Mapping[str, str]
) -> Callable[[str], Any]:
    """Make a module's `__getattr__`, which imports each name when it is first used.

    `objects` maps a name to the submodule that defines it, and `modules` to the one that it is.
    """

    def find(name: str) -> Any:
        if name in modules:
            return import_module(f"{package}.{modules[name]}")
        if name in objects:
            return getattr(import_module(f"{package}.{objects[name]}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
