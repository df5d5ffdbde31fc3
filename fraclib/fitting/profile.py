"""Profile-likelihood intervals: hold one unknown, refit the rest, and see how far it can go."""

import math

import numpy as np
from scipy import optimize

from fraclib.fitting.descent import descend
from fraclib.fitting.diagnosis import own_slopes
from fraclib.fitting.objective import Objective, Point
from fraclib.fitting.ratio import threshold
from fraclib.fitting.search import Estimate
from fraclib.progress import progress_bar
from fraclib.solvers.problem import Array


def intervals(
    objective: Objective, estimate: Estimate, level: float, progress: bool
) -> tuple[Array, float]:
    """Return a row of (lower, upper) for each unknown, and the least cost met on the way."""
    rise, count = threshold(objective, estimate.best, level), len(estimate.best.x)
    ends, least = np.empty((count, 2)), estimate.best.cost
    with progress_bar(ends.size, "Profiling", "end", progress) as bar:
        for index, side in np.ndindex(ends.shape):
            profile = _Profile(objective, estimate, index, side, rise)
            ends[index, side] = profile.end()
            least = min(least, *(point.cost for point in profile.inside))
            bar.update()
    return ends, least


class _Profile:
    """A walk along one unknown, downward on side 0 and upward on side 1."""

    def __init__(
        self, objective: Objective, estimate: Estimate, index: int, side: int, rise: float
    ) -> None:
        self.objective, self.estimate, self.scale = objective, estimate, estimate.scale
        self.index, self.sign, self.bound = index, 2 * side - 1, self.scale.bounds[side][index]
        self.target = math.sqrt(rise)
        # Another optimum that fits nearly as well belongs in the interval, even beyond a ridge.
        rivals = [point for point in estimate.others if point.cost < estimate.best.cost + rise]
        self.inside = [max([estimate.best, *rivals], key=lambda p: self.sign * p.x[index])]
        self.known = {self._place(self.inside[0]): self._excess_of(self.inside[0])}

    def end(self) -> float:
        """Step outward until the cost passes the threshold, or the bound comes first."""
        inner = self._place(self.inside[0])
        step = min(1.1 * self.target / (own_slopes(self.estimate.slopes)[self.index] + 1e-9), 0.5)
        while self.sign * (self.bound - inner) > 0:
            outer = inner + self.sign * step
            outer = self.bound if self.sign * (outer - self.bound) > 0 else outer
            if self._excess(outer) >= 0:
                inner = optimize.brentq(self._excess, inner, outer, xtol=1e-5 * step)
                break
            gain = self._excess(outer) - self._excess(inner)
            step *= np.clip(-1.2 * self._excess(outer) / max(gain, 1e-9), 0.2, 2)
            inner = outer
        return float(self.scale.outward(np.full(len(self.scale.size), inner))[self.index])

    def _place(self, point: Point) -> float:
        return float(self.scale.inward(point.x)[self.index])

    def _excess_of(self, point: Point | None) -> float:
        """Return the root of the cost's rise, less its target: nearly linear in the unknown."""
        rise = point.cost - self.estimate.best.cost if point else math.inf
        excess = min(math.sqrt(max(rise, 0)), 10 * self.target) - self.target
        return 0.0 if abs(excess) < 2e-5 * self.target else excess

    def _excess(self, place: float) -> float:
        if place not in self.known:
            point = self._refit(place)
            self.known[place] = self._excess_of(point)
            if point and self.known[place] < 0:
                self.inside.append(point)
        return self.known[place]

    def _refit(self, place: float) -> Point | None:
        """Start from the nearest point inside, or further along the valley if that is better."""
        nearest = min(self.inside, key=lambda point: abs(self._place(point) - place))
        u, best = self.scale.inward(nearest.x), self.scale.inward(self.estimate.best.x)
        valley = u - best
        if abs(valley[self.index]) < 1e-3 * abs(place - u[self.index]):
            slopes = self.estimate.slopes
            rest = np.linalg.lstsq(np.delete(slopes, self.index, 1), -slopes[:, self.index], 1e-6)
            valley = np.insert(rest[0], self.index, 1)
        alone = np.arange(len(u)) == self.index
        trials = (
            self.objective.point(self.scale.outward(u + (place - u[self.index]) * direction))
            for direction in (alone, valley / (valley[self.index] or 1))
        )
        start = min(filter(None, trials), key=lambda point: point.cost, default=None)
        return start and descend(self.objective, start, self.scale, 1e-6, held=self.index)
