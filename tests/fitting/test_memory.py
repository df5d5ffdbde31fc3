"""The rivals of memory, and the verdict on outbreaks whose truth is known."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from fraclib import Model, fit, fit_outbreak
from fraclib.fitting.inference import rivals, verdict
from fraclib.fitting.objective import Objective
from fraclib.fitting.observations import Observations
from fraclib.fitting.unknowns import Unknowns
from fraclib.model import dynamics_of
from tests.benchmarks import memory as benchmark
from tests.models import closed_sir

DAYS, N = np.arange(61), 1e5
FLOWS = [("S", "I", "beta*S*I/(S + I + R)"), ("I", "R", "gamma*I")]
EQUATIONS = {"S": "-beta*S*I/n", "I": "beta*S*I/n - gamma*I", "R": "gamma*I"}
VALUES = {"beta": 0.5, "gamma": 0.2, "alpha": 0.8}


def classical(contact=lambda t: 1, sigma=None, beta=0.5, exposed=0):
    """Daily onsets, by SciPy alone."""

    def change(t, y):
        S, E, I, _ = y
        infections = contact(t) * beta * S * I / N
        onsets = sigma * E if sigma else infections
        return [-infections, infections - onsets, onsets - 0.2 * I, onsets]

    start = [N - 20 - exposed, exposed, 20, 0]
    return np.diff(solve_ivp(change, (0, 60), start, t_eval=DAYS, rtol=1e-10, atol=1e-10).y[3])


def reports(means, k=None, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.negative_binomial(k, k / (k + means)) if k else rng.poisson(means)
    series = pd.Series(counts, pd.Index(np.arange(len(counts)), name="day"), name="new")
    series.attrs["start"] = "2021-03-01"
    return series


@pytest.mark.parametrize(
    "model",
    [
        Model(FLOWS, VALUES, ["I"], "alpha"),
        Model.from_equations(EQUATIONS, VALUES, ["I"], "alpha", definitions={"n": "S + I + R"}),
    ],
    ids=["flows", "equations"],
)
def test_the_rivals_are_the_classical_models_that_they_claim_to_be(model):
    def at_order_one(exposed):
        dynamics, initial = dynamics_of(model), {"S": N - 20 - exposed, "I": 20, "R": 0}
        observations = Observations.read(dynamics, pd.Series(1, DAYS[1:]), {"y": "S -> I"})
        unknowns = Unknowns.read({"alpha": (0.3, 1)}, dynamics, initial)
        return rivals.constant_rates(Objective(observations, initial, unknowns, "poisson"))

    np.testing.assert_allclose(at_order_one(0).point(np.empty(0)).mean, classical(), rtol=1e-5)
    change = rivals.changing_transmission(at_order_one(0)).objective.point(np.array([0.4, 15, 3]))
    expected = classical(lambda t: 0.7 - 0.3 * np.tanh((t - 15) / 3))
    np.testing.assert_allclose(change.mean, expected, rtol=1e-5)
    latent = rivals.latent_stage(at_order_one(12)).objective.point(np.array([0.3, 12]))
    np.testing.assert_allclose(latent.mean, classical(sigma=0.3, exposed=12), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The data cannot", "ignore:The residuals")
@pytest.mark.parametrize(
    ("infected", "free", "message"),
    [(["I"], {"beta": (0, 1)}, "No order was fitted"), ([], {"alpha": (0.3, 1)}, "infected=")],
)
def test_a_verdict_needs_an_order_and_an_infection(infected, free, message):
    model, ill = Model(FLOWS, VALUES, infected, "alpha"), pd.Series([5.0, 7, 8, 12, 15])
    with pytest.raises(ValueError, match=message):
        fit(model, ill, {"S": 1000, "I": 5}, free, {"y": "I"}, starts=1).memory()


@pytest.fixture(scope="module")
def lockdown():
    counts = reports(classical(lambda t: 1 if t < 15 else 0.5), k=30, seed=1)
    return counts, fit_outbreak(counts, N, progress=False)


@pytest.mark.slow
def test_a_lockdown_is_explained_by_a_change_in_transmission(lockdown):
    _, outbreak = lockdown
    assert outbreak.fit.compare().loc["order 1", "p-value"] < 0.001
    assert outbreak.verdict.memory == "not supported"
    assert "change in transmission" in outbreak.verdict.reason
    found = outbreak.verdict.fits[outbreak.preferred].parameters
    assert found["change_time"] == pytest.approx(15, abs=1.5)
    assert found["change"] == pytest.approx(0.5, abs=0.12)


@pytest.mark.slow
def test_the_answer_gives_the_r0_and_the_forecast_of_the_model_that_won(lockdown):
    counts, outbreak = lockdown
    summary = json.loads(json.dumps(outbreak.summary(), allow_nan=False))
    assert summary["cases"] == counts.sum()
    assert summary["R0_model"] == "changing transmission"
    winner = outbreak.verdict.fits[outbreak.preferred]
    assert summary["R0"] == pytest.approx(winner.model.r0({"S": N}), rel=1e-5)
    assert summary["R0"] == pytest.approx(2.5, rel=0.2)
    assert summary["R0_interval"][0] < 2.5 < summary["R0_interval"][1]
    text = " ".join(repr(outbreak).split())
    assert all(caution.replace("Option: ", "") in text for caution in summary["cautions"])
    assert "do not quote" in text
    assert "R0 rests on the shape that we assume" in text
    assert "transmission falls around 2021-03-15" in text

    table = outbreak.predict(7)
    assert table.index[[0, -1]].tolist() == [pd.Timestamp("2021-03-01"), pd.Timestamp("2021-05-06")]
    assert table["reported"].between(table["lower"], table["upper"]).sum() >= 0.9 * len(counts)
    labels = {line.get_label() for line in outbreak.plot(7).axes[0].lines}
    assert labels >= {"Reported", "Fractional", "Changing transmission", "Latent stage"}


@pytest.mark.slow
def test_a_plain_outbreak_has_no_memory_and_its_own_r0():
    summary = fit_outbreak(reports(classical()), N, progress=False).summary()
    assert summary["memory"] == "not supported"
    assert summary["R0"] == pytest.approx(2.5, rel=0.03)
    assert summary["cautions"] == []


@pytest.mark.slow
def test_sir_on_seir_data_does_not_hide_the_true_r0():
    counts = reports(classical(sigma=0.4, beta=0.6, exposed=10), k=20)
    lower, upper = fit_outbreak(counts, N, progress=False).summary()["R0_interval"]
    assert lower < 3 < (upper or np.inf)


@pytest.mark.slow
def test_the_interval_for_r0_allows_for_a_rival_that_is_not_chosen():
    counts, population, r0 = benchmark.outbreak("SEIR", seed=104)
    outbreak = fit_outbreak(counts.iloc[: -benchmark.AHEAD], population, progress=False)
    summary = outbreak.summary()
    alone = outbreak.verdict.fits[summary["R0_model"]].r0({"S": population})
    assert summary["R0_interval"][0] < r0 < alone["lower"]
    assert "The interval also allows for other models" in " ".join(repr(outbreak).split())


@pytest.mark.slow
def test_strong_memory_in_clean_data_is_supported():
    model = closed_sir(beta=0.7, gamma=0.25, alpha=0.6, N=1e6)
    new = -model.simulate({"S": 1e6 - 200, "I": 200}, range(91))["S"].diff().dropna()
    outbreak = fit_outbreak(reports(new.to_numpy()), 1e6, progress=False)
    assert outbreak.verdict.memory == "supported"
    assert outbreak.fit.parameters["alpha"] == pytest.approx(0.6, abs=0.01)


@pytest.mark.slow
def test_the_first_days_of_an_outbreak_decide_nothing():
    assert fit_outbreak(reports(classical()[:12], k=10), N).verdict.memory == "undecided"


@pytest.mark.filterwarnings("ignore::fraclib.exceptions.FitWarning")
def test_an_order_outside_the_bounds_is_not_said_to_fit():
    cases = reports(classical(), k=50).set_axis(DAYS[1:])
    free = {"beta": (0, 2), "alpha": (0.95, 1)}
    model = Model(FLOWS, VALUES | {"alpha": 1}, ["I"], "alpha")
    initial, observe = {"S": N - 20, "I": 20}, {"new": "S -> I"}
    result = fit(model, cases, initial, free, observe, likelihood="negative_binomial", starts=1)
    assert result.memory().memory == "undecided"
    assert result.memory().reason.endswith("but order 0.9 could not be tested.")


@pytest.mark.parametrize(("aicc", "lead"), [(85, "15 in AICc"), (70, "20 in AIC")])
def test_a_rivals_smaller_lead_is_given_with_its_own_criterion(aicc, lead):
    scores = {"AIC": [100, 80], "AICc": [100, aicc], "held-back": 0, "streaks": False}
    table = pd.DataFrame(scores, ["fractional", "latent stage"])
    converged = SimpleNamespace(best=SimpleNamespace(converged=True))
    _, reason = verdict._decide(converged, table, p_value=1, inflation=1)
    assert reason.endswith(f"fits better, by {lead}.")
