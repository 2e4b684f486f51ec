"""A condition is of one population, and the others of a joint fit respond to it."""

from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.cli.main import main

CASE = Path(__file__).parents[1] / "cases" / "joint-given"
SEXES = ("female", "male")


@pytest.fixture(scope="module")
def fit():
    data = {
        who: bm.read(CASE / "deaths.csv", sex=sex) for who, sex in zip("ab", SEXES, strict=True)
    }
    return bm.baselines.LiLee().fit(data)


def expectancies(forecasts):
    return np.array([own.life_expectancy(65)[:, -1] for own in forecasts.values()])


def test_the_other_population_responds_as_in_the_paths_that_meet_it_by_chance(fit):
    women, men = expectancies(fit.forecast(10, draws=20_000, seed=1))
    level = np.quantile(women, 0.85)
    near = men[abs(women - level) < 0.1 * women.std()]
    given = fit.forecast(10, draws=1000, seed=2, given={"a": {"e65": {2029: level}}})
    hers, his = expectancies(given)
    assert hers == pytest.approx(level, abs=1e-5)
    assert near.mean() - men.mean() > 0.5 * men.std()
    assert his.mean() == pytest.approx(near.mean(), abs=0.1 * men.std())
    assert his.std() == pytest.approx(near.std(), rel=0.2)
    alone = fit["b"].forecast(10, draws=1000, seed=2, given={"female:e65": {2029: level}})
    assert alone.rates.equals(given["b"].rates)


def test_each_may_have_its_own_and_a_draw_is_still_one_future(fit):
    women, men = np.median(expectancies(fit.forecast(5, seed=1)), axis=1)
    given = {"a:e65": {2024: women}, "b": {"e65": {2024: (men - 0.02, men + 0.02)}}}
    hers, his = expectancies(fit.forecast(20, draws=250, seed=1, given=given))
    assert np.corrcoef(hers, his)[0, 1] > 0.8


def test_a_condition_must_name_a_population_that_there_is(fit):
    with pytest.raises(bm.SpecificationError, match="'a:e65'"):
        fit.forecast(10, given={"e65": {2029: 22}})
    with pytest.raises(bm.SpecificationError, match="Unknown population 'femal'"):
        fit.forecast(10, given={"femal:e65": {2029: 22}})


@pytest.mark.slow
def test_separate_fits_are_not_forced_together_either(fit):
    book = bm.actuarial.read_portfolio(CASE / "book.csv")
    fits = [bm.baselines.LeeCarter().fit(own) for own in fit.data.values()]
    with pytest.raises(bm.SpecificationError, match="life expectancy is of one population"):
        book.value(fits, 0.03, given={"e65": {2060: 24.5}})
    plain, given = (
        book.value(fits, 0.03, draws=250, seed=1, given=x).policies["best_estimate"].to_numpy()
        for x in (None, {"female": {"e65": {2060: 28}}})
    )
    assert (given[0] > plain[0], given[1]) == (True, plain[1])


@pytest.mark.slow
def test_the_commands_take_a_named_condition_and_refuse_another(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    Path("given.toml").write_text("[a.e65]\n2060 = 28")
    reserve = ["reserve", "fit.nc", str(CASE / "book.csv"), "--interest=0.03", "--draws=200"]
    for command in (reserve, ["scenarios", "fit.nc", "--draws=5"]):
        assert main([*command, "--given", "e65:2060=24.5"]) == 2
        assert "is of one population. Put its label or its sex" in capsys.readouterr().err
        outputs = []
        for given in ("female:e65:2060=28", "given.toml"):
            assert main([*command, "--given", given]) == 0
            outputs.append(capsys.readouterr())
        assert outputs[0].out == outputs[1].out
        assert "given a:e65 at 28 in 2060" in outputs[0].out
        assert "no comparison" not in outputs[0].err
