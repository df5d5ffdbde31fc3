"""The look that all figures share."""

import io
import math
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

# Okabe and Ito's palette for colour-blind readers, without its faint yellow.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9"]
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 3)), (0, (1, 3))]
WIDTH = 7.2  # Inches: the text width of a journal page.
SCREEN_DPI = 100


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook, with no help from pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, SCREEN_DPI)


def png(figure: Figure, dpi: float) -> bytes:
    """Render a figure as a PNG that names no software version."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def in_256_colours(picture: bytes) -> bytes:
    """Shrink a PNG to a third, to keep notebooks small. A plot loses nothing that shows."""
    image, buffer = Image.open(io.BytesIO(picture)).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return buffer.getvalue()


def new_figure(
    count: int = 1, columns: int | None = None, height: float | None = None, **subplot: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` empty panels, lettered (a), (b), ... if there are several.

    `height` is that of a row, in inches. Other keywords, such as `projection`, go to each panel.
    """
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    height = height or {1: 3.6, 2: 2.7}.get(columns, 2.4)
    width = WIDTH if columns > 1 else 0.8 * WIDTH
    figure = NotebookFigure(figsize=(width, rows * height), layout="constrained")
    settings: Any = {
        "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "axes.formatter.use_mathtext": True,
        "axes.formatter.limits": (-4, 6),
    }
    with mpl.rc_context(settings):
        axes = [figure.add_subplot(rows, columns, k + 1, **subplot) for k in range(count)]
    for letter, ax in zip(ascii_lowercase, axes, strict=False):
        ax.grid(color="0.92", linewidth=0.6)
        ax.tick_params(labelsize=9)
        if count > 1:
            ax.set_title(f"({letter})", loc="left", fontsize=10, fontweight="bold")
    return figure, axes


def add_legend(ax: Axes, **placement: Any) -> Figure:
    """Give a panel its legend, and return its figure."""
    ax.legend(fontsize=9, framealpha=0.9, edgecolor="none", handlelength=2.6, **placement)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure
