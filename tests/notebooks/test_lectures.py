"""The lectures' structure. nbval runs them, and with them the assertions in their solutions."""

import ast
import re

import nbformat
import pytest

from tests.project import ROOT

NOTEBOOKS = ROOT / "notebooks"
INDEX = NOTEBOOKS / "index.ipynb"
LECTURES = sorted((NOTEBOOKS / "lectures").glob("*.ipynb"))
each_lecture = pytest.mark.parametrize("path", LECTURES, ids=lambda path: path.stem)


def cells(path):
    return nbformat.read(path, as_version=4).cells


def is_prose(cell):
    return cell.cell_type == "markdown"


def is_solution(cell):
    return "solution" in cell.metadata.get("tags", ())


def pictures(cell):
    """Return the text that stands for each picture: <Figure> or <Sliders>."""
    bundles = [output.get("data", {}) for output in cell.get("outputs", ())]
    return [bundle["text/plain"] for bundle in bundles if "image/png" in bundle]


def links(path):
    prose = "\n".join(cell.source for cell in cells(path) if is_prose(cell))
    addresses = re.findall(r"\]\(([^)\s#]+)[^)]*\)", prose)
    return {(path.parent / address).resolve() for address in addresses if "://" not in address}


def test_the_index_leads_to_every_other_notebook():
    papers = (NOTEBOOKS / "papers").glob("*.ipynb")
    assert len(LECTURES) >= 6
    assert links(INDEX) >= {
        path.resolve() for path in [*LECTURES, *papers, NOTEBOOKS / "fit.ipynb"]
    }


@pytest.mark.parametrize("path", [INDEX, *LECTURES], ids=lambda path: path.stem)
def test_every_relative_link_leads_to_a_file(path):
    assert [target for target in links(path) if not target.is_file()] == []


@each_lecture
def test_it_opens_with_goals_and_closes_with_a_summary_and_the_papers(path):
    first, *_, last = cells(path)
    assert first.source.startswith(f"# Lecture {int(path.stem[:2])}: ")
    assert "**Goals.**" in first.source
    assert "**Prerequisites.**" in first.source
    assert last.source.startswith("## Summary")
    assert any(target.parent.name == "papers" for target in links(path))


@each_lecture
def test_it_has_three_figures_and_a_slider_with_a_still_picture(path):
    shown = [picture for cell in cells(path) for picture in pictures(cell)]
    assert shown.count("<Figure>") >= 3
    assert shown.count("<Sliders>") >= 1
    assert path.stat().st_size < 1_000_000


@each_lecture
def test_each_picture_has_a_question_before_it_and_a_reading_after_it(path):
    lecture = cells(path)
    for k, cell in enumerate(lecture):
        if pictures(cell):
            before = next(filter(is_prose, reversed(lecture[:k])))
            after = next(filter(is_prose, lecture[k:]))
            assert "?" in before.source, cell.source
            assert not after.source.startswith("#"), cell.source
            assert any(output.get("name") == "stdout" for output in cell.outputs), cell.source


@each_lecture
def test_each_exercise_has_a_folded_solution_that_prints_and_asserts(path):
    exercises = {}
    for cell in cells(path):
        if is_solution(cell):
            exercises[len(exercises)].append(cell)
        elif is_prose(cell):
            for number in re.findall(r"^### Exercise (\d+)$", cell.source, re.MULTILINE):
                exercises[int(number)] = []
    assert list(exercises) == list(range(1, len(exercises) + 1))
    assert len(exercises) >= 3

    for number, solution in exercises.items():
        for cell in solution:
            assert cell.metadata["jupyter"] == {"source_hidden": True, "outputs_hidden": True}
            assert cell.source.lstrip("# ").startswith(f"Solution to Exercise {number}")
        code = solution[-1]
        assert code.outputs
        assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(code.source)))
