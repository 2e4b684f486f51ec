"""Keeping the text of warnings, for a report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bayesmort.errors import BayesmortWarning


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Keep the text of bayesmort's warnings, which are still shown as they arise."""
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *details: Any) -> None:
        if issubclass(category, BayesmortWarning):
            noted.append(str(message))
        show(message, category, *details)

    with warnings.catch_warnings():
        warnings.showwarning = note  # type: ignore[assignment]
        yield noted
