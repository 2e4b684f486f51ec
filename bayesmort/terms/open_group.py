"""The open age group grows older as mortality falls, which slows the fall of its own rate.

The group's life expectancy is 1/m. A fall of f in log m would multiply that by exp(f), though a
fall at each single age adds years only in proportion to f. So from the last year of the data it is
multiplied by 1 + f, which is the same while f is small. The term has no parameter.
"""

from typing import Any

import numpy as np


def aged(future: np.ndarray, jump_off: np.ndarray) -> np.ndarray:
    """The `future` log rates (..., age, cause), with the open group's fall slowed."""
    start, total = (np.exp(x[..., -1:, :]).sum(axis=-1, keepdims=True) for x in (jump_off, future))
    fall, result = np.maximum(np.log(start / total), 0), np.array(future)
    result[..., -1:, :] += fall - np.log1p(fall)
    return result


def applies(data: Any) -> bool:
    """Whether the data have an open group, and every cause, which its ageing is judged by."""
    return data.age_limit is None and data.every_cause
