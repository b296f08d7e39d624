"""PDFs share one subset of each font, and still hold the right outline for every letter."""

import io
import re
import zlib

import matplotlib.style
import pytest
from fontTools import subset
from fontTools.pens.recordingPen import DecomposingRecordingPen
from fontTools.ttLib import TTFont

from imrisearch.report import _drawing, style


def pdf_of(title, draw):
    with matplotlib.style.context(["default", style.SETTINGS]):
        figure, [axes] = style.new_figure()
        axes.set_title(title)
        return draw(figure)


def ours(figure):
    return _drawing.render(figure, simulated=False)[1]


def matplotlibs(figure):
    figure.savefig(content := io.BytesIO(), format="pdf")
    return content.getvalue()


def outlines(pdf):
    """Return, for each TrueType font, the outline that each of the text's character codes draws."""

    def stream(number):
        start = re.search(rb"\n" + number + rb" 0 obj\n.*?stream\n", pdf, re.DOTALL).end()
        return zlib.decompressobj().decompress(pdf[start:])

    fonts = []
    for file, codes in zip(
        *(re.findall(key + rb"\s+(\d+)", pdf) for key in (b"FontFile2", b"CIDToGIDMap")), strict=True
    ):
        font, numbers, drawn = TTFont(io.BytesIO(stream(file))), stream(codes), {}
        for code in range(len(numbers) // 2):
            if number := int.from_bytes(numbers[2 * code : 2 * code + 2]):
                pen = DecomposingRecordingPen(glyphs := font.getGlyphSet())
                glyphs[font.getGlyphName(number)].draw(pen)
                drawn[code] = pen.value
        fonts.append(drawn)
    return fonts


@pytest.mark.parametrize("title", ["Best fit of ρ² (M☉)", "Поиск"])
def test_a_pdf_draws_the_letters_that_matplotlibs_own_does(title):
    found = outlines(pdf_of(title, ours))
    assert sum(map(len, found)) > len(set(title))
    assert found == outlines(pdf_of(title, matplotlibs))


def test_a_later_figure_cuts_no_font(monkeypatch):
    pdf_of("First", ours)
    monkeypatch.delattr(subset, "Subsetter")
    assert outlines(pdf_of("Another, with 10⁻³ × σ", ours))
