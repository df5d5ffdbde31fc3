"""Install into a new environment outside the checkout. Run by `make test-install`."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest

from fraclib.runner.baseline import differences
from tests.project import ELSEWHERE, NOTEBOOKS, PAPERS, ROOT


def call(*command, cwd, status=0, **variables):
    # Packages are installed without bytecode. Python must be allowed to save what it compiles, or
    # each command and each kernel would compile SymPy, SciPy and pandas again.
    ignored = {"PYTHONPATH", "PYTHONDONTWRITEBYTECODE"}
    environment = {name: value for name, value in os.environ.items() if name not in ignored}
    environment |= variables
    run = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert run.returncode == status, run.stdout + run.stderr
    return run.stdout


def pip(commands, *arguments):
    call(commands / "python", "-m", "pip", *arguments, cwd=commands)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mes études").mkdir()
    return tmp_path / "mes études"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """A wheel from a copy of the checkout in which notebooks have left stray files."""
    source = tmp_path_factory.mktemp("source")
    for name in ("fraclib", "notebooks", "figures"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "papers.bib", "requirements.txt", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for stray in ("results/first", ".ipynb_checkpoints"):
        (source / "notebooks/papers" / stray).mkdir(parents=True, exist_ok=True)
        (source / "notebooks/papers" / stray / "first.ipynb").touch()
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", "dist", ".", cwd=source)
    return next(source.glob("dist/*.whl"))


def test_the_wheel_carries_each_notebook_once_and_no_stray_file(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    carried = [name for name in names if name.endswith((".ipynb", "papers.bib"))]
    sources = [path.relative_to(ROOT).as_posix() for path in NOTEBOOKS]
    assert sorted(carried) == sorted(f"fraclib/{name}" for name in [*sources, "papers.bib"])
    assert all(name.startswith(("fraclib/", "fractional_epidemics-")) for name in names)


@pytest.fixture(scope="module")
def commands(wheel, tmp_path_factory):
    """The folder of commands of a new environment with the wheel. It is never activated."""
    folder = tmp_path_factory.mktemp("mes études")
    call(sys.executable, "-m", "venv", "environment", cwd=folder)
    commands = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    pip(commands, "install", "--no-compile", wheel, "--constraint", ROOT / "requirements.txt")
    yield commands
    shutil.rmtree(folder, ignore_errors=True)  # It is large.


def test_a_wheel_reproduces_every_paper(commands, folder):
    assert "site-packages" in call(commands / "fraclib", "list", cwd=folder)
    # Another locale, time zone and number of BLAS threads must not change any result.
    call(commands / "fraclib", "reproduce", cwd=folder, **ELSEWHERE)
    report = (folder / "results/index.html").read_text(encoding="utf-8")
    assert report.count("<cite>") == len(PAPERS) > 0
    for key in PAPERS:
        assert differences(folder / "results" / key, ROOT / "figures" / key) == []


def test_adding_a_paper_goes_as_its_page_says_from_init_to_a_failing_check(commands, folder):
    page = (ROOT / "docs/adding-a-paper.md").read_text(encoding="utf-8")
    old, new = re.search("change `(.+?)` to `(.+?)`", page).groups()
    for line in "".join(re.findall("^```sh\n(.*?)^```", page, re.M | re.S)).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "cd":
            folder /= words[0]
            continue
        if must_fail := line.endswith("# exits with 1"):
            notebook = folder / f"notebooks/papers/{words[-1]}.ipynb"
            notebook.write_bytes(notebook.read_bytes().replace(old.encode(), new.encode()))
        printed = call(commands / program, *words, cwd=folder, status=int(must_fail))
    assert must_fail
    assert "Figure 1\n    figure-1.csv" in printed
    assert (folder / "results/changes.html").read_text(encoding="utf-8").count("<img") == 2
    assert "almeida matches" in call(commands / "fraclib", "check", "almeida", cwd=folder)


def test_an_install_from_git_gives_notebooks_that_run(commands, folder):
    # Installing the dependencies a second time would take minutes, so only the wheel is replaced.
    # This test therefore comes after those of the wheel.
    pip(commands, "uninstall", "--yes", "fractional-epidemics")
    pip(commands, "install", "--no-compile", f"git+{ROOT.as_uri()}")
    call(commands / "fraclib", "init", "course", cwd=folder)
    course = folder / "course"
    assert str(course / "notebooks") in call(commands / "fraclib", "list", cwd=course)
    call(commands / "fraclib", "reproduce", "khan", cwd=course)
    assert (course / "results/khan/table-2.csv").is_file()


@pytest.mark.parametrize(
    ("version", "is_refused"), [((3, 10), True), ((3, 14), False), ((3, 15), True)]
)
def test_make_refuses_a_python_that_the_pinned_versions_do_not_support(version, is_refused):
    (guard,) = re.findall(r"-c '(import sys; .*)'", (ROOT / "Makefile").read_text())
    script = f"import sys; sys.version_info = {(*version, 0)}; {guard}"
    call(sys.executable, "-c", script, cwd=ROOT, status=int(is_refused))
