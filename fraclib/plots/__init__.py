"""Figures in one style: safe for colour-blind readers, and legible in grey print."""

from fraclib.plots.curves import curves, panels, surfaces
from fraclib.plots.style import new_figure

__all__ = ["curves", "new_figure", "panels", "surfaces"]
