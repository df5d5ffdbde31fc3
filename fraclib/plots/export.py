"""Export figures as PNG and PDF.

Notebooks use these functions to display their figures and to save them as files.

Matplotlib takes as long to compute a figure's layout (the positions of its panels and labels) as to
draw the figure. So `render` computes the layout once, and `pdf` reuses that layout.
"""

import io
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image


def render(figure: Figure, dpi: float) -> Image.Image:
    """Compute a figure's layout, and draw it as an RGB image, or as RGBA if it has transparency."""
    canvas, own_dpi = figure.canvas, figure.dpi
    try:
        figure.set_dpi(dpi)
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    finally:
        figure.set_dpi(own_dpi)
        figure.set_canvas(canvas)
    picture = Image.frombuffer("RGBA", size, pixels, "raw", "RGBA", 0, 1)
    picture.info["dpi"] = dpi, dpi
    is_opaque = picture.getchannel("A").getextrema()[0] == 255
    return picture.convert("RGB") if is_opaque else picture


def png(picture: Image.Image) -> bytes:
    """Encode a picture as a PNG, with light compression.

    Pillow's default level of compression is 60 % slower, and makes the file only 7 % smaller.
    """
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=3, dpi=picture.info.get("dpi"))
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    """Return a figure as a PDF. Call `render` first, to compute the figure's layout.

    The PDF has no creation date, so the same figure always gives the same file. It uses TrueType
    fonts, which journals ask for.
    """
    engine, buffer = figure.get_layout_engine(), io.BytesIO()
    blank = {"CreationDate": None, "Creator": None, "Producer": None}
    settings: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}
    # Type 42 means TrueType. Matplotlib's PDF writer also reads the PostScript setting. If that is
    # not 42, it embeds a font a second time for characters such as α, which is slow.
    settings |= {"pdf.fonttype": 42, "ps.fonttype": 42}
    with mpl.rc_context(settings):
        try:
            figure.set_layout_engine(None)  # The string "none" would make savefig draw twice.
            figure.savefig(buffer, format="pdf", metadata=blank)
        finally:
            figure.set_layout_engine(engine)
    return buffer.getvalue()


def in_256_colours(picture: Image.Image) -> bytes:
    """Return a PNG to store in a notebook, reduced to 256 colours.

    A plot looks the same as in full colour, but needs only a third as many bytes.
    """
    image, buffer = picture.convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return buffer.getvalue()
