"""One subset of each font for all the PDFs of a report.

matplotlib cuts a new subset from the whole font for each figure, which takes nearly as long as drawing it.
"""

import io
import string
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any

# The report's own characters. A figure with any other, as in a name, gets a subset of its own.
COMMON = string.printable + "−×±·–—…≥≤√∞☉ρσχ⁻⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₉"


@cache
def _common_subset(cut: Callable[..., Any], path: Any) -> tuple[bytes, dict[int, int]]:
    """Return a font file of the COMMON characters, and its number for each glyph of the whole font."""
    from matplotlib.font_manager import get_font

    content = io.BytesIO()
    with cut(path, {get_font(path).get_char_index(ord(each)) for each in COMMON}) as subset:
        subset.font.save(content, reorderTables=False)
        return content.getvalue(), subset.glyph_index_map


def _subset(cut: Callable[..., Any], record: type, path: Any, glyphs: Iterable[int]) -> Any:
    from fontTools.ttLib import TTFont

    content, numbers = _common_subset(cut, path)
    if not numbers.keys() >= (wanted := set(glyphs)):
        return cut(path, wanted)
    return nullcontext(record(TTFont(io.BytesIO(content)), numbers))


@contextmanager
def shared_subsets() -> Iterator[None]:
    """Have PDFs embed the common subsets, if matplotlib's internals are still those of 3.11.2."""
    from matplotlib.backends import backend_pdf

    internals: Any = getattr(backend_pdf, "_backend_pdf_ps", None)
    record: Any = getattr(internals, "SubsetResults", None)
    if getattr(record, "_fields", ()) != ("font", "glyph_index_map"):
        yield
        return
    cut = internals.get_glyphs_subset
    internals.get_glyphs_subset = partial(_subset, cut, record)
    try:
        yield
    finally:
        internals.get_glyphs_subset = cut
