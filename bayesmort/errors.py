"""Every error and warning that bayesmort raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class BayesmortError(Exception):
    """Base of every error that bayesmort raises on purpose."""


class DataError(BayesmortError, ValueError):
    """The data cannot be read, or cannot support what was asked of them."""


class SpecificationError(BayesmortError, ValueError):
    """An option, prior or argument is not valid."""


class FitFileError(BayesmortError):
    """A saved fit is missing, damaged, foreign or too new."""


class OutputError(BayesmortError):
    """A result cannot be written where it was asked for."""


class FitError(BayesmortError, RuntimeError):
    """Estimation did not produce a usable fit."""


class BayesmortWarning(UserWarning):
    """Base of every warning that bayesmort gives."""


class ConvergenceWarning(BayesmortWarning):
    """A sampler or optimiser did not converge, so the fit should not be relied on."""


class ExplosiveDynamicsWarning(BayesmortWarning):
    """The fitted dynamics are explosive, or most posterior draws of them are."""


class ExtensionWarning(BayesmortWarning):
    """Forecasts do not carry on what was added to a model, or lose a part because of it."""


class DataWarning(BayesmortWarning):
    """The data needed an assumption that the user should know of."""


def unknown_name(kind: str, name: object, known: Iterable[object]) -> str:
    """Word the message for a name that is not among `known`, with the nearest match."""
    names = [str(item) for item in known]
    longer = [known for known in names if known.startswith(f"{name}_")]
    nearest = longer or get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}."
