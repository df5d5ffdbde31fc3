"""Error against run time, for fraclib and its peers."""

import contextlib
import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from fraclib import Model, plots, solve_fde
from tests import exact
from tests.benchmarks import peers
from tests.benchmarks.problems import MODELS
from tests.benchmarks.timing import seconds

RTOLS = 10.0 ** -np.arange(3, 12)
STEPS = [64, 256, 1024, 4096]
ORDINARY = ["Radau, α = 1", "LSODA, α = 1"]
SOLVERS = ["fraclib", "pycaputo trapezoid", "pycaputo PECE", "fodeint", *ORDINARY]


class Task(NamedTuple):
    ours: Callable  # From rtol to y at 201 even times.
    truth: Callable
    fun: Callable
    jac: Callable
    y0: np.ndarray
    orders: list
    end: float


def model_task(problem):
    orders, span = list(problem.model.orders.values()), (0, problem.end)
    truth = solve_fde(problem.model.rhs, span, problem.y0, orders, rtol=1e-13, vectorized=True)
    plain = *problem.plain(), problem.y0, orders, problem.end
    return Task(lambda rtol: problem.solve(rtol=rtol).to_numpy().T, truth, *plain)


def exact_task(case, slope, **options):
    end = case.t_span[1]
    options |= {"t_eval": np.linspace(0, end, 201), "vectorized": True, "dense_output": False}

    def jac(t, y):
        return np.reshape(slope(y), (1, 1))

    def fun(t, y):
        return case.fun(t, y) + 0 * y

    def ours(rtol):
        return solve_fde(*case.problem, rtol=rtol, jac=jac, **options).y

    return Task(
        ours, lambda t: case.exact(t)[None], fun, jac, np.array([case.y0]), [case.alpha], end
    )


def diffusion_task(points=21):
    """D^0.7 u = u_xx - u on [0, π], against the exact solution of its centred differences."""
    model = Model([("u", None, "u")], order=0.7, diffusion={"u": 1})
    x, h = np.linspace(0, np.pi, points, retstep=True)
    matrix = np.eye(points, k=1) + np.eye(points, k=-1) - 2 * np.eye(points)
    matrix[0, 1] = matrix[-1, -2] = 2
    matrix, start = matrix / h**2 - np.eye(points), 1 + np.cos(x)

    def truth(t):
        mode = exact.relax(t, 0.7, 1 + (2 * np.sin(h / 2) / h) ** 2)
        return exact.relax(t, 0.7, 1) + np.outer(np.cos(x), mode)

    def ours(rtol):
        return model.simulate_spatial({"u": start}, np.linspace(0, 2, 201), x, rtol=rtol)[
            "u"
        ].T.data

    return Task(ours, truth, lambda t, y: matrix @ y, lambda t, y: matrix, start, [0.7] * points, 2)


def tasks():
    return {name: model_task(problem) for name, problem in MODELS.items()} | {
        "Nonlinear": exact_task(exact.diethelm(0.5), lambda y: -1.5 * np.abs(y) ** 0.5),
        "Relaxation": exact_task(exact.relaxation(0.8, 10), lambda y: -10.0),
        "Switch": exact_task(exact.switch_off(0.5), lambda y: 0.0, breakpoints=[1]),
        "Diffusion": diffusion_task(),
    }


def error(t, y, truth):
    """The largest error of any component, relative to that component's largest value."""
    keep = np.unique(np.searchsorted(t, np.linspace(0, t[-1], 201)).clip(max=len(t) - 1))
    expected = truth(t[keep])
    return (np.abs(y[:, keep] - expected).max(axis=1) / np.abs(expected).max(axis=1)).max()


def runs(task, ordinary):
    """Yield each solver's name, its setting, a function that runs it, and its truth."""
    t, plain = np.linspace(0, task.end, 201), (task.y0, task.orders, task.end)
    for rtol in RTOLS:
        yield "fraclib", f"rtol {rtol:.0e}", lambda rtol=rtol: (t, task.ours(rtol)), task.truth
    # A mesh graded for the problem's own order is not always the peer's best, so we try another.
    meshes = dict.fromkeys([None, min(task.orders), 0.7])
    for steps, scheme, graded in itertools.product(STEPS, ["trapezoid", "PECE"], meshes):
        run = partial(peers.pycaputo, task.fun, task.jac, *plain, steps, scheme, graded)
        mesh = f"graded {graded}" if graded else "even"
        yield f"pycaputo {scheme}", f"{steps} {mesh}", run, task.truth
    if len(set(task.orders)) == 1:
        for steps in [*STEPS, 16384]:
            yield (
                "fodeint",
                f"{steps} even",
                partial(peers.euler, task.fun, *plain, steps),
                task.truth,
            )
    if ordinary:
        solve = partial(solve_ivp, task.fun, (0, task.end), task.y0, jac=task.jac)
        truth = solve("Radau", dense_output=True, rtol=1e-13, atol=1e-13).sol
        for name, rtol in itertools.product(ORDINARY, RTOLS[1::2]):
            run = partial(solve, name[:5], t, rtol=rtol, atol=rtol)
            yield name, f"rtol {rtol:.0e}", lambda run=run: (t, run().y), truth


def measure():
    """Return a row for each run that reached the end."""
    rows = []
    for name, task in tasks().items():
        for solver, setting, run, truth in runs(task, name in MODELS):
            failures = ArithmeticError, AssertionError, ValueError, RuntimeError
            with np.errstate(all="ignore"), contextlib.suppress(*failures * (solver != "fraclib")):
                start = time.perf_counter()
                t, y = run()
                once = time.perf_counter() - start
                best = once if once > 0.3 else min(once, *seconds(run, budget=0.3))
                rows.append([name, solver, setting, best, error(t, y, truth)])
    return pd.DataFrame(rows, columns=["problem", "solver", "setting", "seconds", "error"])


def draw(table):
    """Draw each solver's best runs: those that no quicker run of its own beats."""
    problems = table[table["error"] < 1].groupby("problem", sort=False)
    figure, axes = plots.new_figure(problems.ngroups + 1, columns=3, height=2.5)
    for ax, (name, rows) in zip(axes, problems, strict=False):
        for solver, marker in zip(SOLVERS, "os^vDx", strict=True):
            own = rows[rows["solver"] == solver].sort_values("seconds")
            best = own[own["error"] <= own["error"].cummin()]
            ax.loglog(best["seconds"], best["error"].clip(1e-15), marker=marker, ms=3, label=solver)
        ax.set(xlabel="Run time (s)", ylabel="Relative error", xlim=(3e-4, 50), ylim=(3e-16, 1))
        ax.set(xticks=[1e-3, 1e-1, 1e1], yticks=10.0 ** -np.arange(0, 16, 4))
        ax.set_title(name, fontsize=10)
    axes[-1].set_title("", loc="left")
    axes[-1].axis("off")
    axes[-1].legend(handles=axes[0].lines, loc="center", frameon=False, fontsize=9)
    return figure


def ratios(table):
    """Compare each model's quickest run at an error of 1e-8 or less with the peers."""
    rows = {}
    for name, problem in MODELS.items():
        own = table[table["problem"] == name].set_index(["solver", "setting"])
        fit = own.loc["fraclib"].query("error <= 1e-8").iloc[0]
        graded = own.loc["pycaputo trapezoid"].filter(like="4096 graded", axis=0)
        rival = graded.sort_values("error").iloc[0]
        fun, jac = problem.plain()
        span, options = (0, problem.end), {"rtol": 1e-8, "atol": 1e-8, "jac": jac}
        quick = [
            partial(problem.solve, rtol=float(fit.name.split()[1])),
            problem.solve,
            partial(solve_ivp, fun, span, problem.y0, "Radau", problem.t, **options),
            partial(solve_ivp, fun, span, problem.y0, "LSODA", problem.t, **options),
        ]
        setting = problem.y0, list(problem.model.orders.values()), problem.end, 4096, "trapezoid"
        slow = partial(peers.pycaputo, fun, jac, *setting, float(rival.name.split()[-1]))
        rounds = [[*seconds(*quick, budget=1.5), *seconds(slow, budget=0)] for _ in range(4)]
        ours, default, radau, lsoda, pycaputo = np.min(rounds, axis=0)
        rows[name] = {
            "setting": fit.name,
            "error": fit["error"],
            "milliseconds": 1e3 * ours,
            "default rtol: error": own.loc[("fraclib", "rtol 1e-08"), "error"],
            "default rtol: milliseconds": 1e3 * default,
            "pycaputo's error": rival["error"],
            "times faster than pycaputo": pycaputo / ours,
            "share of Radau's time": ours / radau,
            "share of LSODA's time": ours / lsoda,
        }
    return pd.DataFrame(rows)
