"""Time one call in a fresh process. `release` runs this file under each version of the library.

It therefore uses only the released interface, and imports nothing from the tests. The argument
names a function below, and the line printed is that function's result as JSON.
"""

import json
import sys
import time

import numpy as np

import fraclib

GROUPS = 50


def mixing_groups():
    """Declare an SEIR model in which every group meets every other, and simulate it twice."""
    contacts = np.random.default_rng(0).uniform(0.5, 1.5, (GROUPS, GROUPS)).round(3) / GROUPS
    flows = []
    for i, row in enumerate(contacts):
        force = " + ".join(f"{rate:.5f}*I{j}/N" for j, rate in enumerate(row))
        flows.append((f"S{i}", f"E{i}", f"beta*S{i}*({force})"))
        flows += [(f"E{i}", f"I{i}", f"sigma*E{i}"), (f"I{i}", f"R{i}", f"gamma*I{i}")]
    parameters = {"beta": 0.5, "sigma": 0.2, "gamma": 0.1, "N": 1000}
    initial = {f"S{i}": 1000 for i in range(GROUPS)} | {"I0": 1}
    model, declaration = _timed(lambda: fraclib.Model(flows, parameters, order=0.9))
    first, second = (_timed(lambda: model.simulate(initial, range(201)))[1] for _ in range(2))
    return {
        "50 groups: declaration": declaration,
        "50 groups: first simulate": first,
        "50 groups: second simulate": second,
    }


def singular_arc():
    """Solve a control problem that is linear in u, whose optimum is often between its bounds."""
    flows = [("S", "I", "beta*S*I"), ("I", "R", "(gamma + u)*I")]
    model = fraclib.Model(flows, {"beta": 0.5, "gamma": 0.2, "u": 0}, order=0.9)
    problem = {"S": 0.99, "I": 0.01}, np.linspace(0, 52, 105), {"u": (0, 0.2)}, "I + 0.4*u"
    best, seconds = _timed(lambda: model.optimal_control(*problem, progress=False))
    return {"singular arc": seconds, "singular arc: the cost reached, not a time": best.cost}


def long_singular_arc():
    """Steer x to 0.4 and hold it there. The control is then between its bounds until the end."""
    model = fraclib.Model.from_equations({"x": "-x + u"}, {"u": 0}, order=0.8)
    problem = {"x": 1}, np.linspace(0, 10, 201), {"u": (0, 1)}, "(x - 0.4)**2"
    best, seconds = _timed(lambda: model.optimal_control(*problem, progress=False))
    return {"long arc": seconds, "long arc: the cost reached, not a time": best.cost}


def single_solve():
    """Solve the README's model many times, and return the shortest time."""
    flows = [("S", "I", "beta*S*I/N"), ("I", "R", "gamma*I")]
    model = fraclib.Model(flows, {"beta": 0.4, "gamma": 0.04, "N": 1000}, order=0.9)
    initial, days = {"S": 999, "I": 1}, np.arange(201)
    times = [_timed(lambda: model.simulate(initial, days))[1] for _ in range(200)]
    return {"a single solve": min(times)}


def _timed(action):
    start = time.perf_counter()
    result = action()
    return result, time.perf_counter() - start


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
