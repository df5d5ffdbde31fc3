"""Refuse a step that crosses zero where the true solution cannot."""

import numpy as np

from fraclib.solvers.problem import Array, Problem
from fraclib.solvers.tolerance import Tolerance


class Barrier:
    """A component can first turn negative only where its f is negative at zero.

    A saturating rate such as S/(1 + aS) has a narrow pole just below zero. A long step can pass it
    between two nodes, and land on a smooth false branch that the error estimate accepts.
    """

    def __init__(self, problem: Problem, tolerance: Tolerance) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._never_negative = np.ones((len(problem.y0), 1), dtype=bool)

    def is_breached(self, t: Array, start: Array, y: Array) -> bool:
        """Whether a step from `start` to the values y at the nodes t dips below zero in vain."""
        self._never_negative &= start >= 0
        if y.min() >= 0:
            return False
        is_deep = self._never_negative & (y < -self._tolerance.scale(self._tolerance.peak))
        if not is_deep.any():
            return False
        node = is_deep.any(axis=0).argmax()
        below = self._never_negative[:, 0] & (y[:, node] < 0)
        f = self._problem.rhs_at(t[node], np.where(below, 0, y[:, node]))
        return bool((f[below] >= 0).all())
