"""Input that cannot be used is refused in the package's own words."""

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.diagnostics import summary_table


def test_rank_weights_in_lists_of_unequal_lengths():
    with pytest.raises(bm.SpecificationError, match="list of weights"):
        bm.LeeCarter(priors={"rank": [[1], [1, 2]]})


def test_a_distribution_whose_arguments_are_empty():
    with pytest.raises(bm.SpecificationError, match="not the arguments of a Beta"):
        bm.LeeCarter(priors={"drift_gain": {"distribution": "Beta", "alpha": [], "beta": []}})


def test_a_summary_of_no_variables():
    posterior = xr.Dataset({"x": (("chain", "draw"), [[0.0, 1.0]])})
    with pytest.raises(bm.SpecificationError, match="at least one variable"):
        summary_table(posterior, [], 0.9)
