"""Install into new environments outside the checkout. Run by `make test-install`."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from fraclib.runner.baseline import differences
from tests.project import NOTEBOOKS, PAPERS, ROOT


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def install(folder, *requirements):
    """Return the folder of commands of a new environment, which is never activated."""
    call(sys.executable, "-m", "venv", "environment", cwd=folder)
    commands = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    call(commands / "python", "-m", "pip", "install", "--no-compile", *requirements, cwd=folder)
    return commands


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mes études").mkdir()
    yield tmp_path / "mes études"
    shutil.rmtree(tmp_path / "mes études/environment", ignore_errors=True)  # It is large.


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """A wheel from a copy of the checkout in which notebooks have left their litter."""
    source = tmp_path_factory.mktemp("source")
    for name in ("fraclib", "notebooks"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "papers.bib", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for litter in ("results/first", ".ipynb_checkpoints"):
        (source / "notebooks/papers" / litter).mkdir(parents=True, exist_ok=True)
        (source / "notebooks/papers" / litter / "first.ipynb").touch()
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", "dist", ".", cwd=source)
    return next(source.glob("dist/*.whl"))


def test_the_wheel_carries_each_notebook_once_and_no_litter(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    carried = [name for name in names if name.endswith((".ipynb", ".bib"))]
    sources = [path.relative_to(ROOT).as_posix() for path in NOTEBOOKS]
    assert sorted(carried) == sorted(f"fraclib/{name}" for name in [*sources, "papers.bib"])
    assert all(name.startswith(("fraclib/", "fractional_epidemics-")) for name in names)


def test_a_wheel_reproduces_every_paper(wheel, folder):
    commands = install(folder, wheel, "--constraint", ROOT / "requirements.txt")
    assert "site-packages" in call(commands / "fraclib", "list", cwd=folder)
    call(commands / "fraclib", "reproduce", cwd=folder)
    report = (folder / "results/index.html").read_text(encoding="utf-8")
    assert report.count("<cite>") == len(PAPERS) > 0
    for key in PAPERS:
        assert differences(folder / "results" / key, ROOT / "figures" / key) == []


def test_an_install_from_git_gives_notebooks_that_run(folder):
    commands = install(folder, f"git+{ROOT.as_uri()}")
    call(commands / "fraclib", "init", "course", cwd=folder)
    course = folder / "course"
    assert str(course / "notebooks") in call(commands / "fraclib", "list", cwd=course)
    call(commands / "fraclib", "reproduce", "khan", cwd=course)
    assert (course / "results/khan/table-2.csv").is_file()
