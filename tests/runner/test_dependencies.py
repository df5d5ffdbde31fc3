import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.project import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SOURCES = list((ROOT / "fraclib").rglob("*.py"))
RANGES = {r.name: r.specifier for r in map(Requirement, PROJECT["dependencies"])}


def test_each_dependency_is_pinned_within_its_range():
    pins = re.findall(r"^[^#\n].*", (ROOT / "requirements.txt").read_text(), re.MULTILINE)
    versions = dict(pin.split("==") for pin in pins)
    assert list(versions) == [*RANGES, "jsonschema"]  # requirements.txt says why it pins the last.
    assert [name for name in RANGES if versions[name] not in RANGES[name]] == []


def test_the_conda_environment_has_the_same_ranges():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = map(Requirement, [*conda, *(line for line in pip["pip"] if line != "-e .")])
    ranges = {re.sub("-(base|core)$", "", canonicalize_name(r.name)): r.specifier for r in listed}
    for name, versions in RANGES.items():
        assert ranges[name.removesuffix("-core")] == versions


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_all_that_the_library_imports_is_declared():
    modules = {name for path in SOURCES for name in imported_packages(path)}
    owners = packages_distributions()
    outside = modules - sys.stdlib_module_names - {"fraclib"}
    needed = {canonicalize_name(owners[module][0]) for module in outside}
    assert needed - set(RANGES) == set()


def test_only_the_adapters_import_the_tools_that_drive_kernels():
    tools = {"ipykernel", "jupyter_client", "nbclient", "nbval", "papermill"}
    importers = {path.stem for path in SOURCES if tools & set(imported_packages(path))}
    assert importers == {"launcher", "nbval_plugin", "papermill_engine"}
