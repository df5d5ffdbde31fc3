"""A model's declaration, its parameters and its solution in time."""

import copy
import math
import numbers
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import sympy
from numpy.typing import ArrayLike

from fraclib.model.expressions import TIME, check_name, parse
from fraclib.model.flows import Flow, read_flows, recover_flows
from fraclib.model.latex import Printer, latex_name
from fraclib.model.system import System
from fraclib.names import unknown_name
from fraclib.solvers import arguments
from fraclib.solvers.problem import Array, Problem
from fraclib.solvers.solve import RTOL, solve_problem

Setting: TypeAlias = float | str  # A number, or the name of a parameter.
State: TypeAlias = Mapping[str, Any] | pd.Series
OPTIONS = ("method", "rtol", "atol", "step", "breakpoints")


class BaseModel:
    """The part of `fraclib.Model` that analysis, fitting and plots build on."""

    def __init__(
        self,
        flows: Iterable[tuple[str | None, str | None, str | float]],
        parameters: Mapping[str, float] | None = None,
        infected: Iterable[str] = (),
        order: Setting | Mapping[str, Setting] = 1.0,
        diffusion: Mapping[str, Setting] | None = None,
    ) -> None:
        values = _read_parameters(parameters or {})
        compartments, parsed = read_flows(flows, values)
        equations = tuple(
            sympy.Add(*(f.rate * ((f.target == name) - (f.source == name)) for f in parsed))
            for name in compartments
        )
        system = System(compartments, tuple(values), parsed, equations)
        self._declare(system, values, infected, order, diffusion)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str | float],
        parameters: Mapping[str, float] | None = None,
        infected: Iterable[str] = (),
        order: Setting | Mapping[str, Setting] = 1.0,
        diffusion: Mapping[str, Setting] | None = None,
    ) -> Self:
        """Declare a model by each compartment's right-hand side, as papers print it.

        The equations are solved as given. The flows, which R0 and the diagram need, are found
        by pairing a loss in one equation with the same gain in another.
        """
        if not isinstance(equations, Mapping):
            raise TypeError('equations must map compartments to text, as {"I": "-gamma*I"}.')
        values = _read_parameters(parameters or {})
        names = [check_name("compartment", name) for name in equations]
        parsed = {name: parse(text, [*names, *values]) for name, text in equations.items()}
        flows = recover_flows(parsed, values)
        model = cls.__new__(cls)
        system = System(tuple(names), tuple(values), flows, tuple(parsed.values()))
        model._declare(system, values, infected, order, diffusion)
        return model

    def _declare(
        self,
        system: System,
        values: dict[str, float],
        infected: Iterable[str],
        order: Setting | Mapping[str, Setting],
        diffusion: Mapping[str, Setting] | None,
    ) -> None:
        self._system = system
        self._columns = pd.Index(system.compartments)
        self._infected = (infected,) if isinstance(infected, str) else tuple(infected)
        if not isinstance(order, Mapping):
            order = dict.fromkeys(system.compartments, order)
        if not isinstance(diffusion, Mapping | None):
            raise TypeError('diffusion must map compartments to coefficients, as {"I": 0.1}.')
        self._check_compartments([*self._infected, *order, *(diffusion or ())])
        for name in system.compartments:
            if name not in order:
                raise ValueError(f"order has no entry for {name!r}; give one per compartment.")
        self._order = [order[name] for name in system.compartments]
        self._diffusion = [(diffusion or {}).get(name, 0.0) for name in system.compartments]
        self._set(values)

    def _set(self, values: dict[str, float]) -> None:
        """Take the parameters' values, and the orders and coefficients that they imply."""
        self._parameters = values
        self._values = tuple(map(np.float64, values.values()))
        self._alpha = self._settle("order", self._order, 1e-300, 1, "in (0, 1]")
        self._spread = self._settle("diffusion", self._diffusion, 0, math.inf, "0 or more")

    def _settle(
        self, kind: str, settings: list[Setting], low: float, high: float, allowed: str
    ) -> Array:
        values = []
        for name, setting in zip(self.compartments, settings, strict=True):
            if isinstance(setting, str) and setting not in self._parameters:
                raise ValueError(f"{kind}: {unknown_name('parameter', setting, self._parameters)}")
            value = self._parameters[setting] if isinstance(setting, str) else setting
            if not low <= _number(f"The {kind} of {name}", value) <= high:
                shown = f"{setting} = {value}" if isinstance(setting, str) else value
                raise ValueError(f"The {kind} of {name} is {shown}; it must be {allowed}.")
            values.append(float(value))
        return np.array(values)

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in the order of their first mention."""
        return self._system.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that carry the infection."""
        return self._infected

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters' values. `with_parameters` changes them."""
        return MappingProxyType(self._parameters)

    @property
    def orders(self) -> dict[str, float]:
        """Each compartment's order."""
        return dict(zip(self.compartments, self._alpha.tolist(), strict=True))

    @property
    def flows(self) -> tuple[Flow, ...]:
        """Each flow's source, target and rate."""
        return self._system.flows

    @property
    def equations(self) -> dict[str, sympy.Expr]:
        """Each compartment's right-hand side."""
        return dict(zip(self.compartments, self._system.equations, strict=True))

    def with_parameters(self, /, **values: float) -> Self:
        """Return a model with other values. Nothing is derived or compiled again."""
        for name in values:
            if name not in self._parameters:
                raise ValueError(unknown_name("parameter", name, self._parameters))
        model = copy.copy(self)
        changes = {name: _number(f"Parameter {name}", value) for name, value in values.items()}
        model._set(self._parameters | changes)
        return model

    def formula(self, text: str) -> sympy.Expr:
        """Read text in the model's names as a SymPy expression."""
        return parse(text, [*self.compartments, *self._parameters])

    def evaluate(self, formula: str | sympy.Expr, state: Any = None) -> Any:
        """Return a formula's value at a state, or a Series along the table from `simulate`."""
        expression = formula if isinstance(formula, sympy.Expr) else self.formula(formula)
        known = [*self.compartments, *self._parameters, "t"]
        for name in {str(symbol) for symbol in expression.free_symbols} - set(known):
            raise ValueError(unknown_name("name", name, known))
        function = self._system.compile([expression])
        if isinstance(state, pd.DataFrame):
            t = state.index.get_level_values(-1).to_numpy(float)
            y = state[list(self.compartments)].to_numpy(float).T
            return pd.Series(function(t, y, self._values)[0], state.index)
        if state is None and expression.has(*self._system.states, TIME):
            raise ValueError(f"{expression} depends on the state; give one to evaluate it at.")
        return float(function(0.0, self._vector({} if state is None else state), self._values)[0])

    def rhs(self, t: ArrayLike, y: ArrayLike) -> Array:
        """Return the right-hand sides for y of shape (n,) or (n, k), as `solve_ivp` takes them."""
        return self._system.rhs(t, np.asarray(y, dtype=float), self._values)

    def jacobian(self, t: ArrayLike, y: ArrayLike) -> Array:
        """Return the exact Jacobian of `rhs`, of shape (n, n) or (n, n, k)."""
        return self._system.jacobian(t, np.asarray(y, dtype=float), self._values)

    def jacobian_formula(self) -> sympy.ImmutableMatrix:
        """Return the Jacobian as a SymPy matrix."""
        return self._system.jacobian_formula

    def simulate(self, initial: State, t: ArrayLike, **options: Any) -> pd.DataFrame:
        """Solve from the state `initial` at time 0, and report the times `t`.

        Compartments left out of `initial` start at 0. The options are those of `solve_fde`:
        `method`, `rtol`, `atol`, `step` and `breakpoints`. The result has the index `t` and a
        column for each compartment.
        """
        times, y0 = read_times(t), self._vector(initial)
        self._check_start(y0)
        rhs, jacobian, values = self._system.rhs, self._system.jacobian, self._values
        problem = Problem(
            lambda t, y: rhs(t, y, values),
            lambda t, y: jacobian(t, y, values),
            0.0,
            float(times.max()),
            y0,
            self._alpha,
            pointwise=lambda t, y: rhs(np.float64(t), y, values),
        )
        y = self._solve(problem, times, options)
        index = pd.Index(times, name="t", copy=False)
        return pd.DataFrame(y.T, index, self._columns.view(), copy=False)

    def _solve(self, problem: Problem, times: Array, options: Mapping[str, Any]) -> Array:
        """Solve with the user's options, and with the breakpoints that the rates imply."""
        for name in options:
            if name not in OPTIONS:
                raise TypeError(unknown_name("solver option", name, OPTIONS))
        if problem.end == 0:
            return problem.y0[:, None].repeat(len(times), axis=1)
        switches = self._system.switch_times(self._values)
        if switches and options.get("method", "collocation") == "collocation":
            given = arguments.real_numbers("breakpoints", options.get("breakpoints", ()))
            options = {**options, "breakpoints": [*given, *switches]}
        y = solve_problem(problem, times, **options).y
        if y.min() < 0:  # An empty compartment may come out a hair below 0.
            size = np.maximum(y.max(axis=1), problem.y0)
            slack = np.maximum(options.get("rtol", RTOL) * size, options.get("atol", 0.0))
            y[(y < 0) & (y >= -slack[:, None])] = 0.0
        return y

    def _check_compartments(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.compartments:
                raise ValueError(unknown_name("compartment", name, self.compartments))

    def _mapping(self, state: State) -> dict[str, Any]:
        if not isinstance(state, Mapping | pd.Series):
            example = f'{{"{self.compartments[0]}": 100}}'
            raise TypeError(f"A state maps compartments to values, as {example}; got {state!r}.")
        values = dict(state.items())
        self._check_compartments(values)
        return values

    def _vector(self, state: State) -> Array:
        """Return a state as an array, with 0 for the compartments left out."""
        values = self._mapping(state)
        return np.array([_number(name, values.get(name, 0.0)) for name in self.compartments])

    def _check_counts(self, y0: Array) -> None:
        if y0.min() < 0:
            name = self.compartments[np.argwhere(y0 < 0)[0, 0]]
            raise ValueError(f"{name} starts at {y0[y0 < 0][0]:g}; a count must be 0 or more.")

    def _check_start(self, y0: Array) -> None:
        """Refuse a negative count or flow, for y0 of shape (n,) or (n, points)."""
        self._check_counts(y0)
        with np.errstate(all="ignore"):
            rates = self._system.rates(np.float64(0), y0, self._values)
        valid = np.isfinite(rates) & (rates >= 0)
        if not valid.all():
            flow = self.flows[np.argwhere(~valid)[0, 0]]
            used = {str(symbol) for symbol in flow.rate.free_symbols}
            values = ", ".join(f"{k} = {v:g}" for k, v in self._parameters.items() if k in used)
            raise ValueError(
                f"The flow {flow} has the rate {flow.rate} = {rates[~valid][0]:g} at the start"
                f"{values and ', with '}{values}. A rate must be finite and 0 or more: check "
                "the parameters and the initial state."
            )

    def __repr__(self) -> str:
        lines = zip(self._order, self.equations.items(), self._diffusion, strict=True)
        return "\n".join(
            f"D^{order} {name} = {f'{spread}*Δ{name} + ' if spread else ''}{equation}"
            for order, (name, equation), spread in lines
        ).replace("+ -", "- ")

    def _repr_latex_(self) -> str:
        printer = Printer(self.compartments)

        def tex(part: Any) -> str:
            return latex_name(part) if isinstance(part, str) else printer.doprint(sympy.S(part))

        lines = zip(self._order, self.equations.items(), self._diffusion, strict=True)
        rows = [
            rf"D^{{{tex(order)}}} {tex(name)} &= "
            + (rf"{tex(spread)} \Delta {tex(name)} + " if spread else "")
            + tex(equation)
            for order, (name, equation), spread in lines
        ]
        return r"$$\begin{aligned}" + r" \\ ".join(rows).replace("+ -", "-") + r"\end{aligned}$$"


def read_times(t: ArrayLike) -> Array:
    """Read the times to report."""
    allowed = "times from 0 on, such as np.linspace(0, 100, 101)"
    if isinstance(t, numbers.Real):
        raise TypeError(f"t = {t!r} is not allowed; it must be a list of {allowed}.")
    times = arguments.within("t", t, 0, math.inf, allowed)
    if not times.size:
        raise ValueError(f"t is empty; it must hold {allowed}.")
    return times


def _read_parameters(parameters: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(parameters, Mapping):
        raise TypeError('parameters must map names to values, as {"beta": 0.4}.')
    return {
        check_name("parameter", name): _number(f"Parameter {name}", value)
        for name, value in parameters.items()
    }


def _number(what: str, value: Any) -> float:
    if not isinstance(value, float | numbers.Real):
        raise TypeError(f"{what} is {value!r}; it must be a number.")
    if not math.isfinite(value):
        raise ValueError(f"{what} is {value}; it must be finite.")
    return float(value)
