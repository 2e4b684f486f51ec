"""The container that the installed ArviZ expects."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr


def arviz_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """`InferenceData` for ArviZ 0.x, which rejects a `DataTree`, and a `DataTree` since."""
    if version("arviz").startswith("0."):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
