import io

import pandas as pd
from PIL import Image

from fraclib import plots
from fraclib.plots import export


def test_a_figure_is_laid_out_once_and_left_as_it_was(monkeypatch):
    figure = plots.curves({"I": pd.Series([-1, 3e7])})
    engine, canvas, dpi = figure.get_layout_engine(), figure.canvas, figure.dpi
    layouts, lay_out = [], engine.execute
    monkeypatch.setattr(engine, "execute", lambda figure: layouts.append(lay_out(figure)))

    assert Image.open(io.BytesIO(export.png(export.render(figure, 50)))).size == (288, 180)
    document = export.pdf(figure)
    assert b"FontFile2" in document
    assert b"Type3" not in document
    assert len(layouts) == 1
    assert (figure.get_layout_engine(), figure.canvas, figure.dpi) == (engine, canvas, dpi)

    axis = figure.axes[0].yaxis
    assert "1.0" in [label.get_text() for label in axis.get_ticklabels()]
    assert "10^{7}" in axis.get_offset_text().get_text()


def test_dates_are_shown_as_dates():
    figure = plots.curves({"I": pd.Series([1, 2], pd.to_datetime(["2020-01-01", "2020-09-01"]))})
    assert "2020-05" in [label.get_text() for label in figure.axes[0].get_xticklabels()]


def test_a_picture_keeps_its_resolution_and_any_transparency():
    figure = plots.curves({"I": pd.Series([1, 2])})
    opaque = Image.open(io.BytesIO(export.png(export.render(figure, 254))))
    assert (opaque.mode, opaque.info["dpi"]) == ("RGB", (254, 254))
    figure.patch.set_alpha(0)
    clear = Image.open(io.BytesIO(export.png(export.render(figure, 50))))
    assert clear.getpixel((0, 0))[3] == 0


def test_greek_letters_do_not_embed_a_font_a_second_time():
    figure = plots.curves({"α = 0.9": pd.Series([-1, 2])})
    export.render(figure, 50)
    assert export.pdf(figure).count(b"/FontFile2") == 1
