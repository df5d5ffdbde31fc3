import numpy as np
import pytest

from fraclib import plots
from tests.models import saturated_care


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_sector_sorts_roots_by_their_angle():
    drawn = lines(plots.sector([-1, 1 + 2j, 2 + 1j], order=0.5))
    assert drawn["stable root"].get_xydata().tolist() == [[-1, 0], [1, 2]]
    assert drawn["unstable root"].get_xydata().tolist() == [[2, 1]]


@pytest.mark.parametrize(("roots", "order"), [(object(), 0.5), ([-1], [0.5, 0.8]), ([-1], "alpha")])
def test_the_sector_says_what_it_needs(roots, order):
    with pytest.raises(TypeError, match=r"pass result\.eigenvalues and the model's order"):
        plots.sector(roots, order)


def test_unstable_branches_are_dashed():
    table = saturated_care().bifurcation("beta", np.linspace(0.6, 1.1, 6))
    drawn = lines(plots.bifurcation(table, "I"))
    assert (drawn["stable"].get_linestyle(), drawn["unstable"].get_linestyle()) == ("-", "--")
    shown = drawn["unstable"].get_ydata()
    assert shown[np.isfinite(shown)].tolist() == table["I"][~table["stable"]].tolist()
