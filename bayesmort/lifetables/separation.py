"""a_x: the years that those who die in an age group have lived in it."""

import numpy as np

#: Andreev and Kingkade (2015), as in the Human Mortality Database: a_0 is linear in m_0 between
#: these points, and level after the last.
_INFANT = {
    "female": ((0, 0.01724, 0.06891), (0.14903, 0.11359, 0.31411)),
    "male": ((0, 0.02300, 0.08307), (0.14929, 0.10335, 0.29915)),
}
#: Coale and Demeny's West model, for ages 1-4, in the same form.
_CHILD = {"female": ((0, 0.107), (1.522, 1.361)), "male": ((0, 0.107), (1.651, 1.352))}
#: The infants' share of the deaths in a first group that is wider than one year.
_INFANT_SHARE = 0.8
#: How fast the log rate rises with age, from `_ADULT` on.
_ADULT_SLOPE = 0.095
_ADULT = 15


def years_lived(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str | None
) -> np.ndarray:
    """a_x in years, for the rates (..., age) of closed groups.

    After early childhood the deaths in a group have a density proportional to exp((k - m) t),
    where k is the slope of the log rate. To first order this is Greville's formula.
    """
    z = widths * (rates - np.where(ages >= _ADULT, _ADULT_SLOPE, 0))
    z = np.where(abs(z) < 1e-5, 1e-5, np.minimum(z, 500))
    lived = widths * (1 / z - 1 / np.expm1(z))
    if ages.size and ages[0] == 0:
        share = 1 if widths[0] == 1 else _INFANT_SHARE
        infant_rate = rates[..., 0] * widths[0] * share
        child = _by_sex(_CHILD, infant_rate, sex)
        lived[..., 0] = share * _by_sex(_INFANT, infant_rate, sex)
        lived[..., 0] += (1 - share) * (1 + child * (widths[0] - 1) / 4)
        if ages.size > 1 and (ages[1], widths[1]) == (1, 4):
            lived[..., 1] = child
    return lived


def _by_sex(rule: dict, infant_rate: np.ndarray, sex: str | None) -> np.ndarray:
    """The rule of one sex, or the mean of both."""
    lines = [rule[sex]] if sex in rule else rule.values()
    return np.mean([np.interp(infant_rate, *line) for line in lines], axis=0)
