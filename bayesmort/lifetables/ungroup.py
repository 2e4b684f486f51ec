"""Rates at single ages from rates of age groups, and the closing of the table at old ages.

A single-age rate is a force of mortality that is constant over its year of age. Each group keeps
its rate: the deaths over the person-years that the single ages imply equal it, cause by cause.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, get_args

import numpy as np

from bayesmort._checks import one_of, whole_number
from bayesmort.data.ages import age_widths
from bayesmort.errors import DataError, SpecificationError

Closing = Literal["kannisto", "gompertz", "constant"]

MAX_AGE = 120
#: Below the first age of some rates, log rates fall by this a year (`benchmarks.scheme younger`).
#: It serves a pension, to which those deaths matter little, if the rates start by the second age.
YOUNGER_SLOPE, LATEST_START = 0.09, 65
#: A table that stops below this age says too little about old age to be extrapolated.
EXTRAPOLATE_FROM = 80
#: The years of age below the end of a table to which the closing law is fitted.
_FITTED_SPAN = 15
#: The most that a log rate may change over a year of age, which tames empty or noisy groups.
_STEEPEST = 0.3
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Ungrouping:
    """How one set of age groups is split. Arrays have age first and scenarios last.

    Attributes:
        closing: The law of the oldest ages. It starts where the last closed group ends and is
            as steep as the open group's rate requires. Without an open group it is fitted to
            the last 15 years of age.
        max_age: The last single age, which stands for all later ones.
    """

    ages: np.ndarray
    age_limit: int | None
    closing: Closing = "kannisto"
    max_age: int = MAX_AGE

    def __post_init__(self) -> None:
        one_of("closing", self.closing, get_args(Closing))
        if whole_number("max_age", self.max_age, int(self.ages[0]) + 1) > 150:
            raise SpecificationError(f"max_age can be at most 150, not {self.max_age}.")

    @property
    def last_age(self) -> int:
        """`max_age`, or the table's own last age if it stops too early to be extrapolated."""
        if self.age_limit is None or (self.age_limit >= EXTRAPOLATE_FROM and self.ages.size > 1):
            return self.max_age
        return min(self.age_limit - 1, self.max_age)

    def require(self, first: int, last: int) -> None:
        """Refuse ages that the rates do not reach."""
        if first < self.ages[0]:
            raise DataError(
                f"This needs rates from age {first}, and they start at {self.ages[0]}. "
                "Use data that include the younger ages."
            )
        if max(first, last) > self.max_age:
            raise DataError(f"The table ends at age {self.max_age}, below {max(first, last)}.")
        if last > self.last_age:
            raise DataError(
                f"This needs rates up to age {last}, and they stop at {self.last_age}. Use data "
                f"with an open last age group, or with groups up to {EXTRAPOLATE_FROM} at least."
            )

    def total(self, rates: np.ndarray, first: int, last: int) -> np.ndarray:
        """All-cause rates (age, n) at ages `first` to `last`, from those of groups (group, n)."""
        blocks = self._blocks(rates, first, last)
        return np.concatenate([block[wanted] for _, block, wanted in blocks])

    def by_cause(
        self, rates: np.ndarray, first: int, last: int, total: np.ndarray | None = None
    ) -> np.ndarray:
        """Rates (age, cause, n) that add up to `total`, from those of groups (group, cause, n).

        A caller that has the groups' sum over causes (group, n) can pass it, to save time.
        """
        total = rates.sum(axis=1) if total is None else total
        low, high = np.searchsorted(self.ages, [first, last], side="right") - 1
        near = slice(max(low - 1, 0), high + 2)
        shares, floored = np.empty(rates.shape), np.maximum(rates[near], _TINY)
        shares[near] = np.where(total[near, None] > 0, rates[near], floored)
        shares[near] /= floored.sum(axis=1, keepdims=True)
        return np.concatenate(
            [
                block[wanted, None] * self._shares(shares, group, block, wanted)
                for group, block, wanted in self._blocks(total, first, last)
            ]
        )

    def pieces(self, first: int, last: int) -> list[tuple[int, int]]:
        """Ages `first` to `last` as inclusive ranges that are each ungrouped in one step."""
        starts = [first, *(int(edge) for edge in self._edges if first < edge <= last)]
        return [(a, b - 1) for a, b in zip(starts, [*starts[1:], last + 1], strict=True)]

    @cached_property
    def _edges(self) -> np.ndarray:
        """The first age of each closed group, then the age at which the closing law starts."""
        return self.ages if self.age_limit is None else np.append(self.ages, self.age_limit)

    @cached_property
    def _middles(self) -> np.ndarray:
        return self.ages + age_widths(self.ages, self.age_limit) / 2

    def _blocks(
        self, rates: np.ndarray, first: int, last: int
    ) -> Iterator[tuple[int, np.ndarray, slice]]:
        """Each group that holds wanted ages, with its single-age rates and the wanted rows."""
        low, high = np.searchsorted(self._edges, [first, last], side="right") - 1
        for group in range(low, high + 1):
            start = self._edges[group]
            closed = group < self._edges.size - 1
            block = self._closed(rates, group) if closed else self._tail(rates)
            yield group, block, slice(max(first - start, 0), last + 1 - start)

    def _slopes(self, rates: np.ndarray, group: int) -> tuple[np.ndarray, np.ndarray]:
        """The slope of the log rate towards the group before and the group after.

        Infancy and the open group lie off the curve, so the other side stands in for them.
        """
        slopes = [
            (_log(rates[other]) - _log(rates[group]))
            / (self._middles[other] - self._middles[group])
            for other in (group - 1, group + 1)
            if 0 <= other < self._edges.size - 1 and self.ages[other] > 0
        ] or [np.zeros_like(rates[group])]
        before, after = np.clip([slopes[0], slopes[-1]], -_STEEPEST, _STEEPEST)
        return before, after

    def _closed(self, rates: np.ndarray, group: int) -> np.ndarray:
        """A parabola in the log rate that meets those of the neighbouring groups at the edges."""
        width = self._edges[group + 1] - self._edges[group]
        if width == 1:
            return rates[group, None]
        if self.ages[group] == 0 and self.ages.size > 1:
            # Children die at about twice the rate of the next group; the excess is the infants'.
            shape = np.tile(np.minimum(2 * rates[1], rates[0]), (width, 1))
            shape[0] += width * (rates[0] - shape[0])
        else:
            before, after = self._slopes(rates, group)
            left, right = _parabolas(width)
            shape = np.exp(before * left + after * right)
        return _scaled(shape, rates[group], is_open=False)

    def _tail(self, rates: np.ndarray) -> np.ndarray:
        """The ages from the end of the closed groups to `max_age`."""
        start, last = self._edges[-1], self._edges.size - 2
        years = (np.arange(start, self.max_age + 1) + 0.5 - start)[:, None]
        if self.closing == "constant" or last < 0:
            return np.tile(rates[-1], (len(years), 1))
        logistic = self.closing == "kannisto"
        span = 0 if self.age_limit is None else _FITTED_SPAN
        used = slice(max(min(last - 1, np.searchsorted(self.ages, start - span)), 0), last + 1)
        values = link(rates[used], logistic)
        # The age to which a group's rate belongs: deaths thin its older part, and the rise of the
        # rate, about 10% a year, weights it.
        variance = (np.diff(self._edges)[used, None] ** 2 - 1) / 12
        ages = self._middles[used, None] + variance * (0.05 - np.minimum(rates[used], 0.3))
        centred = ages - ages.mean(axis=0)
        slope = (centred * values).sum(axis=0) / np.maximum((centred**2).sum(axis=0), _TINY)
        slope = np.clip(slope, 0, _STEEPEST)
        level = values.mean(axis=0) + slope * (start - ages.mean(axis=0))
        if self.age_limit is None:
            force = np.exp(level) / (1 + logistic * np.exp(level))
            slope = force * np.interp(_log(rates[-1] / force), *_gompertz_steepness())
            # A logistic curve flattens as it rises, so it must start steeper to do the same.
            slope /= 1 - logistic * np.minimum(rates[-1], 0.9)
        curve = unlink(level + years * np.minimum(slope, _STEEPEST), logistic)
        return _scaled(curve, rates[-1], is_open=True) if self.age_limit is None else curve

    def _shares(
        self, shares: np.ndarray, group: int, block: np.ndarray, wanted: slice
    ) -> np.ndarray:
        """Each cause's share of the deaths at the wanted ages of a group (age, cause, n).

        A share bends towards those of the neighbouring groups. The bends average to zero over the
        causes, so that shares add up to one at each age, and over the group's deaths, so that
        each cause keeps its share of them.
        """
        width = len(block)
        if width == 1 or group == self._edges.size - 1:
            return shares[min(group, len(shares) - 1), None]
        deaths = np.maximum(np.exp(block - block.cumsum(axis=0)) * -np.expm1(-block), _TINY)
        deaths /= deaths.sum(axis=0)
        bend = np.zeros((width, *shares.shape[1:]))
        for slope, curve in zip(self._slopes(shares, group), _parabolas(width), strict=True):
            centred = curve - (curve * deaths).sum(axis=0)
            bend += centred[:, None] * (slope - (slope * shares[group]).sum(axis=0))
        damping = 0.9 / np.maximum(-bend.min(axis=(0, 1)), 0.9)
        return shares[group] * (1 + damping * bend[wanted])


@cache
def _parabolas(width: int) -> tuple[np.ndarray, np.ndarray]:
    """What a unit slope towards the group before, and the group after, adds at each age (age, 1).

    Each is level with the group at one edge and halfway to the neighbour at the other.
    """
    offset = (np.arange(width) + 0.5 - width / 2)[:, None]
    bow = 1.5 * offset**2 / width - width / 8
    return offset / 2 - bow, offset / 2 + bow


def _log(rates: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(rates, _TINY))


def link(rates: np.ndarray, logistic: bool) -> np.ndarray:
    """The scale on which a closing law is a straight line."""
    return _log(rates) - np.log1p(-np.minimum(rates, 0.9)) if logistic else _log(rates)


def unlink(values: np.ndarray, logistic: bool) -> np.ndarray:
    """The rates that have these `values` on that scale."""
    rates = np.exp(values)
    return rates / (1 + rates) if logistic else rates


@cache
def _gompertz_steepness() -> tuple[np.ndarray, np.ndarray]:
    """For a force μ·exp(bt): the log of the open group's rate over μ, and the b/μ that gives it."""
    from scipy.special import exp1

    z = np.geomspace(500, 1e-6, 400)
    return np.append(0, -np.log(z * np.exp(z) * exp1(z))), np.append(0, 1 / z)


def _scaled(shape: np.ndarray, rate: np.ndarray, *, is_open: bool) -> np.ndarray:
    """The multiple of `shape` (age, n) whose deaths over person-years are `rate`.

    The secant method runs a fixed number of steps, so no scenario depends on the others.
    """
    shape, target = np.maximum(shape, _TINY), _log(rate)
    scale = np.zeros_like(target) if is_open else target - np.log(shape.mean(axis=0))
    step, earlier = np.zeros_like(target), np.zeros_like(target)
    for _ in range(5 if is_open else 3):
        miss = _log(central_rate(shape * np.exp(scale), is_open)) - target
        guess = np.full_like(miss, 0.7 if is_open else 1.0)
        elasticity = np.divide(miss - earlier, step, out=guess, where=abs(step) > 1e-12)
        step, earlier = -miss / np.clip(elasticity, 0.05, 1.5), miss
        scale = np.clip(scale + step, -100, 100)
    return shape * np.exp(scale) * (rate > 0)


def central_rate(forces: np.ndarray, is_open: bool) -> np.ndarray:
    """The deaths over the person-years (n,) of a cohort that meets `forces` (age, n)."""
    dying = -np.expm1(-forces)
    if is_open:
        dying[-1] = 1
    deaths, years = dying[-1], dying[-1] / forces[-1]
    for q, force in zip(dying[-2::-1], forces[-2::-1], strict=True):
        p = 1 - q
        deaths, years = q + p * deaths, q / force + p * years
    return deaths / years


def younger_forces(forces: np.ndarray, years: int) -> np.ndarray:
    """The forces of mortality (age, ...) at the `years` ages below the one that has `forces`."""
    return np.multiply.outer(np.exp(-YOUNGER_SLOPE * np.arange(years, 0, -1)), forces)
