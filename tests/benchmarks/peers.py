"""Other packages' solvers behind one signature. Each returns its own times, and y at them."""

import logging

import fodeint
import numpy as np
from pycaputo.controller import make_fixed_controller, make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve

logging.disable(logging.WARNING)


def pycaputo(fun, jac, y0, orders, end, steps, scheme, graded):
    """`graded` is the order that the mesh is graded for, or None for an even one."""
    if graded:
        control = make_graded_controller(0, end, steps, alpha=graded)
    else:
        control = make_fixed_controller(end / steps, 0, end)
    common = {"ds": tuple(map(CaputoDerivative, orders)), "control": control, "y0": (y0,)}
    if scheme == "PECE":
        method = caputo.PECE(source=fun, corrector_iterations=1, **common)
    else:
        scalar = (lambda t, y: jac(t, y).ravel()) if len(y0) == 1 else jac
        method = caputo.Trapezoidal(source=fun, source_jac=scalar, **common)
    t, y = [], []
    # Without dtinit it takes a first step of its own, and stops short of the end.
    for event in evolve(method, dtinit=control.timesteps[0] if graded else end / steps):
        if not isinstance(event, StepCompleted):
            raise ArithmeticError("pycaputo failed")
        t.append(event.t)
        y.append(event.y)
    return np.minimum(t, end), np.transpose(y)


def euler(fun, y0, orders, end, steps):
    """fodeint, which takes one order only."""
    t = np.linspace(0, end, steps + 1)
    return t, fodeint.caputoEuler(float(orders[0]), lambda y, t: fun(t, y), y0, t).T
