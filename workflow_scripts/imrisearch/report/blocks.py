"""What a page is made of. All text here is plain: each format escapes it when it is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from imrisearch.tables import _AnyTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Link:
    text: str
    target: str  # from the report's folder


@dataclass(frozen=True)
class Text:
    """A paragraph. `style` is "", "lead", "warning", or "absent" for why something is not shown."""

    text: str
    style: str = ""
    links: Sequence[Link] = ()


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Plot:
    """A figure, which is written as figures/NAME.png and .pdf, with its numbers as .csv."""

    name: str
    caption: str
    figure: "Figure"
    numbers: _AnyTable


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None  # by which it sorts; without one it sorts as text
    link: str = ""


@dataclass(frozen=True)
class Grid:
    """A table. The columns in `words` hold text, and are set flush left."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""
    words: Sequence[int] = (0,)
    sortable: bool = False
    links: Sequence[Link] = ()


@dataclass(frozen=True)
class Card:
    """One of the answers at the top of the first page."""

    label: str
    answer: str
    detail: str
    _warning: str = ""


Block = Text | Code | Plot | Grid


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    name: str  # of the file, without .html
    title: str
    sections: Sequence[Section]
    cards: Sequence[Card] = field(default=())


def absent(reason: str) -> list[Block]:
    """Return the content of a section that does not apply."""
    return [Text(reason, "absent")]
