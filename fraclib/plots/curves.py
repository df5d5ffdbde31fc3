"""Solutions as curves and surfaces."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fraclib.plots.style import add_legend, new_figure

TIME = "Time (days)"


def curves(
    data: pd.DataFrame | Mapping[str, pd.Series],
    ylabel: str = "People",
    xlabel: str = TIME,
    ax: Axes | None = None,
    **settings: Any,
) -> Figure:
    """Draw each column or Series against its index, in one panel with a legend.

    Other keywords, such as `yscale="log"` or `title`, are set on the panel.
    """
    ax = ax or new_figure()[1][0]
    _draw(ax, dict(data.items()), xlabel=xlabel, ylabel=ylabel, **settings)
    return add_legend(ax)


def panels(
    runs: Mapping[str, pd.DataFrame],
    labels: Mapping[str, str] | None = None,
    xlabel: str = TIME,
    **settings: Any,
) -> Figure:
    """Draw a panel for each compartment, and in it a curve for each run.

    `runs` maps a legend's entry to a table from `simulate`. `labels` maps the compartments to
    draw to their axis labels. Other keywords are set on each panel.
    """
    if not runs:
        raise ValueError("There is nothing to draw; give at least one run.")
    labels = labels or {name: f"{name} (people)" for name in next(iter(runs.values()))}
    figure, axes = new_figure(len(labels))
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        series = {entry: run[name] for entry, run in runs.items()}
        _draw(ax, series, xlabel=xlabel, ylabel=label, **settings)
    figure.legend(
        handles=axes[0].lines,
        loc="outside upper center",
        ncols=min(len(runs), 5, max(1, 75 // (7 + max(len(str(entry)) for entry in runs)))),
        frameon=False,
        handlelength=2.6,
    )
    return figure


def surfaces(
    fields: Any, labels: Mapping[str, str] | None = None, xlabel: str = "x", tlabel: str = TIME
) -> Figure:
    """Draw a surface over (t, x) for each compartment of a Dataset from `simulate_spatial`."""
    labels = labels or {name: name for name in fields.data_vars}
    columns = min(len(labels), 2)
    figure, axes = new_figure(len(labels), columns, 3.1 if columns > 1 else 4.4, projection="3d")
    t, x = np.meshgrid(fields["t"], fields["x"], indexing="ij")
    ax: Any
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        z = fields[name].transpose("t", "x").to_numpy()
        surface = ax.plot_surface(t, x, z, cmap="viridis", linewidth=0, antialiased=False)
        # Matplotlib keeps only the projected polygons, so the record reads this instead.
        surface.set_label(name)
        surface.plotted_grid = t, x, z
        ax.set(xlabel=tlabel, ylabel=xlabel)
        ax.set_zlabel(label, labelpad=6)
        ax.set_box_aspect(None, zoom=0.86)
        ax.tick_params(labelsize=8, pad=1)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_major_locator(MaxNLocator(4))
    return figure


def _draw(ax: Axes, series: Mapping[Any, pd.Series], **settings: Any) -> None:
    for label, values in series.items():
        ax.plot(values.index, values.to_numpy(), label=str(label), linewidth=1.6)
    ax.margins(x=0)
    ax.set(**settings)
