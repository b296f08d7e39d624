"""Write the reference page of the tables' columns: `python -m imrisearch.cli._columns PAGE`."""

import itertools
import sys
from collections.abc import Mapping
from pathlib import Path

from imrisearch.tables._injections import Injections, Rates
from imrisearch.tables._ranked import Background, Candidates
from imrisearch.tables._search import Pairs, Scored, Statistics, Triggers
from imrisearch.tables._typed import EACH_DETECTOR, meanings, names_of

_INTRODUCTION = """# Columns

<!-- Written by `make reference` from imrisearch/tables. -->

`<det>` stands for each detector, as in `rho2_H1`. Times are GPS seconds, masses solar, and years Julian.
"""


def _shown(name: str) -> str:
    return f"`{name.removesuffix(EACH_DETECTOR)}{'_<det>' * name.endswith(EACH_DETECTOR)}`"


def _listing(columns: Mapping[str, str]) -> str:
    """Return a line for each column. Neighbours of one meaning share theirs."""
    lines = (
        f"- {', '.join(map(_shown, names))}: {meaning.replace('rho^2', 'ρ²').replace('chi^', 'χ^')}.\n"
        for meaning, names in itertools.groupby(columns, columns.__getitem__)
    )
    return "".join(lines).replace("^2", "²")


def page_text() -> str:
    sources = Candidates, Scored, Pairs, Triggers
    tests = {name + EACH_DETECTOR: meaning for name, meaning in meanings(Statistics).items()}
    return "\n".join(
        [
            _INTRODUCTION,
            f"## Candidates and vetoed\n\n{_listing(meanings(*sources))}",
            f"{Statistics.__doc__}\n\n{_listing(tests)}",
            f"## Background\n\n{', '.join(map(_shown, names_of(Background)))}. Slide 0 is zero lag.\n",
            f"## Injections\n\n{_listing(meanings(Injections, *sources))}",
            f"## Rates\n\n{_listing(meanings(Rates))}",
        ]
    )


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page_text(), encoding="utf-8")
