import numpy as np
import pytest
from scipy.special import binom, gamma

from fraclib import SolverError, solve_fde
from fraclib.solvers.convolution import History
from tests.exact import diethelm, relax, relaxation

SCHEMES = ["pece", "gl", "l1"]


# From Garrappa's MATLAB code, as recorded in the repository SciFracX/fde_benchmarks.
@pytest.mark.parametrize(
    ("case", "published"),
    [
        (diethelm(0.5), [0.082268, 0.034313, 0.015195, 0.006996]),
        (relaxation(0.8, 10), [0.321657, 0.069029, 0.018821, 0.006203]),
    ],
)
def test_pece_has_the_published_errors(case, published):
    solutions = [solve_fde(*case.problem, "pece", step=2.0**-k) for k in range(4, 8)]
    errors = [np.linalg.norm(sol.y[0] - case.exact(sol.t)) for sol in solutions]
    np.testing.assert_allclose(errors, published, atol=5e-7, rtol=0)


@pytest.mark.parametrize("alpha", [0.4, 0.7, 1])
@pytest.mark.parametrize("method", SCHEMES)
def test_order_of_convergence_on_a_smooth_solution(method, alpha):
    def fun(t, y):
        return 6 * t ** (3 - alpha) / gamma(4 - alpha) + t**6 - y**2

    coarse, fine = (solve_fde(fun, (0, 1), 0, alpha, method, step=h)(1) - 1 for h in (1e-3, 5e-4))
    expected = {"pece": 1 + alpha, "gl": 1, "l1": 2 - alpha}[method]
    assert np.log2(coarse / fine)[0] == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("method", ["gl", "l1"])
def test_implicit_schemes_satisfy_their_definitions(method):
    alpha, h, k = 0.6, 0.01, np.arange(300)
    y = solve_fde(lambda t, y: np.sin(t) - y**3, (0, 3), 2, alpha, method, step=h).y[0]
    if method == "gl":
        derivative = np.convolve((-1.0) ** k * binom(alpha, k), y[1:] - y[0])
    else:
        weights = ((k + 1) ** (1 - alpha) - k ** (1 - alpha)) / gamma(2 - alpha)
        derivative = np.convolve(weights, np.diff(y))
    expected = np.sin(h * (k + 1)) - y[1:] ** 3
    np.testing.assert_allclose(derivative[:300] / h**alpha, expected, atol=1e-9)


@pytest.mark.parametrize("steps", [1, 63, 64, 65, 128, 1000])
def test_history_is_the_direct_sum(steps):
    x, alpha = np.random.default_rng(0).normal(size=(steps, 3)), np.array([0.7, 0.2, 0.7])
    history = History(lambda k, a: k**-a, alpha, steps)
    lags = np.arange(1.0, steps + 1)
    direct = [np.convolve(lags**-a, column)[:steps] for a, column in zip(alpha, x.T, strict=True)]
    np.testing.assert_allclose([history.push(row) for row in x], np.transpose(direct), atol=1e-12)


@pytest.mark.parametrize("method", SCHEMES)
def test_one_order_per_equation(method):
    sol = solve_fde(lambda t, y: -y, (0, 1), [1, 1], [0.9, 0.5], method, step=1e-3)
    np.testing.assert_allclose(sol(1), [relax(1, 0.9, 1), relax(1, 0.5, 1)], atol=5e-4)


@pytest.mark.parametrize("method", SCHEMES)
@pytest.mark.parametrize(("end", "step", "steps"), [(1, 0.3, 4), (0.3, 0.1, 3), (1, 7, 1)])
def test_the_grid_ends_at_the_end(method, end, step, steps):
    sol = solve_fde(lambda t, y: -y, (0, end), 1, 0.5, method, step=step)
    assert (sol.t[-1], len(sol.t)) == (end, steps + 1)


@pytest.mark.parametrize("method", ["gl", "l1"])
def test_implicit_schemes_take_stiff_problems(method):
    sol = solve_fde(*relaxation(0.8, 1e6).problem, method, step=0.01)
    assert sol(5)[0] == pytest.approx(relax(5, 0.8, 1e6), rel=0.01)


@pytest.mark.parametrize("step", [0.5, 0.001])
def test_pece_on_a_stiff_problem(step):
    with pytest.raises(SolverError, match="stiff") as caught:
        solve_fde(*relaxation(0.8, 1e4).problem, "pece", step=step)
    assert np.isfinite(caught.value.solution.y).all()


@pytest.mark.parametrize("method", SCHEMES)
@pytest.mark.parametrize("fun", [lambda t, y: y**2, lambda t, y: np.nan * y])
def test_blow_up_and_nan(method, fun):
    with pytest.raises(SolverError, match="step") as caught:
        solve_fde(fun, (0, 2), 1, 0.9, method, step=0.01)
    assert caught.value.t < 1.1
