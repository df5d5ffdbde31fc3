"""A model's flow diagram."""

from collections import defaultdict

import numpy as np
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.text import Text

from fraclib.model.base import BaseModel
from fraclib.plots import layout
from fraclib.plots.labels import name_label, rate_label
from fraclib.plots.routes import CROSSING, OVERLAP, Arrow, Box, Route, route
from fraclib.plots.style import COLOURS, NotebookFigure

Ends = tuple[int | None, int | None]

# Lengths are in printer's points, and a point or a size is a complex number, x + iy.
SMALLEST_BOX = 40 + 28j
SHORTEST_ARROW = 40
MARGIN = 6
INK, TINT = "0.15", "#F6CDB0"


def diagram(model: BaseModel) -> Figure:
    """Draw a box for each compartment, tinted if it is infected, and an arrow for each flow."""
    figure = NotebookFigure(layout="none")
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    rates = _merge(model)
    names = [_text(ax, name_label(name), 14) for name in model.compartments]
    labels = [_text(ax, rate_label(rate, model.compartments), 11) for rate in rates.values()]
    infected = {model.compartments.index(name) for name in model.infected}
    sizes = dict(zip(rates, map(_size, labels), strict=True))
    boxes, routes = _arrange([_size(name) for name in names], sizes, infected)

    for k, (name, box) in enumerate(zip(names, boxes, strict=True)):
        _draw_box(ax, box, k in infected)
        name.set_position((box.centre.real, box.centre.imag))
    for label, way in zip(labels, routes, strict=True):
        _draw_arrow(ax, way.corners)
        label.set_position((way.label.centre.real, way.label.centre.imag))

    points = [z for box in [*boxes, *(way.label for way in routes)] for z in box.corners()]
    extent = np.array(points + [z for way in routes for z in way.corners])
    left, right = extent.real.min() - MARGIN, extent.real.max() + MARGIN
    bottom, top = extent.imag.min() - MARGIN, extent.imag.max() + MARGIN
    ax.set(xlim=(left, right), ylim=(bottom, top))
    figure.set_size_inches((right - left) / 72, (top - bottom) / 72)
    return figure


def _merge(model: BaseModel) -> dict[Ends, sympy.Expr]:
    """Add up the flows that have the same two ends."""
    number = {name: k for k, name in enumerate(model.compartments)}
    rates: dict[Ends, sympy.Expr] = defaultdict(int)
    for source, target, rate in model.flows:
        rates[number.get(source or ""), number.get(target or "")] += rate
    return {ends: sympy.factor_terms(rate, clear=False) for ends, rate in rates.items()}


def _arrange(
    names: list[complex], labels: dict[Ends, complex], infected: set[int]
) -> tuple[list[Box], list[Route]]:
    """Place boxes and arrows, given their texts' sizes, and spread them until nothing overlaps."""
    links = [(a, b) for a, b in labels if a is not None and b is not None]
    column = layout.columns(len(names), links, infected)
    row = layout.rows(column, links)
    widths = np.full(max(column) + 1, SMALLEST_BOX.real)
    np.maximum.at(widths, column, np.real(names) + 16)
    gaps = np.full(len(widths), float(SHORTEST_ARROW))  # To the left of each column.
    for a, b in links:
        if abs(column[a] - column[b]) == 1:
            k = max(column[a], column[b])
            gaps[k] = max(gaps[k], labels[a, b].real + 20)

    attempts = []
    for spread in (1, 1.25, 1.6, 2.2, 3):
        x = np.cumsum(widths + spread * gaps).round() - widths / 2
        boxes = [
            Box(complex(x[c], 36 * spread * r), complex(widths[c], SMALLEST_BOX.imag))
            for c, r in zip(column, row, strict=True)
        ]
        at = {None: None, **dict(enumerate(boxes))}
        routes, cost = route([Arrow(at[a], at[b], size) for (a, b), size in labels.items()], boxes)
        attempts.append((cost + CROSSING * spread, boxes, routes))
        if cost < OVERLAP:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1:]


def _text(ax: Axes, text: str, size: float) -> Text:
    font = {"family": "STIXGeneral", "math_fontfamily": "stix", "size": size}
    return ax.text(0, 0, text, font, ha="center", va="center", color="black", usetex=False)


def _size(text: Text) -> complex:
    return complex(*np.ceil(text.get_window_extent().size * 72 / text.figure.dpi))


def _draw_box(ax: Axes, box: Box, infected: bool) -> None:
    corner, size = box.corners()[0], box.size
    patch = FancyBboxPatch(
        (corner.real, corner.imag), size.real, size.imag, "round,pad=0,rounding_size=3"
    )
    face, edge, width = (TINT, COLOURS[1], 1.5) if infected else ("white", INK, 0.9)
    ax.add_artist(patch).set(facecolor=face, edgecolor=edge, linewidth=width)


def _draw_arrow(ax: Axes, corners: tuple[complex, ...]) -> None:
    points, codes = [corners[0]], [Path.MOVETO]
    for before, corner, after in zip(corners, corners[1:], corners[2:], strict=False):
        back, on = (6 * (z - corner) / abs(z - corner) for z in (before, after))
        points += [corner + back, corner, corner + on]
        codes += [Path.LINETO, Path.CURVE3, Path.CURVE3]
    path = Path([(z.real, z.imag) for z in [*points, corners[-1]]], [*codes, Path.LINETO])
    style = "-|>,head_length=5.5,head_width=2.2"
    ax.add_artist(
        FancyArrowPatch(
            path=path,
            arrowstyle=style,
            color=INK,
            lw=0.9,
            capstyle="butt",
            joinstyle="miter",
            zorder=0.5,
        )
    )
