"""A figure of a given width, whose labels neither collide nor clip, in any script."""

import functools
import inspect
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from emulant.errors import InputError, check_number

F = TypeVar("F", bound=Figure | None)
FULL_WIDTH = 183  # millimetres: two columns of most journals
_WIDTHS = 80, 500
_INCH, _DPI = 25.4, 150
_JOINED = range(0x0590, 0x1E00)  # scripts that run from the right, or whose letters change shape
_millimetres = ContextVar[float]("width", default=FULL_WIDTH)
_WIDTH_HELP = f"""
width : float, default {FULL_WIDTH}
    In millimetres, such as 89 for one column of a journal. The lettering keeps its size.

Returns
"""


@contextmanager
def at_width(millimetres: float) -> Iterator[None]:
    if not _WIDTHS[0] <= check_number(millimetres, "width") <= _WIDTHS[1]:
        fact = f"width is in millimetres, from {_WIDTHS[0]} to {_WIDTHS[1]}"
        raise InputError(f"{fact}, not {millimetres:g}. One column of a journal is about 89.")
    token = _millimetres.set(millimetres)
    try:
        yield
    finally:
        _millimetres.reset(token)


def inches() -> float:
    """The width at which figures are now being made."""
    return _millimetres.get() / _INCH


def sized(draw: Callable[..., F]) -> Callable[..., F]:
    """Give a public figure its `width`, and fonts for its letters."""

    @functools.wraps(draw)
    def wrapped(*given: object, width: float | None = None, **named: object) -> F:
        with at_width(_millimetres.get() if width is None else width):
            figure = draw(*given, **named)
        if isinstance(figure, Figure):
            _add_fonts(figure)
        return figure

    signature = inspect.signature(draw)
    width = inspect.Parameter("width", inspect.Parameter.KEYWORD_ONLY, default=FULL_WIDTH)
    parameters = [*signature.parameters.values(), width]
    vars(wrapped)["__signature__"] = signature.replace(parameters=parameters)
    wrapped.__doc__ = (inspect.getdoc(draw) or "").replace("\n\nReturns\n", _WIDTH_HELP)
    return wrapped


class _Layout(ConstrainedLayoutEngine):
    def execute(self, fig: Figure) -> Any:
        with warnings.catch_warnings():  # The drawing itself warns of any letter that is lacking.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            layout = super().execute(fig)
            for axes in fig.axes:
                _thin_ticks(axes.xaxis)
                _thin_ticks(axes.yaxis)
        return layout


def _thin_ticks(axis: Axis) -> None:
    """Keep every second tick, or every third, if that is what it takes to part their labels."""
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_major_ticks(), strict=False)
    shown = [
        (at, tick.label1) for at, tick in ticks if low <= at <= high and tick.label1.get_visible()
    ]
    boxes = [label.get_window_extent().padded(0.5) for _, label in shown if label.get_text()]
    for step in range(1, len(boxes) + 1):
        if not any(a.overlaps(b) for a, b in itertools.pairwise(boxes[::step])):
            if step > 1:
                axis.set_major_locator(FixedLocator([at for at, _ in shown[::step]]))
            return


class Sheet(Figure):
    """A figure that a notebook can show, though pyplot has never heard of it."""

    @staticmethod
    def of_height(height: float) -> "Sheet":
        layout = _Layout(w_pad=0.06, h_pad=0.07, hspace=0, wspace=0)
        return Sheet((inches(), height), dpi=_DPI, layout=layout)

    def savefig(self, *given: Any, **named: Any) -> None:
        """Journals ask for TrueType. In SVG, other scripts are left for the viewer to draw."""
        letters = "none" if _is_foreign(self) else "path"
        with rc_context({"pdf.fonttype": 42, "svg.fonttype": letters, "svg.hashsalt": ""}):
            super().savefig(*given, **named)

    def _repr_mimebundle_(self, **_: object) -> dict[str, bytes | str]:
        kind, content = image(self)
        return {kind: content if kind == "image/png" else content.decode()}


def image(figure: Figure) -> tuple[str, bytes]:
    """Its media type and content, for a browser."""
    buffer = io.BytesIO()
    engine = figure.get_layout_engine()
    if engine:  # Left to itself, saving would draw everything twice.
        engine.execute(figure)
        figure.set_layout_engine(None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        if foreign := _is_foreign(figure):
            figure.savefig(buffer, format="svg", metadata={"Creator": None, "Date": None})
        else:
            figure.savefig(buffer, format="png", metadata={"Software": None})
    figure.set_layout_engine(engine)
    return "image/svg+xml" if foreign else "image/png", buffer.getvalue()


def _letters(figure: Figure) -> set[int]:
    return {ord(c) for each in figure.findobj(Text) for c in each.get_text() if c > "~"}


@functools.lru_cache(maxsize=4)
def _letters_in(path: str) -> frozenset[int]:
    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _is_foreign(figure: Figure) -> bool:
    known = _letters_in(findfont(FontProperties()))
    return any(letter not in known or letter in _JOINED for letter in _letters(figure))


def _add_fonts(figure: Figure) -> None:
    if lacking := _letters(figure) - _letters_in(findfont(FontProperties())):
        for text in figure.findobj(Text):
            text.set_fontfamily([*text.get_fontfamily(), *_fonts_with(frozenset(lacking))])


@functools.cache
def _fonts_with(letters: frozenset[int]) -> list[str]:
    """Installed families that have these letters between them, as far as any do."""
    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        plain = font.style == "normal" and not font.name.startswith("Last Resort")
        if letters and plain and letters & _letters_in(font.fname):
            families.append(font.name)
            letters -= _letters_in(font.fname)
    return families
