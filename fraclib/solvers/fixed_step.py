"""The fixed-step schemes that papers use, each as its authors define it.

`solve_fde` runs these schemes for D^α y = f(t, y) when the user names one as its `method`. The
equivalent integral equation is y = y0 + I^α f, where I^α is the Riemann-Liouville integral.

"euler", "lagrange" and "pece" (predict, evaluate, correct, evaluate) are product integration rules.
They replace f in the integral by a piecewise polynomial, and integrate that polynomial exactly.
"gl" and "l1" discretise the derivative instead. :cite:t:`garrappa2018` surveys product integration
and its convergence.

The product integration rules also solve y = y0 + a·f + b·I^α f, which is the equation of the
Atangana-Baleanu and Caputo-Fabrizio derivatives. The constants a and b depend on α; see
`operators`.

Each scheme is a Python generator. It takes the problem, the grid t and the step h. It yields the
solution, shape (n,) for n equations, at each of the times t[1:].
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from fraclib._utils.typing import Array
from fraclib.solvers.collocation.linalg import LinearSolve, factor_shifted
from fraclib.solvers.collocation.positivity import first_crossing_times
from fraclib.solvers.convolution import History, power_difference
from fraclib.solvers.problem import EPS, Problem
from fraclib.solvers.solution import Solution, SolverError

# These two limits bound the time and the memory of a solve.
MAX_STEPS = 5_000_000
MAX_VALUES = 100_000_000  # Steps times equations.
# A *growing reversal* is a step that changes y in the opposite direction to the previous step, and
# by a larger amount. An explicit scheme is judged unstable after more than this many in a row. A
# lower limit would stop sooner, and might mistake a true oscillation for instability.
_MAX_GROWING_REVERSALS = 8
# PECE is judged unstable after more than this many steps in a row whose corrections overshoot and
# grow. A correction *overshoots* if a further corrector pass would more than undo it.
_MAX_OVERSHOOTS = 4
# A correction counts as growing if its squared size is 20 % above that of the previous step.
_MIN_OVERSHOOT_GROWTH = 1.2
# The relative change at which Newton's method stops. It is far below any scheme's own error.
_NEWTON_RTOL = 1e-11
# An oscillation or a negative value below this share of y may be the round-off of the history sum.
_ROUNDOFF_RTOL = 1e-8


class _StepFailure(Exception):
    """A scheme cannot take its next step."""


def euler(problem: Problem, t: Array, h: float) -> Iterator[Array]:
    """The explicit product rectangle rule, with error O(h). At α = 1 it is Euler's method."""
    return _explicit(problem, t, h, None)


def lagrange(problem: Problem, t: Array, h: float) -> Iterator[Array]:
    """The explicit two-step scheme of :cite:t:`toufik2017`.

    Over each step, f is extrapolated along the line through its last two values. Over the first
    step, f is taken as constant. The order of convergence is min(2, 1 + α). Under the
    Atangana-Baleanu and Caputo-Fabrizio derivatives the order of convergence is 1, because the term
    a·f uses f from the previous step. At α = 1 the scheme is the Adams-Bashforth method.
    """

    def weights(k: Array, alpha: Array) -> Array:
        return power_difference(k - 1, alpha + 1) - (alpha + 1) * (k - 1) ** alpha

    return _explicit(problem, t, h, History(weights, problem.alpha, len(t) - 1))


def pece(problem: Problem, t: Array, h: float, correctors: int = 1) -> Iterator[Array]:
    """Predict by the product rectangle rule, and correct by the product trapezoid rule.

    This is the explicit scheme of :cite:t:`diethelm2002`. With one corrector pass, its order of
    convergence is min(2, 1 + α).
    """
    alpha, steps = problem.alpha, len(t) - 1
    rectangles = History(lambda k, order: power_difference(k - 1, order), alpha, steps)
    trapezoids = History(lambda k, order: _second_difference(k, order + 1), alpha, steps)
    predictor_weight, corrector_weight = _step_weights(problem, h)

    f, u0, a = _initial_terms(problem)
    # The convolution weights each value of f as if it had a step on both sides. The initial value
    # of f has a step on one side only, so `bases` includes a term that corrects its weight.
    k = np.arange(1.0, steps + 1)[:, None]
    bases = u0 + ((alpha + 1) * k**alpha - power_difference(k, alpha + 1)) * (corrector_weight * f)
    gain = a + corrector_weight
    last_square, overshoots = math.inf, 0
    for now, base in zip(t[1:], bases, strict=True):
        y = u0 + predictor_weight * rectangles.push(f)
        if problem.a is not None:
            y += a * f
        known = base + corrector_weight * trapezoids.push(f)
        f = problem.rhs_at(now, y)
        for _ in range(correctors):
            before, f_before, y = y, f, known + gain * f
            f = problem.rhs_at(now, y)

        # When the scheme is unstable, each correction overshoots, and by more than the last.
        change = y - before
        square = change.dot(change)  # The squared size of the correction.
        is_unstable = (
            square > _MIN_OVERSHOOT_GROWTH * last_square  # The correction grows,
            and square > _ROUNDOFF_RTOL**2 * (y @ y)  # is more than round-off,
            and change @ (gain * (f_before - f)) > square  # and overshoots.
        )
        overshoots = overshoots + 1 if is_unstable else 0
        last_square = square
        if overshoots > _MAX_OVERSHOOTS or not math.isfinite(square):
            raise _diverged("PECE", problem)
        yield y


def gl(problem: Problem, t: Array, h: float) -> Iterator[Array]:
    """The implicit Grünwald-Letnikov scheme, applied to y - y0. Its error is O(h).

    Each step solves h^-α Σ_k (-1)^k C(α, k) (y[n-k] - y0) = f(t[n], y[n]), where C(α, k) is the
    binomial coefficient.
    """
    gain = h**problem.alpha
    return _implicit(problem, t, gain, lambda k, order: np.cumprod(1 - (order + 1) / k, axis=0))


def l1(problem: Problem, t: Array, h: float) -> Iterator[Array]:
    """The implicit L1 scheme.

    Its error is O(h^(2 - α)) if y is smooth, and O(h) if y starts like t^α. Each step solves

    h^-α/Γ(2-α) Σ_k ((k+1)^(1-α) - k^(1-α)) (y[n-k] - y[n-k-1]) = f(t[n], y[n]).
    """
    gain = h**problem.alpha * special.gamma(2 - problem.alpha)
    return _implicit(problem, t, gain, lambda k, order: _second_difference(k, 1 - order))


Scheme: TypeAlias = Callable[[Problem, Array, float], Iterator[Array]]
SCHEMES: dict[str, Scheme] = {
    "pece": pece,
    "gl": gl,
    "l1": l1,
    "euler": euler,
    "lagrange": lagrange,
}
# The explicit schemes need no Jacobian. They discretise the integral equation, so they serve all
# three derivatives. The other schemes discretise Caputo's derivative itself.
EXPLICIT = ("pece", "euler", "lagrange")


def solve_fixed(problem: Problem, scheme: Scheme, step: float, t_eval: Array | None) -> Solution:
    """Run a scheme with the longest step, up to `step`, that divides the span."""
    span, n = problem.end - problem.start, len(problem.y0)
    limit = min(MAX_STEPS, MAX_VALUES // n)
    if span / step > limit:
        raise ValueError(
            f"step = {step:g} needs {span / step:.3g} steps, and the limit for {n} equation(s) is "
            f"{limit:,}. Take a step of at least {span / limit:.3g}, or the default method."
        )
    steps = max(1, math.ceil(span / step * (1 - 1e-12)))
    t = np.linspace(problem.start, problem.end, steps + 1)
    y = np.empty((steps + 1, n))
    y[0], done = problem.y0, 0
    try:
        for done, state in enumerate(scheme(problem, t, span / steps), 1):
            y[done] = state
    except _StepFailure as reason:
        raise SolverError(str(reason), _solution(t[: done + 1], y[: done + 1], t_eval)) from None
    if problem.on_step:
        problem.on_step(t, y.T)
    if problem.on_negative and y.min() < 0:
        rows = np.flatnonzero(y.min(axis=0) < -_ROUNDOFF_RTOL * y.max(axis=0))
        problem.on_negative(rows, first_crossing_times(t, y.T[rows]))
    return _solution(t, y, t_eval)


def _solution(t: Array, y: Array, t_eval: Array | None) -> Solution:
    """Interpolate linearly between the values y, shape (len(t), n)."""
    line = make_interp_spline(t, y.T, k=min(1, len(t) - 1), axis=1)
    span = float(t[0]), float(t[-1])
    if t_eval is None:
        return Solution(t, y.T, len(t) - 1, span, line)
    reached = t_eval[t_eval <= t[-1]]
    return Solution(reached, line(reached), len(t) - 1, span, line)


def _step_weights(problem: Problem, h: float) -> list[Array]:
    """Return b·I^α g at the end of one step, for g(t) = 1 and g(t) = t/h. Each has shape (n,)."""
    return [problem.b * h**problem.alpha / special.gamma(problem.alpha + k) for k in (1, 2)]


def _initial_terms(problem: Problem) -> tuple[Array, Array, Array | float]:
    """Return f at the start, the constant term of the integral equation, and the coefficient a."""
    f = problem.rhs_at(np.float64(problem.start), problem.y0)
    a = 0.0 if problem.a is None else problem.a
    if not np.isfinite(f).all():
        raise _StepFailure(
            "f is not finite at the start, where this scheme evaluates it. If f behaves like t^-p "
            "there, with p below the order, use the default method with Caputo's derivative. "
            "Otherwise, start the span of solve_fde just after 0."
        )
    if problem.on_jump and problem.a is not None:
        problem.on_jump(problem.y0 + a * f)
    return f, problem.y0 if problem.jump else problem.y0 - a * f, a


def _explicit(problem: Problem, t: Array, h: float, slopes: History | None) -> Iterator[Array]:
    """Integrate f as constant over each step. If `slopes` is given, add the term for f's slope."""
    alpha = problem.alpha
    rectangles = History(lambda k, order: power_difference(k - 1, order), alpha, len(t) - 1)
    constant_weight, slope_weight = _step_weights(problem, h)
    f, u0, a = _initial_terms(problem)
    y, f_before, change, reversals = problem.y0, f, np.zeros_like(f), 0
    for now in t[1:]:
        y_next = u0 + a * f + constant_weight * rectangles.push(f)
        if slopes:
            y_next += slope_weight * slopes.push(f - f_before)
        # When the scheme is unstable, each change in y is opposite to the last change, and larger.
        excess = -(y_next - y) @ change - change @ change
        change, y = y_next - y, y_next
        reversals = reversals + 1 if excess > _ROUNDOFF_RTOL**2 * (y @ y) else 0
        if reversals > _MAX_GROWING_REVERSALS or not np.isfinite(y).all():
            raise _diverged("the scheme", problem)
        f_before, f = f, problem.rhs_at(now, y)
        yield y


def _diverged(name: str, problem: Problem) -> _StepFailure:
    caveat = " No step is small enough if a per-capita rate exceeds normalization/(1 - α)."
    return _StepFailure(
        f"{name} diverged or f is not finite. It is explicit, so a stiff problem needs a smaller "
        "step or the default method." + ("" if problem.a is None else caveat)
    )


def _second_difference(k: Array, power: Array) -> Array:
    """Return (k + 1)^power - 2 k^power + (k - 1)^power."""
    return power_difference(k, power) - power_difference(k - 1, power)


def _implicit(
    problem: Problem, t: Array, gain: Array, weights: Callable[[Array, Array], Array]
) -> Iterator[Array]:
    """Solve u[n] + Σ_{k>0} w[k] u[n-k] = gain·f(t[n], y[n]), where u = y - y0."""
    history = History(weights, problem.alpha, len(t) - 1)
    y = before = earlier = y0 = problem.y0
    solve_linear: LinearSolve | None = None
    for now in t[1:]:
        known = y0 - history.push(y - y0)
        guess = 3 * (y - before) + earlier  # The parabola through the last three values.
        earlier, before = before, y
        # Most steps converge with the old Jacobian. The others take the full Newton method.
        root = _newton(problem, now, known, gain, guess, solve_linear) if solve_linear else None
        if root is None:
            root = _newton(problem, now, known, gain, y, None)
        if root is None:
            raise _StepFailure(
                "Newton's method found no next value. Take a smaller step, and check that f is "
                "finite and that the solution does not blow up."
            )
        y, solve_linear = root
        yield y


def _newton(
    problem: Problem, t: float, known: Array, gain: Array, y: Array, factors: LinearSolve | None
) -> tuple[Array, LinearSolve] | None:
    """Solve y = known + gain·f(t, y) by Newton's method, starting from the given y.

    `factors` is an earlier factorisation of the Newton matrix, to be reused. If it is None, the
    matrix is factored in every iteration. All arrays have shape (n,). Return the root and the last
    factorisation, or None on failure.
    """
    magnitude = np.abs(known)
    floor = 1e-3 * magnitude + (EPS * magnitude.max() + 1e-300)
    # If an old factorisation needs more than a few iterations, it is cheaper to factor afresh.
    for iteration in range(5 if factors else 60):
        if factors is None:
            matrix = problem.finite_jacobian(np.array([t]), y[:, None])
            dense = problem.structure == "dense"
            solve_linear = factor_shifted(matrix[:, :, 0] if dense else matrix, gain)
        else:
            solve_linear = factors
        change = solve_linear(known + gain * problem.rhs_at(t, y) - y)
        y = y + change
        # If a tiny component is slow to converge, measure its change against the largest component.
        size = np.abs(y) + floor if iteration < 8 else np.abs(y).max() + floor
        error = (np.abs(change) / size).max()
        if error < _NEWTON_RTOL:
            return y, solve_linear
        if not math.isfinite(error):
            break
    return None
