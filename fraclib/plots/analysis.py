"""Draw the results of an analysis: stability sectors, bifurcation diagrams and sensitivities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Wedge
from numpy.typing import ArrayLike

from fraclib._utils.errors import unknown_name
from fraclib.plots.labels import keep_prose_as_typed, name_label
from fraclib.plots.style import COLOURS, add_legend, new_figure


def sector(roots: ArrayLike, order: float, ax: Axes | None = None, **settings: Any) -> Figure:
    """Draw roots in the complex plane, together with the sector in which a root is unstable.

    An equilibrium of a fractional-order model is locally asymptotically stable if all the
    eigenvalues of its Jacobian lie outside this sector.

    Parameters
    ----------
    roots : array_like of complex
        The eigenvalues from `fraclib.Model.stability`, or the roots from its ``root_test()``.
        A root at 0 is drawn as unstable. Leave it out if it arises only because a total, such as
        the population, is conserved.
    order : float
        The unstable sector is ``|arg λ| ≤ order·π/2``. For eigenvalues, give the model's order.
        For the roots from ``root_test()``, give ``1/m``, where ``m`` is the least common
        denominator of the orders. The result of the test has ``m`` as an attribute.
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
    >>> figure = sector([-1, 1 + 2j, 1 - 2j], order=0.5)
    >>> figure.axes[0].get_legend_handles_labels()[1]
    ['unstable sector, |arg λ| ≤ 45°', 'stable root']
    """
    try:
        points, order = np.atleast_1d(np.asarray(roots, dtype=complex)), float(order)
    except (TypeError, ValueError):
        raise TypeError(
            "sector needs a list of complex numbers and one order. If result comes from "
            "Model.stability, pass result.eigenvalues and the model's order. If the orders differ, "
            "pass test.roots and 1/test.m, where test is result.root_test()."
        ) from None
    ax = ax or new_figure(height=4.0)[1][0]
    radius = 1.25 * (np.abs(points).max(initial=0.0) or 1.0)
    degrees = 90 * order
    label = f"unstable sector, |arg λ| ≤ {degrees:.3g}°"
    style: Any = {"facecolor": "#FBE9DC", "edgecolor": COLOURS[1], "linewidth": 1, "zorder": 0.4}
    ax.add_patch(Wedge((0, 0), 3 * radius, -degrees, degrees, label=label, **style))
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.5", linewidth=0.6, linestyle="-")
    inside = np.abs(np.angle(points)) <= order * np.pi / 2
    for chosen, marker, colour, name in ((~inside, "o", 0, "stable"), (inside, "X", 1, "unstable")):
        if chosen.any():
            x, y = points[chosen].real, points[chosen].imag
            ax.plot(x, y, marker=marker, linestyle="", color=COLOURS[colour], label=f"{name} root")
    limits = {"xlim": (-radius, radius), "ylim": (-radius, radius), "aspect": "equal"}
    ax.set(**{"xlabel": "Re λ", "ylabel": "Im λ", **limits, **settings})
    return add_legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=1)


def bifurcation(
    table: pd.DataFrame | pd.Series, compartment: str, ax: Axes | None = None, **settings: Any
) -> Figure:
    """Draw a bifurcation diagram, with stable branches solid and unstable branches dashed.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        A result of `fraclib.Model.bifurcation`. If you give only one column of it, the stability
        and the branches are unknown, so the equilibria are drawn as dots.
    compartment : str
        The compartment whose equilibrium values are drawn.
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
    >>> import fraclib
    >>> sis = fraclib.Model.from_equations({"I": "beta*(1 - I)*I - I"}, {"beta": 2})
    >>> figure = bifurcation(sis.bifurcation("beta", [0.5, 1.5, 3]), "I")
    >>> figure.axes[0].get_ylabel()
    'I at equilibrium'
    """
    ax = ax or new_figure()[1][0]
    if isinstance(table, pd.Series):
        ax.plot(table.index, table.to_numpy(), ".", color=COLOURS[0], label="equilibrium")
    else:
        _draw_branches(ax, table, compartment)
    ax.margins(x=0)
    ax.set(**{"xlabel": table.index.name, "ylabel": f"{compartment} at equilibrium", **settings})
    return add_legend(ax)


def _draw_branches(ax: Axes, table: pd.DataFrame, compartment: str) -> None:
    """Draw the stable parts of all branches as one line, and the unstable parts as another.

    A NaN between two parts leaves a gap in the line.
    """
    for name in sorted({compartment, "stable", "branch"} - set(table)):
        raise ValueError(unknown_name("column", name, table.columns))
    for stable, dash, colour, label in ((True, "-", 0, "stable"), (False, "--", 1, "unstable")):
        parts: list[Any] = []
        for _, branch in table.groupby(table["branch"].to_numpy()):
            shown = branch[compartment].where(branch["stable"] == stable)
            parts += [np.column_stack([shown.index, shown]), [[np.nan, np.nan]]]
        if (table["stable"] == stable).any():
            x, y = np.concatenate(parts).T
            ax.plot(x, y, linestyle=dash, color=COLOURS[colour], linewidth=1.8, label=label)


def prcc(table: pd.DataFrame | pd.Series, ax: Axes | None = None, **settings: Any) -> Figure:
    """Draw partial rank correlation coefficients as bars, with the strongest on top.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        A result of `fraclib.Model.prcc`. A bar is pale if its p-value is 0.05 or more. If you
        give a Series of coefficients, without p-values, all the bars get the same colour.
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
    >>> table = pd.DataFrame({"prcc": [0.9, -0.1], "p-value": [0, 0.3]}, ["beta", "mu"])
    >>> [bar.get_width().item() for bar in prcc(table).axes[0].patches]
    [0.9, -0.1]
    """
    ax = ax or new_figure(height=1.2 + 0.3 * len(table))[1][0]
    if isinstance(table, pd.Series):
        values = table.sort_values(key=abs)
        ax.barh(range(len(values)), values, color=COLOURS[0], label=str(table.name or "prcc"))
    else:
        table = table.sort_values("prcc", key=abs)
        values, low_p = table["prcc"], (table["p-value"] < 0.05).to_numpy()
        for chosen, colour, label in ((low_p, COLOURS[0], "p < 0.05"), (~low_p, "0.8", "p ≥ 0.05")):
            if chosen.any():
                ax.barh(np.flatnonzero(chosen), values[chosen], color=colour, label=label)
    # Write each value beside the zero line, on the side that its bar leaves empty.
    for row, value in enumerate(values):
        side, text = "right" if value > 0 else "left", f" {value:z.2f} ".replace("-", "−")
        ax.text(0, row, text, ha=side, va="center", fontsize=9)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set_yticks(range(len(values)), [name_label(str(name)) for name in values.index])
    keep_prose_as_typed(ax.get_yticklabels())
    limit = max(1, np.ceil(values.abs().max()))  # A Series may hold sensitivity indices beyond ±1.
    ax.set_xticks(np.linspace(-limit, limit, 5))
    labels = {"xlabel": "Partial rank correlation", "ylabel": "Parameter"}
    ax.set(**{**labels, "xlim": (-limit, limit), **settings})
    ax.grid(False, axis="y")
    return add_legend(ax, loc="lower left" if values.iloc[0] < 0 else "lower right")
