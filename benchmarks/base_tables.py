"""How many of the Society of Actuaries' mortality tables read, and whether they equal pymort's.

python -m benchmarks.base_tables
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pymort

import bayesmort as bm
from bayesmort.readers.rate_tables import read_mortality_table
from benchmarks.harness import print_table

LIBRARY = Path(pymort.__file__).with_name("table_xml")
MORTALITY = re.compile(r"(?i)<ContentType[^<]*(mortality|cso|life table|group life)")


def outcome(path, text):
    for layout, how in ((None, "Read"), ({"sheet": "1"}, "Read once its part is chosen")):
        try:
            q = read_mortality_table(path, None, True, "exact", layout)
        except bm.DataError:
            continue
        parts = [table.Values["vals"].dropna() for table in pymort.MortXML(text).Tables]
        parts = [x.set_axis(x.index.get_level_values(0)) for x in parts]
        return f"{how}: {agreement(q, [*parts, pd.concat(parts)])}"
    return "Refused"


def agreement(q, candidates):
    alive = pd.Series(np.append(1, np.cumprod(1 - q)), [*q.index, q.index[-1] + 1])
    for theirs in (x for x in candidates if x.index.is_unique):
        if theirs.index.equals(q.index) and (theirs == q).all():
            return "the same rates"
        own = alive.reindex(theirs.index).dropna().to_numpy()
        given = theirs.to_numpy()[: own.size]
        if own.size > 2 and np.allclose(own * given[0], given):
            return "the same survivors"
        if own.size > 2 and np.allclose(1 - own[1:] / np.maximum(own[:-1], 1e-300), given[:-1]):
            return "the same probability in each age group"
    return "DIFFERENT"


if __name__ == "__main__":
    texts = {path: path.read_text("utf-8-sig") for path in sorted(LIBRARY.glob("*.xml"))}
    found = Counter(outcome(path, text) for path, text in texts.items() if MORTALITY.search(text))
    print_table(
        "Tables of mortality", [{"Outcome": k, "Tables": n} for k, n in found.most_common()]
    )
