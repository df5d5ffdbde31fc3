"""Run several notebooks at a time, under one progress bar, until they end or a signal comes."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nbformat import NotebookNode
from tqdm import tqdm

from fraclib.runner import TIMEOUT, RunError, catalog, kernel, parameters

_MOST_JOBS = 4  # Each kernel holds a few hundred megabytes.


@dataclass
class Job:
    """A notebook to run, and the values that it overrides."""

    path: Path
    notebook: NotebookNode
    parameters: dict[str, parameters.Parameter]
    overrides: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> "Job":
        notebook = catalog.read(path)
        return cls(path, notebook, parameters.declared(notebook, path.stem))

    @property
    def key(self) -> str:
        return self.path.stem

    def values(self, out: Path) -> dict[str, Any]:
        """Return the values to inject, so that the notebook writes to `out`."""
        return self.overrides | ({"out": str(out)} if "out" in self.parameters else {})


@dataclass
class Outcome:
    """The keys that finished, the message of each that failed, and the signal that cut in."""

    finished: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    signal: int = 0

    @property
    def status(self) -> int:
        """The exit status, as a shell would give it."""
        return 128 + self.signal if self.signal else int(bool(self.failed))


Execute = Callable[[Mapping[str, Any]], NotebookNode]


def run_all(
    jobs: Sequence[Job],
    work: Callable[[Job, Execute], None],
    workers: int | None = None,
    timeout: float = TIMEOUT,
) -> Outcome:
    """Call `work` for each job, with a function that executes its notebook with given values.

    A failure does not stop the other jobs. The work is done in threads, which no signal
    interrupts, so a signal kills the kernels but never cuts a write short.
    """
    outcome, stop = Outcome(), threading.Event()
    cells = {job.key: sum(cell.cell_type == "code" for cell in job.notebook.cells) for job in jobs}
    done = dict.fromkeys(cells, 0)
    running: dict[str, None] = {}

    def attempt(job: Job) -> None:
        def count_cell() -> None:
            done[job.key] += 1

        def execute(values: Mapping[str, Any]) -> NotebookNode:
            notebook = NotebookNode(job.notebook, cells=list(job.notebook.cells))
            kernel.inject(notebook, values)
            return kernel.execute(notebook, timeout, stop, count_cell)

        if stop.is_set():
            return
        running[job.key] = None
        try:
            work(job, execute)
            outcome.finished.append(job.key)
        except (RunError, OSError) as error:
            if not stop.is_set():
                outcome.failed[job.key] = str(error)
        finally:
            del running[job.key]
            done[job.key] = cells[job.key]

    layout = "{percentage:3.0f}%|{bar:24}| {n}/{total} cells, {elapsed}  {desc}"
    with (
        _catching_signals(outcome),
        tqdm(total=sum(cells.values()), bar_format=layout, leave=False, disable=None) as bar,
        ThreadPoolExecutor(workers or min(_cores(), _MOST_JOBS)) as pool,
    ):
        futures = [pool.submit(attempt, job) for job in jobs]
        while wait(futures, timeout=0.2).not_done:
            if outcome.signal:
                stop.set()
            bar.n = sum(done.values())
            bar.set_description_str("stopping" if stop.is_set() else ", ".join(list(running)))
    for future in futures:
        future.result()
    outcome.finished.sort(key=list(cells).index)
    return outcome


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _catching_signals(outcome: Outcome) -> Iterator[None]:
    def note(number: int, frame: object) -> None:
        outcome.signal = number

    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                    stack.callback(signal.signal, number, signal.signal(number, note))
        yield
