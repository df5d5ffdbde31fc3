"""The fit notebook, on the school's outbreak and on a user's own files."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from tests.project import ROOT, code_cells, python

DAYS = np.arange(61)


def seir(t, y):
    S, E, I, _ = y
    return [-0.9 * S * I / 5000, 0.9 * S * I / 5000 - 0.4 * E, 0.4 * E - 0.3 * I, 0.4 * E]


def run(folder, *pairs):
    options = [word for pair in pairs for word in ("-p", *pair.split(" ", 1))]
    return python("-m", "fraclib", "run", "fit", *options, cwd=folder)


def test_it_says_that_memory_does_not_help_at_the_school():
    outputs = [
        o.get("text", "") for c in code_cells(ROOT / "notebooks/fit.ipynb") for o in c.outputs
    ]
    assert any(text.startswith("Memory does not help here.") for text in outputs)


def test_a_running_total_in_a_spreadsheets_csv_gives_back_its_rates(tmp_path):
    total = solve_ivp(seir, (0, 60), [4990, 0, 10, 0], t_eval=DAYS, rtol=1e-9).y[3].round()
    dates = pd.date_range("2021-03-01", periods=DAYS.size).strftime("%d.%m.%Y")
    table = pd.DataFrame({"Datum": dates, "Tests": 100, "Fälle gesamt": total.astype(int)})
    table.to_csv(tmp_path / "my cases.csv", sep=";", index=False, encoding="utf-8-sig")
    common = "data my cases.csv", "population 5000"

    status, output = run(tmp_path, *common)
    assert status == 1
    assert "one of: Tests, Fälle gesamt" in output

    choices = "column Fälle gesamt", "observed total", "model SEIR", "likelihood poisson"
    status, output = run(tmp_path, *common, *choices, "fixed {sigma: 0.4}", "starts 2")
    assert status == 0, output
    estimates = pd.read_csv(tmp_path / "results/fit/extra-estimates.csv", index_col=0)["estimate"]
    expected = {"beta": 0.9, "gamma": 0.3, "I": 10, "alpha": 1}
    assert estimates.to_dict() == pytest.approx(expected, rel=0.03)


def test_an_outbreak_from_which_no_one_recovers_has_no_finite_r0(tmp_path):
    logistic = 5000 / (1 + 499 * np.exp(-0.5 * DAYS[:25]))
    pd.DataFrame({"day": DAYS[:25], "ill": logistic}).to_csv(tmp_path / "cases.csv", index=False)
    status, output = run(
        tmp_path, "data cases.csv", "population 5000", "fixed {gamma: 0}", "starts 1"
    )
    assert status == 0, output
    cells = code_cells(tmp_path / "results/fit/fit.ipynb")
    assert any("R0 is infinite" in o.get("text", "") for cell in cells for o in cell.outputs)
