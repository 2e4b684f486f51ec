"""The one projection of a book's expected payments, from which any curves give a value.

Mortality is in it, and increases and discounting are not. So it serves the expected cash flows, the
run-off of the reserve, economic scenarios and the analysis of change alike.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.increases import Increases
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.legs import DEATH, PREMIUM, timings

_KINDS = ("survival_benefits", "death_benefits", "premiums", "expenses")


class Payments(NamedTuple):
    """Streams that differ in their kind, timing or increases.

    Attributes:
        streams: For each, the `kind`, `frequency` and `late` of its legs, and its `Increases`.
        lasting, failing: (stream, year). The amounts before increases whose status is in force at
            the year's start, and those whose status fails in the year.
    """

    streams: pd.DataFrame
    lasting: np.ndarray
    failing: np.ndarray

    @classmethod
    def pooled(cls, parts: Iterable[Payments]) -> Payments:
        """The sum of several, with like streams as one."""
        streams, *amounts = zip(*parts, strict=True)
        every = pd.concat(streams, ignore_index=True)
        which = every.groupby(list(every), sort=False).ngroup()
        sums = (pd.DataFrame(np.concatenate(x)).groupby(which).sum().to_numpy() for x in amounts)
        return cls(every.drop_duplicates(ignore_index=True), *sums)

    def values(self, curves: Curves) -> np.ndarray:
        """The present value (stream, year) of what each year pays."""
        streams, years = self.streams, self.lasting.shape[1]
        frequencies = streams["frequency"].to_numpy() * (streams["kind"].to_numpy() != DEATH)
        kept, lost = timings(frequencies, curves.discount[: years + 1])
        rules = Increases(*(streams[name].to_numpy() for name in Increases._fields))
        return rules.paths(curves.inflation[:years]) * (kept * self.lasting - lost * self.failing)

    def table(self, curves: Curves) -> pd.DataFrame:
        """The payments of each kind in each year, not discounted, and their `net` sum."""
        paid = self.values(curves._replace(discount=curves.discount**0))
        flows = np.pad(np.eye(4)[self.streams["kind"]].T @ paid, ((0, 0), (0, 1)))
        flows[DEATH] = np.roll(flows[DEATH], 1)
        net, flows[PREMIUM] = flows.sum(axis=0), 0.0 - flows[PREMIUM]
        return pd.DataFrame(dict(zip(_KINDS, flows, strict=True)) | {"net": net})

    def outstanding(self, curves: Curves, *, premiums: bool = True) -> np.ndarray:
        """The value now of what is still owed after 0, 1, 2, ... years."""
        values = self.values(curves)
        values *= (premiums | (self.streams["kind"].to_numpy() != PREMIUM))[:, None]
        late = self.streams["late"].to_numpy() > 0
        owed, arrears = values[~late].sum(axis=0), values[late].sum(axis=0)
        owed += np.append(arrears[1:], 0)
        owed[0] += arrears[0]
        return np.append(owed[::-1].cumsum()[::-1], 0)
