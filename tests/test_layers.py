"""The library's shape: imports run one way, and it knows no paper."""

import ast
import re

import pytest

from tests.project import PAPERS, ROOT

LAYERS = [
    {"names", "progress"},
    {"solvers"},
    {"model"},
    {"analysis", "fitting", "counts"},
    {"plots", "record"},
    {"interface", "fit_interface"},
    {"runner", "cli", "__init__", "__main__"},
]
MODULES = sorted((ROOT / "fraclib").rglob("*.py"))


def layer(name):
    return next(k for k, names in enumerate(LAYERS) if name in names)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_imports_run_one_way(path):
    own = path.relative_to(ROOT / "fraclib").parts[0].removesuffix(".py")
    for package, *parts in imports(path):
        assert package != "fraclib" or layer(parts[0]) <= layer(own)
        assert own != "solvers" or package not in ("sympy", "pandas", "matplotlib")


def test_the_library_names_no_paper():
    for path in MODULES:
        assert not re.search("|".join(PAPERS), path.read_text(encoding="utf-8"), re.I), path
