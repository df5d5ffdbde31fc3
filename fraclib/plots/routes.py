"""Route a flow diagram's arrows and place their labels, clear of each other and of the boxes.

Each arrow has a few dozen possible routes, each with a cost for its looks. Two routes also cost
something together if they touch, and the cheapest set wins. Points and sizes are complex numbers,
x + iy, in printer's points.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fraclib.solvers.problem import Array

CELL = 2.0  # Things touch if they reach into the same square of this side.
GAP = 3.5  # Between a label and its arrow.
STUB = 24.0  # The length of a birth's or a death's arrow.
LANES = (18, 38, 58, 78)  # How far from the boxes an arrow that goes round them may run.
CROSSING, OVERLAP = 40.0, 1e4  # Costs. One unit is a slightly worse look.


class Box(NamedTuple):
    """A rectangle: a compartment's, or a label's."""

    centre: complex
    size: complex

    def corners(self, margin: float = 0) -> tuple[complex, complex]:
        half = self.size / 2 + margin * (1 + 1j)
        return self.centre - half, self.centre + half

    def holds(self, points: np.ndarray, margin: float) -> bool:
        away = points - self.centre
        wide, high = self.size.real / 2 + margin, self.size.imag / 2 + margin
        return bool(((abs(away.real) < wide) & (abs(away.imag) < high)).any())

    def port(self, direction: complex, shift: complex = 0) -> complex:
        """Return where a ray from the centre, moved by `shift`, leaves the box."""
        axes = zip(_xy(self.size), _xy(direction), _xy(shift), strict=True)
        reach = min((np.copysign(size / 2, d) - s) / d for size, d, s in axes if d)
        return self.centre + shift + reach * direction


class Arrow(NamedTuple):
    """What is to be drawn. An end of None is the outside."""

    source: Box | None
    target: Box | None
    label_size: complex


class Route(NamedTuple):
    """One way to draw an arrow."""

    corners: tuple[complex, ...]
    label: Box
    cost: float


def route(arrows: Sequence[Arrow], boxes: Sequence[Box]) -> tuple[list[Route], float]:
    """Return a route for each arrow, and their cost: OVERLAP or more if they need more room."""
    if not arrows:
        return [], 0.0
    options = [_options(arrow, arrows, boxes) for arrow in arrows]
    routes = list(itertools.chain(*options))
    ends = np.cumsum([0, *map(len, options)])
    groups = [slice(a, b) for a, b in itertools.pairwise(ends)]
    chosen, cost = _choose(groups, np.array([r.cost for r in routes]), _clashes(routes))
    return [routes[k] for k in chosen], cost


def _options(arrow: Arrow, arrows: Sequence[Arrow], boxes: Sequence[Box]) -> list[Route]:
    """Return an arrow's routes, without those that touch a box if there are others."""
    source, target, size = arrow
    if source and target:
        two_way = any(other[:2] == (target, source) for other in arrows)
        paths = _transfers(source, target, two_way)
    else:
        paths = _stubs(arrow)
    centres, sizes = np.array(boxes).T
    routes = []
    for corners, cost in paths:
        points = _trace(corners)
        # An arrow touches its own boxes at its ends, and must give the others a wider berth.
        cost += OVERLAP * any(b.holds(points, -0.5 if b in arrow[:2] else 6) for b in boxes)
        for label, extra in _labels(corners, arrow):
            away, room = centres - label.centre, (sizes + size) / 2 + 3 + 3j
            on_box = ((abs(away.real) < room.real) & (abs(away.imag) < room.imag)).any()
            extra += OVERLAP * (on_box or label.holds(points, GAP - 1))
            routes.append(Route(corners, label, cost + extra))
    return [r for r in routes if r.cost < OVERLAP] or routes[:1]


def _transfers(a: Box, b: Box, two_way: bool) -> Iterator[tuple[tuple[complex, ...], float]]:
    """Yield paths from one box to another, with their costs: straight, with a bend, or round."""
    step = b.centre - a.centre
    shift = 4.5j * step / abs(step) * two_way
    yield (a.port(step, shift), b.port(-step, shift)), 0
    if step.real and step.imag:
        across, up = np.sign(step.real), 1j * np.sign(step.imag)
        for shift in (0, 10, -10):
            start, end = a.port(up, shift), b.port(-across)
            yield (start, complex(start.real, end.imag), end), 4 + abs(shift) / 20
            start, end = a.port(across), b.port(-up, shift)
            yield (start, complex(end.real, start.imag), end), 4 + abs(shift) / 20
    for out in (1j, -1j) if step.real else (-1, 1):
        inward = 10 * np.sign(step.real) if step.real else 8j * np.sign(step.imag)
        for lane, (p, q) in itertools.product(LANES, [(0, 0), (1, 0), (0, 1), (1, 1), (-1, -1)]):
            start, end = a.port(out, p * inward), b.port(out, -q * inward)
            heights = (start / out).real, (end / out).real
            turns = [z + out * (max(heights) + lane - (z / out).real) for z in (start, end)]
            yield (start, *turns, end), 6 + lane / 20 + (abs(p) + abs(q)) / 4 + (out == -1j)


def _stubs(arrow: Arrow) -> Iterator[tuple[tuple[complex, ...], float]]:
    """Yield short paths, with their costs. Births best come from the left, and deaths go down."""
    box = arrow.source or arrow.target
    assert box
    straight = (-1j, 1j, 1, -1) if arrow.source else (-1, 1j, -1j, 1)
    ways = [(way, 0, 1.5 * k) for k, way in enumerate(straight)]
    ways += [(way, shift, cost + 3) for way, _, cost in ways if way.imag for shift in (10, -10)]
    ways += [
        (x + y, x * (box.size.real - box.size.imag) / 2, 7) for x in (1, -1) for y in (-1j, 1j)
    ]
    for way, shift, cost in ways:
        port = box.port(way, shift)
        path = port, port + STUB * way / abs(way)
        yield (path if arrow.source else path[::-1]), cost


def _labels(corners: tuple[complex, ...], arrow: Arrow) -> Iterator[tuple[Box, float]]:
    """Yield places for a label, with their costs: at a free end, or beside the longest leg."""
    size = arrow.label_size
    start, end = max(itertools.pairwise(corners), key=lambda leg: abs(leg[1] - leg[0]))
    along = (end - start) / abs(end - start)

    def beside(point: complex, way: complex) -> Box:
        depth = (abs(way.real) * size.real + abs(way.imag) * size.imag) / 2
        return Box(point + way * (depth + GAP), size)

    transfer = arrow.source and arrow.target
    if not transfer:
        yield (beside(end, along) if arrow.source else beside(start, -along)), 0
    for share in (0.5, 0.3, 0.7) if transfer else (0.5,):
        for side in (1j * along, -1j * along):
            cost = 5 * abs(share - 0.5) + 0.2 * (side.imag < 0) + 0.1 * (side.real < 0)
            if len(corners) == 2 and along.real and along.imag:
                cost += 0.5 * (side.real * along.real > 0)
            yield beside(start + share * (end - start), side), cost + (not transfer)


def _trace(corners: Sequence[complex]) -> np.ndarray:
    """Return points along a path, no further apart than a cell."""
    distance = np.cumsum([0, *abs(np.diff(corners))])
    return np.interp(np.linspace(0, distance[-1], int(distance[-1] / CELL) + 2), distance, corners)


def _clashes(routes: Sequence[Route]) -> Array:
    """Return the cost of drawing each route together with each other."""
    paths = {corners: k for k, corners in enumerate(dict.fromkeys(r.corners for r in routes))}
    brush = _fill(Box(0, 2 * CELL * (1 + 1j)))
    shapes = [(_trace(corners)[:, None] + brush).ravel() for corners in paths]
    shapes += [_fill(Box(r.label.centre, r.label.size + 3 + 1j)) for r in routes]
    x, y = (np.floor(v / CELL).astype(int) for v in _xy(np.concatenate(shapes)))
    cells = (x - x.min()) * (np.ptp(y) + 1) + y - y.min()
    owners = np.repeat(np.arange(len(shapes)), [len(shape) for shape in shapes])
    cover = sparse.csr_array((np.ones(len(cells), bool), (owners, cells))).astype(np.int32)
    shared = (cover @ cover.T).toarray()

    path, label = np.array([paths[r.corners] for r in routes]), slice(len(paths), None)
    lines, struck = shared[path][:, path], shared[path, label] > 0
    overlaps = struck | struck.T | (shared[label, label] > 0) | (lines > 30)  # 30: run together.
    # Arrows that meet at an end would read as one.
    for a, b in itertools.product(
        np.array([(r.corners[0], r.corners[-1]) for r in routes]).T, repeat=2
    ):
        overlaps |= abs(a[:, None] - b) < 6
    return OVERLAP * overlaps + CROSSING * (lines > 0)


def _fill(box: Box) -> np.ndarray:
    """Return a point in every cell that a box reaches."""
    low, high = box.corners()
    x, y = (np.append(np.arange(a, b, CELL), b) for a, b in zip(_xy(low), _xy(high), strict=True))
    return (x[:, None] + 1j * y).ravel()


def _choose(groups: list[slice], own: Array, clashes: Array) -> tuple[list[int], float]:
    """Pick a route from each group, changing two at a time for as long as the total falls."""
    for group in groups:
        clashes[group, group] = 0
    chosen = [group.start + int(own[group].argmin()) for group in groups]
    best = np.inf
    while (total := own[chosen].sum() + clashes[np.ix_(chosen, chosen)].sum() / 2) < best - 1e-6:
        best = total
        for (i, a), (j, b) in itertools.combinations(enumerate(groups), 2):
            others = [k for n, k in enumerate(chosen) if n not in (i, j)]
            first, second = (own[g] + clashes[others, g].sum(axis=0) for g in (a, b))
            p, q = divmod(int((first[:, None] + second + clashes[a, b]).argmin()), len(second))
            chosen[i], chosen[j] = a.start + p, b.start + q
    return chosen, float(total)


def _xy(z: complex | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.real(z), np.imag(z)
