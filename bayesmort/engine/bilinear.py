"""The structure of a sum of age patterns times time patterns."""

from collections.abc import Sequence
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmort.data.breaks import classification_index, coding_steps
from bayesmort.data.cohorts import single_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.engine import bilinear_kernel
from bayesmort.engine.blocks import AFTER_AGES, AffineMap, Block, Layout
from bayesmort.engine.first_estimate import FirstEstimate
from bayesmort.engine.patterns import Pinned, Smooth
from bayesmort.engine.whitening import Shear
from bayesmort.inference.arrays import Values


class Trend(NamedTuple):
    """The natural array `name` (cause, age), sampled as `name`_raw, times `time` (year,)."""

    name: str
    time: np.ndarray
    prior: Pinned | Smooth


class Bilinear:
    """η = level - later ICD steps + trends + loading · path + cohort.

    Args:
        level: The mean and scale (cause, age) of its prior, or the patterns that it may take. The
            path is zero in the last year, so it is that year's.
        loading: A prior, or a fixed value (series, age), or None if there is no path. The
            series are those of one cause after another.
        cohorts: The prior of their effects (cause, cohort), if there are any.
        steady: (series, year), what is taken from the path before the loading multiplies it.
        wandering: Whether the cells have a term that wanders, so that only changes count.
    """

    kernels = bilinear_kernel
    origin = -1
    correlated = False

    def __init__(
        self,
        data: MortalityData,
        first: FirstEstimate,
        level: tuple[np.ndarray, np.ndarray] | Pinned,
        steps: Smooth,
        loading: Pinned | np.ndarray | None,
        trends: Sequence[Trend],
        cohorts: Pinned | None,
        steady: np.ndarray | float,
        wandering: bool,
    ) -> None:
        self._wandering = wandering
        self._data, self._loading, self._level, self._cohorts = data, loading, level, cohorts
        self.start = {"icd_step": first.steps}
        priors = {trend.name: trend.prior for trend in trends}
        if isinstance(loading, Pinned):
            priors["loading"] = loading
        every, (stepped, years) = np.arange(len(data.causes)), coding_steps(data.breaks)
        by_age = np.arange(data.ages.size)

        def smooth(name: str, rows: int, prior: Smooth) -> Block:
            correlation = np.exp(-np.diff(data.ages) / prior.span) if prior.span else None
            return Block(name, (rows, by_age.size), 0.0, prior.scale, correlation, by_age)

        self.blocks = [
            Block("level_raw", (prod(level.shape),), order=AFTER_AGES)
            if isinstance(level, Pinned)
            else Block("level", first.level.shape, *level, order=by_age),
            smooth("icd_step", stepped.size, steps),
        ]
        self._patterns: dict[str, Pinned | None] = dict.fromkeys(priors)
        for name, prior in priors.items():
            if isinstance(prior, Smooth):
                self.blocks.append(smooth(f"{name}_raw", every.size, prior))
                continue
            if prior.shape[1] != by_age.size - 1:
                self._patterns[name] = prior
                self.blocks.append(Block(f"{name}_raw", prior.shape, order=AFTER_AGES))
                continue
            local, ages = prior.local()
            to_graph, self._patterns[name] = np.linalg.pinv(prior.basis) @ local.basis, local
            self.blocks.append(Block(f"{name}_raw", local.shape, order=ages, to_graph=to_graph))
            if name == "loading":
                self.start["loading_raw"] = local.raw(first.loading)
        if cohorts is not None:
            self.blocks.append(Block("cohort_raw", cohorts.shape, order=AFTER_AGES))
        self._latent = 0 if loading is None else loading.shape[0]
        self._cause = np.concatenate(
            [every, stepped, *[every] * len(trends), every.repeat(self._latent // every.size)]
        )
        self._time = np.vstack(
            [
                np.ones((every.size, data.years.size)),
                -1.0 * np.greater.outer(years, data.years),
                *(np.tile(trend.time, (every.size, 1)) for trend in trends),
                np.zeros((self._latent, data.years.size)) - steady,
            ]
        )

    def arrays(self, values: Values) -> Values:
        if isinstance(self._level, Pinned):
            raw = values["level_raw"]
            values = {
                **values,
                "level": self._level(raw.reshape(raw.shape[:-1] + self._level.shape)),
            }
        arrays = {"level": values["level"], "icd_step": values["icd_step"]}
        for name, patterns in self._patterns.items():
            raw = values[f"{name}_raw"]
            arrays[name] = raw if patterns is None else patterns(raw)
        if isinstance(self._loading, np.ndarray):
            arrays["loading"] = self._loading
        if self._cohorts is not None:
            arrays["cohort"] = self._cohorts(values["cohort_raw"])
        return arrays

    def constants(self, natural: AffineMap) -> bilinear_kernel.Terms:
        first = list(natural.shapes).index("level")
        shares = single_ages(self._data)[:, : 0 if self._cohorts is None else None]
        singles = shares.argmax(axis=0), shares.max(axis=0)
        own = (np.flatnonzero(self._cause == c) for c in range(len(self._data.causes)))
        filled = [np.pad(x, (0, -x.size % 3), constant_values=self._cause.size) for x in own]
        threes = np.concatenate(filled).reshape(-1, 3)
        return bilinear_kernel.Terms(self._cause, self._time, first, self._latent, *singles, threes)

    def jacobian(self, natural: AffineMap, flat: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        cause, time, first, latent, group, share, _ = self.constants(natural)
        shape = self._data.deaths.shape[::-1]
        cells = np.arange(np.prod(shape)).reshape(shape)
        places = natural.cuts()[first] + np.arange(cause.size * shape[1]).reshape(-1, shape[1], 1)
        entries = []
        if latent:
            path = natural.positions("path").T
            time = np.vstack([time[:-latent], time[-latent:] + flat[path]])
            entries.append(
                np.broadcast_arrays(flat[places[-latent:]], cells[cause[-latent:]], path[:, None])
            )
        entries.append(np.broadcast_arrays(time[:, None], cells[cause], places))
        predictor = np.zeros(shape)
        np.add.at(predictor, cause, flat[places] * time[:, None])
        if group.size:
            lags = np.arange(group.size)[::-1, None] + np.arange(shape[2])
            born = natural.positions("cohort")[:, lags]
            entries.append(np.broadcast_arrays(share[:, None], cells[:, group], born))
            np.add.at(predictor.swapaxes(0, 1), group, (share[:, None] * flat[born]).swapaxes(0, 1))
        values, rows, columns = (np.concatenate(x, axis=None) for x in zip(*entries, strict=True))
        return predictor, sparse.csr_array((values, (rows, columns)), (cells.size, flat.size))

    def shear(self, layout: Layout, natural: AffineMap) -> Shear | None:
        """Let the level and the steps absorb the loading times the path's mean in each coding.

        The data fix those sums far better than their parts, and the product bends that ridge.
        """
        if not isinstance(self._loading, Pinned):
            return None
        loadings, path = (natural.positions(name) for name in ("loading", "path"))
        levels, steps = layout.positions("level"), iter(layout.positions("icd_step"))
        factors = [natural.matrix[loadings.ravel()]]
        triples: list[list[np.ndarray]] = []
        for c, years in enumerate(self._data.breaks.values()):
            member = np.eye(len(years) + 1)[classification_index(self._data.years, years)].T
            means = member / member.sum(axis=1, keepdims=True)
            if self._wandering:  # Then they fix the last year, and the change at each break.
                each = np.eye(self._data.years.size)
                jumps = np.diff(each, axis=0)[np.isin(self._data.years[1:], years)]
                means = each[-1] - np.tri(len(years) + 1, len(years), -1)[::-1, ::-1] @ jumps
            weights = sparse.csr_array(np.vstack([means[-1], np.diff(means, axis=0)]))
            factors.append(weights @ natural.matrix[path[:, c]])
            for targets in (levels[c], *islice(steps, len(years))):
                own = loadings[c] - loadings[0, 0]
                triples.append([targets, own, np.full(own.size, loadings.size + len(triples))])
        return Shear(sparse.vstack(factors, format="csr"), np.hstack(triples))
