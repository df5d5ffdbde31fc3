"""How a notebook ends, and what the command says of it. `check` must agree with `reproduce`."""

import threading

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell

from fraclib.cli import main
from fraclib.runner.execution import batch
from fraclib.runner.execution.job import Job
from fraclib.runner.execution.monitor import Monitor
from tests.runner.scratch import as_if_run, snapshot, write_notebook, write_paper

CRASH = "import os\nos.write(2, b'libfoo: out of luck\\n')\nos._exit(3)"


def tagged(source, tag):
    return new_code_cell(source, metadata={"tags": [tag]})


@pytest.mark.parametrize(
    ("command", "source", "message"),
    [
        ("reproduce", "import sys; sys.exit()", "exited before its end"),
        ("reproduce", CRASH, "Its last lines:\n    libfoo: out of luck\n"),
        ("update", "exit()", "exited before its end"),
        ("check", CRASH, "Its last lines:\n    libfoo: out of luck\n"),
        pytest.param("check", "raise SystemExit(0)", "exited before", marks=pytest.mark.slow),
        pytest.param("update", "raise SystemExit(0)", "exited before", marks=pytest.mark.slow),
    ],
)
def test_an_early_end_is_a_failure_and_loses_nothing(project, capsys, command, source, message):
    as_if_run(write_paper(project, "first", source, "print('never')"))
    for folder in ("results", "figures"):
        (project / folder / "first").mkdir(parents=True)
        (project / folder / "first/claims.csv").write_text("earlier")
    before = snapshot(project)
    assert main([command]) == 1
    errors = capsys.readouterr().err
    assert message in errors
    assert "code cell 3" in errors
    (project / "results/changes.html").unlink(missing_ok=True)
    assert snapshot(project) == before


def test_a_refusal_gives_its_reason_first_and_no_source(project, capsys):
    refusal = "\n".join(["x = 1"] * 13 + ["raise ValueError('Set `column` to one of: a, b.')"])
    write_paper(project, "first", tagged("1 / 0", "raises-exception"), refusal)
    assert main(["reproduce"]) == 1
    assert capsys.readouterr().err.strip().splitlines() == [
        "first failed. ValueError: Set `column` to one of: a, b.",
        "An error in code cell 4, line 14.",
    ]


def test_progress_and_then_the_answer_are_passed_on(project, capsys):
    slow = "import time, tqdm\nfor _ in tqdm.trange(2, desc='Fitting'): time.sleep(0.6)"
    answer = tagged("import sys\nprint('R0 is 2.')\nprint('noise', file=sys.stderr)", "answer")
    cells = slow, "print('working')", tagged("1 / 0", "raises-exception"), answer
    write_notebook(project / "tool.ipynb", *cells)
    assert main(["run", "tool.ipynb"]) == 0
    printed, errors = capsys.readouterr()
    assert printed.startswith("Running tool.\n\nR0 is 2.\n\n  results")
    assert errors.startswith("tool (Fitting: ")
    assert len(errors.splitlines()) == 1  # Without a terminal, a bar is logged once.


@pytest.mark.slow
def test_a_check_out_of_time_leaves_no_kernel(project, capsys):
    wait = "import os, time\nPath('pid').write_text(str(os.getpid()))\ntime.sleep(600)"
    as_if_run(write_paper(project, "first", wait))
    assert main(["check", "--timeout", "10"]) == 1
    assert "The 10 s allowed ran out in code cell 3" in capsys.readouterr().err
    assert not psutil.pid_exists(int((project / "notebooks/papers/pid").read_text()))


def test_a_finished_bar_is_no_progress():
    monitor = Monitor(1, threading.Event())
    monitor.read_stderr("\rFit:  50%|█████     | 1/2 [00:01<00:01,  1.0s/it]")
    assert monitor.progress == "Fit: 50% 1/2 [00:01<00:01, 1.0s/it]"
    monitor.read_stderr("\r          \r")
    assert monitor.progress == ""


def test_the_notebook_with_most_to_draw_starts_first(project):
    def picture(size):
        output = nbformat.v4.new_output("display_data", {"image/png": "A" * size})
        return new_code_cell("draw()", outputs=[output])

    sizes = {"a": 4, "b": 400, "c": 40, "d": 4000}
    jobs = [Job.load(write_paper(project, key, picture(n))) for key, n in sizes.items()]
    started, pair = [], threading.Barrier(2)
    outcome = batch.run_all(jobs, lambda job, _: (started.append(job.key), pair.wait(60)), 2)
    assert set(started[:2]) == {"d", "b"}
    assert list(outcome.finished) == list(sizes)


# The thread that receives the request to shut down flushes stdout afterwards. This cell delays that
# flush, and records whether the thread that must complete the flush is still there. The function
# holds its names as default arguments, because IPython clears the notebook's names as it exits.
LATE_FLUSH = """\
import sys, threading, time

def flush_late(flush=sys.stdout.flush, sender=sys.stdout.pub_thread.thread, out=out, Path=Path,
               threading=threading, time=time):
    if threading.current_thread().name == "Control":
        time.sleep(0.5)
        Path(out, "can-flush.txt").write_text(str(sender.is_alive()))
    flush()

sys.stdout.flush = flush_late"""


def test_a_kernel_can_flush_its_output_while_it_shuts_down(project):
    write_paper(project, "first", LATE_FLUSH)
    assert main(["reproduce"]) == 0
    assert (project / "results/first/can-flush.txt").read_text() == "True"
