"""What all figures share. None of it touches pyplot's global state."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdsmodels.messages import printable

PICTURE_ONLY = "picture only"  # the `gid` of a line that the page leaves out


class Chart(NamedTuple):
    words: str  # for those who cannot see it
    draw: Callable[[Axes], None]
    in_picture: bool = True  # whether the PNG has it, beside the maps
    on_page: bool = True
    places: Mapping[str, float] | None = None  # along the x-axis, of the maps that it follows, by their keys
    node: int | None = None  # that it is about. The page shows one such chart at a time, for what is chosen
    link: int | None = None

    def figure(self) -> Figure:
        figure = new_figure(6.0, 3.8)
        self.draw(new_axes(figure))
        return figure


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws a plain figure only once pyplot has been used."""
        return png(self, dpi=90)


def new_figure(width: float, height: float) -> Figure:
    return _NotebookFigure((width, height), layout="constrained")


def new_axes(figure: Figure, *place: int) -> Axes:
    return styled(figure.add_subplot(*place))


def styled(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def plain(text: str) -> str:
    """matplotlib reads mathematics between dollar signs."""
    return printable(text).replace("$", r"\$")


@contextmanager
def quiet_about_glyphs() -> Iterator[None]:
    """An ID may be in a script that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def png(figure: Figure, dpi: int = 130) -> bytes:
    data = io.BytesIO()
    with quiet_about_glyphs():
        figure.savefig(data, format="png", dpi=dpi, metadata={"Software": None})
    return data.getvalue()


def pdf(figure: Figure) -> bytes:
    data = io.BytesIO()
    with quiet_about_glyphs(), rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        figure.savefig(data, format="pdf", metadata={"Creator": None, "Producer": None, "CreationDate": None})
    return data.getvalue()
