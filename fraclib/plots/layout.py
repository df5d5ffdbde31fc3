"""Give each compartment of a flow diagram its column and its row."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np

from fraclib.solvers.problem import Array

Link = tuple[int, int]  # From one compartment to another, by their numbers.
BEAM = 200  # The partial layouts that the search keeps.


def columns(count: int, links: Sequence[Link], infected: Collection[int]) -> list[int]:
    """Put each compartment to the right of those that feed it, along the disease's course."""
    susceptible = {a for a, b in links if a not in infected and b in infected}
    seen: set[int] = set()
    finished: list[int] = []

    def visit(node: int) -> None:
        if node not in seen:
            seen.add(node)
            for _, target in sorted((b not in infected, b) for a, b in links if a == node):
                visit(target)
            finished.append(node)

    for node in sorted(range(count), key=lambda node: node not in susceptible):
        visit(node)

    # A link against this order closes a cycle, as waning immunity does, and sets no column.
    order = finished[::-1]
    column = [0] * count
    for a, b in itertools.combinations(order, 2):
        if (a, b) in links:
            aside = a in susceptible and b not in infected  # Vaccination is no step forward.
            column[b] = max(column[b], column[a] + (not aside))
    return column


def rows(column: Sequence[int], links: Sequence[Link]) -> list[int]:
    """Keep links short, level and uncrossed. Rows count half steps, so a fork can be even."""
    order = sorted(range(len(column)), key=lambda node: column[node])
    reach = 2 * max(map(column.count, column))
    choices = np.array(sorted(range(-reach, reach + 1), key=lambda row: (abs(row), -row)))
    pairs = sorted({(min(link), max(link)) for link in links})

    # A beam search. Each layout is a row of points in the complex plane.
    layouts, costs = np.array([column], dtype=complex), np.zeros(1)
    for k, node in enumerate(order):
        layouts, costs = layouts.repeat(len(choices), axis=0), costs.repeat(len(choices))
        layouts[:, node] += 1j * np.resize(choices, len(layouts))
        costs += _cost(layouts, node, order[:k], pairs)
        best = np.argsort(costs, kind="stable")[:BEAM]
        layouts, costs = layouts[best], costs[best]
    return layouts[0].imag.astype(int).tolist()


def _cost(layouts: np.ndarray, node: int, placed: list[int], pairs: list[Link]) -> Array:
    """Return what adding `node` to the compartments already placed costs in each layout."""
    here = layouts[:, [node]]
    apart = layouts[:, placed] - here
    cost = 1e6 * ((apart.real == 0) & (abs(apart.imag) < 2)).sum(axis=1)
    drawn = np.array([pair for pair in pairs if set(pair) <= set(placed)], int).reshape(-1, 2)
    c, d = layouts[:, drawn[:, 0]], layouts[:, drawn[:, 1]]
    neighbours = [other for other in placed if (min(node, other), max(node, other)) in pairs]
    for other in neighbours:
        there = layouts[:, [other]]
        step = (there - here)[:, 0]
        cost += step.imag**2 / np.maximum(abs(step.real), 1) + abs(step.imag)
        cost += 12 * (_parts(here, there, c, d) & _parts(c, d, here, there)).sum(axis=1)
        # A level link can go round a box in its way. A slanting one has less room to.
        boxes = layouts[:, placed]
        blocked = _parts(here, there, boxes - 0.9j - 0.1, boxes + 0.9j + 0.1)
        blocked &= (boxes.real - here.real) * (boxes.real - there.real) < 0
        cost += np.where(step.imag == 0, 1, 6) * blocked.any(axis=1)
    if not neighbours:  # A chain of its own, such as the vector's, goes below.
        cost += 0.25 * abs(here.imag + 0.25)[:, 0]
    return cost


def _parts(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Does the line through a and b pass strictly between c and d?"""
    normal = np.conj(b - a)
    return ((c - a) * normal).imag * ((d - a) * normal).imag < 0
