"""One step of collocation: solve Y = past + h^α A f(t, Y) at the nodes."""

import math

import numpy as np

from fraclib.solvers.linear import Split, Whole
from fraclib.solvers.problem import Array, Problem
from fraclib.solvers.quadrature import Radau, radau
from fraclib.solvers.tolerance import Tolerance

_CONVERGED = 0.03  # As a fraction of the tolerance.
_MOST_ITERATIONS = 30


class Newton:
    """Newton's method on the collocation equations, with the rule that suits the problem."""

    def __init__(self, problem: Problem, tolerance: Tolerance) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._small = problem.structure == "dense"
        # A small system's time goes on calls, so it takes few steps of high degree. A sparse
        # one's goes on one factorisation for every two nodes.
        if problem.structure == "sparse":
            self.rule: Radau = radau(6 if tolerance.rtol > 3e-7 else 10)
        else:
            self.rule = radau(16 if self._small else 12)
        self._linear = (Whole if self._small else Split)(self.rule, problem.alpha)

        orders, which = np.unique(problem.alpha, return_inverse=True)
        integral = self.rule.fractional_integral(orders)
        pick = 0 if len(orders) == 1 else which
        self._integral = integral.transpose(0, 2, 1)[pick].copy()
        self._derivative = np.linalg.inv(integral).transpose(0, 2, 1)[pick].copy()

    def solve(self, t: Array, past: Array, h_alpha: Array, y: Array) -> Array | None:
        """Iterate from the guess y. Return the values at the nodes, or None on divergence."""
        problem, previous, refresh = self._problem, math.inf, True
        scale = self._tolerance.scale(y[:, -1:])
        for iteration in range(_MOST_ITERATIONS):
            residual = past - y + h_alpha * _apply(self._integral, problem.rhs(t, y))
            if refresh:
                correct = self._linear.factor(problem.finite_jacobian(t, y), h_alpha, scale)
            change = correct(residual)
            y = y + change
            scale = self._tolerance.scale(y[:, -1:])
            size = float((np.abs(change) / scale).max())
            if not math.isfinite(size):
                return None
            rate = size / previous
            if size < _CONVERGED or (iteration > 1 and size * rate < _CONVERGED * (1 - rate)):
                return y
            if iteration > 1 and rate > 0.7:
                return y if size < 1 else None  # Stalled at round-off, or diverging.
            refresh = iteration == 0 if not self._small else (iteration == 0 or rate > 0.1)
            previous = size
        return None

    def slopes(self, y: Array, past: Array, h_alpha: Array) -> Array:
        """Return f at the nodes. Evaluating f instead would amplify errors in a stiff problem."""
        return _apply(self._derivative, y - past) / h_alpha


def _apply(matrices: Array, rows: Array) -> Array:
    """Multiply all rows by one matrix, or each row by its own."""
    return rows @ matrices if matrices.ndim == 2 else (rows[:, None] @ matrices)[:, 0]
