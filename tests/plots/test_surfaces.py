import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

from fraclib import plots
from fraclib.jupyter.figure_data import read_figure


def fields(count=1, shape=(9, 7), end=40.0, height=1.0):
    t, x = np.linspace(0, end, shape[0]), np.linspace(0, 0.375 * end, shape[1])
    z = height * np.outer(np.exp(-t / end), 2 + np.cos(x / end))
    return xr.Dataset({f"u{k}": (("t", "x"), z + k) for k in range(count)}, {"t": t, "x": x})


def test_every_recorded_point_is_drawn():
    data = fields(shape=(71, 53))  # Left alone, Matplotlib would thin this to 50 by 50.
    figure = plots.surfaces(data.transpose("x", "t"))
    FigureCanvasAgg(figure).draw()
    assert len(figure.axes[0].collections[0].get_paths()) == 70 * 52
    ((series,),) = read_figure(figure).values()
    np.testing.assert_array_equal(series.values, data["u0"].to_numpy().ravel())


@pytest.mark.parametrize(
    ("count", "end", "height"), [(1, 40, 1e-7), (2, 1000, 0), (3, 400, 3e8), (5, 40, 0.03)]
)
def test_labels_are_whole_and_apart(count, end, height):
    figure = plots.surfaces(fields(count, end=end, height=height))
    FigureCanvasAgg(figure).draw()
    numbers, labels = [], []
    for ax in figure.axes:
        labels += [ax.xaxis.label, ax.yaxis.label]
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            low, high = axis.get_view_interval()
            ticks = axis.get_major_ticks()
            numbers += [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]
    for text in numbers + labels:
        assert all(figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    for one, other in itertools.combinations(numbers, 2):
        assert not one.get_window_extent().overlaps(other.get_window_extent()), (one, other)


def test_a_power_of_ten_moves_from_the_ticks_to_the_label():
    (ax,) = plots.surfaces(fields(height=1e5)).axes
    assert ax.get_title("left") == "u0, ×$10^{5}$"
    assert ax.zaxis.get_major_formatter()(2e5) == "2"


def test_what_is_no_surface_is_refused():
    with pytest.raises(TypeError, match=r"is a DataFrame.*whole result of simulate_spatial"):
        plots.surfaces(fields().to_dataframe())
    with pytest.raises(ValueError, match="take a line"):
        plots.surfaces(fields().expand_dims(y=[0, 1]))
    with pytest.raises(ValueError, match="two or more"):
        plots.surfaces(fields().isel(t=[0]))
    with pytest.raises(ValueError, match="'u1'"):
        plots.surfaces(fields(), {"u1": "Infectious"})
    with pytest.raises(ValueError, match="limit for a surface is 1,000,000"):
        plots.surfaces(fields(shape=(1001, 1000)))
