import time
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayesmort as bm
from bayesmort._cores import side_by_side, stop_if_asked
from bayesmort.inference import sampling
from bayesmort.inference.sampling import Settings, check_complete, sample, thinned

SCALES = np.array([0.1, 1.0, 10.0])


def normal(z):
    return -0.5 * float((z / SCALES) @ (z / SCALES)), -z / SCALES**2


def draw(seed=1, **settings):
    return sample(normal, 3, Settings(**settings), seed=seed, label="", progress=False)


both_samplers = pytest.mark.parametrize("nuts", [False, True])


@both_samplers
def test_draws_have_the_target_moments(nuts):
    points, statistics = draw(draws=500, thin=2, nuts=nuts)
    assert points.shape == (4, 500, 3)
    assert points.std(axis=(0, 1)) == pytest.approx(SCALES, rel=0.08)
    assert statistics["lp"].to_numpy() == pytest.approx(-0.5 * ((points / SCALES) ** 2).sum(2))


@both_samplers
def test_the_seed_alone_decides_the_draws(nuts):
    one, two, other = (
        draw(s, draws=20, cores=c, nuts=nuts)[0] for s, c in ((1, 1), (1, 2), (2, 2))
    )
    assert np.array_equal(one, two)
    assert not np.array_equal(one, other)


@both_samplers
def test_an_interrupt_gives_no_draws(monkeypatch, nuts):
    @contextmanager
    def interrupted(*args, **options):
        def update(done):
            raise KeyboardInterrupt

        yield update

    monkeypatch.setattr(sampling, "progress_bar", interrupted)
    with pytest.raises(KeyboardInterrupt):
        draw(draws=200_000, nuts=nuts)


@pytest.mark.parametrize("densities", [[[0, 0, 0], [0, np.nan, np.nan]], [[0, 0], [0, 0]]])
def test_a_padded_or_short_run_is_refused(densities):
    with pytest.raises(bm.FitError, match="stopped after 4 of 6 draws"):
        check_complete(xr.Dataset({"lp": (("chain", "draw"), densities)}), chains=2, draws=3)


def test_thinning_hides_no_divergence():
    run = xr.Dataset({"diverging": (("chain", "draw"), [[True, False, False, False]])})
    statistics = thinned(run, np.array([1, 3]))
    assert statistics["diverging"].to_numpy().tolist() == [[True, False]]
    assert statistics.attrs["divergences"] == 1


@both_samplers
def test_a_density_that_is_nowhere_finite_is_an_error(nuts):
    with pytest.raises(bm.FitError, match="sampler failed"):
        sample(lambda z: (-np.inf, z), 2, Settings(nuts=nuts), seed=1, label="", progress=False)


@pytest.mark.parametrize("cores", [1, 4])
@both_samplers
def test_a_run_that_grows_is_the_start_of_one_long_run(cores, nuts):
    growing = Settings(draws=20, tune=30, cores=cores, grows=True, nuts=nuts)
    lengths = list(sampling.samples(normal, 3, growing, seed=1, label="", progress=False))
    whole, _ = draw(draws=160, tune=30, nuts=nuts)
    for (points, _), thin in zip(lengths, (1, 1.5, 2, 3, 4, 6, 8), strict=True):
        assert np.array_equal(points, whole[:, (thin * np.arange(1, 21)).astype(int) - 1])


def test_a_density_that_is_far_from_normal_is_still_sampled_exactly():
    """The logarithms of gamma variables are skewed, and these are mixed and off centre too."""
    shapes, mixing = np.array([0.7, 2.0, 9.0]), np.tri(3)

    def density(z):
        x = mixing @ z
        return float(shapes @ x - np.exp(x).sum()), (shapes - np.exp(x)) @ mixing

    settings = Settings(draws=1000, thin=4, target_accept=0.9)
    points, _ = sample(density, 3, settings, seed=1, label="", progress=False)
    for shape, logs in zip(shapes, mixing @ points.reshape(-1, 3).T, strict=True):
        assert logs.mean() == pytest.approx(special.digamma(shape), abs=0.08 * logs.std())
        assert stats.kstest(np.exp(logs), "gamma", (shape,)).statistic < 0.04


@pytest.mark.slow
def test_a_fit_that_does_not_mix_falls_back_on_nuts_which_agrees(monkeypatch):
    data = bm.datasets.example_population().select(ages=(70, None), years=(2005, None)).total()
    quick = bm.LeeCarter().fit(data, seed=1)
    monkeypatch.setattr("bayesmort.inference.hamiltonian._LENGTHS", (1e-3, 2e-3))
    slow = bm.LeeCarter().fit(data, seed=1)
    assert (quick.diagnostics.attempts, slow.diagnostics.attempts) == (1, 2)
    ours, theirs = (fit.summary(["kappa", "Sigma", "beta"]).dropna() for fit in (quick, slow))
    assert (abs(ours["mean"] - theirs["mean"]) / theirs["sd"]).max() < 0.2
    assert ours["sd"].to_numpy() == pytest.approx(theirs["sd"].to_numpy(), rel=0.2)


def test_one_job_that_fails_ends_those_beside_it_and_theirs():
    def endless():
        while True:
            stop_if_asked()
            time.sleep(0.01)

    with pytest.raises(ZeroDivisionError):
        side_by_side([lambda: side_by_side([endless]), lambda: 1 / 0], 2)
