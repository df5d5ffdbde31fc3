"""The adapter for ipykernel: start an IPython kernel that reads no configuration or startup file.

The kernel is the process that runs a notebook's cells. The `fraclib` command starts it through this
module, so that the user's IPython settings cannot change the notebook's outputs.

`environment.prepare` tells Jupyter to run this module, and sets the environment variables
FRACLIB_LOG (the file for stderr) and FRACLIB_FOLDER (the folder in which to run the notebook).
"""

import os
import sys
from pathlib import Path
from typing import Any


def main() -> None:
    """Start the kernel. The process starts in a temporary folder, and moves to FRACLIB_FOLDER."""
    os.dup2(os.open(os.environ.pop("FRACLIB_LOG"), os.O_WRONLY | os.O_APPEND), 2)
    # Remove the current directory from the front of the import path. IPython adds it again later,
    # behind the standard library.
    del sys.path[0]
    folder = Path(os.environ.pop("FRACLIB_FOLDER"))
    # On import, Matplotlib reads any settings file, matplotlibrc, in the current directory. If the
    # notebook's folder has such a file, we import Matplotlib before moving there, so that the file
    # is ignored.
    if (folder / "matplotlibrc").exists():
        os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
        import matplotlib  # noqa: F401
    os.chdir(folder)

    from ipykernel.kernelapp import IPKernelApp

    class UnconfiguredKernel(IPKernelApp):
        def load_config_file(self, *arguments: Any, **options: Any) -> None:
            self.config.HistoryManager.enabled = False
            self.outstream_class = f"{__name__}.stream"

        def _run_startup_files(self) -> None:
            pass

    UnconfiguredKernel.launch_instance()
    # The kernel has been told to shut down, but the thread that received that request may still be
    # flushing stdout. If Python began to exit now, it would stop the thread that sends the output.
    # The flush would then hang until Jupyter killed the kernel, and open files would not be saved.
    control_thread: Any = UnconfiguredKernel.instance().control_thread
    control_thread.stop()
    control_thread.join()


def stream(session: Any, thread: Any, name: str, **options: Any) -> Any:
    """Create the kernel's stdout or stderr stream.

    C libraries and subprocesses bypass Python's streams when they print. ipykernel can capture
    their text and add it to the cell's output. We allow that for stdout if FRACLIB_RELAY_STDOUT is
    set. We never allow it for stderr, because the last lines before a crash would be lost on their
    way to the notebook. Their stderr goes to the log file instead.
    """
    from ipykernel.iostream import OutStream

    options["watchfd"] = name == "stdout" and bool(os.environ.pop("FRACLIB_RELAY_STDOUT", ""))
    return OutStream(session, thread, name, **options)


if __name__ == "__main__":
    main()
