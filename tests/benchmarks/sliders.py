"""The time from a slider's move to its new picture."""

import statistics
import time

import fraclib
from tests.benchmarks.problems import MODELS
from tests.benchmarks.scaling import GRIDS
from tests.benchmarks.timing import seconds


def redraw():
    rows = {}
    for name, problem in MODELS.items():
        parameter, values = list(GRIDS[name].items())[1]
        panel = fraclib.sliders(*problem[:2], problem.t, {parameter: (values[0], values[-1])})
        moves = []
        for value in values[::2]:
            start = time.perf_counter()
            panel.controls[parameter].value = float(value)
            moves.append(time.perf_counter() - start)
        rows[f"{name}: median milliseconds"] = 1e3 * statistics.median(moves)
        rows[f"{name}: in solves"] = statistics.median(moves) / seconds(problem.solve)[0]
    return rows
