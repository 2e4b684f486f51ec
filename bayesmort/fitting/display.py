"""How a fit shows itself in a terminal and in a notebook."""

from typing import Any

from bayesmort.data import summary
from bayesmort.fitting.specification import changed_options


class Displayed:
    """Gives a text and an HTML summary to a fit with a `model`, `data` and perhaps `notes`."""

    def _facts(self: Any) -> dict[str, str]:
        years = self.data.years
        return {"data": f"{self.data.label}, {years[0]}-{years[-1]}"}

    def __repr__(self: Any) -> str:
        text = summary.as_text(f"{type(self).__name__}: {_as_called(self.model)}", self._facts())
        return "\n".join([text, *(f"  - {note}" for note in getattr(self, "notes", ()))])

    def _repr_html_(self: Any) -> str:
        facts = self._facts() | {"model": _as_called(self.model)}
        return summary.as_html(f"Fit: {self.model.name}", facts, getattr(self, "notes", ()))


def _as_called(model: Any) -> str:
    """The call that makes `model`, such as `LeeCarter(cohort=True)`, without default options."""
    options = ", ".join(f"{name}={getattr(model, name)!r}" for name in changed_options(model))
    return f"{type(model).__name__}({options})"
