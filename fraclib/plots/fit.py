"""Data, the fitted curve and the residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fraclib.plots.style import COLOURS, add_legend, new_figure


class Fitted(NamedTuple):
    """One series of a fit, with each part indexed by time."""

    name: str
    data: pd.Series
    curve: pd.Series
    residuals: pd.Series


def fit_figure(fits: Sequence[Fitted], xlabel: str, ylabel: str | None) -> Figure:
    """Draw a row for each series: the data and the curve, and beside them the residuals."""
    figure, axes = new_figure(2 * len(fits), columns=2)
    for fitted, left, right in zip(fits, axes[::2], axes[1::2], strict=True):
        size = 4 if len(fitted.data) < 50 else 2.5
        dots: Any = {"linestyle": "none", "marker": "o", "markersize": size, "color": "black"}
        left.plot(fitted.data, label="Data", **dots)
        left.plot(fitted.curve, label="Fit", color=COLOURS[0], linestyle="-", linewidth=1.6)
        left.set_xlabel(xlabel)
        # A column's name is the user's text, in which a dollar sign opens no formula.
        left.set_ylabel(ylabel or fitted.name, parse_math=ylabel is not None)
        add_legend(left)
        right.axhline(0, color=COLOURS[0], linestyle="-", linewidth=1)
        right.plot(fitted.residuals, label="Residual", **dots)
        right.set(xlabel=xlabel, ylabel="Standardised residual", xlim=left.get_xlim())
    for ax in axes:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return figure
