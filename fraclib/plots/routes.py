"""Route a flow diagram's arrows and place their labels, clear of each other and of the boxes.

Each arrow has a few dozen possible routes, each with a cost for its looks. Two routes also cost
something together if they touch, and the cheapest set wins. Points and sizes are complex numbers,
x + iy, in printer's points.
"""

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fraclib.solvers.problem import Array

Corners = tuple[complex, ...]  # A path, from the arrow's tail to its head.

CELL = 2.0  # Things touch if they reach into the same square of this side.
GAP = 3.5  # Between a label and its arrow.
STUB = 24.0  # The length of a birth's or a death's arrow.
LANES = (18, 38, 58, 78)  # How far from the boxes an arrow that goes round them may run.
ROUNDS = 40  # How often each arrow is redrawn.
MOST_ROUTES = 4000  # To choose from, in all. Time and memory grow with its square.
CROSSING, OVERLAP = 40.0, 1e4  # Costs. One unit is a slightly worse look.


class Box(NamedTuple):
    """A rectangle: a compartment's, or a label's."""

    centre: complex
    size: complex

    def corners(self, margin: float = 0) -> tuple[complex, complex]:
        half = self.size / 2 + margin * (1 + 1j)
        return self.centre - half, self.centre + half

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

    corners: Corners
    label: Box
    cost: float


def route(arrows: Sequence[Arrow], boxes: Sequence[Box]) -> tuple[list[Route], float]:
    """Return a route for each arrow, and the cost of the crossings and overlaps left."""
    if not arrows:
        return [], 0.0
    options = [_options(arrow, arrows, boxes) for arrow in arrows]
    routes = list(itertools.chain(*options))
    ends = np.cumsum([0, *map(len, options)])
    groups = [slice(a, b) for a, b in itertools.pairwise(ends)]
    own, clashes = np.array([r.cost for r in routes]), _clashes(routes)
    chosen = _choose(groups, own, clashes)
    faults = clashes[np.ix_(chosen, chosen)].sum() / 2 + OVERLAP * (own[chosen] >= OVERLAP).sum()
    return [routes[k] for k in chosen], float(faults)


def _options(arrow: Arrow, arrows: Sequence[Arrow], boxes: Sequence[Box]) -> list[Route]:
    """Return an arrow's routes, without those that touch a box if there are others."""
    source, target, size = arrow
    if source and target:
        two_way = any(other[:2] == (target, source) for other in arrows)
        paths = _transfers(source, target, two_way, boxes)
    else:
        paths = _stubs(arrow)
    centres, sizes = np.array(boxes).T
    strangers = np.array([box not in arrow[:2] for box in boxes])
    middle = (centres.imag.min() + centres.imag.max()) / 2
    routes: list[Route] = []
    for corners, cost in paths:
        points = _trace(corners)
        # An arrow touches its own boxes at its ends, and must give the others a wider berth.
        cost += OVERLAP * (_distance(points[:, None], centres, sizes) < 6.5 * strangers - 0.5).any()
        if cost >= OVERLAP and routes:
            continue
        for label, extra in _labels(corners, arrow, middle):
            room = _distance(label.centre, centres, sizes + size)
            extra += OVERLAP * (room.min() < 3 or _distance(points, *label).min() < 2)
            extra += 2 * (room[strangers] < 12).any()  # It would seem to belong to that box.
            routes.append(Route(corners, label, cost + extra))
    routes.sort(key=lambda route: route.cost)
    clear = [route for route in routes if route.cost < OVERLAP]
    return clear[: max(MOST_ROUTES // len(arrows), 40)] or routes[:1]


def _distance(points: Any, centres: Any, sizes: Any) -> Array:
    """Return how far points lie outside rectangles, across or up, whichever is further."""
    away = points - centres
    return np.maximum(abs(away.real) - sizes.real / 2, abs(away.imag) - sizes.imag / 2)


def _transfers(
    a: Box, b: Box, two_way: bool, boxes: Sequence[Box]
) -> Iterator[tuple[Corners, float]]:
    """Yield paths from one box to another, with their costs: straight, with a bend, or round."""
    step = b.centre - a.centre
    shift = 4.5j * step / abs(step) * two_way
    yield (a.port(step, shift), b.port(-step, shift)), 0
    if step.real and step.imag:
        across, up = np.sign(step.real), 1j * np.sign(step.imag)
        for x, y in itertools.product((0, 11, -11), (0, 9j, -9j)):
            cost = 4 + (abs(x) + abs(y)) / 20
            start, end = a.port(up, x), b.port(-across, y)
            yield (start, complex(start.real, end.imag), end), cost
            start, end = a.port(across, y), b.port(-up, x)
            yield (start, complex(end.real, start.imag), end), cost
    left, right = sorted([a.centre.real, b.centre.real])
    passed = [box for box in boxes if left <= box.centre.real <= right]
    for out in (1j, -1j) if step.real else (-1, 1):
        inward = 11 * np.sign(step.real) if step.real else 8j * np.sign(step.imag)
        near, far = (max((box.port(out) / out).real for box in group) for group in ([a, b], passed))
        lanes = sorted({near + lane for lane in LANES[:2]} | {far + lane for lane in LANES})
        for lane, (p, q) in itertools.product(lanes, [(0, 0), (1, 0), (0, 1), (1, 1), (-1, -1)]):
            start, end = a.port(out, p * inward), b.port(out, -q * inward)
            turns = [z + out * (lane - (z / out).real) for z in (start, end)]
            yield (
                (start, *turns, end),
                6 + (lane - near) / 20 + (abs(p) + abs(q)) / 4 + (out == -1j),
            )


def _stubs(arrow: Arrow) -> Iterator[tuple[Corners, float]]:
    """Yield short paths, with their costs. Births best come from the left, and deaths go down."""
    box = arrow.source or arrow.target
    assert box
    straight = (-1j, 1j, 1, -1) if arrow.source else (-1, 1j, -1j, 1)
    ways: list[tuple[complex, float, float]] = [(way, 0, 1.5 * k) for k, way in enumerate(straight)]
    ways += [(way, shift, cost + 3) for way, _, cost in ways if way.imag for shift in (11, -11)]
    ways += [
        (x + y, x * (box.size.real - box.size.imag) / 2, 7) for x in (1, -1) for y in (-1j, 1j)
    ]
    for way, shift, cost in ways:
        port = box.port(way, shift)
        path = port, port + STUB * way / abs(way)
        yield (path if arrow.source else path[::-1]), cost


def _labels(corners: Corners, arrow: Arrow, middle: float) -> Iterator[tuple[Box, float]]:
    """Yield places for a label, with their costs: at a free end, or beside the longest leg."""
    size = arrow.label_size
    start, end = max(itertools.pairwise(corners), key=lambda leg: abs(leg[1] - leg[0]))
    along = (end - start) / abs(end - start)

    def beside(point: complex, way: complex, gap: float = GAP) -> Box:
        depth = (abs(way.real) * size.real + abs(way.imag) * size.imag) / 2
        return Box(point + way * (depth + gap), size)

    transfer = arrow.source and arrow.target
    if not transfer:
        yield (beside(end, along) if arrow.source else beside(start, -along)), 0
    # Above a level leg, and on the side of a slanting one that faces away from the middle.
    up = -1 if along.imag and (start + end).imag / 2 < middle else 1
    gap = GAP if transfer else GAP + 2  # Beside a short arrow, a label is next to the head.
    for share in (0.5, 0.3, 0.7) if transfer else (0.5,):
        for side in (1j * along, -1j * along):
            cost = 5 * abs(share - 0.5) + 0.4 * (up * side.imag < 0) + 0.1 * (side.real < 0)
            yield beside(start + share * (end - start), side, gap), cost + 2 * (not transfer)


def _trace(corners: Sequence[complex]) -> np.ndarray:
    """Return points along a path, no further apart than a cell."""
    distance = np.cumsum([0, *abs(np.diff(corners))])
    steps = np.linspace(0, distance[-1], int(distance[-1] / CELL) + 2)
    return np.interp(steps, distance, np.array(corners))


def _clashes(routes: Sequence[Route]) -> np.ndarray:
    """Return the cost of drawing each route together with each other."""
    paths = {corners: k for k, corners in enumerate(dict.fromkeys(r.corners for r in routes))}
    brush = _fill(Box(0, 2 * CELL * (1 + 1j)))
    shapes = [(_trace(corners)[:, None] + brush).ravel() for corners in paths]
    shapes += [_fill(Box(r.label.centre, r.label.size + 3 + 1j)) for r in routes]
    x, y = (np.floor(v / CELL).astype(int) for v in _xy(np.concatenate(shapes)))
    cells = (x - x.min()) * (np.ptp(y) + 1) + y - y.min()
    owners = np.repeat(np.arange(len(shapes)), [len(shape) for shape in shapes])
    cover = sparse.csr_array((np.ones(len(cells), bool), (owners, cells))).astype(np.int16)
    shared = (cover @ cover.T).toarray()

    # Paths that share more than 30 cells run together, and those that share an end read as one.
    path, label = np.array([paths[r.corners] for r in routes]), slice(len(paths), None)
    lines, struck = shared[: len(paths), : len(paths)], (shared[: len(paths), label] > 0)[path]
    tips = np.array([(corners[0], corners[-1]) for corners in paths])
    joined = (abs(tips[:, None, :, None] - tips[:, None, :]) < 6).any(axis=(2, 3))
    between = np.where(joined | (lines > 30), OVERLAP, CROSSING * (lines > 0)).astype(np.float32)
    clashes = between.take(path, axis=0).take(path, axis=1)
    clashes[struck | struck.T | (shared[label, label] > 0)] = OVERLAP
    return clashes


def _fill(box: Box) -> np.ndarray:
    """Return a point in every cell that a box reaches."""
    low, high = box.corners()
    x, y = (np.append(np.arange(a, b, CELL), b) for a, b in zip(_xy(low), _xy(high), strict=True))
    return (x[:, None] + 1j * y).ravel()


def _choose(groups: list[slice], own: Array, clashes: np.ndarray) -> list[int]:
    """Pick a route from each group, by redrawing a few neighbours at a time while that helps."""
    for group in groups:
        clashes[group, group] = 0
    starts = [group.start for group in groups]
    rivals = [np.add.reduceat(clashes[group].sum(axis=0), starts) > 0 for group in groups]
    shuffler = random.Random(0)  # Seeded, so a model always gets the same diagram.
    chosen, best = np.array(starts), np.inf
    for turn in range(ROUNDS * len(groups)):
        first = turn % len(groups)
        near = np.flatnonzero(rivals[first]).tolist()
        redrawn = [first, *shuffler.sample(near, min(len(near), shuffler.randint(1, 8)))]
        trial, kept = chosen.copy(), np.ones(len(groups), bool)
        kept[redrawn] = False
        for k in redrawn:
            costs = own[groups[k]] + clashes[trial[kept], groups[k]].sum(axis=0)
            if k == first and shuffler.random() < 0.5:  # Try a second best, to leave a dead end.
                costs = costs + [4 * shuffler.random() for _ in costs]
            trial[k], kept[k] = starts[k] + costs.argmin(), True
        total = own[trial].sum() + clashes[trial[:, None], trial].sum() / 2
        if total < best - 1e-6:
            chosen, best = trial, total
    return chosen.tolist()


def _xy(z: Any) -> tuple[Any, Any]:
    return z.real, z.imag
