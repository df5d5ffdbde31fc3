"""Clocks and memory gauges. Only ratios within one run mean anything."""

import itertools
import time
import tracemalloc


def seconds(*actions, budget=0.5, rounds=1):
    """Return each action's least time. They take turns, so that a busy spell hits them alike.

    They go on for `budget` seconds, and for at least `rounds` turns each.
    """
    best, deadline = [float("inf")] * len(actions), time.perf_counter() + budget
    for done in itertools.count(1):
        for k, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[k] = min(best[k], time.perf_counter() - start)
        if done >= rounds and time.perf_counter() > deadline:
            return best


def peak_bytes(action):
    """Return the most memory that Python and NumPy held during an action."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
