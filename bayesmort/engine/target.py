"""A posterior as the compiled sampler takes it, and the dynamics' part in that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.special import logit

from bayesmort.dynamics.options import INITIAL_DRIFT_SCALE, LOGIT_SCALES
from bayesmort.dynamics.regression import conjugate_prior
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.blocks import AFTER_AGES, AffineMap, Block, Layout
from bayesmort.engine.dynamics_kernel import Regression
from bayesmort.engine.excess_kernel import Fading
from bayesmort.engine.whitening import Cholesky, Whitening
from bayesmort.inference.arrays import Values
from bayesmort.inference.trajectory_kernel import CompiledDensity


class Passing(Protocol):
    """Shocks, whose natural arrays are E (cause, row, age) and the logit of f (cause,)."""

    @property
    def blocks(self) -> list[Block]: ...
    @property
    def since(self) -> np.ndarray: ...
    @property
    def steady(self) -> np.ndarray: ...
    @property
    def lasting(self) -> float: ...

    def arrays(self, values: Values) -> Values: ...


def fading_of(excess: Passing) -> Fading:
    """The timing of the shocks, as the kernels take it."""
    return Fading(excess.since, excess.steady, float(excess.lasting))


@dataclass(frozen=True, eq=False)
class Target:
    """Free parameters θ, the natural arrays that are affine in them, and the density of those.

    The blocks of θ are the free variables of the collapsed graph, under the same names, but for
    `Block.to_graph`. The natural arrays start with `Dynamics.natural` and `path` (year, series), if
    there are dynamics.

    Attributes:
        kernel: Takes the sampler's motion, its point's expansion, the regression and `constants`.
    """

    layout: Layout
    natural: AffineMap
    whitening: Whitening
    dynamics: Dynamics | None
    kernel: Callable[..., float]
    constants: tuple[Any, ...]

    def density(self) -> CompiledDensity:
        """The log posterior, in the coordinates of `whitening`."""
        expansion = self.whitening.expansion(self.layout, self.natural)
        model = None if self.dynamics is None else regression_of(self.dynamics)
        return CompiledDensity(self.kernel, expansion, model, *self.constants)

    def arrays(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The blocks and the natural arrays at points (sample, size) of the sampler."""
        theta = self.whitening.parameters(z)
        return {**self.natural(theta), **self.layout.split(theta)}

    def for_graph(self) -> "Target":
        """The same posterior, with θ as the graph has it."""
        blocks = self.layout.blocks.values()
        if all(block.to_graph is None for block in blocks):
            return self
        back, shear = self.layout.to_graph(inverse=True), self.whitening.shear
        dense: dict[str, Any] = {"order": AFTER_AGES, "to_graph": None}
        layout = Layout([x if x.to_graph is None else replace(x, **dense) for x in blocks])
        hessian = sparse.csr_array(back.T @ self.whitening.cholesky.matrix() @ back)
        whitening = Whitening(
            self.layout.to_graph() @ self.whitening.mode,
            Cholesky.of(hessian, layout.order()),
            shear and shear._replace(factors=shear.factors @ back),
        )
        natural = replace(self.natural, matrix=self.natural.matrix @ back)
        return replace(self, layout=layout, natural=natural, whitening=whitening)


def parameterised(
    dynamics: Dynamics | None, blocks: list[Block], arrays: Callable[[Values], Values]
) -> tuple[Layout, AffineMap]:
    """The layout of the dynamics' parameters and then `blocks`, and the natural arrays of both."""
    if dynamics is None:
        layout = Layout(blocks)
        return layout, AffineMap.of(arrays, layout)
    layout = Layout([*dynamics_blocks(dynamics), *blocks])
    return layout, AffineMap.of(lambda v: {**dynamics.natural(v), **arrays(v)}, layout)


def dynamics_blocks(dynamics: Dynamics) -> list[Block]:
    """The parameters of the dynamics that cannot be integrated out."""
    options, series = dynamics.options, (len(dynamics.labels),)
    blocks = [Block("relation_raw", (dynamics.max_rank, len(dynamics.level_map)))]
    if dynamics.loading_spread:
        blocks.append(Block("log_strength", (), scale=dynamics.loading_spread))
    for name in options.filters:
        scale = options.priors["filter_scale"] * LOGIT_SCALES[name]
        blocks.append(Block(f"{name}_logit", series, logit(options.priors[name]), scale))
    if "drift_gain" in options.filters:
        blocks.append(Block("initial_drift", series, scale=INITIAL_DRIFT_SCALE, order=np.inf))
    if options.tail_scale:
        blocks.append(
            Block("log_weight", (int((~dynamics.hidden).sum()),), scale=options.tail_scale)
        )
    return blocks


def regression_of(dynamics: Dynamics) -> Regression:
    """The constants of the dynamics' kernel."""
    n = len(dynamics.labels)
    return Regression(
        scale=np.array(dynamics.scale, dtype=float),
        anchor=float(dynamics.latent),
        lags=dynamics.lags,
        lag_centre=dynamics.mean_change,
        terms=dynamics.term_map @ dynamics.clock,
        level_map=dynamics.level_map[:, :n].copy(),
        level_offset=dynamics.level_map[:, n:] @ dynamics.clock,
        pull_map=np.ascontiguousarray(dynamics.pull_map[: None if dynamics.pull_map.any() else 0]),
        **prior_constants(dynamics, {}),
    )


def prior_constants(dynamics: Dynamics, values: Values) -> dict[str, Any]:
    """The fields of `Regression` that depend on the priors, some of which may be among `values`."""
    prior, degrees, weights = conjugate_prior(dynamics, values)
    drift = dynamics.drift(values)
    return {"drift": drift, "prior": prior, "degrees": degrees.item(), "rank_weight": weights}


def gaussian_whitening(layout: Layout, rows: sparse.csr_array, residual: np.ndarray) -> Whitening:
    """Whiten by the prior times a likelihood in which `residual + rows @ (θ - mean)` is N(0, I)."""
    root = layout.prior_root
    cholesky = Cholesky.of((rows.T @ rows + root.T @ root).tocsr(), layout.order())
    return Whitening(layout.join({}) - cholesky.solve(rows.T @ residual), cholesky)
