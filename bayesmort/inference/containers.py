"""The container that the installed ArviZ expects."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

#: The `inference_library` of a posterior that comes from a fit.
LIBRARY = "bayesmort"


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    """The groups of either container. A dataset alone is a posterior; anything else has none."""
    if isinstance(trace, xr.DataTree):
        children = {name: child.to_dataset() for name, child in trace.children.items()}
        return children or {"posterior": trace.to_dataset()}
    if isinstance(trace, xr.Dataset):
        return {"posterior": trace}
    return {name: trace[name] for name in trace.groups()} if hasattr(trace, "add_groups") else {}


def arviz_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """An `InferenceData` for ArviZ 0.x, which rejects a `DataTree`, and otherwise a `DataTree`."""
    if version("arviz").startswith("0."):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
