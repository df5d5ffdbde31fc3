"""Settings for `pytest --nbval` on the notebooks in this folder."""

import pytest


def pytest_collectstart(collector: pytest.Collector) -> None:
    # A progress bar shows only when a cell is slow, and a warning names a temporary file.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
