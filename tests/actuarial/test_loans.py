from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.actuarial import Loan, assurance
from bayesmort.actuarial.loans import COVERS

# Tables 22.a and 22.b of Passannante (2013-14). Year 19 is misprinted there as 36,961.41.
THESIS = {
    28475.50: "214000.00 198511.21 181938.21 164205.10 145230.66 124928.02 103204.22 79959.72 "
    "55088.10 28475.50",
    18878.59: "214000.00 208779.91 203194.41 197217.95 190823.10 183980.65 176659.19 168825.25 "
    "160442.95 151473.85 141876.95 131608.26 120620.75 108864.10 96284.51 82824.33 68421.95 "
    "53011.41 36522.12 18878.59",
}
LOAN = Loan(200_000, term=10, rate=0.07)
ILLNESS = {"causes": "a", "diagnosis": dict.fromkeys(range(40, 50), -np.expm1(-0.03))}


@pytest.mark.parametrize("instalment", THESIS)
def test_the_schedule_is_exact_and_agrees_with_the_thesis(instalment):
    printed = np.array(THESIS[instalment].split(), float)
    schedule = Loan(200_000, term=printed.size, rate=0.07).schedule()
    assert (schedule["instalment"].round(2) == instalment).all()
    growth, owed = Fraction(107, 100), Fraction(200_000)
    exact = owed * (growth - 1) / (1 - growth**-printed.size)
    for benefit in schedule["benefit"]:
        assert benefit == pytest.approx(float(owed * growth), abs=1e-8)
        owed = owed * growth - exact
    # The printed benefits are themselves up to 1.8 cents from the exact fractions above.
    np.testing.assert_allclose(schedule["benefit"], printed, rtol=0, atol=0.018)


@given(st.integers(1, 60), st.just(0.0) | st.floats(-0.02, 0.3))
def test_the_principal_is_repaid_in_full(term, rate):
    schedule = Loan(1000, term, rate).schedule()
    np.testing.assert_allclose(
        schedule["balance"], 1000 - schedule["principal"].cumsum(), atol=1e-6
    )
    np.testing.assert_allclose(schedule["benefit"], schedule["balance"] + schedule["instalment"])


@pytest.mark.parametrize("overlap", [0, 0.6])
@pytest.mark.parametrize("cover", COVERS)
def test_prices_match_a_simulation_of_competing_times(constant, cover, overlap):
    """Deaths that follow a diagnosis are not deaths of a healthy life."""
    rng, ill = np.random.default_rng(0), cover not in ("SIL", "SpeIL")
    forces = np.array([0.03 if ill else 1e-12, 0.02 * (1 - overlap * ill), 0.01])
    times = rng.standard_exponential((200_000, 3)) / forces
    pays = {"SIL": [1, 2], "SpeIL": [1], "SCILsa": [0], "SCILa": [0, 1, 2], "SpeCILa": [0, 1]}
    year = np.minimum(times.min(axis=1), 10).astype(int)
    benefit = np.append(LOAN.schedule()["benefit"], 0)[year] * np.isin(times.argmin(1), pays[cover])
    price = LOAN.price(constant(a=0.02, b=0.01), 40, 0.02, cover, overlap=overlap, **ILLNESS)
    claims = benefit / 1.02 ** (year + 1)
    premiums = price["premium"].item() * np.cumsum(1.02 ** -np.arange(10.0))[np.minimum(year, 9)]
    for loss in (claims - price["single_premium"].item(), claims - premiums):
        assert abs(loss.mean()) < 3.5 * loss.std() / np.sqrt(loss.size)
    assert price["payment"].item() == pytest.approx(price["premium"].item() + 28475.50, abs=0.005)


@pytest.mark.slow
def test_death_cover_is_a_sum_of_term_assurances(forecast):
    steps = -np.diff(LOAN.schedule()["benefit"], append=0)
    for cover, causes in (("SIL", None), ("SpeIL", ["circulatory"])):
        parts = [assurance(forecast, 60, 0.02, term=n, causes=causes) for n in range(1, 11)]
        price = LOAN.price(forecast, 60, 0.02, cover, causes=causes, premium_term=1)
        np.testing.assert_allclose(price["single_premium"], steps @ np.array(parts))
        np.testing.assert_allclose(price["premium"], price["single_premium"])


@given(st.floats(0, 0.05), st.floats(0, 1))
def test_wider_cover_never_costs_less(forecast, rate, overlap):
    terms = {"causes": "cancer", "diagnosis": dict.fromkeys(range(60, 70), rate)}
    cost = {c: LOAN.price(forecast, 60, 0.02, c, overlap=overlap, **terms).premium for c in COVERS}
    for narrow, wide in [
        ("SpeIL", "SIL"),
        ("SIL", "SCILa"),
        ("SCILsa", "SpeCILa"),
        ("SpeCILa", "SCILa"),
    ]:
        assert (cost[narrow].values <= cost[wide].values + 1e-8).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cover": "CIL"}, "Unknown cover"),
        ({"cover": "SpeIL"}, "needs causes"),
        ({"cover": "SCILa"}, "needs a table"),
        ({"cover": "SCILa", "overlap": 0.5, "diagnosis": {}}, "overlap needs causes"),
        ({"cover": "SCILa", "diagnosis": {40: 0.01}}, "none at 41"),
        ({"cover": "SCILa", "diagnosis": {40: 2}}, "not a probability"),
        ({"cover": "SCILa", "diagnosis": "file.csv"}, "read_diagnosis"),
        ({"overlap": 50}, "from 0 to 1"),
        ({"premium_term": 11}, "beyond the term"),
        ({"year": 2105}, "horizon of 95"),
    ],
)
def test_bad_prices_are_refused(forecast, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        LOAN.price(forecast, 40, 0.02, **arguments)


@pytest.mark.parametrize("fields", [(0, 10, 0.07), (1, 0, 0.07), (1, 360, 0.07), (1, 10, 7)])
def test_bad_loans_are_refused(fields):
    with pytest.raises(bm.SpecificationError):
        Loan(*fields)
