"""`Model`, which offers the work of the layers above `fraclib.model` as methods."""

from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import pandas as pd
import sympy
from numpy.typing import ArrayLike

from fraclib.analysis import bifurcation, equilibria, reproduction, stability
from fraclib.model import spatial, sweep
from fraclib.model.base import BaseModel, State

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Model(BaseModel):
    """A compartment model with Caputo derivatives, declared by its flows.

    Parameters
    ----------
    flows : list of (source, target, rate)
        A source of None is a birth, and a target of None a death. A rate is text in the
        compartments, the parameters and `t`.
    parameters : dict
        Each parameter's value.
    infected : list of str
        The compartments that carry the infection, for R0.
    order : float, str or dict
        A number in (0, 1] or a parameter's name, for all compartments or for each.
    diffusion : dict, optional
        A coefficient or a parameter's name for each compartment that moves in space.

    Examples
    --------
    >>> sir = Model(
    ...     flows=[("S", "I", "beta*S*I/N"), ("I", "R", "gamma*I")],
    ...     parameters={"beta": 0.4, "gamma": 0.04, "N": 1000, "alpha": 0.9},
    ...     infected=["I"],
    ...     order="alpha",
    ... )
    >>> sir.simulate({"S": 999, "I": 1}, [0, 50]).sum(axis=1).round(6).tolist()
    [1000.0, 1000.0]
    """

    def simulate_spatial(
        self, initial: State, t: ArrayLike, x: ArrayLike, y: ArrayLike | None = None, **options: Any
    ) -> "xarray.Dataset":
        """Solve with diffusion on the grid `x`, or `x` by `y`, with no flux at its edges.

        An initial value is a number, an array of the grid's shape, or a function of `x` (and
        `y`) that takes arrays. The options are those of `simulate`. The result has a variable
        for each compartment, over the coordinates `t`, `x` and `y`.
        """
        return spatial.simulate_spatial(self, initial, t, x, y, options)

    def sweep(
        self,
        initial: State,
        t: ArrayLike,
        sets: sweep.Sets,
        executor: Executor | None = None,
        *,
        progress: bool = True,
        **options: Any,
    ) -> pd.DataFrame:
        """Solve for many parameter sets, several times faster than a loop over `simulate`.

        `sets` is a grid, as `{"alpha": [0.8, 1], "beta": [0.3, 0.4]}`, or a table with a row
        for each set. The result's index is the swept parameters and then `t`. A set that fails
        is left out, named in a warning, and listed in the result's `attrs["failures"]`. Any
        `concurrent.futures` executor may share the work, and gives the same results.
        """
        return sweep.sweep(self, initial, t, sets, executor, progress, options)

    def r0(self, at: State | None = None) -> float:
        """Return the basic reproduction number, by the next-generation matrix.

        `at` gives the disease-free state where that is not unique, as in a closed population.
        Its infected compartments count as empty. A rate that depends on time is taken at t = 0.
        """
        return reproduction.r0(self, at)

    def r0_formula(self, at: State | None = None) -> sympy.Expr:
        """Return R0 as a formula. Compartments that nothing determines stay in it as symbols."""
        return reproduction.r0_formula(self, at)

    def sensitivity(self, at: State | None = None) -> pd.Series:
        """Return the normalised index (p/R0) ∂R0/∂p of each parameter p in R0."""
        return reproduction.sensitivity(self, at)

    def sensitivity_formulas(self, at: State | None = None) -> dict[str, sympy.Expr]:
        """Return the indices of `sensitivity` as formulas."""
        return reproduction.sensitivity_formulas(self, at)

    def equilibria(self) -> pd.DataFrame:
        """Return a row for each non-negative equilibrium, from the least infected to the most.

        Each is verified by its residual. A continuum of equilibria raises ValueError.
        """
        return equilibria.equilibria(self)

    def stability(self, state: State, wavenumber: float = 0.0) -> stability.Stability:
        """Test an equilibrium's local stability, at the model's orders.

        With diffusion, test the spatial mode cos(wavenumber·x). On [0, L] the modes have the
        wavenumbers nπ/L, for n = 0, 1, 2, ...
        """
        return stability.stability(self, state, wavenumber)

    def bifurcation(
        self, parameter: str, values: ArrayLike, *, progress: bool = True
    ) -> pd.DataFrame:
        """Return the equilibria at each of a parameter's values, with `stable` and `branch`.

        The index is the parameter. Values are added close to each bifurcation.
        `fraclib.plots.bifurcation` draws the result.
        """
        return bifurcation.bifurcation(self, parameter, values, progress)

    def diagram(self) -> "Figure":
        """Draw the flow diagram."""
        from fraclib.plots.diagram import diagram  # Only a drawing should wait for Matplotlib.

        figure = diagram(self)
        figure.set_label("; ".join(f"{flow}: {flow.rate}" for flow in self.flows))
        return figure
