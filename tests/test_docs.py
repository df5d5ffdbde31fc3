"""The README's and the docs' examples run, and their links lead somewhere."""

import re
import shlex

import pytest

import fraclib
from fraclib import plots
from tests.project import ROOT, python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_a_pages_examples_run_and_print_what_they_say(page, tmp_path):
    """A comment after `print(...)` is its output."""
    source = "\n".join(blocks(page, "python"))
    (tmp_path / "example.py").write_text(source, encoding="utf-8")
    status, output = python("example.py", cwd=tmp_path, PYTHONUTF8="1")
    assert status == 0, output
    for promised in re.findall(r"^\s*print\(.*\)  # (.*)$", source, re.M):
        assert promised in output.splitlines()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_make_targets_exist(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", text(page)):
        assert (page.parent / target).exists()
    for target in re.findall(r"(?:^|`)make ([a-z][\w-]*)", text(page), re.M):
        assert re.search(rf"^{target}:", text(ROOT / "Makefile"), re.M)


def test_the_readmes_commands_run(tmp_path):
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("fraclib")]
    assert commands
    (tmp_path / "cases.csv").write_text(
        "day,ill\n0,2\n2,9\n4,41\n6,150\n8,390\n10,610\n12,560\n14,430\n"
    )
    for command in commands:
        status, output = python("-m", *command, cwd=tmp_path)
        assert status == 0, output


def test_the_reference_names_the_whole_public_interface():
    reference = text(ROOT / "docs" / "reference.md")
    members = [name for owner in (fraclib.Model, fraclib.Paper, fraclib.Fit) for name in dir(owner)]
    for name in [*fraclib.__all__, *plots.__all__, *members]:
        assert name.startswith("_") or re.search(rf"[`.]{name}\b", reference), name
