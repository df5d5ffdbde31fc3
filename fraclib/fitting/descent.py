"""From one start to the nearest optimum."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from fraclib.fitting.objective import Objective, Point
from fraclib.fitting.unknowns import Scale
from fraclib.solvers.problem import Array

Residuals: TypeAlias = Callable[[Array], Array]
MOST_TRIALS = 100  # In one run of the optimiser.
_MOST_ROUNDS = 12
_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 2e-4  # Both far above the solver's error.


class Surface:
    """Residuals as a function of the scaled unknowns. They are NaN where a solve fails."""

    def __init__(self, objective: Objective, scale: Scale, compare: Residuals) -> None:
        self._objective, self._scale, self._compare = objective, scale, compare
        self._last: tuple[Array, Array] | None = None
        self.low, self.high = scale.bounds

    def __call__(self, u: Array) -> Array:
        if self._last is None or not np.array_equal(u, self._last[0]):
            mean = self._objective.mean(self._scale.outward(u))
            failed = np.full(len(self._objective.observations.t), np.nan)
            self._last = u.copy(), failed if mean is None else self._compare(mean)
        return self._last[1]

    def slopes(self, u: Array, moving: Array, central: bool = False) -> Array:
        """Return the Jacobian, by differences that avoid bounds and failed solves."""
        here, columns = self(u), []
        step = _CENTRAL_STEP if central else _FORWARD_STEP
        for index in np.flatnonzero(moving):
            quotients = []
            for shift in (step, -step):
                beside = u.copy()
                beside[index] += shift
                if self.low[index] <= beside[index] <= self.high[index]:
                    quotient = (self(beside) - here) / shift
                    quotients += [quotient] if np.isfinite(quotient).all() else []
                if quotients and not central:
                    break
            columns.append(np.mean(quotients, axis=0) if quotients else np.zeros_like(here))
        return np.reshape(columns, (-1, len(here))).T

    def minimise(self, start: Array, moving: Array, tolerance: float) -> tuple[Array, bool]:
        """Return the end of SciPy's trust-region search, and whether it converged."""
        # SciPy's first radius is the start's distance from the origin, so we move the origin.
        origin = start[moving] - 0.5

        def whole(v: Array) -> Array:
            u = start.copy()
            u[moving] = origin + v
            return u

        first = np.clip(start, self.low + 1e-9, self.high - 1e-9)[moving] - origin
        if not moving.any() or not np.isfinite(self(whole(first))).all():
            return start, not moving.any()
        with np.errstate(all="ignore"):
            result = optimize.least_squares(
                lambda v: self(whole(v)),
                first,
                lambda v: self.slopes(whole(v), moving),
                bounds=(self.low[moving] - origin, self.high[moving] - origin),
                ftol=tolerance,
                xtol=1e-7,
                gtol=1e-10,
                max_nfev=MOST_TRIALS,
            )
        return whole(result.x), result.success


def surface_at(objective: Objective, point: Point, scale: Scale) -> Surface:
    """Return the likelihood's residuals, with the noise held at a point's level."""
    return Surface(objective, scale, lambda mean: objective.likelihood.residuals(mean, point.noise))


def descend(
    objective: Objective, point: Point, scale: Scale, tolerance: float, held: int | None = None
) -> Point:
    """Lower the cost, by turns over the unknowns and the noise, to a relative `tolerance`."""
    likelihood = objective.likelihood
    moving = np.arange(len(point.x)) != held
    for _ in range(_MOST_ROUNDS):
        surface = surface_at(objective, point, scale)
        u, converged = surface.minimise(scale.inward(point.x), moving, tolerance)
        before, point = point, objective.point(scale.outward(u)) or point
        # The optimum has moved only if the new noise level weighs the reports differently.
        old, new = (likelihood.residuals(point.mean, p.noise) for p in (before, point))
        unexplained = new - old * (old @ new) / (old @ old or 1)
        if not converged or unexplained @ unexplained <= 10 * tolerance * (new @ new):
            return point._replace(converged=converged)
    return point._replace(converged=False)


def onto_bounds(objective: Objective, point: Point, scale: Scale) -> Point:
    """Put values on the bounds that they press against, which the optimiser never quite reaches."""
    for bound in scale.bounds:
        for index in np.flatnonzero(np.abs(scale.inward(point.x) - bound) < 0.01):
            u = scale.inward(point.x)
            u[index] = bound[index]
            trial = objective.point(scale.outward(u))
            if trial and trial.cost <= point.cost + 1e-6:
                point = trial._replace(converged=point.converged)
    return point


def polish(objective: Objective, point: Point, scale: Scale) -> tuple[Point, Array, Array]:
    """Refine an optimum. Return it, the residuals' Jacobian and each scaled value's last move.

    Near an optimum the cost is too flat to tell good steps from the solver's error, so these
    Gauss–Newton steps go by the gradient. They make the digits the same on any machine.
    """
    everything, size = np.ones(len(point.x), dtype=bool), np.inf
    for _ in range(_MOST_ROUNDS):
        surface, u = surface_at(objective, point, scale), scale.inward(point.x)
        residuals = objective.likelihood.residuals(point.mean, point.noise)
        slopes = surface.slopes(u, everything, central=True)
        # A little damping keeps the step out of directions that the data does not see.
        damping = (1e-5 * np.linalg.norm(slopes) + 1e-6) * np.eye(len(u))
        room = surface.low - u, surface.high - u
        wanted = np.append(-residuals, np.zeros_like(u))
        step = optimize.lsq_linear(np.vstack([slopes, damping]), wanted, room, "bvls").x
        before, size = size, np.abs(step).max()
        trial = objective.point(scale.outward(u + step)) if size < before else None
        if trial is None or trial.cost > point.cost + 1e-6:
            break
        point = trial._replace(converged=point.converged)
        if size < 1e-7:
            break
    return point, slopes, np.abs(step)
