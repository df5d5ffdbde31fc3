"""Find the best optimum, from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fraclib.fitting.descent import Surface, descend, onto_bounds, polish
from fraclib.fitting.objective import Objective, Point
from fraclib.fitting.unknowns import Scale
from fraclib.progress import progress_bar
from fraclib.solvers.problem import Array

_DRAWS_PER_START = 24


@dataclass(frozen=True)
class Estimate:
    """The best point, and what the search learnt on the way.

    `slopes` is the Jacobian of the residuals there and `moves` the optimiser's last step, both in
    the coordinates of `scale`. `others` holds the optimum reached from each start.
    """

    best: Point
    scale: Scale
    slopes: Array
    moves: Array
    others: list[Point]


def search(
    objective: Objective, guesses: Sequence[Array], draws: int, seed: int, progress: bool
) -> Estimate:
    """Descend from each guess, and from the `draws` most promising of many random points."""
    unknowns, optima = objective.unknowns, []
    with progress_bar(len(guesses) + draws, "Fitting", "start", progress) as bar:
        drawn = _promising(objective, draws, seed) if unknowns.names and draws else []
        for number, x in enumerate([*guesses, *drawn]):
            scale = unknowns.scale_at(x)
            # Every other drawn start goes straight down, lest the rough optimum mislead them all.
            if number in range(len(guesses), len(guesses) + draws, 2):
                x = _match_roughly(objective, x, scale)
            if start := objective.point(x):
                optima.append(onto_bounds(objective, descend(objective, start, scale, 1e-4), scale))
            bar.update()
        if not optima:
            raise ValueError(
                "The model could not be solved at any start. Check the bounds in free and the "
                f"initial state, or raise starts. The last failure: {objective.last_failure}"
            )
        best = min(optima, key=lambda point: point.cost)
        scale = unknowns.scale_at(best.x)
        if not unknowns.names:
            return Estimate(best, scale, np.empty((len(best.mean), 0)), np.empty(0), optima)
        best = onto_bounds(objective, descend(objective, best, scale, 1e-8), scale)
        best, slopes, moves = polish(objective, best, scale)
    return Estimate(best, scale, slopes, moves, optima)


def _promising(objective: Objective, count: int, seed: int) -> list[Array]:
    """Return the best of many draws, at the price of one solve each."""
    scored = [
        (np.sum(_rough_residuals(objective, mean) ** 2), x)
        for x in objective.unknowns.draw(count * _DRAWS_PER_START, seed)
        if (mean := objective.mean(x)) is not None
    ]
    return [x for _, x in sorted(scored, key=lambda pair: pair[0])[:count]]


def _match_roughly(objective: Objective, x: Array, scale: Scale) -> Array:
    surface = Surface(objective, scale, lambda mean: _rough_residuals(objective, mean))
    return scale.outward(surface.minimise(scale.inward(x), np.ones(len(x), dtype=bool), 1e-2)[0])


def _rough_residuals(objective: Objective, mean: Array) -> Array:
    """Compare on a nearly logarithmic scale.

    To least squares, all outbreaks that fizzle or miss the peak look alike, and the cost is flat.
    Their logarithms still tell which is nearer.
    """
    observations = objective.observations
    peaks = np.array([np.abs(series.values).max() or 1 for series in observations.series])
    small = 1e-3 * peaks[observations.column]
    return np.arcsinh(observations.values / small) - np.arcsinh(mean / small)
