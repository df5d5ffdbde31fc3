"""Draw solutions: as curves over time, and as surfaces over time and space."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fraclib._utils.errors import unknown_name
from fraclib.plots.labels import keep_prose_as_typed
from fraclib.plots.style import add_legend, new_figure

TIME_LABEL = "Time (days)"
# The most grid points in one surface. Each is drawn as a polygon, and a million take a minute.
MAX_SURFACE_POINTS = 1_000_000


def curves(
    data: pd.DataFrame | pd.Series | Mapping[str, pd.Series],
    ylabel: str = "People",
    xlabel: str = TIME_LABEL,
    ax: Axes | None = None,
    **settings: Any,
) -> Figure:
    """Draw each column of a table against its index, in one panel with a legend.

    Parameters
    ----------
    data : pandas.DataFrame, pandas.Series or dict of pandas.Series
        The curves, such as a result of `fraclib.Model.simulate`. Their names label the legend.
    ylabel : str, default "People"
        The label of the vertical axis.
    xlabel : str, default "Time (days)"
        The label of the horizontal axis.
    ax : matplotlib.axes.Axes, optional
        The panel to draw in. By default, a new figure is made.
    **settings
        Properties of the panel, such as ``yscale="log"`` or ``title="Cases"``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the panel.

    Examples
    --------
    >>> run = pd.DataFrame({"S": [990, 900, 700], "I": [10, 80, 200]}, index=[0, 10, 20])
    >>> figure = curves(run, yscale="log")
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['S', 'I']
    """
    _check_table(data)
    ax = ax or new_figure()[1][0]
    if isinstance(data, pd.Series):
        data = data.to_frame(ylabel if data.name is None else data.name)
    _draw(ax, data.items(), xlabel=xlabel, ylabel=ylabel, **settings)
    return add_legend(ax)


def panels(
    runs: Mapping[str, pd.DataFrame | pd.Series],
    labels: Mapping[str, str] | None = None,
    xlabel: str = TIME_LABEL,
    **settings: Any,
) -> Figure:
    """Draw a panel for each compartment, with a curve for each of several simulations.

    Parameters
    ----------
    runs : dict of pandas.DataFrame or of pandas.Series
        The results of `fraclib.Model.simulate`, or one column of each. The keys label the legend.
    labels : dict of str, optional
        The compartments to draw, each with the label of its vertical axis. By default, all
        compartments of the first run are drawn, with labels such as "S (people)".
    xlabel : str, default "Time (days)"
        The label of the horizontal axes.
    **settings
        Properties of every panel, such as ``yscale="log"``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with one legend above its panels.

    Examples
    --------
    >>> run = pd.DataFrame({"S": [990, 900, 700], "I": [10, 80, 200]}, index=[0, 10, 20])
    >>> figure = panels({"town": run, "village": run / 10}, labels={"I": "Infectious"})
    >>> figure.axes[0].get_ylabel()
    'Infectious'
    """
    if not (isinstance(runs, Mapping) and runs):
        raise ValueError('Give at least one run, with its name, as in panels({"name": table}).')
    for run in runs.values():
        _check_table(run, labels or ())
    first = next(iter(runs.values()))
    names = [first.name] if isinstance(first, pd.Series) else first
    labels = labels or {name: "People" if name is None else f"{name} (people)" for name in names}
    figure, axes = new_figure(len(labels))
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        series = [run if isinstance(run, pd.Series) else run[name] for run in runs.values()]
        _draw(ax, zip(runs, series, strict=True), xlabel=xlabel, ylabel=label, **settings)
        keep_prose_as_typed([ax.xaxis.label, ax.yaxis.label, ax.title])
    # A row of the legend holds about 75 characters. Each entry needs room for its name, and about
    # 7 characters more for its sample of the curve.
    per_row = 75 // (7 + max(len(str(entry)) for entry in runs))
    style: Any = {"loc": "outside upper center", "frameon": False, "handlelength": 2.6}
    legend = figure.legend(handles=axes[0].lines, ncols=min(len(runs), 5, per_row or 1), **style)
    keep_prose_as_typed(legend.get_texts())
    return figure


def surfaces(
    fields: Any,
    labels: Mapping[str, str] | None = None,
    xlabel: str = "x",
    tlabel: str = TIME_LABEL,
) -> Figure:
    """Draw a surface over time and space for each compartment.

    Parameters
    ----------
    fields : xarray.Dataset
        A result of `fraclib.Model.simulate_spatial`, over the coordinates ``t`` and ``x``. Every
        point is drawn, up to a limit of 1,000,000 in a surface. A grid of about 40 by 30 points
        looks good in print. If your grid is finer, take a subset first. For example,
        ``fields.thin(t=10)`` keeps every tenth time.
    labels : dict of str, optional
        The compartments to draw, each with the label that stands above its vertical axis. By
        default, all compartments are drawn and labelled by name.
    xlabel : str, default "x"
        The label of the space axis.
    tlabel : str, default "Time (days)"
        The label of the time axis.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a three-dimensional panel for each compartment.

    Raises
    ------
    TypeError
        If `fields` is not a Dataset.
    ValueError
        If a compartment is unknown, has coordinates other than ``t`` and ``x``, or has too many
        points.
    """
    if not hasattr(fields, "data_vars"):
        raise TypeError(
            f"fields is a {type(fields).__name__}, but surfaces draws an xarray Dataset. Pass the "
            'whole result of simulate_spatial, and choose compartments with labels={"I": "I"}.'
        )
    labels = labels or {name: name for name in fields.data_vars}
    for name in labels:
        if name not in fields.data_vars:
            raise ValueError(unknown_name("compartment", name, list(fields.data_vars)))
        sizes = dict(fields[name].sizes)
        if set(sizes) != {"t", "x"} or min(sizes.values()) < 2:
            raise ValueError(
                f"{name} has the sizes {sizes}; a surface needs exactly the dimensions t and x, "
                "with two or more values of each. If the grid is a rectangle, take a line across "
                'it, as in fields.sel(y=0, method="nearest").'
            )
        if fields[name].size > MAX_SURFACE_POINTS:
            raise ValueError(
                f"{name} has {fields[name].size:,} points, and the limit for a surface is "
                f"{MAX_SURFACE_POINTS:,}. Thin the grid, as in fields.thin(t=10)."
            )
    figure, axes = new_figure(len(labels), projection="3d")
    # Matplotlib's automatic layout ignores the labels of 3D axes, so we set fixed margins.
    figure.set_layout_engine("none")
    rows, columns = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    side = {1: 3.2, 2: 2.5}.get(columns, 1.75)  # In inches, as are the margins below.
    width, height = figure.get_figwidth(), side + 0.55
    figure.set_figheight(rows * height)
    for k, (ax, (name, label)) in enumerate(zip(axes, labels.items(), strict=True)):
        row, column = divmod(k, columns)
        left = (column + 0.5) * width / columns - side / 2
        bottom = (rows - 1 - row) * height + 0.3
        box = np.array([left, bottom, side, side]) / np.tile(figure.get_size_inches(), 2)
        ax.set_position(tuple(box))
        _draw_surface(ax, fields[name].sortby(["t", "x"]).transpose("t", "x"))
        t_unit, x_unit, z_unit = _style_3d(ax)
        ax.set_xlabel(tlabel + t_unit, fontsize=9, labelpad=-4)
        ax.set_ylabel(xlabel + x_unit, fontsize=9, labelpad=-4)
        # The vertical axis's label goes in the title, as a row of three panels has no room for it
        # at the side.
        title = f"{ax.get_title('left')} {label}{z_unit}".strip()
        heading = ax.set_title(title, loc="left", x=-0.2 / side, y=1, pad=2, fontsize=9)
        keep_prose_as_typed([heading, ax.xaxis.label, ax.yaxis.label])
    return figure


def _draw_surface(ax: Any, field: Any) -> None:
    """Draw one compartment, which is an array over (t, x), with a mesh if the grid is coarse."""
    t, x = np.meshgrid(field["t"], field["x"], indexing="ij")
    z = field.to_numpy()
    # The vertical range includes 0. Otherwise the round-off in a constant field would be magnified.
    low, high = min(0.0, np.nanmin(z)), max(0.0, np.nanmax(z))
    high = high if high > low else 1.0
    # We leave out the pale yellow end of the colour map, on which the white mesh would not show.
    colours = {"cmap": "viridis", "vmin": low, "vmax": high + 0.15 * (high - low)}
    mesh = {"edgecolor": (1, 1, 1, 0.2), "linewidth": 0.2 if max(z.shape) <= 60 else 0}
    small_file = {"antialiased": False, "rasterized": z.size > 2500}
    surface = ax.plot_surface(t, x, z, rstride=1, cstride=1, **colours, **mesh, **small_file)
    # A notebook that reproduces a paper saves the numbers behind each figure (see `Paper`).
    # Matplotlib keeps only the projected polygons of a surface, so we attach the numbers to it.
    surface.set_label(field.name)
    surface.plotted_grid = t, x, z
    ax.set(xlim=(t.min(), t.max()), ylim=(x.min(), x.max()), zlim=(low, high))


def _style_3d(ax: Any) -> list[str]:
    """Set the viewing angle and the ticks, and return a suffix for the label of each axis.

    If an axis's tick values are divided by a power of ten, its suffix names that power, as in
    ", ×10⁴". Otherwise the suffix is empty.
    """
    ax.view_init(elev=26, azim=-62)
    ax.set_facecolor("none")
    ax.zaxis.set_ticks_position("lower")  # This puts the ticks on the left, under the label.
    units = []
    # Align the tick labels to extend outwards, so that labels on two axes cannot meet at a corner.
    for axis, side in ((ax.xaxis, "right"), (ax.yaxis, "left"), (ax.zaxis, "right")):
        power = math.floor(math.log10(np.abs(axis.get_view_interval()).max()))
        power = 0 if -2 <= power <= 2 else power
        units.append(f", ×$10^{{{power}}}$" if power else "")
        axis.set_major_locator(
            MaxNLocator(5 if axis is ax.zaxis else 4, steps=[1, 2, 5, 10], min_n_ticks=3)
        )
        axis.set_major_formatter(lambda v, _, unit=10.0**power: f"{v / unit:g}".replace("-", "−"))
        axis.set_tick_params(labelsize=8, pad=-4)
        for label in axis.get_ticklabels():
            label.set(ha=side, va="center" if axis is ax.zaxis else "top")
        axis.set_pane_color("0.97")
        axis._axinfo["grid"].update(color="0.85", linewidth=0.5)  # 3D axes ignore `grid`'s style.
    return units


def _check_table(table: Any, columns: Iterable[str] = ()) -> None:
    """Raise an error unless `table` is a DataFrame or a Series with a single index level.

    A dictionary of such objects is also accepted. Unless `table` is a Series, it must contain every
    name in `columns`.
    """
    if isinstance(table, Mapping):
        for column in table.values():
            _check_table(column)
    elif not isinstance(table, pd.DataFrame | pd.Series) or table.index.nlevels > 1:
        raise TypeError(
            "Curves need a DataFrame or a Series whose only index is the time. For an array, "
            'use pd.DataFrame(values, index=times). For a sweep, use table["I"].unstack("t").T.'
        )
    for name in columns:
        if not isinstance(table, pd.Series) and name not in table:
            raise ValueError(unknown_name("compartment", name, list(table)))


def _draw(ax: Axes, series: Iterable[tuple[Any, pd.Series]], **settings: Any) -> None:
    """Draw a curve for each pair of a name and a Series."""
    for name, values in series:
        line: Any = ax.plot(values.index, values.to_numpy(), label=str(name), linewidth=1.6)[0]
        if str(name).startswith("_"):  # Mark the line, or the legend would leave it out.
            line.column_name = str(name)
    ax.margins(x=0)
    ax.set(**settings)
