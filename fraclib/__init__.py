"""Solve, analyse and fit fractional-order epidemic models."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fraclib import plots
    from fraclib.counts import read_counts
    from fraclib.fit_interface import Fit, fit
    from fraclib.interface import Model
    from fraclib.record.paper import Paper, show
    from fraclib.record.sliders import sliders
    from fraclib.solvers import Solution, SolverError, caputo_derivative, solve_fde

# Names load on first use, so the command line and a bare solve do not wait for SymPy or plots.
_HOMES = {
    "Fit": "fit_interface",
    "Model": "interface",
    "Paper": "record.paper",
    "Solution": "solvers",
    "SolverError": "solvers",
    "caputo_derivative": "solvers",
    "fit": "fit_interface",
    "read_counts": "counts",
    "show": "record.paper",
    "sliders": "record.sliders",
    "solve_fde": "solvers",
}
__all__ = [
    "Fit",
    "Model",
    "Paper",
    "Solution",
    "SolverError",
    "caputo_derivative",
    "fit",
    "plots",
    "read_counts",
    "show",
    "sliders",
    "solve_fde",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("fraclib.plots")
    if name in _HOMES:
        return getattr(importlib.import_module(f"fraclib.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'fraclib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
