"""This checkout beside earlier releases, which are taken from the history and run in turn."""

import atexit
import io
import json
import shutil
import subprocess
import tarfile
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.timing import seconds
from tests.project import ROOT, python

FIRST_RELEASE, LAST_RELEASE = "f728f2d", "3073257"
WAITS = Path(__file__).with_name("waits.py")
# It runs in either tree. SuperLU's memory is not Python's, so the operating system gives the peak.
# That is Linux's VmHWM, since `getrusage` would start from the peak of the process that calls it.
GRID = """
import re, sys, time
from tests.benchmarks.problems import outbreak

def resident():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

outbreak(3, 3, rtol=1e-5)
before, start = resident(), time.perf_counter()
outbreak(*[int(sys.argv[1])] * 2, rtol=1e-5)
print(time.perf_counter() - start, resident() - before)
"""


@cache
def folder(commit):
    """Return a temporary copy of the project at a commit."""
    path = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, path)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(path, filter="data")
    for tree in (ROOT, path):  # Otherwise the first timed run would pay for compiling.
        _run(tree, "-m", "compileall", "-q", "fraclib")
    return path


def papers():
    """Time `fraclib reproduce` for all five papers."""
    return _with_ratio({"the five papers": _time_command("reproduce")})


def fits():
    """Time `fraclib run fit` on its own 14 reports, and on two files shaped like real outbreaks.

    Each file is fitted twice: as the command reads it by itself, and as new cases.
    """
    rows = {"few reports": _time_command("run", "fit")}
    for name, (counts, population) in _outbreaks().items():
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory, "cases.csv")
            counts.to_csv(path)
            options = "-p", "data", path, "-p", "population", population
            rows[name] = _time_command("run", "fit", *options)
            rows[f"{name}, as new cases"] = _time_command(
                "run", "fit", *options, "-p", "observed", "new"
            )
    return _with_ratio(rows)


def calls():
    """Time the calls in `waits`. Each runs twice in each version, and the lower figure counts."""
    rows = {}
    for name in ("mixing_groups", "singular_arc", "long_singular_arc", "single_solve"):
        trees = [ROOT, folder(LAST_RELEASE)] * 2
        runs = [json.loads(_run(tree, "-P", WAITS, name).split("\n")[0]) for tree in trees]
        for key in runs[0]:
            rows[key] = [min(run[key] for run in runs[version::2]) for version in (0, 1)]
    return _with_ratio(rows)


def _outbreaks():
    """Return two series of counts, each with its population.

    Both infect a small share of the population, so the data determines β - γ but hardly either
    rate, and the likelihood has a long flat ridge. The second also ends in twenty weeks of zeros.
    The header does not say what is counted, as in many real files.
    """
    rng = np.random.default_rng(0)

    def counts(means, index):
        return pd.Series(rng.negative_binomial(6, 6 / (6 + means)), index, name="cases")

    days, weeks = pd.RangeIndex(1, 94, name="day"), pd.RangeIndex(1, 54, name="week")
    slow_decline = 1 + 50 * (days / 30) ** 3 * np.exp(3 * (1 - days / 30))
    one_wave = 75 / np.cosh((weeks - 18) / 4.5) ** 2
    return {
        "a ridge": (counts(slow_decline, days), 100_000),
        "a long tail of zeros": (counts(one_wave, weeks), 38_000),
    }


def _time_command(*arguments):
    """Return the seconds that a command takes in this checkout and in the last release."""
    with tempfile.TemporaryDirectory() as out:
        runs = [
            partial(_run, tree, "-m", "fraclib", *arguments, "--out", Path(out, str(k)))
            for k, tree in enumerate([ROOT, folder(LAST_RELEASE)])
        ]
        return seconds(*runs, budget=0, rounds=3)  # Single runs vary by 30 % on a shared machine.


def _with_ratio(rows):
    table = pd.DataFrame.from_dict(rows, "index", columns=["seconds", LAST_RELEASE])
    return table.assign(ratio=table["seconds"] / table[LAST_RELEASE])


def grids():
    """Compare a large grid with the first release, and with a grid of four times the points."""

    def gauge(tree, points, repeats):
        runs = [_run(tree, "-c", GRID, points).split()[-2:] for _ in range(repeats)]
        return [min(map(float, column)) for column in zip(*runs, strict=True)]

    small, released, large = (
        gauge(ROOT, 64, 3),
        gauge(folder(FIRST_RELEASE), 64, 1),
        gauge(ROOT, 128, 2),
    )
    return {
        "64 × 64: seconds": small[0],
        "64 × 64: time over the first release's": small[0] / released[0],
        "64 × 64: memory over the first release's": small[1] / released[1],
        "128 × 128 over 64 × 64: time": large[0] / small[0],
        "128 × 128 over 64 × 64: memory": large[1] / small[1],
    }


def _run(tree, *arguments):
    status, output = python(*arguments, cwd=tree, PYTHONPATH=str(tree))
    assert status == 0, output
    return output
