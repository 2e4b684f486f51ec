"""Men's death rates stay above women's: the gap narrows in proportion to what is left of it.

A normal gap would change sign in the end. The term has no parameter, is nothing while the gap is
at least that of the last year of the data, and is shared equally by the two sexes.
"""

import numpy as np


def kept_open(gap: np.ndarray, last: np.ndarray) -> np.ndarray:
    """What to add to men's log rates less women's. An age with no `last` gap is left alone."""
    narrowed = np.minimum(gap / np.where(last > 0, last, np.inf) - 1, 0) * (last > 0)
    return last * (np.expm1(narrowed) - narrowed)
