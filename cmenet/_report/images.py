"""A plot as part of a page."""

import base64
import importlib
import io
import operator
import threading
import warnings
from collections.abc import Callable, Sequence

from cmenet._runtime.forks import CAN_FORK, in_processes
from cmenet._runtime.memory import MIB
from cmenet._runtime.types import Axes, Output

CARD_SIZE = 5.2, 3.3
BYTES_A_PROCESS = 256 * MIB  # for matplotlib, its figures, and the pages that a fork touches
JOBS_A_PROCESS = 4  # with fewer, a fork gains less than it takes to start


def side_by_side(jobs: Sequence[Callable[[], Output]], n_processes: int) -> list[Output]:
    """What each job draws. matplotlib cannot use threads, and a fork is safe only if there are none."""
    count = min(n_processes, len(jobs) // JOBS_A_PROCESS)
    if count < 2 or not CAN_FORK or threading.active_count() > 1:
        return [job() for job in jobs]
    for module in ("matplotlib.figure", "matplotlib.backends.backend_svg"):  # once for all
        importlib.import_module(module)
    with in_processes(operator.call, jobs, count) as drawn:
        return list(drawn)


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
