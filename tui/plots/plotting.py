"""One look for every picture. Importing this loads Matplotlib, so do it late."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
SIDE_COLOURS = {"before": COLOURS[0], "after": COLOURS[1]}
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "svg.hashsalt": "eprig",
    "text.parse_math": False,  # a $ in a channel's name is a $
}


def render(
    draw: Callable[[Figure], None], kind: str = "png", *, text_as_text: bool = False
) -> bytes:
    """`draw` may resize the figure that it is given.

    `text_as_text` leaves an SVG's lettering to the viewer, whose fonts cover more scripts.
    """
    with _style(), mpl.rc_context({"svg.fonttype": "none" if text_as_text else "path"}):
        figure = Figure(figsize=(9, 5), dpi=130, layout="constrained")
        draw(figure)
        figure.savefig(picture := io.BytesIO(), format=kind)
    return picture.getvalue()


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        yield
