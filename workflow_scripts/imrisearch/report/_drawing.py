"""Turning figures into files' contents, which is most of a report's time, on several cores if there are."""

import gc
import io
import multiprocessing
import sys
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from imrisearch.report import style
from imrisearch.report._fonts import shared_subsets

SIMULATED_MARK = "SIMULATED DATA"
# The strip under a figure that holds that mark, in inches.
MARK_HEIGHT = 0.18
FORMATS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}

Render = Callable[[], list[bytes]]
Write = Callable[[list[bytes]], None]


def render(figure: Figure, simulated: bool) -> list[bytes]:
    """Return a figure in each of the FORMATS."""
    FigureCanvasAgg(figure)
    layout = figure.get_layout_engine()
    assert layout is not None
    if simulated:
        strip = MARK_HEIGHT / figure.get_figheight()
        layout.set(rect=(0, strip, 1, 1 - strip))  # type: ignore[call-arg]
        figure.text(
            0.995, 0.1 * strip, SIMULATED_MARK, ha="right", va="bottom", weight="bold", color="#b34700"
        )
    contents = [io.BytesIO() for _ in FORMATS]
    with warnings.catch_warnings(), shared_subsets():
        # A letter that the font lacks is drawn as a box. The page beside the figure has it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Laid out once for both formats, where saving would do it twice for each.
        layout.execute(figure)
        figure.set_layout_engine(None)
        for content, (suffix, options) in zip(contents, FORMATS.items(), strict=True):
            figure.savefig(content, format=suffix, **options)
    return [content.getvalue() for content in contents]


def prime() -> None:
    """Load the fonts and writers that the first figure would, so that no fork has to."""
    with matplotlib.style.context(["default", style.SETTINGS]):
        figure, [axes] = style.new_figure(height=2, width=2)
        axes.set_title("0", weight="bold")
        render(figure, simulated=False)


def _send(contents: Render, reader: Connection, writer: Connection) -> None:
    reader.close()  # so that it ends if its parent has
    gc.disable()  # A collection would copy the parent's pages, to free little.
    writer.send(contents())


class Painters:
    """Renders each figure in a fork of its own. Only this process writes files."""

    def __init__(self, processes: int) -> None:
        # Elsewhere a fork is not safe once the system's libraries are loaded.
        self._most = processes if sys.platform == "linux" else 1
        self._busy: dict[Any, tuple[BaseProcess, Render, Write]] = {}
        if self._most > 1 and "matplotlib.backends.backend_pdf" not in sys.modules:
            prime()

    def draw(self, contents: Render, write: Write) -> None:
        if self._most == 1:
            return write(contents())
        self.finish(self._most - 1)
        context = multiprocessing.get_context("fork")
        reader, writer = context.Pipe(duplex=False)
        with writer:
            painter = context.Process(target=_send, args=(contents, reader, writer), daemon=True)
            painter.start()
        self._busy[reader] = painter, contents, write

    def finish(self, left: int = 0) -> None:
        """Write figures until only so many are left. One whose fork has failed is rendered here."""
        while len(self._busy) > left:
            reader: Any = wait(list(self._busy))[0]
            painter, contents, write = self._busy.pop(reader)
            with reader:
                try:
                    result = reader.recv()
                except (EOFError, OSError):
                    result = contents()
            painter.join()
            write(result)
