"""Execute one notebook through papermill, on this interpreter, and leave no kernel behind."""

import asyncio
import logging
import os
import re
import tempfile
import textwrap
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner
from nbformat import NotebookNode

from fraclib.runner import RunError, catalog

# Unless the user sets them. Notebooks share the cores, and a rerun gives the same bytes.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}
_LONGEST_SOCKET_FOLDER = 85  # A socket's whole path must fit in about 100 bytes.
COLOUR = re.compile(r"\x1b\[[\d;]*m")

logging.getLogger("papermill").addHandler(logging.NullHandler())  # We report its failures.


class _Kernel(AsyncKernelManager):
    """A kernel of the present interpreter, whatever kernels are registered."""

    def __init__(self, scratch: Path, must_end: Callable[[], bool], **options: Any) -> None:
        # Socket files, unlike ports, cannot be taken by another run that starts at the same time.
        if os.name == "posix" and len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
            options |= {"transport": "ipc", "ip": str(scratch / "socket")}
        super().__init__(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            connection_file=str(scratch / "connection.json"),
            **options,
        )
        self._scratch, self._must_end = scratch, must_end

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        with (self._scratch / "log").open("wb") as log:
            environment = _ENVIRONMENT | dict(os.environ)
            await super().start_kernel(stdout=log, stderr=log, env=environment, **options)
        threading.Thread(target=self._watch, args=[self.provisioner], daemon=True).start()

    def _watch(self, provisioner: LocalProvisioner) -> None:
        """Kill the kernel and its children when it is due. The client then finds it dead."""
        while provisioner.has_process:
            if self._must_end():
                asyncio.run(provisioner.kill())
                return
            time.sleep(0.1)


def assignments(values: Mapping[str, Any]) -> str:
    """Return the source of the cell that sets `values`."""
    return "\n".join(["# Parameters", *(f"{name} = {value!r}" for name, value in values.items())])


def inject(notebook: NotebookNode, values: Mapping[str, Any]) -> None:
    """Set values in a cell below the parameters cell, as papermill does.

    Its own translation would turn tuples, and the keys of a dictionary, into text.
    """
    if not values:
        return
    cell = nbformat.v4.new_code_cell(assignments(values))
    cell.metadata.tags = ["injected-parameters"]
    tagged = [catalog.has_tag(cell, "parameters") for cell in notebook.cells]
    notebook.cells.insert(tagged.index(True) + 1, cell)


def execute(
    notebook: NotebookNode, timeout: float, stop: threading.Event, on_cell: Callable[[], object]
) -> NotebookNode:
    """Return the executed notebook. The kernel runs in the present folder.

    It is killed after `timeout` seconds in all, or when `stop` is set.
    """
    deadline = time.monotonic() + timeout
    started: list[NotebookNode] = []

    def must_end() -> bool:
        return stop.is_set() or time.monotonic() > deadline

    def start_cell(cell: NotebookNode, cell_index: int) -> None:
        if must_end():
            raise TimeoutError
        if cell.cell_type == "code" and not catalog.has_tag(cell, "injected-parameters"):
            started.append(cell)
            on_cell()

    def place() -> str:
        if not started:
            return "before the first cell."
        return f"in code cell {len(started)}:\n\n{textwrap.indent(started[-1].source, '    ')}\n"

    with tempfile.TemporaryDirectory(prefix="fraclib-") as scratch:

        class Kernel(_Kernel):
            def __init__(self, **options: Any) -> None:
                super().__init__(Path(scratch), must_end, **options)

        try:
            return papermill.execute_notebook(
                notebook,
                None,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                kernel_manager_class=Kernel,
                on_cell_start=start_cell,
                record_timing=False,
                store_widget_state=False,
                iopub_timeout=60,
            )
        except papermill.PapermillExecutionError as error:
            cause = COLOUR.sub("", f"{error.ename}: {error.evalue}")
            raise RunError(f"An error {place()}\n{cause}") from None
        except (RuntimeError, TimeoutError) as error:
            if stop.is_set():
                raise RunError("Stopped.") from None
            if must_end():
                remedy = "Allow it longer with --timeout SECONDS."
                raise RunError(f"The {timeout:g} s allowed ran out {place()}\n{remedy}") from None
            remedy = "It was killed, perhaps for want of memory, or it crashed."
            if not started:
                remedy = f"{error}\n{Path(scratch, 'log').read_text(errors='replace')[-2000:]}"
            raise RunError(f"The kernel died {place()}\n{remedy}") from None
