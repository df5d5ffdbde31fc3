import pytest

from tests.runner.scratch import make_project


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty project, with spaces and accents in its path, as the present folder."""
    root = make_project(tmp_path)
    monkeypatch.chdir(root)
    return root
