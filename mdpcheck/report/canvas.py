"""Turning a drawing into the bytes of a picture. No window opens and no global setting changes."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mdpcheck.files import PathLike, atomic, suffix_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")
GRAPH_FORMATS = (*FORMATS, ".graphml")
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE, RED, GREY = "#0072B2", "#009E73", "#E69F00", "#D55E00", "#777777"
PALE_GREEN = "#7FCEB9"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a name with dollar signs stays text
    "text.usetex": False,
    "svg.hashsalt": "mdpcheck",
    "pdf.fonttype": 42,
}


def drawn(draw: Callable[["Figure"], None]) -> "Figure":
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(7.2, 3.4), layout="constrained")
        draw(figure)
    return figure


def render(draw: Callable[["Figure"], None], suffix: str) -> bytes:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        stream = io.BytesIO()
        drawn(draw).savefig(stream, format=suffix[1:], dpi=150)
    return stream.getvalue()


def shown_or_saved(draw: Callable[["Figure"], None], path: PathLike | None) -> "Figure | None":
    if path is None:
        figure = drawn(draw)
        vars(figure)["_repr_png_"] = lambda: _png(figure)  # a notebook shows it even if pyplot was never imported
        return figure
    picture = render(draw, suffix_of(path, FORMATS))
    with atomic(path) as stream:
        stream.write(picture)
    return None


def _png(figure: "Figure") -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return stream.getvalue()
