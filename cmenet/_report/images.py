"""A plot as part of a page."""

import base64
import io
import warnings
from collections.abc import Callable

from cmenet._runtime.types import Axes

CARD_SIZE = 5.2, 3.3


def image(
    draw: Callable[..., Axes], *arguments: object, size: tuple[float, float] = (5.4, 4.4)
) -> str:
    """An SVG inside an img element, where nothing in it can run. The browser draws its text."""
    from matplotlib import rc_context  # slow to load, and a summary needs none of it
    from matplotlib.figure import Figure

    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "cmenet"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(*arguments, axes := figure.subplots())
        # The box must grow around a label that is longer than its axis. matplotlib 3.9 needs telling.
        artists = [*figure.get_default_bbox_extra_artists(), axes.xaxis.label, axes.yaxis.label]
        figure.savefig(
            buffer,
            format="svg",
            bbox_inches="tight",
            bbox_extra_artists=artists,
            metadata={"Date": None, "Creator": None},
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
